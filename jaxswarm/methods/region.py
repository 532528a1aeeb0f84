"""Where searches begin. An open limit reaches 1e12 times as far as the caller's start, and a search
that begins out there seldom finds its way back.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.numerics.random import Shape

_MARGIN = 2.0  # beyond the starts, in logarithmic units: about seven times as far out
_FAR_SHARE = 0.25  # of the samples; these reach out further, as far as the whole box


def _home(search: Search) -> tuple[Array, Array]:
    """The box, with each open variable cut down to the size of the caller's starts."""
    encoding, starts = search.problem.encoding, search.algorithm.starts
    if starts is None or not encoding.layout.is_open:
        return search.lower, search.upper
    least, most = jnp.min(starts, axis=0), jnp.max(starts, axis=0)
    size = jnp.maximum(-least, most)  # position 0 is the value 0, whose other side is as likely
    log, is_open = encoding.layout.log, jnp.isinf(encoding.most - encoding.least)
    lower, upper = jnp.where(log, least, -size) - _MARGIN, jnp.where(log, most, size) + _MARGIN
    return (
        jnp.where(is_open, search.clip(lower), search.lower),
        jnp.where(is_open, search.clip(upper), search.upper),
    )


def span(search: Search) -> Array:
    """Each variable's unit of length: the width of the box, or of that part of it."""
    if not search.problem.encoding.layout.is_open:
        return search.width
    lower, upper = _home(search)
    return upper - lower


def sample(search: Search, shape: Shape, far: bool = True) -> Array:
    """Uniform positions. Along open limits they are near the starts, and if `far` mostly so."""
    if not search.problem.encoding.layout.is_open:
        return search.scatter(shape)
    lower, upper = _home(search)
    if far:
        reach = jnp.maximum(1 - search.draws.uniform((*shape, 1)) / _FAR_SHARE, 0) ** 3
        lower, upper = (
            near + reach * (end - near)
            for near, end in ((lower, search.lower), (upper, search.upper))
        )
    return search.draws.uniform((*shape, search.dim), lower, upper)
