"""L-SHADE: differential evolution that learns its coefficients and sheds its population."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, choice, number, select, size
from jaxswarm.methods.evolution.adaptive import ShrinkingMethod, crossed, lehmer, mutations_around
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, rows_in_use, take, without_repeats

_ARCHIVE_RATE = 2.6
_TERMINAL = -1.0  # the paper's ⊥: once only CR = 0 succeeds, that memory stays at 0


class History(NamedTuple):
    mutation: Array  # M_F
    crossover: Array  # M_CR
    slot: Array
    archive: Array
    archived: Array


class LSHADE(ShrinkingMethod):
    """L-SHADE (Tanabe and Fukunaga, 2014): current-to-pbest/1/bin with an archive.

    F and CR are drawn around remembered means of the values that succeeded, and the population
    shrinks linearly over the budget.

    Departures: the default population is held between 12 and 2000. Its array keeps its size, with
    the shed members ranked last.

    Args:
        population: the first size; by default 18 dim, or 1% of the evaluations if that is fewer.
        final_population: N_min.
        memory_size: H.
        best_share: p.
        archive: a full archive drops "random" entries, as in the paper, or is a "ring" that drops
            its oldest.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        R. Tanabe and A. Fukunaga, "Improving the search performance of SHADE using linear
        population size reduction", *CEC*, 2014.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.LSHADE(archive="random")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    _per_variable = 18

    memory_size: int = size(6)
    best_share: float = number(0.11, 0, 1)
    archive: str = choice("ring", ("ring", "random"))

    def init(self, search: Search) -> tuple[Points, History]:
        members = search.populate(self.population or 0)
        half = jnp.full(self.memory_size, 0.5, search.dtype)
        archive = jnp.zeros((round(_ARCHIVE_RATE * len(members)), search.dim), search.dtype)
        return members, History(half, half, jnp.int32(0), archive, jnp.int32(0))

    def step(self, search: Search, population: Points, memory: History) -> tuple[Points, History]:
        capacity = len(population)
        count = jnp.round(self._size_now(search, capacity)).astype(jnp.int32)

        def generation(width: int) -> tuple[Points, History, Array]:
            members, history, outcomes = self._generation(search, population[:width], memory, count)
            outcomes = jnp.pad(outcomes, ((0, 0), (0, capacity - width)))
            return members.join(population[width:]), history, outcomes

        needed = jnp.maximum(count, rows_in_use(population.scored))
        population, history, outcomes = search.narrowed(needed, capacity, generation)
        return population, self._learn(history, *outcomes)

    def _generation(
        self, search: Search, members: Points, history: History, count: Array
    ) -> tuple[Points, History, Array]:
        """The survivors, the new archive, and each member's gain, F and CR."""
        alive = indices(len(members)) < count
        parents = members.sorted().only(alive)
        f, cr = self._coefficients(search, history, len(members))
        mutants = self._mutate(search, parents.x, count, history, f[:, None])
        tried = search.evaluate(crossed(search, parents.x, mutants, cr), alive)
        won = tried.beats(parents)
        before, after = parents.join(tried).costs().reshape(2, -1)
        outcomes = jnp.stack([jnp.where(won, jnp.abs(before - after), 0), f, cr])
        history = self._archived(search, history, parents.x, won, count)
        return select(parents.beats(tried) | ~alive, parents, tried), history, outcomes

    def _archived(
        self, search: Search, history: History, x: Array, won: Array, count: Array
    ) -> History:
        """With the parents that lost."""
        capacity, held = len(history.archive), history.archived
        if self.archive == "ring":
            places = jnp.where(
                won, (held + jnp.cumsum(won, dtype=jnp.int32) - 1) % capacity, capacity
            )
            held += jnp.sum(won, dtype=jnp.int32)
        else:
            most = jnp.round(_ARCHIVE_RATE * count).astype(jnp.int32)
            places = held + jnp.cumsum(won, dtype=jnp.int32) - 1
            places = jnp.where(places < most, places, search.draws.integers(won.shape, most))
            places = without_repeats(jnp.where(won, places, capacity), capacity)
            held = jnp.minimum(held + jnp.sum(won, dtype=jnp.int32), most)
        archive = history.archive.at[places].set(x, mode="drop")
        return history._replace(archive=archive, archived=held)

    def _coefficients(self, search: Search, history: History, capacity: int) -> tuple[Array, Array]:
        slot = search.draws.integers((capacity,), self.memory_size)
        f, mean = (
            mutations_around(search, take(history.mutation, slot)),
            take(history.crossover, slot),
        )
        cr = jnp.clip(mean + 0.1 * search.draws.normal((capacity,)), 0, 1)
        return f, jnp.where(mean == _TERMINAL, 0, cr)

    def _mutate(self, search: Search, x: Array, count: Array, history: History, f: Array) -> Array:
        """`x + F (x_pbest - x) + F (x_r1 - x_r2)`, where x_r2 may come from the archive."""
        own = indices(len(x))
        elite = jnp.maximum(jnp.round(self.best_share * count), 2).astype(jnp.int32)
        stored = jnp.minimum(history.archived, jnp.round(_ARCHIVE_RATE * count).astype(jnp.int32))
        (first,) = search.draws.distinct(own.shape, count, 1, own)
        second = search.draws.integers(own.shape, count + stored - 2)
        second += second >= jnp.minimum(own, first)
        second += second >= jnp.maximum(own, first)
        newest = (history.archived - 1 - (second - count)) % len(history.archive)
        remembered = take(history.archive, newest if self.archive == "ring" else second - count)
        partner = jnp.where((second < count)[:, None], take(x, second), remembered)
        guide = take(x, search.draws.integers(own.shape, elite))
        return x + f * (guide - x + take(x, first) - partner)

    def _learn(self, history: History, gains: Array, f: Array, cr: Array) -> History:
        """Put the Lehmer means of the successful F and CR, weighted by gain, in the next slot."""
        weights = gains / nonzero(jnp.max(gains))
        f, cr = lehmer(f, weights), lehmer(cr, weights)
        learnt = jnp.max(gains) > 0
        here = learnt & (indices(self.memory_size) == history.slot)
        spent = (history.crossover == _TERMINAL) | (cr == 0)
        return history._replace(
            mutation=jnp.where(here, f, history.mutation),
            crossover=jnp.where(here, jnp.where(spent, _TERMINAL, cr), history.crossover),
            slot=(history.slot + learnt) % self.memory_size,
        )
