"""Following a recipe for a front. There is no best point to judge its strategies by, so their
shares are fixed. The first breeds the population, and a second may send it points.
"""

import functools
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxswarm.kit import Cost, Points, Search
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.methods.fronts.breeding import Memory, Stock
from jaxswarm.methods.fronts.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.methods.portfolio.recipe import Recipe
from jaxswarm.methods.region import sample
from jaxswarm.problem.problem import Problem

_LEAST_MEMBERS, _MOST_MEMBERS = 100, 400


class InTurns(FrontMethod):
    uses_gradients = True

    _device: Device = Device()

    def recipe(self, problem: Problem) -> Recipe:
        raise TypeError(f"{type(self).__name__} must define recipe(self, problem)")

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.recipe(problem).width, 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self.recipe(problem).width, diverges=True)

    def init(self, search: Search) -> tuple[Points, Memory]:
        recipe, starts = self.recipe(search.problem), search.algorithm.starts
        count = max(recipe.width, 0 if starts is None else len(starts))
        first = Candidates.at(search, with_starts(search, sample(search, (count,), far=False)))
        wanted = min(max(search.problem.evaluator.points, _LEAST_MEMBERS), _MOST_MEMBERS)
        rows = np.arange(max(wanted, count))
        members = first.pick(rows % count).only(jnp.asarray(rows < count))
        _, *others = recipe.entries.values()
        descents = others[0].strategy.start(search, members) if others else None
        none = search.unscored(first.x[: recipe.width])
        return members.shown(search), Memory(Stock.of(members), descents, none, jnp.asarray(True))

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
        return memory.members.shown(search), memory
