"""The defaults for fits: `auto`, with local searches that use the residuals."""

from typing import Self

from jaxswarm.auto.default import Auto, Sizes
from jaxswarm.auto.recipe import Agreement, Recipe
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.core.needs import Device
from jaxswarm.fitting.marquardt import Marquardt
from jaxswarm.methods.evolution.attempts import FULL_MATRIX_LIMIT
from jaxswarm.problem.problem import Problem

_MOST_LOCAL, _LEAST_POINTS = 32, 640  # they are short, and reach so many in about three turns
_FEW_PARAMETERS, _LEAN = 10, {"local": 0.5, "islands": 0.5}  # others find nothing more
_INSIGNIFICANT = 0.5  # in χ²
_UNSEEN = 0.02  # the rise of a negative log-likelihood over a fifth of an error
_MANY_RESIDUALS = 100_000  # with these, a few local searches keep any device busy


class AutoFit(Auto):
    stored_name = "Auto"

    _is_heavy: bool = False

    def prepare(self, problem: Problem) -> Problem:
        forward = all(code.has_forward_mode for code in problem.codes)
        return super().prepare(problem if forward or problem.constrained else problem.of_values())

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        is_heavy = not problem.is_expensive and problem.objective.size >= _MANY_RESIDUALS
        return super().resolve(problem, iterations, evaluations)._with(_is_heavy=is_heavy)

    def recipe(self, problem: Problem) -> Recipe:
        """A simulator's few digits make its minima uneven, by far less than the data can tell."""
        recipe = super().recipe(problem)
        if recipe.rule is None or not problem.is_expensive:
            return recipe
        slack = _INSIGNIFICANT / max(problem.objective.size, 50)
        return recipe._replace(rule=recipe.rule._replace(slack=slack))

    def _sizes(self, problem: Problem) -> Sizes:
        width, local, rounds = super()._sizes(problem)
        if self._is_heavy:
            return Sizes(min(width, 16), min(local, 4), Device().rounds // 2)
        return Sizes(width, local, rounds)

    def _most_local(self, problem: Problem) -> int:
        return min(super()._most_local(problem), _MOST_LOCAL)

    def _ample_shares(self, problem: Problem, is_long: bool) -> dict[str, float]:
        lean = self._may_stop and problem.dim <= _FEW_PARAMETERS and _suits_marquardt(problem)
        return _LEAN if lean else super()._ample_shares(problem, False)

    def _local_searches(self, problem: Problem, count: int) -> LocalSearches:
        if not _suits_marquardt(problem):
            return super()._local_searches(problem, count)
        # A hop is no evidence, and in few real parameters a random start does as well.
        few = problem.dim <= _FEW_PARAMETERS and problem.encoding.layout.continuous.all()
        return LocalSearches(Marquardt(), count, hops=not (few or problem.is_expensive))

    def _samples(self, problem: Problem) -> bool:
        return False

    def _agreements(self, problem: Problem, names: tuple[str, ...]) -> tuple[Agreement, ...]:
        # Then fewer do, if hardly any disagrees.
        is_expensive = problem.is_expensive and "local" in names
        return (
            super()._agreements(problem, names) + (Agreement(("local",), 6, 0.85),) * is_expensive
        )

    def _least_points(self, problem: Problem) -> tuple[int, int, int]:
        usual = super()._least_points(problem)
        if self._is_heavy or (problem.is_expensive and _suits_marquardt(problem)):
            return 40 * problem.dim, 750 * problem.dim, 500 * problem.dim
        return (_LEAST_POINTS, *usual[1:]) if _suits_marquardt(problem) else usual


class AutoLikelihood(Auto):
    """A host function's values may be coarse, but a likelihood tells which differences matter."""

    stored_name = "Auto"

    def recipe(self, problem: Problem) -> Recipe:
        recipe = super().recipe(problem)
        if recipe.rule is None or not problem.is_expensive:
            return recipe
        return recipe._replace(rule=recipe.rule._replace(margin=_UNSEEN))


def _suits_marquardt(problem: Problem) -> bool:
    return not problem.constrained and problem.dim <= FULL_MATRIX_LIMIT
