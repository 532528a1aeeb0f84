"""What the methods that move one distribution have in common."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.needs import Needs
from jaxswarm.kit import Cost, Method, Points, Search
from jaxswarm.methods.distribution.generation import first_shown, piece_size
from jaxswarm.problem.encoding import STEPS_ACROSS
from jaxswarm.problem.problem import Problem


class Distribution(Method, abc.ABC):
    """Its memory has a `mean`, which in many variables is far better than any member. So the run
    ends by evaluating it, and under noise it is the answer.
    """

    trusts_centre = True

    def members(self, problem: Problem) -> int:
        return self.population  # type: ignore[attr-defined]

    @abc.abstractmethod
    def first_memory(self, search: Search, mean: Array) -> Any:
        """The distribution around its first mean."""

    def prepare(self, problem: Problem) -> Problem:
        return problem.replace(stays_near=True)

    def cost(self, problem: Problem) -> Cost:
        members = self.members(problem)
        return Cost(0, members, members, closing=0 if problem.noisy else 1)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(piece_size(problem, self.members(problem)))

    def centre(self, search: Search, memory: Any) -> Array:
        return memory.mean

    def init(self, search: Search) -> tuple[Points, Any]:
        if (start := search.start()) is None:
            start = search.unscored(anywhere(search))
        shown = first_shown(search, self.members(search.problem), start)
        return shown, self.first_memory(search, start.x)

    def finish(self, search: Search, population: Points, memory: Any) -> tuple[Points, Any]:
        if not search.problem.noisy:
            search.evaluate(self.centre(search, memory)[None])
        return population, memory


def first_step(search: Search) -> Array:
    """The space's own, or a fifth of the box."""
    return search.width / STEPS_ACROSS


def anywhere(search: Search) -> Array:
    return search.region[0] + search.width * search.draws.uniform((search.dim,), 0.1, 0.9)


def moved(search: Search, mean: Array) -> Array:
    """Inside the box. While no point has had a value, it is somewhere else each time."""
    return jnp.where(search.best.scored, search.clip(mean), anywhere(search))
