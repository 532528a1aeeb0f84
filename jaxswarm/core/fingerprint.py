"""Telling whether two functions are the same: within a process, and between processes."""

import dis
import functools
import hashlib
import re
import types
from collections.abc import Hashable, Iterator
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal


def structure(value: Any) -> Hashable:
    """A key that is equal for two jaxprs only if they compute the same from their inputs."""
    if isinstance(value, ClosedJaxpr | Jaxpr):
        return _jaxpr_structure(value)
    if isinstance(value, tuple | list):
        return tuple(map(structure, value))
    if isinstance(value, jax.core.Tracer) or not hasattr(value, "__array__"):
        return value if _hashable(value) else Same(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype == object:
        return Same(value)
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _jaxpr_structure(closed: Any) -> Hashable:
    jaxpr = getattr(closed, "jaxpr", closed)
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return str(atom.aval), structure(np.asarray(atom.val))
        return str(atom.aval), numbers.setdefault(atom, len(numbers))

    inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
    equations = tuple(
        (
            equation.primitive,
            tuple(map(name, (*equation.invars, *equation.outvars))),
            structure(sorted(equation.params.items())),
        )
        for equation in jaxpr.eqns
    )
    constants = structure(getattr(closed, "consts", ()))
    return inputs, equations, tuple(map(name, jaxpr.outvars)), constants


def _hashable(value: Any) -> bool:
    try:
        hash(value)
    except TypeError:
        return False
    return True


class Same:
    """Compares by identity, and keeps the object alive so that its id is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other.value is self.value

    def __hash__(self) -> int:
        return id(self.value)

    def __repr__(self) -> str:
        return repr(self.value)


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
        # `log.append(...)`, `owner.n += 1`, `counts[0] += 1` and `cache[key] = ...`
        indexes = second.opname.startswith(("LOAD_CONST", "LOAD_SMALL_INT", "LOAD_FAST"))
        changed = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF", "LOAD_ATTR") and (
            (
                second.opname in ("LOAD_ATTR", "LOAD_METHOD")
                and second.argval in ("append", "extend")
            )
            or second.opname == "STORE_ATTR"
            or (second.opname, third.opname) == ("COPY", "LOAD_ATTR")
            or (
                indexes
                and (third.opname == "STORE_SUBSCR" or (third.opname, third.arg) == ("COPY", 2))
            )
        )
        if changed or step.opname in ("STORE_GLOBAL", "STORE_DEREF", "STORE_ATTR"):
            written.add(step.argval)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            inner_read, inner_written = _names(constant)
            read.update(inner_read)
            written |= inner_written
    return sorted(read - written), written


def digest(value: Any) -> str:
    """A hash that is the same in another process, for numbers, code and results of `structure`."""

    def portable(item: Any) -> Any:
        if isinstance(item, types.CodeType):
            return item.co_code, item.co_names, portable(item.co_consts)
        if isinstance(item, tuple | list):
            return tuple(map(portable, item))
        if isinstance(item, set | frozenset):
            return sorted(map(repr, item))
        if isinstance(item, bool | int | float | str | bytes | None):
            return item
        if isinstance(item, types.ModuleType):
            return item.__name__
        text = repr(structure(item))
        return re.sub(r"0x[0-9a-f]+| at \S+:\d+", "", text)  # addresses and source places

    return hashlib.sha256(repr(portable(value)).encode()).hexdigest()[:32]


def source_digest(fun: Any) -> str:
    """A digest of a Python function's code and of the numbers that it reads, without calling it."""
    kinds = int | float | str | np.ndarray | jax.Array | types.CodeType
    read = [(name, value) for name, value in surroundings(fun) if isinstance(value, kinds)]
    return digest((getattr(fun, "__qualname__", type(fun).__qualname__), read))
