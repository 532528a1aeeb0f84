"""Where searches begin, and their unit of length.

An open limit reaches 1e12 times as far as the caller's start, and a limit of 1e6 may only mean
"large". A search that begins out there seldom finds its way back.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.random import Shape

MARGIN = 2.0  # beyond the starts, in logarithmic units: about seven times as far out
_FAR_SHARE = 0.25  # of the samples; these reach out further, as far as the whole box
SCOUTS = 1 / 8  # of the first starts
_NEAREST = 1e-6  # of the span; the smallest box around a start
_SMALL, FINEST = 1e-2, 1e-11  # shares of the box, between which a variable's limits may be loose


class Zoom(NamedTuple):
    """What a method has learnt about loose limits. It is a search's `zoom`."""

    reach: Array  # from the anchor, within which each variable matters; infinite for most
    share: Any  # of the samples, which stay within that reach
    scouts: Any  # the share of starts that are worth trying at other scales
    idle: Any = False  # the variables that have no effect at the best point


def anchor(search: Search) -> Array:
    """The point from which sizes are measured: 0, or a limit that is near to it or beyond it."""
    near, (lower, upper) = search.width / 10, search.region
    return jnp.select([lower > -near, upper < near], [lower, upper], 0)


def edges(search: Search) -> Array:
    """The anchor and both limits, beside any of which a variable may have all of its effect."""
    encoding, centre = search.problem.encoding, anchor(search)
    is_open = jnp.isinf(jnp.stack([encoding.least, encoding.most]))
    return jnp.concatenate(
        [centre[None], jnp.where(is_open, centre[None], jnp.stack(search.region))]
    )


def may_be_loose(search: Search) -> Any:
    layout = search.problem.encoding.layout
    return layout.continuous & ~layout.log & ~layout.periodic & (not layout.is_around)


def is_tiny(search: Search, x: Array) -> Array:
    """Which variables are far smaller than their box, and yet not 0."""
    shares = jnp.abs(x - anchor(search)) / nonzero(full_span(search))
    return may_be_loose(search) & (shares < _SMALL) & (shares > FINEST)


def _usual(search: Search) -> tuple[Array, Array]:
    """The box, with each open variable cut down to the size of the caller's starts."""
    encoding, starts = search.problem.encoding, search.algorithm.starts
    if starts is None or not encoding.layout.is_open or encoding.home is not None:
        return search.region
    least, most = jnp.min(starts, axis=0), jnp.max(starts, axis=0)
    size = jnp.maximum(-least, most)  # position 0 is the value 0, whose other side is as likely
    log, is_open = encoding.layout.log, jnp.isinf(encoding.most - encoding.least)
    lower, upper = jnp.where(log, least, -size) - MARGIN, jnp.where(log, most, size) + MARGIN
    return (
        jnp.where(is_open, search.clip(lower), search.region[0]),
        jnp.where(is_open, search.clip(upper), search.region[1]),
    )


def _within(search: Search, centre: Array, reach: Any) -> tuple[Array, Array]:
    lower, upper = _usual(search)
    return jnp.maximum(lower, centre - reach), jnp.minimum(upper, centre + reach)


def full_span(search: Search) -> Array:
    """The width of the box, or of its part around the starts."""
    lower, upper = _usual(search)
    return upper - lower


def span(search: Search) -> Array:
    """Each variable's unit of length."""
    width = full_span(search)
    return width if search.zoom is None else jnp.minimum(width, search.zoom.reach)


def straight(search: Search, x: Array) -> Array:
    """Positions on a scale that is linear in the caller's values along open limits too, so that a
    straight valley stays straight. Near the starts a step is as long on either scale.
    """
    scale = search.problem.encoding.open_scale
    return (
        x if scale is None else jnp.where(scale.mask, jnp.sinh(x * scale.mask) / _slope(search), x)
    )


def straight_slope(search: Search, x: Array) -> Any:
    scale = search.problem.encoding.open_scale
    return (
        1 if scale is None else jnp.where(scale.mask, jnp.cosh(x * scale.mask) / _slope(search), 1)
    )


def stepped(search: Search, x: Array, step: Array) -> Array:
    """The position after a step on that scale."""
    if (scale := search.problem.encoding.open_scale) is None:
        return x + step
    far = jnp.arcsinh((straight(search, x) + step) * _slope(search))
    return jnp.where(scale.mask & (step != 0), far, x + step)


def _slope(search: Search) -> Array:
    mask = search.problem.encoding.open_scale.mask  # type: ignore[union-attr]
    return jnp.cosh(jnp.max(jnp.abs(search.algorithm.starts), axis=0) * mask)


def sample(search: Search, shape: Shape, far: bool = True) -> Array:
    """Uniform positions. Along open limits they are near the starts, and if `far` mostly so."""
    lower, upper = _usual(search)
    if far and search.problem.encoding.layout.is_open and search.problem.encoding.home is None:
        reach = jnp.maximum(1 - search.draws.uniform((*shape, 1)) / _FAR_SHARE, 0) ** 3
        lower, upper = (
            near + reach * (end - near)
            for near, end in zip((lower, upper), search.region, strict=True)
        )
    if search.zoom is not None:
        zoomed = search.draws.uniform((*shape, 1)) < search.zoom.share
        inner = _within(search, anchor(search), search.zoom.reach)
        lower, upper = jnp.where(zoomed, inner[0], lower), jnp.where(zoomed, inner[1], upper)
    return search.draws.uniform((*shape, search.dim), lower, upper)


def scouts(search: Search, shape: Shape, depth: Any = None) -> Array:
    """Positions in boxes of any smaller scale, whose `depth` is from 0 to 1 in their logarithm.

    People often make several limits equally loose, so a variable mostly shrinks as much as the
    others, and otherwise on its own or not at all.
    """
    kind, own = search.draws.uniform_pair((*shape, search.dim))
    if is_random := depth is None:
        depth = jnp.where(kind < 0.6, search.draws.uniform((*shape, 1)), own * (kind < 0.75))
    reach = jnp.where(may_be_loose(search), full_span(search) * (10 * FINEST) ** depth, jnp.inf)
    centre, starts = anchor(search), search.algorithm.starts
    if search.zoom is not None:  # half of them try only the scales that are still unknown
        known = (search.zoom.reach < jnp.inf) & (search.draws.uniform((*shape, 1)) < 0.5)
        reach = jnp.where(known, search.zoom.reach, reach)
        _, lower, upper = edges(search)
        side = search.draws.uniform((*shape, search.dim))
        centre = jnp.where(
            search.zoom.idle & (side < 0.5), jnp.where(side < 0.25, lower, upper), centre
        )
    if is_random and starts is not None and search.problem.encoding.open_scale is not None:
        # Along an open limit, all that matters may lie close to a start that is far from 0.
        coin, depth = search.draws.uniform_pair((*shape, 1))
        at_start = (coin < 0.5) & search.problem.encoding.open_scale.mask
        centre = jnp.where(at_start, starts[0], centre)
        reach = jnp.where(at_start, full_span(search) * _NEAREST**depth, reach)
    return search.draws.uniform((*shape, search.dim), *_within(search, centre, reach))
