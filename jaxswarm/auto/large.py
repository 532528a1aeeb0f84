"""The default where one strategy is the whole recipe: many variables, and no useful gradient."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.strategies.two_point import TwoPointES
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.distribution.base import Distribution
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import LARGE, Problem

_DIFFERENCES_UP_TO = 1000  # variables


class LargeState(NamedTuple):
    strategy: TwoPointES
    has_begun: Array  # False also where a file of an earlier edition has left only the best point


def needs_no_portfolio(problem: Problem) -> bool:
    layout = problem.encoding.layout
    if problem.shares_noise and not (layout.permutation or layout.categorical.any()):
        return True  # a turn of many rounds would fit one key
    if problem.dim <= LARGE or not layout.continuous.all():
        return False
    if problem.noisy:
        return True
    if problem.dim > _DIFFERENCES_UP_TO and not problem.differentiable:
        return True
    return (layout.has_start or problem.dim > _DIFFERENCES_UP_TO) and problem.has_no_gradient


def members_for(problem: Problem, budget: int) -> int:
    """Enough generations for the steps to adapt come first, and then a wide population."""
    wanted = min(max(min(budget // 64, 64), budget // 2048, 8), 1024)
    return round_up(round_up(wanted, problem.workers), 2)


class AutoLarge(Distribution):
    """An iteration is one generation. With exact values a search that has stalled ends the run if
    there is no budget, and otherwise begins again at the best point.
    """

    stored_name = "Auto"

    _members: int = 0
    _may_stop: bool = False

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = 4096 if evaluations is None else 1 << (evaluations.bit_length() - 1)
        may_stop = self._may_stop and not problem.noisy
        return self._with(_members=members_for(problem, budget), _may_stop=may_stop)

    def members(self, problem: Problem) -> int:
        return self._members

    def centre(self, search: Search, memory: LargeState) -> Array:
        strategy, has_begun = memory
        return jnp.where(has_begun | ~search.best.scored, strategy.mean, search.best.x)

    def first_memory(self, search: Search, mean: Array) -> LargeState:
        return LargeState(TwoPointES.at(search, mean), jnp.asarray(False))

    def step(
        self, search: Search, population: Points, memory: LargeState
    ) -> tuple[Points, LargeState]:
        strategy = memory.strategy._replace(mean=self.centre(search, memory))
        population, strategy = strategy.advanced(search, self._members)
        if self._may_stop:
            search.converge(strategy.has_stalled)
        elif not search.problem.noisy:
            strategy = select(strategy.has_stalled, TwoPointES.at(search, search.best.x), strategy)
        return population, LargeState(strategy, jnp.asarray(True))
