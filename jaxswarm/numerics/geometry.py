"""Distances between points, safe in very large and very small boxes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.numerics.arrays import AnyArray, namespace


def matmul(left: AnyArray, right: AnyArray) -> Any:
    """A matrix product at full precision; GPUs would otherwise keep ten bits of float32."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left @ right
    return jnp.matmul(left, right, precision=lax.Precision.HIGHEST)


def nonzero(divisor: Array) -> Array:
    """The divisor, with 1 in place of 0."""
    return jnp.where(divisor == 0, 1, divisor)


def norm(vectors: Array) -> Array:
    """Euclidean length along the last axis, without overflow or underflow in the squares."""
    largest = jnp.max(jnp.abs(vectors), axis=-1)
    return largest * jnp.linalg.norm(vectors / nonzero(largest)[..., None], axis=-1)


def normalize(vectors: Array) -> Array:
    """Unit vectors along the last axis; zero stays zero."""
    return vectors / nonzero(norm(vectors))[..., None]


def distances(first: Array, second: Array) -> Array:
    """All Euclidean distances, (n, m), by one matrix product.

    The product loses distances below sqrt(eps) of the points' spread around `second[0]`, so these
    are returned as that floor and never as zero or NaN.
    """
    first, second = first - second[0], second - second[0]
    scale = nonzero(jnp.maximum(jnp.max(jnp.abs(first)), jnp.max(jnp.abs(second))))
    first, second = first / scale, second / scale
    squares = jnp.sum(first**2, axis=1)[:, None] + jnp.sum(second**2, axis=1)[None, :]
    floor = jnp.finfo(squares.dtype).eps * squares
    return scale * jnp.sqrt(jnp.maximum(squares - 2 * matmul(first, second.T), floor))


def lengths(rows: AnyArray) -> AnyArray:
    """Of each row, in JAX or NumPy, even where its squares would overflow or underflow."""
    xp = namespace(rows)
    largest = xp.max(xp.abs(rows), axis=-1, initial=0)
    return largest * xp.linalg.norm(rows / xp.where(largest > 0, largest, 1)[..., None], axis=-1)
