"""L-SRTDE: differential evolution that takes its step length from its rate of success."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, size
from jaxswarm.methods.evolution.adaptive import Shrinking, crossings, lehmer
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, invert, rows_in_use, take

_PRESSURE = 3.0  # k_p: the best of the newest is chosen e^3 times as often as the worst


class Record(NamedTuple):
    top: Points  # the best points so far, sorted
    crossover: Array  # M_Cr
    slot: Array
    success_rate: Array


class LSRTDE(Shrinking):
    """L-SRTDE (Stanovov and Semenkin, 2024), which won the competition of CEC 2024.

    It keeps the newest successful points and the best ones, and both sets shrink linearly over the
    budget. The share of trials that succeeded sets F, and how many of the best serve as guides.

    population: the first size; by default 20 dim, or 1% of the evaluations if that is fewer.
    final_population, memory_size: N_min and H.

    Departures: a generation's trials are all made and judged before any of them joins a set. The
    default population is held between 12 and 2000.
    """

    _per_variable = 20

    memory_size: int = size(5)

    def init(self, search: Search) -> tuple[Points, Record]:
        members = search.populate(self.population or 0).sorted()
        ones = jnp.ones(self.memory_size, search.dtype)
        return members, Record(members, ones, jnp.int32(0), jnp.asarray(0.5, search.dtype))

    def step(self, search: Search, population: Points, memory: Record) -> tuple[Points, Record]:
        """The population is the newest points, as a queue with the oldest first."""
        capacity = len(population)
        count = jnp.floor(self._size_now(search, capacity)).astype(jnp.int32)

        def generation(width: int) -> tuple[Points, Points, Array]:
            record = memory._replace(top=memory.top[:width])
            newest, top, outcomes = self._generation(search, population[:width], record, count)
            top = top.join(memory.top[width:]).only(indices(capacity) < count)
            outcomes = jnp.pad(outcomes, ((0, 0), (0, capacity - width)))
            return newest.join(population[width:]), top, outcomes

        needed = jnp.maximum(count, rows_in_use(population.scored))
        population, top, outcomes = search.narrowed(needed, capacity, generation)
        return population, self._learn(memory._replace(top=top), count, *outcomes)

    def _generation(
        self, search: Search, newest: Points, record: Record, count: Array
    ) -> tuple[Points, Points, Array]:
        """Both sets afterwards, and each trial's success, gain and share of crossed variables."""
        width, draws = len(newest), search.draws
        alive, by_rank = indices(width) < count, newest.order()
        parents = newest[take(by_rank, draws.integers((width,), count))]
        fading = -jnp.log1p(draws.uniform((width,)) * jnp.expm1(-_PRESSURE)) / _PRESSURE
        rank = jnp.minimum((fading * count).astype(jnp.int32), count - 1)
        mutants = self._mutate(
            search, parents.x, take(newest.x, take(by_rank, rank)), record, count
        )
        mean = take(record.crossover, draws.integers((width,), self.memory_size))
        taken = crossings(search, mean + 0.05 * draws.normal((width,)))
        tried = search.evaluate(jnp.where(taken, mutants, parents.x), alive)
        won = tried.scored & ~parents.beats(tried)
        before, after = parents.only(alive).join(tried).costs().reshape(2, -1)
        share = jnp.mean(taken, axis=1, dtype=search.dtype)
        outcomes = jnp.stack([won, jnp.where(won, before - after, 0), share])
        top = record.top.join(tried.only(won))
        newest = _queued(newest, invert(by_rank) < count, tried, won).only(alive)
        return newest, top[top.order()[:width]], outcomes

    def _mutate(
        self, search: Search, x: Array, recent: Array, record: Record, count: Array
    ) -> Array:
        """`x + F (x_pbest - x) + F (x_r1 - x_r2)`, where x_pbest and x_r2 are among the best."""
        rate, rows, draws = record.success_rate, (len(x),), search.draws
        elite = jnp.maximum(0.7 * count * jnp.exp(-7 * rate), 2).astype(jnp.int32)
        guide = draws.integers(rows, elite)
        (other,) = draws.distinct(rows, count, 1, guide)
        f = 0.4 + 0.25 * jnp.tanh(5 * rate) + 0.02 * draws.normal((len(x), 1))
        moved = x + f * (take(record.top.x, guide) - x + recent - take(record.top.x, other))
        return jnp.where(search.clip(moved) == moved, moved, search.scatter(rows))

    def _learn(self, record: Record, count: Array, won: Array, gains: Array, cr: Array) -> Record:
        """The next slot moves halfway to Lehmer's mean of the shares, weighted by gain."""
        mean = jnp.where(jnp.max(gains) > 0, lehmer(cr, gains / nonzero(jnp.max(gains))), 1)
        learnt = jnp.any(won > 0)
        here = learnt & (indices(self.memory_size) == record.slot)
        return record._replace(
            crossover=jnp.where(here, (record.crossover + mean) / 2, record.crossover),
            slot=(record.slot + learnt) % self.memory_size,
            success_rate=jnp.sum(won) / count.astype(won.dtype),
        )


def _queued(old: Points, kept: Array, new: Points, won: Array) -> Points:
    """The kept and then the winners, without as many from the front as have won."""
    stays, width = jnp.concatenate([kept, won]), len(old)
    places = jnp.cumsum(stays, dtype=jnp.int32) - 1 - jnp.sum(won, dtype=jnp.int32)
    places = jnp.where(stays & (places >= 0), places, width)
    return old.join(new)[indices(width).at[places].set(indices(2 * width), mode="drop")]
