"""CMA-ES for a noisy objective."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategies.cmaes import RestartCMAES, State
from jaxswarm.kit import Points, Search
from jaxswarm.methods import labels
from jaxswarm.methods.evolution.attempts import (
    position,
    region_in_frame,
    smallest_population,
    unfolded,
)
from jaxswarm.numerics.arrays import round_up

_TRAIL = 16
_CLEAR = 3  # how many times the noise two samples should differ by


class NoisyState(NamedTuple):
    usual: State
    trail: Points  # the latest means
    noise: Array  # a running mean of the difference between two values at one point


class NoisyCMAES(RestartCMAES):
    """One search that never ends, and whose population grows so that the noise averages out.

    It ranks within a generation only, so no lucky value is remembered. One point of each generation
    is evaluated twice, and the samples widen while they differ by little more than that pair.
    It shows its latest means.
    """

    def __init__(self, width: int, dim: int, budget: int) -> None:
        least = max(smallest_population(dim) + 2, min(width, budget // 256))
        super().__init__(round_up(max(min(budget // 64, 1024), least), width), least)

    def start(self, search: Search, *_: object) -> Any:
        centre = jnp.full(search.dim, 0.5, search.dtype)
        mean = centre if search.algorithm.starts is None else unfolded(search, search.best.x)
        usual = self._begun(search, mean, self.sigma, self.least)
        return NoisyState(usual, search.best.repeat(_TRAIL), jnp.zeros((), search.dtype))

    def advance(self, search: Search, old: Any) -> Any:
        spent = search.algorithm.progress(search.iteration, search.evaluations)
        size = jnp.floor(self.least * (self.capacity / self.least) ** spent**4)
        z = search.draws.normal((self.capacity, search.dim))
        resized = old.usual._replace(attempt=old.usual.attempt._replace(multiple=size))
        usual, tried = self._generation(search, resized, z.at[1].set(z[0]))
        differences = jnp.abs(jnp.diff(tried.costs()[: self.least]))
        twice = tried.scored[0] & tried.scored[1]
        noise = jnp.where(twice, 0.9 * old.noise + 0.1 * differences[0], old.noise)
        after = usual.attempt.gaussian
        narrow = jnp.min(after.deviations / region_in_frame(search)) < 0.2
        drowned = (jnp.mean(differences[1:]) < _CLEAR * noise) & narrow
        gaussian = after._replace(sigma=after.sigma * jnp.where(drowned, 1.1, 1))
        x, attempt = position(search, after.mean), usual.attempt._replace(gaussian=gaussian)
        x = x if usual.elite is None else labels.taken_from(search, x, usual.elite[0])
        latest = Points(x, attempt.level, attempt.record.violation)[None]
        return NoisyState(usual._replace(attempt=attempt), latest.join(old.trail[:-1]), noise)

    def review(self, search: Search, old: Any, *_: object) -> tuple[Any, Ends]:
        return old, Ends(old.usual.attempt.record[None])

    def shown(self, state: Any, ends: Ends) -> Points:
        return state.trail
