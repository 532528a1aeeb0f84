"""Checks on user input, with messages that name the cause."""

import difflib
from collections.abc import Iterable
from typing import Any

import numpy as np


def unknown(kind: str, name: Any, known: Iterable[Any], likely: list[str] | None = None) -> str:
    """The message for a name that is not among the known ones, with the nearest match of
    those that are `likely`, by default all.
    """
    names = [str(option) for option in known]
    close = difflib.get_close_matches(str(name).lower(), names if likely is None else likely, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return f"unknown {kind} {name!r}.{hint} Choose from: {', '.join(names) or 'none'}."


def whole_number(name: str, value: Any, least: int) -> int:
    """A concrete integer. A whole float such as 1e5 is accepted."""
    concrete = isinstance(value, int | float | np.number) or (
        getattr(value, "shape", None) == () and hasattr(value, "__array_interface__")
    )
    if isinstance(value, bool) or not concrete or not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number known before compiling, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)
