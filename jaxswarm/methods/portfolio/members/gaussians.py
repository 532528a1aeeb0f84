"""CMA-ES as a member of `auto`: many small descents together, or one with a large population."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.evolution.gaussian import Gaussian, Rates, adapt, fold, recombine, unfold
from jaxswarm.methods.portfolio import labels
from jaxswarm.methods.portfolio.evidence import Ends, Judge
from jaxswarm.methods.portfolio.member import Member
from jaxswarm.methods.portfolio.plan import FULL_MATRIX_LIMIT, smallest_population
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices

_ELITE_SHARE, _ELITE_GENERATIONS = 4, 2  # one in so many samples is kept, for so long
_IMPATIENCE = 3e-3  # a descent ends when its values differ by less of its gap to the best


class Descents(NamedTuple):
    gaussian: Gaussian
    size: Array  # λ
    record: Points
    spread: Array  # a running mean of how much the values differ, within and between generations
    level: Array
    idle: Array  # generations since it last made progress
    mark: Array  # the spread then
    witness: Array
    first: Points
    starts: Array
    elder: Points  # the best at which an earlier descent ended
    elite: Array | None = None  # its latest good samples, whose labels new samples copy


class Gaussians(Member[Descents]):
    """`searches` descents with room for `capacity` samples each."""

    def __init__(self, searches: int, capacity: int) -> None:
        self.searches, self.capacity = searches, capacity

    def _begun(
        self,
        search: Search,
        old: Descents | None,
        mean: Array,
        sigma: Array,
        size: Any,
        witness: Any,
    ) -> Descents:
        """Descents with this mean, σ and λ. A `witness` is independent of the best point."""
        diagonal = search.dim > FULL_MATRIX_LIMIT
        gaussian = jax.vmap(lambda mean, sigma: Gaussian.round(mean, sigma, diagonal))(mean, sigma)
        nothing, zeros, starts = search.unscored(mean), jnp.zeros_like(sigma), self._starts(old)
        elder = nothing if old is None else old.elder.improved_by(old.record).only(starts > 0)
        measures, elite = (zeros, zeros, zeros, zeros), None
        if labels.are_used(search):
            count = _ELITE_GENERATIONS * max(self.capacity // _ELITE_SHARE, 1)
            elite = select(
                witness, search.scatter((self.searches, count)), search.best.x[None, None]
            )
        return Descents(
            gaussian, size + zeros, nothing, *measures, witness, nothing, starts + 1, elder, elite
        )

    def _starts(self, old: Descents | None) -> Array:
        return jnp.zeros(self.searches, jnp.int32) if old is None else old.starts

    def advance(self, search: Search, old: Descents) -> Descents:
        z = search.draws.normal((self.searches, self.capacity, search.dim))
        return self._generation(search, old, z)[0]

    def _generation(self, search: Search, old: Descents, z: Array) -> tuple[Descents, Points]:
        """The descents after sampling at the standard normal points `z`, and those samples."""
        y = jax.vmap(lambda g, z: g.mean[None] + g.sigma * g.shape(z))(old.gaussian, z)
        used = indices(self.capacity)[None] < old.size[:, None]
        x = search.lower + fold(y) * search.width
        if old.elite is not None:
            picks = search.draws.integers(x.shape, old.elite.shape[1])
            x = labels.mutated(search, x, jnp.take_along_axis(old.elite, picks, axis=1))
        tried = search.evaluate(x, used)

        def learn(old: Descents, z: Array, tried: Points, used: Array) -> Descents:
            diagonal = old.gaussian.diagonal
            rates = Rates.of(search.dim, old.size, self.capacity, True, diagonal)
            ranks = jnp.where(used, tried.ranks(), (old.size - 1) / 2)  # the middle weighs nothing
            gaussian = adapt(old.gaussian, rates, *recombine(rates, z, ranks, diagonal))
            sound = jnp.min(gaussian.pivots) > jnp.maximum(jnp.finfo(search.dtype).eps, 1e-8)
            best, costs = tried.best(), tried.costs()
            level, fresh = jnp.min(costs), old.gaussian.generation == 0
            change = jnp.ptp(costs) + jnp.where(fresh, 0, jnp.abs(level - old.level))
            spread = jnp.where(fresh, change, 0.6 * old.spread + 0.4 * change)
            # Tiny steps along a rough ridge improve the record for ever, without converging.
            creeps = (jnp.max(gaussian.deviations) < 1e-5) & (spread > old.mark / 2)
            advanced = best.beats(old.record) & ~creeps
            if old.elite is not None:
                good = tried.sorted().x[: len(old.elite) // _ELITE_GENERATIONS]
                old = old._replace(elite=jnp.concatenate([good, old.elite[: -len(good)]]))
            return old._replace(
                gaussian=select(sound, gaussian, old.gaussian),
                record=old.record.improved_by(best),
                spread=spread,
                level=level,
                idle=jnp.where(sound, jnp.where(advanced, 0, old.idle + 1), jnp.inf),
                mark=jnp.where(advanced, spread, old.mark),
                first=select(old.first.scored, old.first, tried[0]),
            )

        return jax.vmap(learn)(old, z, tried, used), tried

    def review(self, search: Search, old: Descents, judge: Judge) -> tuple[Descents, Ends]:
        record, eps, n = old.record, jnp.finfo(search.dtype).eps, search.dim
        gap = jnp.where(record.feasible, record.value - search.best.value, 0)
        widest = jnp.max(jax.vmap(lambda gaussian: gaussian.deviations)(old.gaussian), axis=1)
        ended = old.spread <= jnp.maximum(_IMPATIENCE * gap, 8 * eps * jnp.abs(old.level))
        ended |= (widest < 2 * eps) | (widest > 1e3) | (old.idle > 40 + 60 * n**1.5 / old.size)
        ended |= judge.adds_nothing(record, old.spread)
        return old, Ends(record, ended, old.witness & record.beats(old.first))


def _unfolded(search: Search, x: Array) -> Array:
    return unfold((x - search.lower) / nonzero(search.width))


def at_best(search: Search) -> Array:
    return _unfolded(search, search.best.x)[None]


class SmallGaussians(Gaussians):
    """Descents of the least size, with steps of any scale. Some start at the best point."""

    def __init__(self, width: int, dim: int) -> None:
        fitting = (n for n in range(1, width + 1) if width % n == 0)
        islands = max(n for n in fitting if width // n >= smallest_population(dim))
        super().__init__(islands, width // islands)

    def start(self, search: Search, old: Descents | None, left: Array) -> Descents:
        anywhere = search.draws.uniform((self.searches, search.dim), 0.1, 0.9)
        kind, scale = search.draws.uniform((2, self.searches))
        first = self._starts(old) == 0
        leads = first & (indices(self.searches) == 0)  # it looks at the whole box
        witness = (kind < 0.6) | first | ~search.best.scored
        mean = jnp.where(leads[:, None], 0.5, select(witness, anywhere, at_best(search)))
        sigma = jnp.where(leads, 0.2, 0.3 * 0.03**scale)
        return self._begun(search, old, mean, sigma, self.capacity, witness)

    def review(self, search: Search, old: Descents, judge: Judge) -> tuple[Descents, Ends]:
        ends = super().review(search, old, judge)[1]
        return old, ends._replace(own=ends.witness)


class LargeGaussian(Gaussians):
    """One large descent at a time. The first, and every third, has a population that converges
    soon. The others have one that sees through ripples, and one in six begins with wide steps.
    """

    def __init__(self, width: int, dim: int) -> None:
        super().__init__(1, 3 * width if width <= 128 and dim <= FULL_MATRIX_LIMIT else width)
        self.least = max(3 * width // 4, smallest_population(dim))

    def start(self, search: Search, old: Descents | None, left: Array) -> Descents:
        starts, affordable = self._starts(old), left / (50 + 5 * search.dim)  # in generations
        wanted = jnp.where(starts < 4, min(20 * search.dim, self.capacity), self.capacity)
        larger = jnp.floor(jnp.maximum(jnp.minimum(wanted, affordable), self.least))
        size = jnp.where(starts % 3 > 0, larger, self.least)
        sigma = jnp.where(starts % 6 == 4, 0.14, 0.04).astype(search.dtype)
        mean = search.draws.uniform((1, search.dim), 0.2, 0.8)
        if old is None:
            return self._begun(search, old, mean, sigma, size, starts == 0)
        # Two descents that end near each other are often right where the other is wrong, so a
        # short one then looks between them.
        one, other = (_unfolded(search, end.x) for end in (old.record, old.elder))
        apart = jnp.sqrt(jnp.mean((one - labels.taken_from(search, other, one)) ** 2, axis=1))
        near = old.witness & old.elder.scored & (apart > 1e-3) & (apart < 0.1)
        between: Any = (one + other) / 2, 0.4 * apart, self.least
        mean, sigma, size = select(near, between, (mean, sigma, size))
        begun = self._begun(search, old, mean, sigma, size, ~near)
        return begun._replace(starts=begun.starts - near)
