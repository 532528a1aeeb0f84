"""One descent from a start, for a fit whose answer is nearly known."""

from typing import Any

from jaxswarm.evaluators.residuals import Residuals
from jaxswarm.kit import Cost, Method, Points, Search
from jaxswarm.methods.descents.descent import Descent, Descents
from jaxswarm.methods.descents.differenced import quasi_newton
from jaxswarm.methods.descents.marquardt import Marquardt, Newton
from jaxswarm.methods.descents.sqp import SQP
from jaxswarm.problem.problem import LARGE, Problem


class LevenbergMarquardt(Method):
    """An iteration is one trial. A likelihood gets the same damped steps on its Hessian, or without
    JAX's derivatives a quasi-Newton descent. Under constraints the descent is SQP.
    """

    terminates = uses_gradients = True

    def prepare(self, problem: Problem) -> Problem:
        if problem.constrained:
            return problem.with_constraint_values()
        forward = all(code.has_forward_mode for code in problem.codes)
        return problem if forward else problem.of_values()

    def cost(self, problem: Problem) -> Cost:
        return Cost(0, 1, None)

    def init(self, search: Search) -> tuple[Points, Descents]:
        if (start := search.start()) is None:
            raise ValueError('method="lm" is one local descent, so it needs x0')
        return start[None], _descent(search.problem).begun(search, start.x[None])

    def step(self, search: Search, population: Points, memory: Descents) -> tuple[Points, Any]:
        memory = _descent(search.problem).advanced(search, memory)
        search.converge(~memory.going[0])
        return memory.point, memory


def _descent(problem: Problem) -> Descent:
    if problem.constrained:
        return SQP()
    if isinstance(problem.evaluator, Residuals):
        return Marquardt()
    return Newton() if problem.differentiable and problem.dim <= LARGE else quasi_newton(problem)
