"""Long formulas on long rows, for the CPU compiler of JAX 0.10.

It vectorises along the last axis, and computes what is left of each row one number at a time.
"""

from collections.abc import Callable
from typing import Any

from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

_WORTHWHILE = 8192  # numbers


def on_long_rows(fun: Callable[[Array], Array], x: Array) -> Array:
    """`fun(x)` for an elementwise function that keeps the dtype, and needs no derivative."""
    return _rows_p.bind(x, fun=fun)


def _at_once(x: Array, fun: Any) -> Array:
    return fun(x)


def _on_cpu(x: Array, fun: Any) -> Array:
    if x.size < _WORTHWHILE or x.size % 2 or x.shape[-1] % 8 == 0:
        return fun(x)
    # Only a loop stops XLA from fusing the formula with its neighbours, in their shape.
    return lax.map(fun, x.reshape(2, -1)).reshape(x.shape)


_rows_p = Primitive("on_long_rows")
_rows_p.def_impl(_at_once)
_rows_p.def_abstract_eval(lambda x, fun: x)
batching.defvectorized(_rows_p)
mlir.register_lowering(_rows_p, mlir.lower_fun(_at_once, multiple_results=False))
mlir.register_lowering(_rows_p, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
