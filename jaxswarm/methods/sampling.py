"""Starting points for bounds that may be loose or infinite.

A search that begins far out in such a box seldom finds its way back.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.scaling import FINEST, anchor, full_span, may_be_loose, usual_region
from jaxswarm.kit import Search
from jaxswarm.numerics.random import Shape

MULTISCALE = 1 / 8  # the usual share of `multiscale` starts
_FAR_SHARE = 0.25  # of the samples; these reach out further, as far as the whole box
_NEAREST = 1e-6  # of the span; the smallest box around a start


def sample(search: Search, shape: Shape, far: bool = True) -> Array:
    """Uniform positions. Along infinite bounds they are near the starts, and if `far` mostly so."""
    lower, upper = usual_region(search)
    if far and search.problem.encoding.layout.is_open and search.problem.encoding.home is None:
        reach = jnp.maximum(1 - search.draws.uniform((*shape, 1)) / _FAR_SHARE, 0) ** 3
        lower, upper = (
            near + reach * (end - near)
            for near, end in zip((lower, upper), search.region, strict=True)
        )
    if search.scaling is not None:
        zoomed = search.draws.uniform((*shape, 1)) < search.scaling.share
        inner = _within(search, anchor(search), search.scaling.reach)
        lower, upper = jnp.where(zoomed, inner[0], lower), jnp.where(zoomed, inner[1], upper)
    return search.draws.uniform((*shape, search.dim), lower, upper)


def multiscale(search: Search, shape: Shape, depth: Array | None = None) -> Array:
    """Positions in boxes of any smaller scale, whose `depth` is from 0 to 1 in their logarithm.

    People often make several bounds equally loose, so a variable mostly shrinks as much as the
    others, and otherwise on its own or not at all.
    """
    kind, own = search.draws.uniform_pair((*shape, search.dim))
    is_random = depth is None
    if depth is None:
        depth = jnp.where(kind < 0.6, search.draws.uniform((*shape, 1)), own * (kind < 0.75))
    reach = jnp.where(may_be_loose(search), full_span(search) * (10 * FINEST) ** depth, jnp.inf)
    centre, starts = anchor(search), search.algorithm.starts
    if search.scaling is not None:  # half of them try only the scales that are still unknown
        known = (search.scaling.reach < jnp.inf) & (search.draws.uniform((*shape, 1)) < 0.5)
        reach = jnp.where(known, search.scaling.reach, reach)
    if is_random and starts is not None and search.problem.encoding.open_scale is not None:
        # Along an infinite bound, all that matters may lie close to a start that is far from 0.
        coin, depth = search.draws.uniform_pair((*shape, 1))
        at_start = (coin < 0.5) & search.problem.encoding.open_scale.mask
        centre = jnp.where(at_start, starts[0], centre)
        reach = jnp.where(at_start, full_span(search) * _NEAREST**depth, reach)
    return search.draws.uniform((*shape, search.dim), *_within(search, centre, reach))


def _within(search: Search, centre: Array, reach: Array) -> tuple[Array, Array]:
    lower, upper = usual_region(search)
    return jnp.maximum(lower, centre - reach), jnp.minimum(upper, centre + reach)
