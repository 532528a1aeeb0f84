"""The default for several objectives."""

from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Cost, Points, Search, select
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.methods.fronts import breeding
from jaxswarm.methods.fronts.breeding import Stock
from jaxswarm.methods.fronts.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.methods.fronts.weighted import Blend, Blended
from jaxswarm.methods.portfolio.descents.lanes import Lanes
from jaxswarm.methods.portfolio.descents.quasi_newton import QuasiNewton
from jaxswarm.methods.portfolio.region import sample
from jaxswarm.numerics.arrays import round_up
from jaxswarm.numerics.dominance import spans
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem

_BROOD, _LEAST_MEMBERS, _MOST_MEMBERS = 24, 100, 400
_BUDGET_PER_MEMBER = 64  # at first; a small population converges sooner, but may lose a piece
_FULL_AT = 0.8  # of the budget; the population has grown to its full size by then
_OPENING = 0.2  # of the budget, at most, for descents on weighted sums
_POLISH_EVERY = 4  # iterations; with gradients, descents then pull members onto the front
_LEAST_WEIGHT = 1e-6  # so that the best in one objective is undominated too


class Memory(NamedTuple):
    stock: Stock
    descents: Packed | None  # the lanes and their blends
    arrivals: Points  # what the descents have found, which the next generation takes in
    is_opening: Array

    @property
    def members(self) -> Candidates:
        return self.stock.members


class Frontier(FrontMethod):
    """Descents on blends of the objectives find points on the front, and a population spreads
    along it. An iteration is some rounds of either. Under constraints it has only the population.
    """

    uses_gradients = True

    _device: Device = Device()
    _budget: int = 0

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, 1_000 * min(max(problem.dim, 2), 50) + 10_000 * (not problem.on_host)

    def prepare(self, problem: Problem) -> Problem:
        problem = super().prepare(problem)
        return problem.of_values() if problem.loops or problem.constrained else problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * 10 * _BROOD
        return self._with(_budget=1 << (budget.bit_length() - 1))

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self._brood(problem), 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self._brood(problem), diverges=True, small_kernels=True)

    def _brood(self, problem: Problem) -> int:
        brood = max(min(_BROOD, self._budget // 32), 6, problem.objective.size + 1)
        return round_up(brood, problem.workers)

    def _lanes(self, problem: Problem) -> QuasiNewton | None:
        """Without gradients a round costs a point for each variable, so they are few."""
        count = self._brood(problem) if problem.differentiable else problem.objective.size + 1
        affordable = (
            problem.differentiable or 10 * count * problem.dim < _OPENING * 2 * self._budget
        )
        if problem.constrained or not (affordable and problem.encoding.layout.continuous.any()):
            return None
        return QuasiNewton(count, scouts=False)

    def init(self, search: Search) -> tuple[Points, Memory]:
        brood, starts = self._brood(search.problem), search.algorithm.starts
        count = max(brood, 0 if starts is None else len(starts))
        first = Candidates.at(search, with_starts(search, sample(search, (count,), far=False)))
        wanted = min(max(search.problem.evaluator.points, _LEAST_MEMBERS), _MOST_MEMBERS)
        rows = np.arange(max(wanted, count))
        members = first.pick(rows % count).only(jnp.asarray(rows < count))
        descents = None
        if (lanes := self._lanes(search.problem)) is not None:
            descents = Packed.of(_aimed(search, lanes, members, jnp.asarray(True)))
        none = search.unscored(first.x[:brood])
        return members.shown(search), Memory(Stock.of(members), descents, none, jnp.asarray(True))

    def step(self, search: Search, population: Points, memory: Memory) -> tuple[Points, Memory]:
        if memory.descents is None:
            memory = self._breed(search, memory)
        else:
            opening = memory.is_opening & (search.progress < _OPENING)
            polishing = search.problem.differentiable & (search.iteration % _POLISH_EVERY == 0)
            # The first and the last turn breed, as only that changes the members.
            descends = jnp.where(opening, search.iteration > 0, polishing) & (search.progress < 0.9)
            memory = memory._replace(is_opening=opening)
            turns = [self._breed, self._descend]
            memory = search.choose(descends.astype(jnp.int32), turns, memory, self._device.batched)
        return memory.members.shown(search), memory

    def _rounds(self, search: Search) -> int:
        return 4 if search.problem.on_host else self._device.rounds

    def _breed(self, search: Search, memory: Memory) -> Memory:
        capacity, brood = len(memory.members.x), len(memory.arrivals)
        first = max(brood, self._budget // _BUDGET_PER_MEMBER)

        def generation(turn: Array, stock: Stock) -> Stock:
            spent = search.algorithm.progress(search.iteration + 1, search.evaluations)
            size = jnp.minimum(first + jnp.round(capacity * spent / _FULL_AT), capacity)
            x, origins = breeding.children(search, stock, brood, search.evaluations < first)
            arrives = memory.arrivals.scored & (turn == 0)
            born = Candidates.at(search, select(arrives, memory.arrivals.x, x))
            size = jnp.maximum(size, jnp.sum(stock.members.violation < jnp.inf))
            origins = origins._replace(move=jnp.where(arrives, -1, origins.move))
            return breeding.survivors(stock, born, origins, size)

        stock = search.loop(self._rounds(search), generation, memory.stock)
        return memory._replace(stock=stock, arrivals=memory.arrivals.only(jnp.asarray(False)))

    def _descend(self, search: Search, memory: Memory) -> Memory:
        member = self._lanes(search.problem)
        assert member is not None and memory.descents is not None
        anew = ~memory.is_opening | (search.iteration == 1)
        aimed = _aimed(search, member, memory.members, memory.is_opening)
        lanes, blend = select(anew, aimed, memory.descents.open())
        lanes = search.loop(
            self._rounds(search), lambda _, old: member.advance(Blended(search, blend), old), lanes
        )
        return memory._replace(
            descents=Packed.of((lanes, blend)),
            arrivals=memory.arrivals.put(indices(member.searches), lanes.point),
            is_opening=memory.is_opening & jnp.any(lanes.going),
        )


def _aimed(
    search: Search, member: QuasiNewton, members: Candidates, is_sum: Array
) -> tuple[Lanes, Blend]:
    """Lanes about to start: on weighted sums from the best member for each, or else from any."""
    count, objectives, usable = member.searches, members.values.shape[1], members.violation == 0
    scale = spans(members.values, usable)[1]
    weights = -jnp.log(search.draws.uniform((count, objectives)))
    fixed = jnp.vstack([jnp.eye(objectives) + _LEAST_WEIGHT, jnp.ones(objectives)])
    weights = weights.at[: objectives + 1].set(fixed.astype(search.dtype))
    sums = jnp.sum(weights[:, None] * (members.values / scale)[None], axis=-1)
    anyone = search.draws.integers((count,), jnp.sum(usable, dtype=jnp.int32))
    starts = members.pick(
        jnp.where(is_sum, jnp.argmin(jnp.where(usable, sums, jnp.inf), axis=1), anyone)
    )
    blend = Blend(
        weights, starts.values, jnp.broadcast_to(scale, weights.shape), jnp.full(count, is_sum)
    )
    return member.start(search, None, 0)._replace(trial=starts.x), blend
