"""Simulated annealing on orderings: what `auto` does with a `Permutation`."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.core.evaluation import Tally
from jaxswarm.kit import Points, Search, select
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, take, without_repeats

_ACCEPTANCE = (0.15, 2e-4)  # the share of moves for the worse that pass, first and last
_REMEMBERED = 12  # neighbours of each item
_GUIDED = 0.8
_EFFORT = 150  # evaluations in one annealing, per pair of items


class AnnealingState(NamedTuple):
    here: Points  # its position is the ordering itself
    neighbours: Array
    temperature: Array
    spent: Array  # of this annealing
    length: Array
    record: Points
    first: Points


class PermutationAnnealing(Strategy[AnnealingState]):
    """One search that tries many moves in a round: reversing a run of items, moving one, or a swap.

    Most moves bring an item next to one that it has lately stood beside. In a tour these are its
    near cities, which it so learns without seeing a distance. The temperature follows a
    falling rate of acceptance, so that no scale matters.
    """

    is_exact = True

    def __init__(self, width: int) -> None:
        self.width = width

    def start(self, search: Search, old: AnnealingState | None, left: Array) -> AnnealingState:
        n, zero = search.dim, jnp.zeros((), search.dtype)
        anywhere = old is not None or search.algorithm.starts is None
        keys = search.scatter(()) if anywhere else search.best.x
        nothing = search.unscored(search.problem.encoding.values(keys).astype(search.dtype))
        length = (left + zero) / jnp.maximum(jnp.round(left / (_EFFORT * n**2)), 1)
        neighbours = search.draws.integers((n, _REMEMBERED), n)
        return AnnealingState(nothing, neighbours, zero, zero, length, nothing, nothing)

    def advance(self, search: Search, old: AnnealingState) -> AnnealingState:
        order = old.here.x.astype(jnp.int32)
        sources, item, other = self._moves(search, order, old.neighbours)
        orders = jnp.where(old.here.scored, take(order, sources), order[None])
        tried = _evaluate(search, orders, old.here.scored | (indices(self.width) == 0))
        costs = old.here.repeat(1).join(tried).costs()
        rise = costs[1:] - costs[0]
        worse = tried.scored & (rise > 0)
        passes = (
            tried.scored
            & (rise != 0)
            & (rise <= -old.temperature * jnp.log(search.draws.uniform(rise.shape)))
        )
        passes |= (tried.scored & (rise == 0) & ~jnp.any(passes)) | ~old.here.scored
        chosen = jnp.argmin(jnp.where(passes, rise, jnp.inf))
        # Any move that would pass names two items that may well stand together.
        slot = search.draws.integers(item.shape, _REMEMBERED)
        known = jnp.any(take(old.neighbours, item) == other[:, None], axis=1)
        size = old.neighbours.size
        learnt = jnp.where(passes & (rise != 0) & ~known, item * _REMEMBERED + slot, size)
        neighbours = (
            old.neighbours.ravel().at[without_repeats(learnt, size)].set(other, mode="drop")
        )
        aim = _ACCEPTANCE[0] * (_ACCEPTANCE[1] / _ACCEPTANCE[0]) ** (old.spent / old.length)
        chance = jnp.sum(jnp.where(worse, jnp.exp(-rise / nonzero(old.temperature)), 0))
        excess = chance / (aim * jnp.maximum(jnp.sum(worse, dtype=search.dtype), 1)) - 1
        speed = jnp.minimum(60 * self.width / old.length, 0.2)
        temperature = old.temperature * jnp.exp(-speed * jnp.minimum(excess, 20) * jnp.any(worse))
        typical = jnp.sum(jnp.where(worse, rise, 0)) / self.width
        here = select(jnp.any(passes), tried[chosen], old.here)
        return AnnealingState(
            here,
            neighbours.reshape(old.neighbours.shape),
            jnp.where(old.temperature > 0, temperature, typical / 2),
            old.spent + self.width,
            old.length,
            old.record.improved_by(tried.best()),
            select(old.first.scored, old.first, here),
        )

    def _moves(self, search: Search, order: Array, neighbours: Array) -> tuple[Array, Array, Array]:
        """For each move, where each place gets its item from; and the two items that it joins."""
        n, shape, draws = search.dim, (self.width,), search.draws
        a, b = draws.distinct(shape, max(n, 2), 2)
        item = take(order, a)
        near = take(neighbours.reshape(-1), item * _REMEMBERED + draws.integers(shape, _REMEMBERED))
        places = jnp.zeros_like(order).at[order].set(indices(n), mode="clip")
        b = jnp.where(draws.uniform(shape) < _GUIDED, take(places, near), b)
        kind, run = draws.integers((self.width, 1), 10), draws.integers((self.width, 1), 3)
        after = draws.integers((self.width, 1), 2)
        other, at, a, b = take(order, b), indices(n)[None], a[:, None], b[:, None]
        low, high = jnp.minimum(a, b) + after, jnp.maximum(a, b) + after - 1
        reversal = jnp.where((at >= low) & (at <= high), low + high - at, at)
        swap = jnp.where((at == a) | (at == b), a + b - at, at)
        # The run that begins at `a` and leads away from `b` goes beside `b`, `a` nearest.
        way = jnp.where(a > b, 1, -1)
        count = jnp.minimum(run + 1, jnp.where(a > b, n - a, a + 1))
        offset = (at - b) * way - after
        moved = a + way * jnp.where(after == 1, offset, count - 1 - offset)
        shifted = jnp.where(offset < count, moved, at - way * count)
        shift = jnp.where((offset >= 0) & ((at - a) * way < count) & (a != b), shifted, at)
        return jnp.where(kind == 0, swap, jnp.where(kind < 5, shift, reversal)), item, other

    def review(
        self, search: Search, old: AnnealingState, tolerances: Tolerances
    ) -> tuple[AnnealingState, Ends]:
        ended = old.spent >= old.length
        record = dataclasses.replace(old.record, x=_keys(search, old.record.x))
        return old, Ends(record.repeat(1), ended[None], old.record.beats(old.first)[None])


def _keys(search: Search, order: Array) -> Array:
    ranks = (indices(search.dim).astype(search.dtype) + 0.5) / search.dim
    return jnp.zeros_like(ranks).at[order.astype(jnp.int32)].set(ranks, mode="clip")


def _evaluate(search: Search, orders: Array, where: Array) -> Points:
    """As orderings. Sorting keys for them would cost more than most objectives."""
    problem, tally = search.problem, search.tally
    search.problem = problem.replace(encoding=problem.encoding.of_orderings())
    search.tally = Tally(search.unscored(tally.best.x), tally.evaluations)
    tried = search.evaluate(orders.astype(search.dtype), where)
    best, count = search.tally.best, search.tally.evaluations - tally.evaluations
    search.problem = problem
    search.tally = tally.add(dataclasses.replace(best, x=_keys(search, best.x)), count)
    return tried
