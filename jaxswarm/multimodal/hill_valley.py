"""Whether a hill lies between two points: Ursem's hill-valley test (1999)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.derivatives.scaling import span, stepped, straight
from jaxswarm.core.evaluation import has_failed, has_value
from jaxswarm.kit import Points, Search, select
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import least

# Shares of the segment from its higher end. A shallow minimum on a slope has its hill close by.
# None is a round share, at which a periodic function might have another minimum.
HALFWAY = 0.471
_PROBES = (0.007, 0.043, 0.191, HALFWAY, 0.787)
_MOST_MOVED = 0.2  # of the segment
_BESIDE, _ROUNDINGS_BESIDE, _SCATTERS = 0.05, 500, 8
_IRREGULAR = (np.arange(1, 7) * 0.618034 % 1)[:, None]


class Hills(NamedTuple):
    height: Array  # above the higher end
    exists: Array
    is_clear: Array  # whether it also rises above the noise
    top: Points  # the highest probe


def offset(search: Search, start: Array, end: Array) -> Array:
    """The straight segment, also along infinite bounds, and the shorter one round a period."""
    return search.problem.encoding.offset(straight(search, start), straight(search, end))


def distance(search: Search, start: Array, end: Array) -> Array:
    """In units of each variable's span."""
    return jnp.sqrt(jnp.sum((offset(search, start, end) / nonzero(span(search))) ** 2, axis=-1))


def nearest(distances: Array) -> tuple[Array, Array]:
    """The least along the last axis, and its index."""
    (gap,), index = least((distances,))
    return gap, index


def along(search: Search, start: Array, end: Array, share: float | Array | np.ndarray) -> Array:
    return stepped(search, start, share * offset(search, start, end))


def rounding(value: Array) -> Array:
    return 16 * jnp.finfo(value.dtype).eps * jnp.where(value < jnp.inf, jnp.abs(value), 0)


def above(search: Search, points: Points, floor: Array) -> Array:
    """The height of points over a floor. A violation counts as height too."""
    rise = jnp.where(has_value(search.problem, points), jnp.maximum(points.value - floor, 0), 0)
    if points.violation is None:
        return rise
    return rise + jnp.where(points.scored, points.violation, 0)


def between(
    search: Search,
    one: Points,
    other: Points,
    wanted: Array,
    noise: Array,
    scatter: Array | float = 0,
) -> Hills:
    """For feasible points. A place that is infeasible, or has no value, is a hill. A bump that is
    lower than the `noise` is one only if it rises smoothly, as no rounding error does, to above the
    `scatter` that rounding has been seen to cause.
    """
    high, low = select(one.value >= other.value, (one, other), (other, one))
    shares = np.array(_PROBES, search.dtype)[:, None]
    x = along(search, high.x[..., None, :], low.x[..., None, :], shares)
    length = distance(search, high.x, low.x)
    wanted &= length > max(32 * float(jnp.finfo(search.dtype).eps), 1e-8)
    probes = search.evaluate(x, wanted[..., None])
    heights = above(search, probes, high.value[..., None])
    rises = (heights > (noise + rounding(high.value))[..., None]) | ~probes.feasible
    if search.problem.equality is not None:  # its projection may move a probe onto an end itself
        rises |= distance(search, search.clip(x), probes.x) > _MOST_MOVED * length[..., None]
    rises &= ~(has_failed(search.problem, probes) & jnp.any(probes.scored, axis=-1, keepdims=True))
    # Ends of one minimum may lie this close, with values that differ only by their rounding.
    is_apart = length > float(jnp.finfo(search.dtype).eps) ** 0.45
    is_high = (jnp.max(heights, axis=-1) > 10 * (noise + rounding(high.value))) & (noise > 0)
    is_clear = wanted & jnp.any(rises, axis=-1) & (is_apart | is_high)
    first, second, third = jnp.unstack(heights[..., :3], axis=-1)
    is_smooth = (second > 4 * first + rounding(high.value)) & (third > 4 * second) & (first > 0)
    is_smooth &= wanted & jnp.all(probes.scored[..., :3], axis=-1) & (third > scatter)
    top = Points(probes.x, jnp.where(probes.feasible, -probes.value, -jnp.inf), None).best()
    top = Points(top.x, -top.value, None)
    return Hills(jnp.max(heights, axis=-1), is_clear | is_smooth, is_clear, top)


def scatter_of(search: Search, hills: Hills, end: Array) -> Array:
    """By how much the values just beside each top scatter, if that explains its height; or else 0.

    The points beside it lie towards an `end` and away from it, some hundred roundings off at most.
    """
    top, towards = hills.top, offset(search, hills.top.x, end)
    most = _ROUNDINGS_BESIDE * jnp.finfo(search.dtype).eps * jnp.abs(top.x)
    steps = jnp.clip(_BESIDE * towards, -most, most)[..., None, :] * _IRREGULAR.astype(search.dtype)
    wanted = hills.exists & top.scored & (hills.height > 0)
    beside = top.x[..., None, :] + jnp.stack([steps, -steps])
    pairs = search.evaluate(beside, wanted[None, ..., None])
    second = jnp.abs(pairs.value[0] + pairs.value[1] - 2 * top.value[..., None])
    scatter = jnp.max(jnp.where(jnp.all(pairs.feasible, axis=0), second, 0), axis=-1)
    return jnp.where(wanted & (hills.height < _SCATTERS * scatter), scatter, 0)
