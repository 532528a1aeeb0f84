"""CMA-ES as a strategy: one search after another."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.evolution.attempts import (
    FULL_MATRIX_LIMIT,
    CMAESRun,
    in_frame,
    smallest_population,
)
from jaxswarm.numerics.ranking import indices

_ELITE_SHARE, _ELITE_GENERATIONS = 4, 2  # one in so many samples is kept, for so long
_IMPATIENCE = 3e-3  # a search ends when its values differ by less of its gap to the best


class State(NamedTuple):
    attempt: CMAESRun  # its base population is 1, so its `multiple` is λ
    first: Points
    starts: Array
    elite: Array | None  # its latest good samples, whose labels new samples copy


class RestartCMAES(Strategy[State]):
    """Each begins at a random point. The first, and every third, has the `least` population, which
    converges soon. The others have up to `capacity` samples, which see through ripples.
    """

    def __init__(self, capacity: int, least: int, sigma: float = 0.2) -> None:
        self.capacity, self.least, self.sigma = capacity, least, sigma

    def start(self, search: Search, old: State | None, left: Array) -> State:
        starts, affordable = 0 if old is None else old.starts, left / (50 + 5 * search.dim)
        wanted = jnp.where(starts < 4, min(20 * search.dim, self.capacity), self.capacity)
        larger = jnp.floor(jnp.maximum(jnp.minimum(wanted, affordable), self.least))
        size = jnp.where(starts % 3 > 0, larger, self.least).astype(search.dtype)
        mean = in_frame(search, search.draws.uniform((search.dim,), 0.2, 0.8))
        return self._begun(search, mean, self.sigma, size)._replace(starts=jnp.int32(starts + 1))

    def _begun(self, search: Search, mean: Array, sigma: Any, size: ArrayLike) -> State:
        attempt, elite = (
            CMAESRun.at(search, mean, sigma, size, search.dim > FULL_MATRIX_LIMIT),
            None,
        )
        if labels.are_used(search):
            elite = search.scatter((_ELITE_GENERATIONS * max(self.capacity // _ELITE_SHARE, 1),))
        return State(attempt, attempt.record, jnp.int32(1), elite)

    def advance(self, search: Search, old: State) -> State:
        return self._generation(search, old, search.draws.normal((self.capacity, search.dim)))[0]

    def _generation(self, search: Search, old: State, z: Array) -> tuple[State, Points]:
        """The search after sampling at the standard normal points `z`, and those samples."""
        x, used = old.attempt.positions(search, z), indices(self.capacity) < old.attempt.multiple
        if old.elite is not None:
            picks = search.draws.integers(x.shape, len(old.elite))
            x = labels.mutated(search, x, jnp.take_along_axis(old.elite, picks, axis=0))
        tried = search.evaluate(x, used)
        if old.elite is not None:
            good = tried.sorted().x[: len(old.elite) // _ELITE_GENERATIONS]
            old = old._replace(elite=jnp.concatenate([good, old.elite[: -len(good)]]))
        first = select(old.first.scored, old.first, tried[0])
        return old._replace(attempt=old.attempt.learnt(search, z, tried), first=first), tried

    def review(self, search: Search, old: State, tolerances: Tolerances) -> tuple[State, Ends]:
        attempt, record = old.attempt, old.attempt.record
        ended = attempt.has_stalled(search, attempt.multiple, _IMPATIENCE)
        ended |= tolerances.adds_nothing(record, attempt.drift)
        return old, Ends(record[None], ended[None], record.beats(old.first)[None])


class LargeCMAES(RestartCMAES):
    def __init__(self, width: int, dim: int) -> None:
        capacity = 3 * width if width <= 128 and dim <= FULL_MATRIX_LIMIT else width
        super().__init__(capacity, max(3 * width // 4, smallest_population(dim)), 0.04)
