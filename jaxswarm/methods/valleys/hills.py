"""Whether a hill lies between two points: Ursem's hill-valley test (1999)."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents.descent import has_value
from jaxswarm.methods.region import span, stepped, straight
from jaxswarm.numerics.geometry import nonzero

# Shares of the way from the higher end. A shallow minimum on a slope has its hill close by. None is
# a round share, at which a periodic function might have another minimum.
HALFWAY = 0.471
_PROBES = (0.007, 0.043, 0.191, HALFWAY, 0.787)
_BESIDE, _ROUNDINGS_BESIDE, _SCATTERS = 0.05, 500, 8
_IRREGULAR = (np.arange(1, 7) * 0.618034 % 1)[:, None]
_MOST_MOVED = 0.2  # of that way
_HIGH = 10  # times the noise; so high a hill parts points however close they are


class Hills(NamedTuple):
    height: Array  # above the higher end
    exists: Array
    are_plain: Array  # whether they also rise above the noise
    top: Points  # the highest probe


def offset(search: Search, start: Array, end: Array) -> Array:
    """The straight way, also along open limits, and the shorter one round a period."""
    return search.problem.encoding.offset(straight(search, start), straight(search, end))


def distance(search: Search, start: Array, end: Array, weights: Any = 1) -> Array:
    """In units of each variable's span."""
    parts = offset(search, start, end) * (weights / nonzero(span(search)))
    return jnp.sqrt(jnp.sum(parts**2, axis=-1))


def resolution(search: Search) -> float:
    """Points that are closer are the same one."""
    return max(32 * float(jnp.finfo(search.dtype).eps), 1e-8)


def blur(dtype: Any) -> float:
    """Ends of one minimum may lie this far apart, as its values differ only by their rounding."""
    return float(jnp.finfo(dtype).eps) ** 0.45


def along(search: Search, start: Array, end: Array, share: Any) -> Array:
    return stepped(search, start, share * offset(search, start, end))


def rounding(value: Array) -> Array:
    return 16 * jnp.finfo(value.dtype).eps * jnp.where(value < jnp.inf, jnp.abs(value), 0)


def above(search: Search, points: Points, floor: Array) -> Array:
    """The height of points over a floor. A violation counts as height too."""
    rise = jnp.where(has_value(search, points), jnp.maximum(points.value - floor, 0), 0)
    return (
        rise if points.violation is None else rise + jnp.where(points.scored, points.violation, 0)
    )


def between(
    search: Search, one: Points, other: Points, wanted: Array, noise: Array, scatter: Any = 0
) -> Hills:
    """For feasible points. A place that is infeasible, or has no value, is a hill. A bump that is
    lower than the `noise` is one only if it rises smoothly, as no rounding does, to above the
    `scatter` that rounding has been seen to have.
    """
    high, low = select(one.value >= other.value, (one, other), (other, one))
    shares = np.array(_PROBES, search.dtype)[:, None]
    x = along(search, high.x[..., None, :], low.x[..., None, :], shares)
    length = distance(search, high.x, low.x)
    wanted &= length > resolution(search)
    probes = search.evaluate(x, wanted[..., None])
    heights = above(search, probes, high.value[..., None])
    rises = (heights > (noise + rounding(high.value))[..., None]) | ~probes.feasible
    if search.problem.equality is not None:  # the gate may move a probe onto an end itself
        rises |= distance(search, search.clip(x), probes.x) > _MOST_MOVED * length[..., None]
    if search.problem.may_fail:  # a call may fail anywhere
        rises &= probes.scored | ~jnp.any(probes.scored, axis=-1, keepdims=True)
    is_high = (jnp.max(heights, axis=-1) > _HIGH * (noise + rounding(high.value))) & (noise > 0)
    is_plain = jnp.any(rises, axis=-1) & ((length > blur(search.dtype)) | is_high)
    first, second, third = jnp.unstack(heights[..., :3], axis=-1)
    is_smooth = (second > 4 * first + rounding(high.value)) & (third > 4 * second) & (first > 0)
    is_smooth &= jnp.all(probes.scored[..., :3], axis=-1) & (third > scatter)
    top = Points(probes.x, jnp.where(probes.feasible, -probes.value, -jnp.inf), None).best()
    top = Points(top.x, -top.value, None)
    return Hills(jnp.max(heights, axis=-1), wanted & (is_plain | is_smooth), wanted & is_plain, top)


def rounding_of(search: Search, hills: Hills, end: Array, wanted: Array) -> Array:
    """By how much the values just beside each top scatter, if that explains its height; or else 0.

    The points beside it lie towards an `end` and away from it, some hundred roundings off at most.
    """
    top, way = hills.top, offset(search, hills.top.x, end)
    most = _ROUNDINGS_BESIDE * jnp.finfo(search.dtype).eps * jnp.abs(top.x)
    steps = jnp.clip(_BESIDE * way, -most, most)[..., None, :] * _IRREGULAR.astype(search.dtype)
    wanted &= top.scored & (hills.height > 0)
    pairs = search.evaluate(
        top.x[..., None, :] + jnp.stack([steps, -steps]), wanted[None, ..., None]
    )
    bends = jnp.abs(pairs.value[0] + pairs.value[1] - 2 * top.value[..., None])
    scatter = jnp.max(jnp.where(jnp.all(pairs.feasible, axis=0), bends, 0), axis=-1)
    return jnp.where(wanted & (hills.height < _SCATTERS * scatter), scatter, 0)
