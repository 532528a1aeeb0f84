"""Deb's operators for real variables, in the forms that respect a box."""

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxswarm.kit import Search
from jaxswarm.numerics.geometry import nonzero


def simulated_binary(
    search: Search, one: Array, other: Array, chance: ArrayLike, index: ArrayLike
) -> Array:
    """Two children for each pair of parents, which cross with this `chance`. Each variable then
    crosses with a chance of a half, and the children lie near the parents if `index` is large.
    """
    crosses = search.draws.uniform((len(one), 1)) < chance
    one, other, crosses, lower, upper = _in_one_row(search, one, other, crosses)
    (chosen, swaps), u = search.draws.uniform_pair(one.shape), search.draws.uniform(one.shape)
    low, high = jnp.minimum(one, other), jnp.maximum(one, other)

    is_second = jnp.arange(2)[:, None] == 1
    above = is_second ^ (swaps < 0.5)
    room = jnp.where(above, upper - high, low - lower)
    alpha = 2 - _power(1 + 2 * room / nonzero(high - low), -(index + 1))
    spread = _power(jnp.where(u * alpha <= 1, u * alpha, 1 / (2 - u * alpha)), 1 / (index + 1))
    children = (low + high + jnp.where(above, spread, -spread) * (high - low)) / 2
    crosses &= (chosen < 0.5) & (low < high)
    children = jnp.where(crosses, children, jnp.where(is_second, other, one))
    return _as_points(search, jnp.clip(children, lower, upper))


def polynomial(search: Search, x: Array, chance: ArrayLike, index: ArrayLike) -> Array:
    """Each variable mutates with this `chance`, by a step that is short if `index` is large."""
    given = x, jnp.atleast_2d(chance), search.width[None]
    x, chance, width, lower, upper = _in_one_row(search, *given)
    mutates, u = search.draws.uniform_pair(x.shape)
    down = u < 0.5
    room = jnp.minimum(jnp.where(down, x - lower, upper - x) / nonzero(width), 1)
    half = 2 * jnp.minimum(u, 1 - u)
    step = 1 - _power(half + (1 - half) * _power(1 - room, index + 1), 1 / (index + 1))
    mutated = jnp.clip(x + jnp.where(down, -step, step) * width, lower, upper)
    return _as_points(search, jnp.where(mutates < chance, mutated, x))


def _in_one_row(search: Search, *arrays: Array) -> list[Array]:
    """These and the box's bounds. A CPU vectorises long rows only, and the barriers keep XLA from
    computing the formulas in the points' shape, or again for each use.
    """
    arrays = (*arrays, search.lower[None], search.upper[None])
    return lax.optimization_barrier([a.reshape(1, -1) for a in jnp.broadcast_arrays(*arrays)])


def _as_points(search: Search, rows: Array) -> Array:
    return lax.optimization_barrier(rows).reshape(-1, search.dim)


def _power(base: Array, exponent: ArrayLike) -> Array:
    """In single precision, which is ample for a random step and takes half the time."""
    logs = jnp.log(jnp.maximum(base, 0).astype(jnp.float32))
    return jnp.exp(jnp.asarray(exponent, logs.dtype) * logs).astype(base.dtype)
