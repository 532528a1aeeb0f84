"""What a Python function reads besides its point, so that a change there is not missed."""

import dis
import functools
import types
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxswarm.problem.fingerprint import Same, digest, structure

_LOADS = ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR")
_ASSIGNS = ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR")


def surroundings(fun: Any, seen: set[int] | None = None) -> Iterator[tuple[str, Any]]:
    """The named values that `fun` reads from outside its arguments.

    These are its globals, closure, defaults and `self`, followed into containers, attributes and
    the helper functions of its own module. Variables that it assigns itself are left out.
    """
    seen = set() if seen is None else seen
    if id(fun) in seen or len(seen) > 200:
        return
    seen.add(id(fun))
    module = getattr(fun, "__module__", None)
    for name, value in _parts(fun):
        yield name, value
        foreign = isinstance(value, types.FunctionType) and value.__module__ != module
        if not (foreign and isinstance(fun, types.FunctionType) and name.startswith("global")):
            yield from ((f"{name}/{inner}", v) for inner, v in surroundings(value, seen))


def _parts(value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, types.FunctionType):
        read, written = _names(value.__code__)
        parts = [("code", value.__code__), *_parts([value.__defaults__, value.__kwdefaults__])]
        parts += [(f"global {n}", value.__globals__[n]) for n in read if n in value.__globals__]
        for name, cell in zip(value.__code__.co_freevars, value.__closure__ or (), strict=True):
            if name not in written and cell != types.CellType():
                parts.append((name, cell.cell_contents))
        return parts
    if isinstance(value, functools.partial):
        return _parts([value.func, value.args, value.keywords])
    if isinstance(value, types.MethodType):
        return [("call", value.__func__), *_attributes(value.__self__, value.__func__)]
    if isinstance(value, dict):
        return [(repr(key), item) for key, item in value.items()] if len(value) <= 1000 else []
    if isinstance(value, list | tuple):
        return [(str(i), item) for i, item in enumerate(value)] if len(value) <= 1000 else []
    if isinstance(value, type | types.ModuleType) or hasattr(value, "__array__"):
        return []
    call = type(value).__call__ if callable(value) else None
    return [("call", call), *_attributes(value, call)]


def _attributes(owner: Any, method: Any) -> list[tuple[str, Any]]:
    written = _names(method.__code__)[1] if hasattr(method, "__code__") else set()
    return [item for item in getattr(owner, "__dict__", {}).items() if item[0] not in written]


@functools.lru_cache(maxsize=256)
def _names(code: types.CodeType) -> tuple[list[str], set[str]]:
    """The globals that the code only reads, and the outer names and attributes that it changes."""
    read, written = set(), set()
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for step, second, third in zip(steps, steps[1:], [*steps[2:], steps[-1]], strict=False):
        if step.opname == "LOAD_GLOBAL":
            read.add(step.argval)
        if step.opname in _ASSIGNS or (step.opname in _LOADS and _mutates(second, third)):
            written.add(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner_read, inner_written = _names(constant)
            read.update(inner_read)
            written |= inner_written
    return sorted(read - written), written


def _mutates(second: dis.Instruction, third: dis.Instruction) -> bool:
    """Whether these follow a name as in `log.append(x)`, `owner.n += 1` or `counts[0] += 1`."""
    if second.opname in ("LOAD_ATTR", "LOAD_METHOD"):
        return second.argval in ("append", "extend")
    if second.opname.startswith(("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_FAST")):
        return third.opname == "STORE_SUBSCR" or (third.opname, third.arg) == ("COPY", 2)
    return second.opname == "STORE_ATTR" or (second.opname, third.opname) == ("COPY", "LOAD_ATTR")


def snapshot(fun: Any, args: list[Any]) -> dict[str, Any]:
    """What the function and its other arguments hold now, in a form that can be compared later."""
    named = [*surroundings(fun), *((f"argument {n}", v) for n, v in surroundings(args))]
    return {name: _comparable(value) for name, value in named}


def _comparable(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return structure(value)  # it can change in place
    if isinstance(value, bool | int | float | str | np.number):
        return repr(value)
    if isinstance(value, jax.core.Tracer):
        return id(value)  # holding on to it would leak it
    if hasattr(value, "__array__"):
        return Same(value)
    name = getattr(value, "__name__", None) if callable(value) else None
    return id(getattr(value, "__code__", type(value))), name


def changed(old: dict[str, Any], new: dict[str, Any]) -> set[str]:
    """The outermost names under which two snapshots differ."""
    names = old.keys() | new.keys()
    return {name.split("/")[0] for name in names if old.get(name) != new.get(name)}


def source_digest(fun: Any) -> str:
    """A digest of a Python function's code and of the numbers that it reads, without calling it."""
    kinds = int | float | str | np.ndarray | jax.Array | types.CodeType
    read = [(name, value) for name, value in surroundings(fun) if isinstance(value, kinds)]
    return digest((getattr(fun, "__qualname__", type(fun).__qualname__), read))
