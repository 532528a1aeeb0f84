"""L-SRTDE: differential evolution that takes its step length from its rate of success."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Points, Search, select, size
from jaxswarm.methods.evolution.adaptive import ShrinkingMethod, crossings, lehmer
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, invert, rows_in_use, take

_GROUPS = 8  # in which trials are judged; one at a time would idle an accelerator
_PRESSURE = 3.0  # k_p: the best of the newest is chosen e^3 times as often as the worst


class Record(NamedTuple):
    top: Points  # the best points so far, sorted
    crossover: Array  # M_Cr
    slot: Array
    success_rate: Array

    @classmethod
    def first(cls, top: Points, slots: int) -> "Record":
        dtype = top.x.dtype
        return cls(top, jnp.ones(slots, dtype), jnp.int32(0), jnp.asarray(0.5, dtype))


class LSRTDE(ShrinkingMethod):
    """L-SRTDE (Stanovov and Semenkin, 2024), which won the competition of CEC 2024.

    It keeps the newest successful points and the best ones, and both sets shrink linearly over the
    budget. The share of trials that succeeded sets F, and how many of the best serve as guides.

    Departures: a generation's trials are all made before any of them joins a set, and are judged in
    eight groups, not one by one. The default population is held between 12 and 2000.

    Args:
        population: the first size; by default 20 dim, or 1% of the evaluations if that is fewer.
        final_population: N_min.
        memory_size: H.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        V. Stanovov and E. Semenkin, "Success rate-based adaptive differential evolution L-SRTDE for
        CEC 2024 competition", *CEC*, 2024.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.LSRTDE(population=60)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    _per_variable = 20

    memory_size: int = size(5)

    def init(self, search: Search) -> tuple[Points, Record]:
        members = search.populate(self.population or 0).sorted()
        return members, Record.first(members, self.memory_size)

    def step(self, search: Search, population: Points, memory: Record) -> tuple[Points, Record]:
        """The population is the newest points, as a queue with the oldest first."""
        capacity = len(population)
        count = jnp.floor(self._size_now(search, capacity)).astype(jnp.int32)

        def narrow(width: int) -> tuple[Points, Points, Array]:
            record = memory._replace(top=memory.top[:width])
            newest, top, outcomes = generation(search, population[:width], record, count)
            top = top.join(memory.top[width:]).only(indices(capacity) < count)
            outcomes = jnp.pad(outcomes, ((0, 0), (0, capacity - width)))
            return newest.join(population[width:]), top, outcomes

        needed = jnp.maximum(count, rows_in_use(population.scored))
        population, top, outcomes = search.narrowed(needed, capacity, narrow)
        return population, learnt(memory._replace(top=top), count, *outcomes)


def generation(
    search: Search, newest: Points, record: Record, count: Array
) -> tuple[Points, Points, Array]:
    """Both sets afterwards, and each trial's success, gain and share of crossed variables."""
    width, draws = len(newest), search.draws
    alive, by_rank = indices(width) < count, newest.order()
    chosen = take(by_rank, draws.integers((width,), count))
    parents, kept = newest[chosen], invert(by_rank) < count
    fading = -jnp.log1p(draws.uniform((width,)) * jnp.expm1(-_PRESSURE)) / _PRESSURE
    rank = jnp.minimum((fading * count).astype(jnp.int32), count - 1)
    mutants = _mutate(search, parents.x, take(newest.x, take(by_rank, rank)), record, count)
    mean = take(record.crossover, draws.integers((width,), len(record.crossover)))
    taken = crossings(search, mean + 0.05 * draws.normal((width,)))
    tried = search.evaluate(jnp.where(taken, mutants, parents.x), alive)
    places = take(jnp.cumsum(kept, dtype=jnp.int32) - 1, chosen)
    won = _judged(parents, places, tried, count)
    before, after = parents.only(alive).join(tried).costs().reshape(2, -1)
    share = jnp.mean(taken, axis=1, dtype=search.dtype)
    outcomes = jnp.stack([won, jnp.where(won, jnp.abs(before - after), 0), share])
    top = record.top.join(tried.only(won))
    newest = _queued(newest, kept, tried, won).only(alive)
    return newest, top[top.order()[:width]], outcomes


def _mutate(search: Search, x: Array, recent: Array, record: Record, count: Array) -> Array:
    """`x + F (x_pbest - x) + F (x_r1 - x_r2)`, where x_pbest and x_r2 are among the best."""
    rate, rows, draws = record.success_rate, (len(x),), search.draws
    elite = jnp.maximum(0.7 * count * jnp.exp(-7 * rate), 2).astype(jnp.int32)
    guide = draws.integers(rows, elite)
    (other,) = draws.distinct(rows, count, 1, guide)
    f = 0.4 + 0.25 * jnp.tanh(5 * rate) + 0.02 * draws.normal((len(x), 1))
    moved = x + f * (take(record.top.x, guide) - x + recent - take(record.top.x, other))
    return jnp.where(search.clip(moved) == moved, moved, search.scatter(rows))


def learnt(record: Record, count: Array, won: Array, gains: Array, cr: Array) -> Record:
    """The next slot moves halfway to Lehmer's mean of the shares, weighted by gain."""
    mean = jnp.where(jnp.max(gains) > 0, lehmer(cr, gains / nonzero(jnp.max(gains))), 1)
    any_won = jnp.any(won > 0)
    here = any_won & (indices(len(record.crossover)) == record.slot)
    return record._replace(
        crossover=jnp.where(here, (record.crossover + mean) / 2, record.crossover),
        slot=(record.slot + any_won) % len(record.crossover),
        success_rate=jnp.sum(won) / count.astype(won.dtype),
    )


def _judged(parents: Points, places: Array, tried: Points, count: Array) -> Array:
    """Which trials succeed. Each success takes the oldest point's place in the queue at once, so a
    later trial of that point has to match the success instead.
    """
    rows = indices(len(tried))
    rivals, trials = (Points(rows, p.value, p.violation) for p in (parents, tried))

    def judge(group: Array, won: Array) -> Array:
        before = jnp.cumsum(won, dtype=jnp.int32)
        successes = rows.at[jnp.where(won, before - 1, len(rows))].set(rows, mode="drop")
        rival = select(places < before[-1], trials[take(successes, places)], rivals)
        return won | ((rows * _GROUPS // count == group) & trials.scored & ~rival.beats(trials))

    return lax.fori_loop(0, _GROUPS, judge, jnp.zeros(len(rows), bool))


def _queued(old: Points, kept: Array, new: Points, won: Array) -> Points:
    """The kept and then the winners, without as many from the front as have won."""
    stays, width = jnp.concatenate([kept, won]), len(old)
    places = jnp.cumsum(stays, dtype=jnp.int32) - 1 - jnp.sum(won, dtype=jnp.int32)
    places = jnp.where(stays & (places >= 0), places, width)
    return old.join(new)[indices(width).at[places].set(indices(2 * width), mode="drop")]
