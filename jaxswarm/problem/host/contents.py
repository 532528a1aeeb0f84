"""The code and the data that a Python function holds, as digests that another process can compare.

They can show that a function has changed, but never that it has not, as it may read a file.
"""

import dataclasses
import datetime
import enum
import functools
import numbers
import pathlib
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxswarm.problem.traced.fingerprint import digest

_SPELT_OUT = (numbers.Number, np.generic, str, bytes, range, enum.Enum, pathlib.PurePath)
_SPELT_OUT += (datetime.date, datetime.timedelta)  # type: ignore[assignment]

_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_DEPTH = 8


def of_wrappers(fun: Any) -> str:
    """Of what our own wrappers hold, such as a mask, a shift or a constraint's bounds."""
    return digest(
        sorted(
            digest(described(value))
            for _, value in _held(fun, "", False, set())
            if described(value) is not None
        )
    )


def of_function(fun: Any) -> dict[str, Any]:
    """The user's code and data that the function can reach, by name."""
    return dict(_held(fun, "", True, set()))


def digests(held: dict[str, Any]) -> dict[str, str]:
    return {name: digest(described(value)) for name, value in held.items()}


def changed(before: dict[str, str], now: dict[str, str]) -> list[str]:
    """The names that both know, with other digests."""
    return sorted(
        name.strip(".") for name in before.keys() & now.keys() if before[name] != now[name]
    )


def _held(
    value: Any, name: str, users: bool, seen: set[int], depth: int = 0
) -> Iterator[tuple[str, Any]]:
    if id(value) in seen or depth > _DEPTH:
        return
    parts = _parts(value, name, users)
    if parts is None:
        yield name, value
        return
    seen.add(id(value))
    for place, part in parts:
        yield from _held(part, place, users, seen, depth + 1)


def _parts(value: Any, name: str, users: bool) -> list[tuple[str, Any]] | None:
    """What the value holds, or None if it is plain data. Installed code is not looked into."""
    if isinstance(value, functools.partial):
        given = [*enumerate(value.args), *value.keywords.items()]
        if not users and _module(value.func).partition(".")[0] != "jaxswarm":
            return []
        return [(name, value.func), *((f"{name}.{key}", part) for key, part in given)]
    if isinstance(value, types.MethodType):
        return [(name, value.__func__), (f"{name}.self", value.__self__)]
    if isinstance(value, list | tuple) and any(map(callable, value[:100])):
        return [(f"{name}.{place}", part) for place, part in enumerate(value)]
    is_ours = _module(value).partition(".")[0] == "jaxswarm"
    if isinstance(value, types.FunctionType):
        if not (is_ours or (users and _is_users(value.__code__.co_filename))):
            return [(name, value.__wrapped__)] if hasattr(value, "__wrapped__") else []
        return _of_code(value, name, is_ours)
    if is_ours:
        return [(name, value.fun)] if callable(value) and hasattr(value, "fun") else []
    source = getattr(sys.modules.get(_module(value)), "__file__", None)
    if (
        hasattr(value, "__dict__")
        and (_module(value) == "__main__" or (source and _is_users(source)))
        and not isinstance(value, enum.Enum)
    ):
        kind = value if isinstance(value, type) else type(value)
        members = {**vars(kind), **vars(value)} if users else {}
        return [
            (f"{name}.{key}", part)
            for key, part in members.items()
            if key[:2] != "__" or key == "__call__"
        ]
    return (
        [(name, value.__wrapped__)] if callable(value) and hasattr(value, "__wrapped__") else None
    )


def _of_code(function: types.FunctionType, name: str, is_ours: bool) -> list[tuple[str, Any]]:
    code, cells = function.__code__, function.__closure__ or ()
    held = {key: _content(cell) for key, cell in zip(code.co_freevars, cells, strict=True)}
    if is_ours:  # the user's function keeps its names, whatever we wrap it in
        return [(name if callable(part) else f"{name}.{key}", part) for key, part in held.items()]
    names = [key for inner in _codes(code) for key in inner.co_names]
    held |= {key: function.__globals__[key] for key in names if key in function.__globals__}
    for key, module in list(held.items()):
        if isinstance(module, types.ModuleType) and _is_users(getattr(module, "__file__", None)):
            held |= {f"{key}.{attr}": vars(module)[attr] for attr in names if attr in vars(module)}
    held["its defaults"] = function.__defaults__, function.__kwdefaults__
    held["its code for Python {}.{}".format(*sys.version_info)] = [
        (inner.co_code, inner.co_names, [c for c in inner.co_consts if c is not function.__doc__])
        for inner in _codes(code)
    ]
    return [(f"{name}.{key}", part) for key, part in held.items()]


def _codes(code: types.CodeType) -> list[types.CodeType]:
    inner = (constant for constant in code.co_consts if isinstance(constant, types.CodeType))
    return [code, *(found for constant in inner for found in _codes(constant))]


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # it has not been assigned yet
        return None


def _module(value: Any) -> str:
    is_named = isinstance(value, types.FunctionType | type)
    return str((value if is_named else type(value)).__module__)


def _is_users(file: str | None) -> bool:
    return file is not None and not file.startswith(_INSTALLED) and not file.startswith("<frozen")


def described(value: Any, depth: int = 10) -> Any:
    """What can be told of an argument in another process too; None for any other object."""
    if depth == 0:  # it may hold itself
        return None
    inner = functools.partial(described, depth=depth - 1)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, types.SimpleNamespace):
        value = vars(value)
    if isinstance(value, _SPELT_OUT):
        return repr(value.item() if isinstance(value, np.generic) else value)
    if isinstance(value, set | frozenset):
        return sorted(repr(inner(item)) for item in value)
    if isinstance(value, Mapping):
        return sorted(repr(inner(item)) for item in value.items())
    if isinstance(value, tuple | list):
        return [inner(item) for item in value]
    if hasattr(value, "__array__") and not isinstance(value, jax.Array | type):
        array = np.asarray(value)
        return inner(array.tolist()) if array.dtype == object else digest(array)
    return None
