"""Small questions about arrays and traces that several layers ask."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.numerics.internals import ShapedArray, Tracer, primitive


def is_traced(tree: Any) -> bool:
    """Whether any leaf belongs to a JAX transformation in progress."""
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(tree))


_nothing_p = primitive("nothing", lambda: np.False_, lambda: ShapedArray((), bool), lambda: None)


def is_staging() -> bool:
    """Whether operations are being recorded, as under `jit` or `scan`, and not run."""
    return is_traced(_nothing_p.bind())


def namespace(tree: Any) -> Any:
    """NumPy for concrete values, which is faster and can be checked; `jax.numpy` for traced."""
    return jnp if is_traced(tree) else np


def repeat_while(going: Callable[[Any], Any], body: Callable[[Any], Any], carry: Any) -> Any:
    """`lax.while_loop` for a traced carry, and Python's loop for one in NumPy."""
    xp = namespace(carry)

    def advanced(old: Any) -> Any:
        return jax.tree.map(lambda new, like: xp.asarray(new, like.dtype), body(old), old)

    if xp is jnp:
        return jax.lax.while_loop(going, advanced, carry)
    while going(carry):
        carry = advanced(carry)
    return carry


def default_float() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def default_int() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(np.int64))


def cast(value: Any, dtype: Any) -> Any:
    """`value` as an array of `dtype`, staying in NumPy unless it is traced."""
    if isinstance(value, Tracer):
        return jax.lax.convert_element_type(value, dtype)
    return np.asarray(value, dtype)


def ceil_divide(dividend: Any, divisor: Any) -> Any:
    return -(-dividend // divisor)


def round_up(count: int, multiple: int) -> int:
    return ceil_divide(count, multiple) * multiple
