"""Where a descent's derivatives come from: JAX if it can, and otherwise differences."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Points, Search
from jaxswarm.methods.descents.sites import Site, height, movable
from jaxswarm.methods.region import span
from jaxswarm.numerics import differences
from jaxswarm.problem.problem import Problem


def gradient_cost(problem: Problem) -> int:
    """The evaluations of a `survey`."""
    return 1 if problem.differentiable else 1 + 2 * int(problem.encoding.layout.continuous.sum())


def survey(search: Search, x: Array, where: Array | None = None) -> Site:
    """One point with its gradient, for which the differences are central."""
    axes, limits = search.problem.encoding.layout.continuous, jnp.finfo(search.dtype)
    if search.problem.differentiable:
        point, gradient = search.differentiate(x, where)
    elif axes.any():
        point = search.evaluate(x, where)
        size = jnp.abs(point.x)
        steps = limits.eps ** (1 / 3) * jnp.clip(size, search.width / 100, search.width)
        offsets = differences.along(axes, jnp.maximum(steps, limits.eps * size))
        probes = differences.around(point.x, offsets)
        probed = search.evaluate(probes, point.scored & needed(search, True))
        gradient = along_axes(search, point, probes, probed)
    else:
        point, gradient = search.evaluate(x, where), jnp.zeros_like(x)
    steepest = limits.max**0.75
    gradient = jnp.nan_to_num(gradient, nan=0.0, posinf=steepest, neginf=-steepest)
    return Site(point, jnp.where(movable(search) & point.scored, gradient, 0))


def needed(search: Search, central: Any) -> Array:
    """Which of the probes around a point are evaluated."""
    first = movable(search)[search.problem.encoding.layout.continuous]
    return jnp.concatenate([first, first & central])


def short_probes(search: Search, x: Array, share: Array, least: Any = 0, hint: Any = None) -> Array:
    """Each is a `share` of its variable's size away, or at `least` so much of its span. The first
    side is the one that has room. A `hint` is a better length, which holds within some factor.
    """
    size, width = jnp.abs(x), span(search)
    steps = share * jnp.clip(size, jnp.minimum(width / 10, 1), width)
    if hint is not None:
        steps = jnp.where(hint > 0, jnp.clip(hint, steps / 1000, 30 * steps), steps)
    steps = jnp.maximum(jnp.maximum(steps, 2 * jnp.finfo(x.dtype).eps * size), least * width)
    steps = jnp.where(x + steps > search.upper, -steps, steps)
    return differences.around(
        x, differences.along(search.problem.encoding.layout.continuous, steps)
    )


def along_axes(search: Search, centre: Points, probes: Array, probed: Points) -> Array:
    axes = search.problem.encoding.layout.continuous
    return differences.per_variable(axes, *_across(search, centre, probes, probed))


def conjugate_probes(search: Search, x: Array, inverse_hessian: Array, rise: Array) -> Array:
    """Along directions in which the model is equally curved.

    In a narrow valley each axis crosses the walls, whose curvature drowns the floor's slope.
    Each of these probes climbs about `rise` by curvature alone, however narrow the valley is.
    """
    eps = jnp.finfo(search.dtype).eps
    factor = lax.linalg.cholesky(inverse_hessian, symmetrize_input=False).T
    longest = jnp.max(jnp.abs(factor), axis=1, keepdims=True)
    length = jnp.clip(longest * jnp.sqrt(rise), 100 * eps, eps**0.3)
    return differences.around(x, factor / longest * length * span(search))


def along_conjugates(search: Search, centre: Points, probes: Array, probed: Points) -> Array:
    moves, rises = _across(search, centre, probes, probed)
    return lax.linalg.triangular_solve(moves, rises[:, None], left_side=True, lower=False)[:, 0]


def _across(search: Search, centre: Points, probes: Array, probed: Points) -> tuple[Array, Array]:
    heights = height(probed, centre)
    usable = jnp.isfinite(heights)
    moves = differences.across(centre.x, search.clip(probes), usable)
    return moves, differences.across(height(centre, centre), heights, usable)
