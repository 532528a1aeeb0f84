"""AMaLGaM-Univariate (Bosman, Grahl and Thierens, 2013), HillVallEA's core search.

It sees the funnel beneath the ripples in which a gradient search would end.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.scaling import span
from jaxswarm.kit import Points, Search, select
from jaxswarm.multimodal.archive import Landscape
from jaxswarm.multimodal.clustering import SELECTED
from jaxswarm.multimodal.hill_valley import rounding
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices

_DECREASE = 0.9  # η
_MOST_GROWTH = 4  # of the population
_IMPATIENCE = 0.02  # a search ends when its values differ by less of its gap to the best
_CLOSING = 0.02  # of the span
_BLOCK = 5  # generations between two tests for an end


class _Gaussian(NamedTuple):
    best: Points
    mean: Array
    deviations: Array
    shift: Array  # of the mean in the last generation
    multiplier: Array  # of the variances
    stretch: Array  # generations without an improvement
    spread: Array  # of the selection's values


def core_search(
    search: Search, landscape: Landscape, starts: Points, radius: Array, growth: Array
) -> Points:
    """The best point of a search from each start, with so many spans as its standard deviation.

    It is unscored if the search was closing in on an archived minimum that is as low as any.
    """
    least = max(round(8 * math.sqrt(search.dim)), 8)
    size = jnp.round(least * jnp.minimum(growth, _MOST_GROWTH))
    rows, archive = indices(_MOST_GROWTH * least)[None, :, None], landscape.archive
    fine = 1e-4 * landscape.noise + rounding(search.best.value)
    is_lowest = archive.points.value <= search.best.value + fine

    def generation(active: Array, _: Array, old: _Gaussian) -> _Gaussian:
        z = search.draws.normal((len(active), rows.size, search.dim))
        shift = (rows < SELECTED / 2 * size) * (2 * old.multiplier[:, None] * old.shift)[:, None]
        mean = select(old.multiplier < 1, old.best.x, old.mean)
        x = mean[:, None] + shift + z * (old.multiplier[:, None] ** 0.5 * old.deviations)[:, None]
        tried = search.evaluate(x, active[:, None] & (rows[..., 0] < size - 1))
        return select(active, jax.vmap(functools.partial(_updated, size))(old, tried), old)

    def block(carry: tuple[_Gaussian, Array, Array]) -> tuple[_Gaussian, Array, Array]:
        old, active, _ = carry
        new = search.loop(_BLOCK, functools.partial(generation, active), old)
        width = jnp.linalg.norm(new.deviations / nonzero(span(search)), axis=1)
        width *= new.multiplier**0.5
        is_near = (archive.distances(search, new.best.x) < _CLOSING) & is_lowest[None]
        repeats = jnp.any(is_near, axis=1) & (width < _CLOSING / 4)
        gap = jnp.where(new.best.feasible, new.best.value - search.best.value, 0)
        goes_on = (new.spread > jnp.maximum(_IMPATIENCE * gap, fine)) & (new.multiplier > 1e-4)
        return new, active & goes_on & ~repeats & (width > jnp.finfo(search.dtype).eps), repeats

    ones = jnp.ones_like(radius)
    first = _Gaussian(
        starts, starts.x, radius[:, None] * span(search), 0 * starts.x, ones, 0 * ones, ones
    )
    last, _, repeats = search.loop_while(
        lambda carry: jnp.any(carry[1]), block, (first, ones > 0, ones < 0)
    )
    return last.best.only(~repeats)


def _updated(size: Array, old: _Gaussian, tried: Points) -> _Gaussian:
    """Adaptive variance scaling, triggered by the standard-deviation ratio; then the maximum
    likelihood estimates from the selection.
    """
    better, patience = tried.beats(old.best), 25 + len(old.mean)
    improved = jnp.any(better)
    away = jnp.abs(jnp.mean(tried.x, axis=0, where=better[:, None]) - old.mean)
    is_far = jnp.any(away > old.multiplier**0.5 * old.deviations)
    stretch = jnp.where(improved, 0, old.stretch + (old.multiplier <= 1))
    shrunk = jnp.where(
        stretch < patience, jnp.maximum(old.multiplier * _DECREASE, 1), old.multiplier * _DECREASE
    )
    grown = jnp.maximum(old.multiplier, 1) / jnp.where(is_far, _DECREASE, 1)
    population = old.best[None].join(tried)
    selected = population.ranks() < jnp.floor(SELECTED * size)
    mean = jnp.mean(population.x, axis=0, where=selected[:, None])
    deviations = jnp.std(population.x, axis=0, where=selected[:, None])
    costs = population.costs()
    spread = jnp.max(jnp.where(selected, costs, -jnp.inf)) - jnp.min(costs)
    multiplier = jnp.where(improved, grown, shrunk)
    return _Gaussian(
        population.best(), mean, deviations, mean - old.mean, multiplier, stretch, spread
    )
