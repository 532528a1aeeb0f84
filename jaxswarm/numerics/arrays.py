"""Small questions about arrays and traces that several layers ask."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.numerics.internals import ShapedArray, Tracer, primitive

Carry = TypeVar("Carry")
#: For code that runs in NumPy after an eager call, and in JAX under a transformation.
AnyArray = jax.Array | np.ndarray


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


def repeat_while(
    condition: Callable[[Carry], Any],
    body: Callable[[Carry], Carry],
    carry: Carry,
    most: int,
    fixed: int | None = None,
) -> Carry:
    """At `most` so many passes: by `lax.while_loop` for a traced carry, else by Python.

    A body that does nothing once it has ended can make a `fixed` number of passes in JAX instead,
    which reverse mode can differentiate.
    """
    xp = namespace(carry)

    def goes_on(loop: tuple[Any, Carry]) -> Any:
        return (loop[0] < most) & condition(loop[1])

    def advanced(loop: tuple[Any, Carry]) -> tuple[Any, Carry]:
        new = body(loop[1])
        return loop[0] + 1, jax.tree.map(lambda a, old: xp.asarray(a, old.dtype), new, loop[1])

    loop = 0, carry
    if xp is jnp and fixed is not None:
        return jax.lax.fori_loop(0, fixed, lambda _, old: advanced((0, old))[1], carry)
    if xp is jnp:
        return jax.lax.while_loop(goes_on, advanced, loop)[1]
    while goes_on(loop):
        loop = advanced(loop)
    return loop[1]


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
