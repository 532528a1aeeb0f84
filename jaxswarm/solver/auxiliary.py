"""An objective that returns a pair. The search sees the first part, and the second is wanted at
the answer alone.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxswarm.numerics.arrays import is_traced
from jaxswarm.numerics.random import Draws
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.traced.trees import TracedTree

_STREAM = -1  # beside those of the runs


@dataclass(frozen=True)
class _Part:
    fun: Any
    place: int

    def __call__(self, *inputs: Any) -> Any:
        pair = self.fun(*inputs)
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            shape = jax.tree.map(np.shape, pair)
            raise ValueError(
                f"with has_aux=True the function must return a pair, not shape {shape}"
            )
        return pair[self.place]


def without_aux(fun: Any) -> Any:
    if isinstance(fun, Host):
        return dataclasses.replace(fun, fun=_Part(fun.fun, 0))
    return _Part(fun, 0) if callable(fun) else fun


def aux_at(fun: Any, x: Any, args: Any, key: Any) -> Any:
    """`key` is None unless the function takes one."""
    args = args if type(args) is tuple else (args,)
    if isinstance(fun, Host):
        x = jax.tree.map(lambda leaf: np.array(leaf)[None] if fun.batched else np.array(leaf), x)
        aux = _Part(fun.fun, 1)(x, *args)
        return jax.tree.map(lambda rows: rows[0], aux) if fun.batched else aux
    if key is not None:
        args = Draws.from_key(key, float).fork(_STREAM).key(), *args
    if is_traced((x, args)):
        return _Part(fun, 1)(x, *args)
    leaves, form = jax.tree.flatten(args)
    floats = [leaf for leaf in leaves if type(leaf) is float]  # new ones then compile nothing

    def at(x: Any, floats: list[Any]) -> Any:
        supply = iter(floats)
        filled = [next(supply) if type(leaf) is float else leaf for leaf in leaves]
        return _Part(fun, 1)(x, *jax.tree.unflatten(form, filled))

    return _called(TracedTree.of(at, x, floats), x, floats)


_called = jax.jit(TracedTree.__call__)
