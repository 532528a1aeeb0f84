"""Finite differences at one point. Its *probes* lie on one side of it, and then on the other."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.derivatives.kinds import Derivative, merit
from jaxswarm.core.derivatives.noise import Noise
from jaxswarm.core.derivatives.scaling import movable, span
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.problem import Problem

# Steps for noisy values, as shares of the span or of a variable's size.
_FIRST_OF_SPAN, _MOST_OF_SPAN = 0.02, 0.1
_FIRST_OF_SIZE, _OF_SIZE = 1e-3, (1e-6, 0.03)


def gradient_cost(problem: Problem) -> int:
    """The evaluations that `value_and_gradient` takes."""
    return 1 if problem.differentiable else 1 + 2 * int(problem.encoding.layout.continuous.sum())


def value_and_gradient(search: Search, x: Array, where: Array | None) -> tuple[Points, Array]:
    """By JAX, or else by the textbook's central differences. The gradient is finite."""
    limits = jnp.finfo(search.dtype)
    if search.problem.differentiable:
        point, gradient = search.differentiate(x, where)
    elif search.problem.encoding.layout.continuous.any():
        point = search.evaluate(x, where)
        size = jnp.abs(point.x)
        steps = limits.eps ** (1 / 3) * jnp.clip(size, search.width / 100, search.width)
        probes = along_axes(search, point.x, jnp.maximum(steps, limits.eps * size))
        probed = search.evaluate(probes, point.scored & needed(search, True))
        signals = (merit(points, point)[..., None] for points in (point, probed))
        gradient = quotients(search, *across(search, point.x, probes, *signals))[:, 0]
    else:
        point, gradient = search.evaluate(x, where), jnp.zeros_like(x)
    steepest = limits.max**0.75
    gradient = jnp.nan_to_num(gradient, nan=0.0, posinf=steepest, neginf=-steepest)
    return point, jnp.where(movable(search) & point.scored, gradient, 0)


def needed(search: Search, central: bool | Array) -> Array:
    """Which probes are evaluated."""
    first = movable(search)[search.problem.encoding.layout.continuous]
    return jnp.concatenate([first, first & central])


def smooth_steps(search: Search, x: Array, central: bool) -> Array:
    """They balance the errors of truncation and of rounding."""
    eps = jnp.finfo(x.dtype).eps
    return jnp.maximum(eps ** (0.4 if central else 0.5) * _sizes(search, x), 2 * eps * jnp.abs(x))


def noisy_steps(
    search: Search,
    kind: Derivative,
    x: Array,
    value: Array,
    noise: Noise,
    curvature: Array | None,
    max_step: Array | None,
) -> Array:
    """Steps over which the curvature changes the value by clearly more than its noise.

    The solver's `curvature` is in units of the span, and 0 while unknown. Without one, the
    differences measure it themselves, from a first step of at most `max_step` spans.
    """
    width, size = span(search), _sizes(search, x)
    known = noise.curvature * width**2 if curvature is None else curvature
    ratio = noise.floor(value) / nonzero(known)
    clear, is_known = jnp.sqrt(kind.signal_to_noise * ratio), (known > 0) & (ratio > 0)
    if curvature is not None:
        clear = jnp.clip(clear * width, _OF_SIZE[0] * size, _OF_SIZE[1] * size)
        return jnp.where(is_known, clear, _FIRST_OF_SIZE * size)
    first = _FIRST_OF_SPAN if max_step is None else jnp.minimum(_FIRST_OF_SPAN, max_step)
    # A central difference is best where its noise and its third derivative weigh the same.
    balanced = jnp.minimum(jnp.cbrt(ratio) / 2, _MOST_OF_SPAN)
    return jnp.where(known > 0, jnp.minimum(clear, balanced), first) * width


def _sizes(search: Search, x: Array) -> Array:
    return jnp.clip(jnp.abs(x), jnp.minimum(span(search) / 10, 1), span(search))


def along_axes(search: Search, x: Array, steps: Array) -> Array:
    axes = np.eye(search.dim, dtype=bool)[search.problem.encoding.layout.continuous]
    return _around(x, axes * steps[None])


def along_conjugates(search: Search, x: Array, metric: Array) -> Array:
    """Probes along directions in which a quadratic model is equally curved.

    In a narrow valley each axis climbs the sides, whose curvature drowns the gradient along the
    floor. `metric` is the inverse Hessian, times the rise that the curvature may cause.
    """
    eps = jnp.finfo(search.dtype).eps
    factor = lax.linalg.cholesky(metric, symmetrize_input=False).T
    longest = jnp.max(jnp.abs(factor), axis=1, keepdims=True)
    return _around(x, factor / longest * jnp.clip(longest, 100 * eps, eps**0.3) * span(search))


def _around(x: Array, offsets: Array) -> Array:
    return x[None] + jnp.concatenate([offsets, -offsets])


def across(
    search: Search, x: Array, probes: Array, centre: Array, signals: Array
) -> tuple[Array, Array]:
    """For each direction, the move from one side to the other and the change of the signals.
    The centre stands in for a probe that is of no use, which makes that difference one-sided.
    """
    usable = jnp.all(jnp.isfinite(signals), axis=1, keepdims=True)
    moves, changes = (
        jnp.subtract(*jnp.split(jnp.where(usable, rows - middle[None], 0), 2))
        for rows, middle in ((search.clip(probes), x), (signals, centre))
    )
    return moves, changes


def quotients(search: Search, moves: Array, changes: Array) -> Array:
    """A row of derivatives for each variable, from moves along the axes; 0 if it did not move."""
    axes = search.problem.encoding.layout.continuous
    rows = changes / nonzero(moves[np.arange(len(moves)), np.flatnonzero(axes)])[:, None]
    return rows if axes.all() else jnp.where(axes[:, None], rows[np.cumsum(axes) - 1], 0)
