"""CMA-ES for a noisy objective: what `auto` does with `noisy=True`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.methods import labels
from jaxswarm.methods.evolution.attempts import position, smallest_population, unfolded
from jaxswarm.methods.portfolio.evidence import Ends
from jaxswarm.methods.portfolio.strategies.gaussians import Gaussians, Searches
from jaxswarm.numerics.arrays import round_up

_TRAIL = 16
_LAST_STEP = 0.3  # the share of its step that the mean still takes at the end
_CLEAR = 3  # how many times the noise two samples should differ by


class Steady(NamedTuple):
    searches: Searches
    trail: Points  # the latest means
    noise: Array  # a running mean of the difference between two values at one point


class NoisyGaussian(Gaussians):
    """One search that never restarts, and whose population grows so that the noise averages out.

    It ranks within a generation only, so no lucky value is remembered. One point of each generation
    is evaluated twice, and the samples widen while they differ by little more than that pair.
    It shows its latest means.
    """

    def __init__(self, width: int, dim: int, budget: int) -> None:
        self.least = max(smallest_population(dim) + 2, min(width, budget // 256))
        super().__init__(1, round_up(max(min(budget // 64, 1024), self.least), width))

    def start(self, search: Search, *_: object) -> Steady:  # type: ignore[override]
        centre, one = jnp.full((1, search.dim), 0.5, search.dtype), jnp.ones(1, search.dtype)
        mean = centre if search.algorithm.starts is None else unfolded(search, search.best.x)[None]
        searches = self._begun(search, None, mean, 0.2 * one, self.least, one > 0)
        return Steady(searches, search.best.repeat(_TRAIL), jnp.zeros((), search.dtype))

    def restarted(self, search: Search, old: Any, *_: object) -> Any:
        return old

    def advance(self, search: Search, old: Steady) -> Steady:  # type: ignore[override]
        spent = search.algorithm.progress(search.iteration, search.evaluations)
        size = jnp.floor(self.least * (self.capacity / self.least) ** spent**4)
        z = search.draws.normal((1, self.capacity, search.dim))
        resized = old.searches._replace(attempt=old.searches.attempt._replace(multiple=size[None]))
        searches, tried = self._generation(search, resized, z.at[:, 1].set(z[:, 0]))
        differences = jnp.abs(jnp.diff(tried[0].costs()[: self.least]))
        twice = tried.scored[0, 0] & tried.scored[0, 1]
        noise = jnp.where(twice, 0.9 * old.noise + 0.1 * differences[0], old.noise)
        before, after = old.searches.attempt.gaussian, searches.attempt.gaussian
        can_widen = jnp.min(jax.vmap(lambda gaussian: gaussian.deviations)(after)) < 0.2
        drowned = (jnp.mean(differences[1:]) < _CLEAR * noise) & can_widen
        # A short step of the mean inherits little of the noise.
        mean = before.mean + _LAST_STEP**spent**6 * (after.mean - before.mean)
        gaussian = after._replace(mean=mean, sigma=after.sigma * jnp.where(drowned, 1.1, 1))
        x = position(search, mean)
        if searches.elite is not None:
            x = labels.taken_from(search, x, searches.elite[:, 0])
        latest = Points(x, searches.attempt.level, searches.attempt.record.violation)
        return Steady(
            searches._replace(attempt=searches.attempt._replace(gaussian=gaussian)),
            latest.join(old.trail[:-1]),
            noise,
        )

    def review(self, search: Search, old: Steady, *_: object) -> tuple[Steady, Ends]:  # type: ignore[override]
        never = jnp.zeros(1, bool)
        return old, Ends(old.searches.attempt.record, never, never)

    def shown(self, steady: Steady, ends: Ends) -> Points:  # type: ignore[override]
        return steady.trail
