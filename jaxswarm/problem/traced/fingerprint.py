"""Telling whether two traced functions are the same: within a process, and between processes."""

import functools
import hashlib
import re
import weakref
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.numerics.internals import ClosedJaxpr, Jaxpr, Literal, Tracer, opened, repeated
from jaxswarm.numerics.jaxprs import equations

_WITH_RULES = ("custom_jvp_call", "custom_vjp_call")
_WAYS = ("identity", "traced", "ignored")
_SMALL = 100  # equations; the rule of a larger function takes longer to trace than it saves
_spelt = functools.lru_cache(maxsize=1024)(str)  # a type's name is slow to make
_known: "weakref.WeakKeyDictionary[Any, dict[str, Hashable]]" = weakref.WeakKeyDictionary()


def structure(value: Any, rules: str = "identity") -> Hashable:
    """A key that is equal for two jaxprs only if they compute the same from their inputs.

    A custom derivative rule is a new Python object in each trace. `rules` says whether to compare
    these by "identity", to compare what they compute when "traced", or to leave them "ignored".
    """
    if isinstance(value, ClosedJaxpr | Jaxpr):
        jaxpr, consts = opened(value) if isinstance(value, ClosedJaxpr) else (value, ())
        known = _known.setdefault(jaxpr, {})  # a jitted function hands back the same jaxpr
        if rules not in known:
            found = _jaxpr_structure(jaxpr, rules)
            has_rules = any(step.primitive.name in _WITH_RULES for step in equations(jaxpr))
            known.update(dict.fromkeys([rules] if has_rules else _WAYS, found))
        return (*known[rules], structure(consts))  # type: ignore[misc]
    if isinstance(value, tuple | list):
        return tuple(structure(item, rules) for item in value)
    if isinstance(value, Tracer) or not hasattr(value, "__array__"):
        return value if _hashable(value) else Same(value)
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    if array.dtype == object:
        return Same(value)
    return array.dtype.str, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _jaxpr_structure(jaxpr: Any, rules: str) -> Hashable:
    numbers: dict[Any, int] = {}

    def name(atom: Any) -> Hashable:
        if isinstance(atom, Literal):
            return _spelt(atom.aval), structure(np.asarray(atom.val))
        return _spelt(atom.aval), numbers.setdefault(atom, len(numbers))

    inputs = tuple(map(name, (*jaxpr.constvars, *jaxpr.invars)))
    steps = tuple(
        (step.primitive, tuple(map(name, (*step.invars, *step.outvars))), _params(step, rules))
        for step in jaxpr.eqns
    )
    return inputs, steps, tuple(map(name, jaxpr.outvars))


def _params(equation: Any, rules: str) -> Hashable:
    if equation.primitive.name == "reduce":  # it also holds the Python function of its jaxpr
        return structure((equation.params["jaxpr"], equation.params["dimensions"]), rules)
    if rules == "identity" or equation.primitive.name not in _WITH_RULES:
        return structure(sorted(equation.params.items()), rules)
    function = equation.params["call_jaxpr"]
    if rules == "ignored":
        return structure(function, rules)
    if sum(1 for _ in equations(function)) > _SMALL:
        return structure(sorted(equation.params.items()))
    return structure(function, "ignored"), _derivative(equation)


def _derivative(equation: Any) -> Hashable:
    """The structure of what an equation's custom rule computes."""
    avals = [atom.aval for atom in equation.invars]
    first, apply = equation.params["num_consts"], repeated(equation)
    moving = [i for i in range(first, len(avals)) if jnp.issubdtype(avals[i].dtype, jnp.inexact)]

    def pulled_back(*inputs: Any) -> Any:
        def call(*moved: Any) -> list[Any]:
            chosen = dict(zip(moving, moved, strict=True))
            operands = [chosen.get(i, operand) for i, operand in enumerate(inputs)]
            return [out for out in apply(operands) if jnp.issubdtype(out.dtype, jnp.inexact)]

        outputs, pull = jax.vjp(call, *(inputs[i] for i in moving))
        return pull(outputs)

    try:
        traced = jax.make_jaxpr(pulled_back)(*avals)
    except (TypeError, ValueError, RuntimeError):  # it has no derivative, and is only itself
        return structure(sorted(equation.params.items()))
    return structure(traced, "ignored")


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
    """A hash that is the same in another process, for numbers and results of `structure`."""

    def portable(item: Any) -> Any:
        if isinstance(item, tuple | list):
            return tuple(map(portable, item))
        if isinstance(item, set | frozenset):
            return sorted(map(repr, item))
        if isinstance(item, bool | int | float | str | bytes | None):
            return item
        text = repr(structure(item))
        return re.sub(r"0x[0-9a-f]+| at \S+:\d+", "", text)  # addresses and source places

    return hashlib.sha256(repr(portable(value)).encode()).hexdigest()[:32]
