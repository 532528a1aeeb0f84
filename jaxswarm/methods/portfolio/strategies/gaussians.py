"""CMA-ES as a strategy: many small searches together, or one with a large population."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.evolution.attempts import (
    FULL_MATRIX_LIMIT,
    Attempt,
    smallest_population,
    unfolded,
)
from jaxswarm.methods.evolution.gaussian import Rates, adapt, recombine
from jaxswarm.methods.portfolio.evidence import Ends
from jaxswarm.methods.portfolio.strategy import Strategy
from jaxswarm.methods.portfolio.tolerances import Tolerances
from jaxswarm.numerics.ranking import indices

_ELITE_SHARE, _ELITE_GENERATIONS = 4, 2  # one in so many samples is kept, for so long
_IMPATIENCE = 3e-3  # a search ends when its values differ by less of its gap to the best


class Searches(NamedTuple):
    attempt: Attempt  # its base population is 1, so its `multiple` is λ
    independent: Array
    first: Points
    starts: Array
    elder: Points  # the best at which an earlier search ended
    elite: Array | None = None  # its latest good samples, whose labels new samples copy


class Gaussians(Strategy[Searches]):
    """`searches` with room for `capacity` samples each."""

    def __init__(self, searches: int, capacity: int) -> None:
        self.searches, self.capacity = searches, capacity

    def _begun(
        self,
        search: Search,
        old: Searches | None,
        mean: Array,
        sigma: Array,
        size: Any,
        independent: Any,
    ) -> Searches:
        at = functools.partial(Attempt.at, search, diagonal=search.dim > FULL_MATRIX_LIMIT)
        attempt = jax.vmap(at)(mean, sigma, size + jnp.zeros_like(sigma))
        nothing, starts, elite = attempt.record, self._starts(old), None
        elder = (
            nothing if old is None else old.elder.improved_by(old.attempt.record).only(starts > 0)
        )
        if labels.are_used(search):
            shape = self.searches, _ELITE_GENERATIONS * max(self.capacity // _ELITE_SHARE, 1)
            elite = select(independent, search.scatter(shape), search.best.x[None, None])
        return Searches(attempt, independent, nothing, starts + 1, elder, elite)

    def _starts(self, old: Searches | None) -> Array:
        return jnp.zeros(self.searches, jnp.int32) if old is None else old.starts

    def advance(self, search: Search, old: Searches) -> Searches:
        z = search.draws.normal((self.searches, self.capacity, search.dim))
        return self._generation(search, old, z)[0]

    def _generation(self, search: Search, old: Searches, z: Array) -> tuple[Searches, Points]:
        """The searches after sampling at the standard normal points `z`, and those samples."""
        x = jax.vmap(lambda attempt, z: attempt.positions(search, z))(old.attempt, z)
        used = indices(self.capacity)[None] < old.attempt.multiple[:, None]
        if old.elite is not None:
            picks = search.draws.integers(x.shape, old.elite.shape[1])
            x = labels.mutated(search, x, jnp.take_along_axis(old.elite, picks, axis=1))
        tried = search.evaluate(x, used)

        def learnt(old: Searches, z: Array, tried: Points, used: Array) -> Searches:
            before, size, diagonal = (
                old.attempt,
                old.attempt.multiple,
                old.attempt.gaussian.diagonal,
            )
            rates = Rates.of(search.dim, size, self.capacity, True, diagonal)
            ranks = jnp.where(used, tried.ranks(), (size - 1) / 2)  # the middle weighs nothing
            gaussian = adapt(before.gaussian, rates, *recombine(rates, z, ranks, diagonal))
            after = before.after(gaussian, tried, before.record.improved_by(tried.best()), size)
            # It must last until the end of the turn, and is then seen to have stalled.
            stuck = after._replace(gaussian=before.gaussian, idle=after.idle + jnp.inf)
            if old.elite is not None:
                good = tried.sorted().x[: len(old.elite) // _ELITE_GENERATIONS]
                old = old._replace(elite=jnp.concatenate([good, old.elite[: -len(good)]]))
            first = select(old.first.scored, old.first, tried[0])
            return old._replace(attempt=select(after.is_sound, after, stuck), first=first)

        return jax.vmap(learnt)(old, z, tried, used), tried

    def review(
        self, search: Search, old: Searches, tolerances: Tolerances
    ) -> tuple[Searches, Ends]:
        attempt, record = old.attempt, old.attempt.record
        ended = jax.vmap(lambda one: one.has_stalled(search, one.multiple, _IMPATIENCE))(attempt)
        ended |= tolerances.adds_nothing(record, attempt.drift)
        return old, Ends(record, ended, old.independent & record.beats(old.first))


class SmallGaussians(Gaussians):
    """Searches of the least size, with steps of any scale. Some start at the best point."""

    def __init__(self, width: int, dim: int) -> None:
        fitting = (n for n in range(1, width + 1) if width % n == 0)
        islands = max(n for n in fitting if width // n >= smallest_population(dim))
        super().__init__(islands, width // islands)

    def start(self, search: Search, old: Searches | None, left: Array) -> Searches:
        anywhere = search.draws.uniform((self.searches, search.dim), 0.1, 0.9)
        kind, scale = search.draws.uniform((2, self.searches))
        first = self._starts(old) == 0
        leads = first & (indices(self.searches) == 0)  # it covers the whole box
        independent = (kind < 0.6) | first | ~search.best.scored
        mean = select(independent, anywhere, unfolded(search, search.best.x)[None])
        mean, sigma = jnp.where(leads[:, None], 0.5, mean), jnp.where(leads, 0.2, 0.3 * 0.03**scale)
        return self._begun(search, old, mean, sigma, self.capacity, independent)

    def review(
        self, search: Search, old: Searches, tolerances: Tolerances
    ) -> tuple[Searches, Ends]:
        ends = super().review(search, old, tolerances)[1]
        return old, ends._replace(own=ends.independent)


class LargeGaussian(Gaussians):
    """One large search at a time. The first, and every third, has a population that converges
    soon. The others have one that sees through ripples, and one in six begins with wide steps.
    """

    def __init__(self, width: int, dim: int) -> None:
        super().__init__(1, 3 * width if width <= 128 and dim <= FULL_MATRIX_LIMIT else width)
        self.least = max(3 * width // 4, smallest_population(dim))

    def start(self, search: Search, old: Searches | None, left: Array) -> Searches:
        starts, affordable = self._starts(old), left / (50 + 5 * search.dim)  # in generations
        wanted = jnp.where(starts < 4, min(20 * search.dim, self.capacity), self.capacity)
        larger = jnp.floor(jnp.maximum(jnp.minimum(wanted, affordable), self.least))
        size = jnp.where(starts % 3 > 0, larger, self.least)
        sigma = jnp.where(starts % 6 == 4, 0.14, 0.04).astype(search.dtype)
        mean = search.draws.uniform((1, search.dim), 0.2, 0.8)
        if old is None:
            return self._begun(search, old, mean, sigma, size, starts == 0)
        # Two searches that end near each other are often right where the other is wrong, so a
        # short one then begins between them.
        one, other = (unfolded(search, end.x) for end in (old.attempt.record, old.elder))
        apart = jnp.sqrt(jnp.mean((one - labels.taken_from(search, other, one)) ** 2, axis=1))
        near = old.independent & old.elder.scored & (apart > 1e-3) & (apart < 0.1)
        between: Any = (one + other) / 2, 0.4 * apart, self.least
        mean, sigma, size = select(near, between, (mean, sigma, size))
        begun = self._begun(search, old, mean, sigma, size, ~near)
        return begun._replace(starts=begun.starts - near)
