"""The default for several objectives."""

from typing import Self

from jaxswarm.methods.fronts.blends import Blends
from jaxswarm.methods.fronts.breeding import Breeding
from jaxswarm.methods.fronts.turns import InTurns
from jaxswarm.methods.portfolio.recipe import Entry, HeadStart, Recipe
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import Problem

_BROOD = 24
_BUDGET_PER_MEMBER = 64  # at first; a small population converges sooner, but may lose a piece
_OPENING = 0.2  # of the budget, at most, for descents on weighted sums
_POLISHING = 1 / 4  # of the later turns; with gradients, descents then pull points onto the front


class Frontier(InTurns):
    """Descents on blends of the objectives find points on the front, and a population spreads
    along it. An iteration is some rounds of either. Under constraints it has only the population.
    """

    _budget: int = 0

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, 1_000 * min(max(problem.dim, 2), 50) + 10_000 * (not problem.on_host)

    def prepare(self, problem: Problem) -> Problem:
        problem = super().prepare(problem)
        return problem.of_values() if problem.loops or problem.constrained else problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * 10 * _BROOD
        return self._with(_budget=1 << (budget.bit_length() - 1))

    def recipe(self, problem: Problem) -> Recipe:
        objectives, rounds = problem.objective.size, 4 if problem.on_host else self._device.rounds
        brood = round_up(max(min(_BROOD, self._budget // 32), 6, objectives + 1), problem.workers)
        share = _POLISHING * problem.differentiable
        breeding = Breeding(brood, self._budget // _BUDGET_PER_MEMBER)
        entries = {"breeding": Entry(breeding, 1 - share, rounds)}
        # Without gradients a round costs a point for each variable, so the descents are few.
        count = brood if problem.differentiable else objectives + 1
        affordable = problem.differentiable or 5 * count * problem.dim < _OPENING * self._budget
        if affordable and problem.encoding.layout.continuous.any() and not problem.constrained:
            entries["blends"] = Entry(
                Blends(count), share, rounds, head_start=HeadStart(most=_OPENING)
            )
        return Recipe(entries, brood)
