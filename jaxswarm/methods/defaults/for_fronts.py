"""The default for several objectives."""

import functools
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxswarm.inputs.notices import warn
from jaxswarm.kit import Cost, Points, Search
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.kit.scoring.readings import Outputs
from jaxswarm.kit.status import Status
from jaxswarm.methods.fronts.blends import Blends, needs_penalty
from jaxswarm.methods.fronts.breeding import Stock, anywhere
from jaxswarm.methods.fronts.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.methods.fronts.generations import Breeding, Memory, Relaxed
from jaxswarm.methods.portfolio.recipe import Entry, HeadStart, Recipe
from jaxswarm.methods.portfolio.strategies import sweep
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import Problem

_BROOD, _LEAST_MEMBERS, _MOST_MEMBERS = 24, 100, 1000
_BUDGET_PER_MEMBER = 64  # at first; a small population converges sooner, but may lose a piece
_OPENING = 0.2  # of the budget, at most, for descents on weighted sums
_POLISHING = 1 / 4  # of the later turns; with gradients, descents then pull points onto the front


class Frontier(FrontMethod):
    """Descents on blends of the objectives find points on the front, and a population spreads
    along it. An iteration is some rounds of either. Under constraints the descents at
    most open the search.

    There is no best point to judge a strategy by, so the recipe's shares are fixed.
    """

    uses_gradients = True

    _budget: int = 0
    _size: int = 0  # of a space that the budget can exhaust
    _device: Device = Device()

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._size > 0

    def ending(self, memory: Memory) -> Status:
        return Status.EXHAUSTED

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, 1_000 * min(max(problem.dim, 2), 50) + 10_000 * (not problem.on_host)

    def prepare(self, problem: Problem) -> Problem:
        problem, layout = super().prepare(problem), problem.encoding.layout
        if problem.evaluator.points > _MOST_MEMBERS:
            warn(f"the default finds at most {_MOST_MEMBERS} points in a run; use runs= for more")
        if needs_penalty(problem):
            problem = problem.replace(equality=problem.equality.with_outputs())
        problem = problem.replace(remembers=problem.on_host and not layout.continuous.any())
        return problem.of_values() if problem.loops or problem.constrained else problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * 10 * _BROOD
        size, most = sweep.size_of(problem), min(budget, (iterations or budget) * _BROOD)
        size *= size + _BROOD * (not problem.on_host) <= most
        return self._with(_budget=1 << (budget.bit_length() - 1), _size=size)

    def recipe(self, problem: Problem) -> Recipe:
        objectives, rounds = problem.objective.size, 4 if problem.on_host else self._device.rounds
        brood = round_up(max(min(_BROOD, self._budget // 32), 6, objectives + 1), problem.workers)
        share = _POLISHING * problem.differentiable
        breeding = Breeding(brood, max(self._budget // _BUDGET_PER_MEMBER, self._size), self._size)
        entries = {"breeding": Entry(breeding, 1 - share, rounds)}
        # Without gradients a round costs a point for each variable, so the descents are few.
        count = brood if problem.differentiable else objectives + 1
        affordable = problem.differentiable or 5 * count * problem.dim < _OPENING * self._budget
        # Under constraints their local minima crowd better points out, but nothing else finds a
        # host's equality, or crosses a loose box in which hardly a point has a value.
        useful = not problem.constrained or problem.screens or needs_penalty(problem)
        if affordable and useful and not self._size and problem.encoding.layout.continuous.any():
            entries["blends"] = Entry(
                Blends(count), share, rounds, head_start=HeadStart(most=_OPENING)
            )
        return Recipe(entries, brood)

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.recipe(problem).width, 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self.recipe(problem).width, diverges=True)

    def init(self, search: Search) -> tuple[Points, Memory]:
        recipe, starts = self.recipe(search.problem), search.algorithm.starts
        count = max(recipe.width, 0 if starts is None else len(starts))
        seen = search.read(Outputs(), with_starts(search, anywhere(search, count, far=False)))
        wanted = min(max(search.problem.evaluator.points, _LEAST_MEMBERS), _MOST_MEMBERS)
        rows = np.arange(max(wanted, count))
        members, whole = (
            Candidates.of(search, *seen, whole).pick(rows % count).only(jnp.asarray(rows < count))
            for whole in (False, True)
        )
        descents = relaxed = None
        if "blends" in recipe.entries:
            descents = recipe.entries["blends"].strategy.start(search, members)
        if search.problem.constrained and not search.problem.screens:  # which leave no values
            relaxed = Relaxed(Stock.of(whole), jnp.asarray(jnp.inf, search.dtype))
        none, yes = search.unscored(members.x[: recipe.width]), jnp.asarray(True)
        swept = jnp.int32(0) if self._size else None
        return members.shown(search), Memory(Stock.of(members), descents, none, yes, relaxed, swept)

    def step(self, search: Search, population: Points, memory: Memory) -> tuple[Points, Memory]:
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
        if memory.swept is not None:
            search.converge(memory.swept >= self._size)
        return memory.members.shown(search), memory
