"""Telling whether two functions are the same: within a process, and between processes."""

import hashlib
import re
import types
from collections.abc import Hashable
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
