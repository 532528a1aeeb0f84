"""One search of CMA-ES, from a start until it stalls."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.evolution.gaussian import (
    Gaussian,
    Rates,
    adapt,
    fold,
    fold_once,
    recombine,
    unfold,
)
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices

FULL_MATRIX_LIMIT = 100  # variables; above it a search keeps no dense matrix


class CMAESRun(NamedTuple):
    gaussian: Gaussian
    multiple: Array  # λ over the base population
    record: Points
    idle: Array  # generations since the record
    level: Array  # the last generation's least cost
    drift: Array  # a running mean of how much the costs differ, within and between generations

    @classmethod
    def at(
        cls, search: Search, mean: Array, sigma: Any, multiple: Any, diagonal: bool
    ) -> "CMAESRun":
        zero, gaussian = jnp.zeros((), search.dtype), Gaussian.round(mean, sigma, diagonal)
        if search.problem.encoding.has_region:  # sigma is a share of the region
            gaussian = gaussian._replace(factor=gaussian.factor * region_in_frame(search))
        return cls(gaussian, multiple + zero, search.unscored(mean), zero, zero, zero)

    def positions(self, search: Search, z: Array) -> Array:
        """For rows of standard normal draws."""
        return position(
            search, self.gaussian.mean[None] + self.gaussian.sigma * self.gaussian.shape(z)
        )

    def after(self, gaussian: Gaussian, sample: Points, record: Points, size: Array) -> "CMAESRun":
        """A generation of this `size` has given the new `gaussian` and `record`."""
        costs, first = sample.costs(), gaussian.generation == 1
        level, rate = jnp.min(costs), jnp.maximum(1 / (3 + 10 * len(gaussian.mean) / size), 0.2)
        change = jnp.ptp(costs) + jnp.where(first, 0, jnp.abs(level - self.level))
        drift = jnp.where(first, change, self.drift + rate * (change - self.drift))
        idle = jnp.where(record.beats(self.record), 0, self.idle + 1)
        return CMAESRun(gaussian, self.multiple, record, idle, level, drift)

    def learnt(self, search: Search, z: Array, tried: Points) -> "CMAESRun":
        """After a generation of as many of these samples as its `multiple`. One that is no longer
        sound stays as it was, and is seen to have stalled.
        """
        size, diagonal = self.multiple, self.gaussian.diagonal
        rates = Rates.of(search.dim, size, len(z), True, diagonal)
        # The middle rank weighs nothing.
        ranks = jnp.where(indices(len(z)) < size, tried.ranks(), (size - 1) / 2)
        gaussian = adapt(self.gaussian, rates, *recombine(rates, z, ranks, diagonal))
        after = self.after(gaussian, tried, self.record.improved_by(tried.best()), size)
        stuck = after._replace(gaussian=self.gaussian, idle=after.idle + jnp.inf)
        return select(after.is_sound, after, stuck)

    @property
    def is_sound(self) -> Array:
        """False once the covariance is ill-conditioned, or NaN."""
        return jnp.min(self.gaussian.pivots) > jnp.maximum(jnp.finfo(self.level.dtype).eps, 1e-8)

    def has_stalled(self, search: Search, size: Array, impatience: ArrayLike) -> Array:
        eps, widest = jnp.finfo(search.dtype).eps, jnp.max(self.gaussian.deviations)
        behind = jnp.where(self.record.feasible, self.record.value - search.best.value, 0)
        stalls = [
            self.drift <= 8 * eps * jnp.abs(self.level),  # the values no longer differ
            (self.drift < impatience * behind) & (self.gaussian.generation > 5),
            widest < 2 * eps,  # steps have no effect
            widest > 1e3,  # a flat direction lets the steps grow for ever
            ~self.is_sound,
            self.idle > 50 + 60 * search.dim**1.5 / size,
        ]
        return jnp.any(jnp.stack(stalls))


def smallest_population(dim: int) -> int:
    """Hansen's default."""
    return 4 + int(3 * math.log(dim))


def _frame(search: Search) -> tuple[Array, Array]:
    """The corner and the widths of the box in whose units it works."""
    if search.problem.encoding.layout.is_around:
        return search.region[0], search.width
    return search.lower, search.upper - search.lower


def region_in_frame(search: Search) -> Array:
    whole = _frame(search)[1]
    return jnp.where(whole > 0, search.width / nonzero(whole), 1)


def _bounds(search: Search) -> tuple[Array, Array]:
    corner, width = _frame(search)
    return (search.lower - corner) / nonzero(width), (search.upper - corner) / nonzero(width)


def position(search: Search, unfolded: Array) -> Array:
    (corner, width), layout = _frame(search), search.problem.encoding.layout
    if not layout.is_around:
        return corner + fold(unfolded) * width
    return (
        corner + (fold_once(unfolded, *_bounds(search)) if layout.has_bounds else unfolded) * width
    )


def unfolded(search: Search, x: Array) -> Array:
    corner, width = _frame(search)
    bounds = _bounds(search) if search.problem.encoding.layout.is_around else ()
    return unfold((x - corner) / nonzero(width), *bounds)


def in_frame(search: Search, shares: Array) -> Array:
    """A mean for these shares of the region."""
    if not search.problem.encoding.has_region:
        return shares
    return unfolded(search, search.region[0] + shares * search.width)
