"""Islands of adaptive differential evolution, for rugged landscapes, constraints and integers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.evolution.adaptive import crossed, lehmer, mutations_around
from jaxswarm.methods.sampling import sample
from jaxswarm.numerics.ranking import indices, take

_TOURNAMENT = 4
_LEARNING_RATE = 0.15
_IMPATIENCE = 0.01  # a population ends when its values differ by less of its gap to the best


class Islands(NamedTuple):
    population: Points  # (islands, size)
    replaced: Array  # what each point was before, which serves as the archive
    mutation: Array  # each island's mean F
    crossover: Array  # and its mean CR
    idle: Array
    mark: Points  # the island's best when it last improved
    first: Points


class IslandDE(Strategy[Islands]):
    """Current-to-pbest/1/bin with JADE's adaptation (Zhang and Sanderson, 2009).

    The guide is the winner of a tournament, so nothing is sorted. Every other island keeps CR high,
    as adaptation prefers small safe steps, which crawl where the variables interact.
    """

    def __init__(self, width: int, dim: int, rounds: int) -> None:
        wanted = min(max(4 * dim, 16), 64)
        self.searches = max(
            n for n in range(1, width + 1) if width % n == 0 and (width // n >= wanted or n == 1)
        )
        self.size, self.rounds = width // self.searches, rounds

    def start(self, search: Search, old: Islands | None, left: Array) -> Islands:
        """The first round draws the points, as it does any that have no value."""
        x = jnp.zeros((self.searches, self.size, search.dim), search.dtype)
        each = self.searches, 1
        crossover = search.draws.uniform(each, 0.1, 0.9)
        nothing, idle = search.unscored(x[:, 0]), jnp.zeros(self.searches, jnp.int32)
        return Islands(
            search.unscored(x), x, jnp.full(each, 0.5, x.dtype), crossover, idle, nothing, nothing
        )

    def advance(self, search: Search, old: Islands) -> Islands:
        population, shape, draws = old.population, (self.searches, self.size), search.draws
        f = mutations_around(search, jnp.broadcast_to(old.mutation, shape))
        cr = jnp.clip(old.crossover + draws.uniform(shape, -0.25, 0.25), 0, 1)
        first = indices(self.searches)[:, None] * self.size
        flat = population.reshape(-1)
        entrants = first[..., None] + draws.integers((*shape, _TOURNAMENT), self.size)
        value, violation = jax.tree.map(lambda s: take(s, entrants), (flat.value, flat.violation))
        place = Points(entrants, value, violation).argbest()
        guide = take(flat.x, jnp.take_along_axis(entrants, place[..., None], axis=2)[..., 0])
        one, other = (first + pick for pick in draws.distinct(shape, self.size, 2))
        archived = draws.uniform((*shape, 1)) < 0.5
        partner = jnp.where(
            archived, take(old.replaced.reshape(flat.x.shape), other), take(flat.x, other)
        )
        mutants = population.x + f[..., None] * (guide - population.x + take(flat.x, one) - partner)
        if labels.are_used(search):
            donor = jnp.where(draws.uniform(guide.shape) < f[..., None], guide, partner)
            mutants = labels.mutated(search, mutants, donor)
        trials = crossed(search, population.x, mutants, cr)
        tried = search.evaluate(
            jnp.where(population.scored[..., None], trials, sample(search, shape))
        )
        won = tried.beats(population) & population.scored
        # F and CR move towards the Lehmer mean of the values that won.
        means = jnp.stack([old.mutation, old.crossover])
        goals = lehmer(jnp.stack([f, cr]), won[None])[..., None]
        mutation, crossover = jnp.where(goals > 0, means + _LEARNING_RATE * (goals - means), means)
        return old._replace(
            population=select(population.beats(tried), population, tried),
            replaced=select(won, population.x, select(population.scored, old.replaced, tried.x)),
            mutation=mutation,
            crossover=jnp.where(indices(self.searches)[:, None] % 2, crossover, 0.85),
            first=select(old.first.scored, old.first, tried[:, 0]),
        )

    def review(self, search: Search, old: Islands, tolerances: Tolerances) -> tuple[Islands, Ends]:
        best = old.population.best()
        spread = jnp.ptp(jax.vmap(Points.costs)(old.population), axis=1)
        idle = jnp.where(best.beats(old.mark), 0, old.idle + self.rounds)
        ended = has_converged(search, best, spread) & jnp.all(old.population.scored, axis=1)
        ended |= idle > 100 + 20 * search.dim
        ended |= tolerances.adds_nothing(best, spread)
        return old._replace(idle=idle, mark=best), Ends(best, ended, best.beats(old.first))

    def shown(self, state: Islands, ends: Ends) -> Points:
        return state.population.reshape(-1)


def has_converged(search: Search, best: Points, spread: Array) -> Array:
    gap = jnp.where(best.feasible, best.value - search.best.value, 0)
    rounding = 8 * jnp.finfo(search.dtype).eps * jnp.abs(best.value)
    return spread <= jnp.maximum(_IMPATIENCE * gap, rounding)
