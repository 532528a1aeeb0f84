"""The default for several objectives."""

import functools
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxswarm.auto.recipe import Entry, HeadStart, Recipe
from jaxswarm.auto.strategies import enumeration
from jaxswarm.core.needs import Device, Needs
from jaxswarm.core.scoring.quantities import Outputs
from jaxswarm.inputs.notices import warn
from jaxswarm.kit import Cost, Points, Search
from jaxswarm.multiobjective.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.multiobjective.evolution import Population, anywhere
from jaxswarm.multiobjective.generations import Evolution, ParetoState, Relaxed
from jaxswarm.multiobjective.scalarization import ScalarizedSearches, needs_penalty
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import Problem

_OFFSPRING, _LEAST_MEMBERS, _MOST_MEMBERS = 24, 100, 1000
_BUDGET_PER_MEMBER = 64  # at first; a small population converges sooner, but may lose a piece
_OPENING = 0.2  # of the budget, at most, for local searches on weighted sums
# Of the later turns; with gradients, local searches then pull points onto the front.
_POLISHING = 1 / 4


class AutoPareto(FrontMethod):
    """Local searches on scalarizations find points on the front, and a population spreads
    along it. An iteration is some rounds of either. Under constraints the local searches at
    most open the search.

    There is no best point to judge a strategy by, so the recipe's shares are fixed.
    """

    stored_name = "Frontier"
    uses_gradients = True

    _budget: int = 0
    _size: int = 0  # of a space that the budget can exhaust
    _device: Device = Device()

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._size > 0

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, 1_000 * min(max(problem.dim, 2), 50) + 10_000 * (not problem.is_expensive)

    def prepare(self, problem: Problem) -> Problem:
        problem, layout = super().prepare(problem), problem.encoding.layout
        if problem.evaluator.points > _MOST_MEMBERS:
            warn(f"the default finds at most {_MOST_MEMBERS} points in a run; use runs= for more")
        if needs_penalty(problem):
            problem = problem.replace(equality=problem.equality.with_outputs())
        problem = problem.replace(remembers=problem.is_expensive and not layout.continuous.any())
        return problem.of_values() if problem.loops or problem.constrained else problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * 10 * _OFFSPRING
        size, most = enumeration.size_of(problem), min(budget, (iterations or budget) * _OFFSPRING)
        size *= size + _OFFSPRING * (not problem.is_expensive) <= most
        return self._with(_budget=1 << (budget.bit_length() - 1), _size=size)

    def recipe(self, problem: Problem) -> Recipe:
        objectives, rounds = (
            problem.objective.size,
            4 if problem.is_expensive else self._device.rounds,
        )
        offspring = round_up(
            max(min(_OFFSPRING, self._budget // 32), 6, objectives + 1), problem.workers
        )
        share = _POLISHING * problem.differentiable
        evolution = Evolution(
            offspring, max(self._budget // _BUDGET_PER_MEMBER, self._size), self._size
        )
        entries = {"evolution": Entry(evolution, 1 - share, rounds)}
        # Without gradients a round costs a point for each variable, so the local searches are few.
        count = offspring if problem.differentiable else objectives + 1
        affordable = problem.differentiable or 5 * count * problem.dim < _OPENING * self._budget
        # Under constraints their local minima crowd better points out, but nothing else finds a
        # host's equality, or crosses a loose box in which hardly a point has a value.
        useful = not problem.constrained or problem.screens or needs_penalty(problem)
        if affordable and useful and not self._size and problem.encoding.layout.continuous.any():
            entries["scalarized"] = Entry(
                ScalarizedSearches(count), share, rounds, head_start=HeadStart(most=_OPENING)
            )
        return Recipe(entries, offspring)

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.recipe(problem).width, 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self.recipe(problem).width, diverges=True)

    def init(self, search: Search) -> tuple[Points, ParetoState]:
        recipe, starts = self.recipe(search.problem), search.algorithm.starts
        count = max(recipe.width, 0 if starts is None else len(starts))
        seen = search.compute(Outputs(), with_starts(search, anywhere(search, count, far=False)))
        wanted = min(max(search.problem.evaluator.points, _LEAST_MEMBERS), _MOST_MEMBERS)
        rows = np.arange(max(wanted, count))
        members, whole = (
            Candidates.of(search, *seen, whole).pick(rows % count).only(jnp.asarray(rows < count))
            for whole in (False, True)
        )
        local = relaxed = None
        if "scalarized" in recipe.entries:
            local = recipe.entries["scalarized"].strategy.start(search, members)
        if search.problem.constrained and not search.problem.screens:  # which leave no values
            relaxed = Relaxed(Population.of(whole), jnp.asarray(jnp.inf, search.dtype))
        none, yes = search.unscored(members.x[: recipe.width]), jnp.asarray(True)
        enumerated = jnp.int32(0) if self._size else None
        return members.shown(search), ParetoState(
            Population.of(members), local, none, yes, relaxed, enumerated
        )

    def step(
        self, search: Search, population: Points, memory: ParetoState
    ) -> tuple[Points, ParetoState]:
        entries = list(self.recipe(search.problem).entries.values())
        turns = [functools.partial(entry.strategy.turn, entry.rounds) for entry in entries]
        if len(entries) == 1:
            memory = turns[0](search, memory)
        else:
            share, start = entries[1].share, entries[1].head_start
            opening = memory.is_opening & (search.progress < (start.most if start else 0))
            is_due = share > 0 and search.iteration % round(1 / share) == 0
            # The first and the last turns breed, as only that changes the population.
            second = jnp.where(opening, search.iteration > 0, is_due) & (search.progress < 0.9)
            memory = memory._replace(is_opening=opening)
            memory = search.choose(second.astype(jnp.int32), turns, memory, self._device.batched)
        if memory.enumerated is not None:
            search.converge(memory.enumerated >= self._size)
        return memory.members.shown(search), memory
