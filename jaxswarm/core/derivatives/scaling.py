"""Each variable's unit of length, which is its *span*.

That is the width of its bounds, unless these say nothing of its scale. An infinite bound reaches
1e12 times as far as the caller's start, and a bound of 1e6 may only mean "large".
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.search import Search
from jaxswarm.numerics.geometry import nonzero

_MARGIN = 2.0  # beyond the starts, in logarithmic units: about seven times as far out
_SMALL, FINEST = 1e-2, 1e-11  # shares of the box, between which a variable's bounds may be loose


class Scaling(NamedTuple):
    """What a method has learnt about loose bounds."""

    reach: Array  # from the anchor, within which each variable matters; infinite for most
    share: float | Array  # of the samples, which stay within that reach
    multiscale: float | Array  # the share of starts that are worth trying at other scales


def movable(search: Search) -> Array:
    return (search.width > 0) & search.problem.encoding.layout.continuous


def anchor(search: Search) -> Array:
    """The point from which sizes are measured: 0, or a bound that is near to it or beyond it."""
    near, (lower, upper) = search.width / 10, search.region
    return jnp.select([lower > -near, upper < near], [lower, upper], 0)


def may_be_loose(search: Search) -> np.ndarray:
    layout = search.problem.encoding.layout
    return layout.continuous & ~layout.log & ~layout.periodic & (not layout.is_around)


def is_far_below_box(search: Search, x: Array) -> Array:
    """Which variables are far smaller than their box, and yet not 0."""
    shares = jnp.abs(x - anchor(search)) / nonzero(full_span(search))
    return (shares < _SMALL) & (shares > FINEST) & may_be_loose(search)


def usual_region(search: Search) -> tuple[Array, Array]:
    """The box, with each open variable cut down to the size of the caller's starts."""
    encoding, starts = search.problem.encoding, search.algorithm.starts
    if starts is None or not encoding.layout.is_open or encoding.home is not None:
        return search.region
    least, most = jnp.min(starts, axis=0), jnp.max(starts, axis=0)
    size = jnp.maximum(-least, most)  # position 0 is the value 0, whose other side is as likely
    log, is_open = encoding.layout.log, jnp.isinf(encoding.most - encoding.least)
    lower, upper = jnp.where(log, least, -size) - _MARGIN, jnp.where(log, most, size) + _MARGIN
    return (
        jnp.where(is_open, search.clip(lower), search.region[0]),
        jnp.where(is_open, search.clip(upper), search.region[1]),
    )


def full_span(search: Search) -> Array:
    """The width of the box, or of its part around the starts."""
    lower, upper = usual_region(search)
    return upper - lower


def span(search: Search) -> Array:
    """Each variable's unit of length."""
    width = full_span(search)
    return width if search.scaling is None else jnp.minimum(width, search.scaling.reach)


def straight(search: Search, x: Array) -> Array:
    """Positions on a scale that is linear in the caller's values along infinite bounds too, so that
    a straight valley stays straight. Near the starts a step is as long on either scale.
    """
    scale = search.problem.encoding.open_scale
    return (
        x
        if scale is None
        else jnp.where(scale.mask, jnp.sinh(x * scale.mask) / _stretch_at_starts(search), x)
    )


def straight_derivative(search: Search, x: Array) -> ArrayLike:
    scale = search.problem.encoding.open_scale
    return (
        1
        if scale is None
        else jnp.where(scale.mask, jnp.cosh(x * scale.mask) / _stretch_at_starts(search), 1)
    )


def stepped(search: Search, x: Array, step: Array) -> Array:
    """The position after a step on that scale."""
    if (scale := search.problem.encoding.open_scale) is None:
        return x + step
    far = jnp.arcsinh((straight(search, x) + step) * _stretch_at_starts(search))
    return jnp.where(scale.mask & (step != 0), far, x + step)


def _stretch_at_starts(search: Search) -> Array:
    mask = search.problem.encoding.open_scale.mask  # type: ignore[union-attr]
    return jnp.cosh(jnp.max(jnp.abs(search.algorithm.starts), axis=0) * mask)
