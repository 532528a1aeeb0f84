"""Settings as people type and read them: in the command, the explorer and a table's labels."""

import re
from collections.abc import Iterable
from typing import Any

_WORDS = {"true": True, "false": False, "none": None}


def read_value(text: str) -> Any:
    """A number, true, false, none, a pair `a:b`, or else a word."""
    text = text.strip()
    if ":" in text:
        return tuple(map(read_value, text.split(":")))
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def spell(value: Any) -> str:
    """What `read_value` reads back. A function is given by its name."""
    if isinstance(value, tuple) and any(map(callable, value)):  # as Optax's optimizers are
        return "custom"
    if isinstance(value, tuple):
        return ":".join(map(spell, value))
    return getattr(value, "__name__", "function") if callable(value) else str(value)


def assignments(spelt: dict[str, str]) -> str:
    return " ".join(f"{name}={text}" for name, text in spelt.items())


def file_names(labels: Iterable[str]) -> dict[str, str]:
    """A safe name for each label, which no other has even where case is ignored."""
    names: dict[str, str] = {}
    for label in dict.fromkeys(labels):
        name = (
            re.sub(r"[^a-z0-9_]+", "-", label.replace("-D", "d").lower()).strip("-")[:80]
            or "unnamed"
        )
        while name in names.values():
            name += "_"
        names[label] = name
    return names
