"""One descent from a start, for a fit whose answer is nearly known."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxswarm.evaluators.residuals import Residuals
from jaxswarm.kit import Cost, Method, Points, Search, select
from jaxswarm.methods.defaults.auto import descent_for, for_descents
from jaxswarm.methods.descents.descent import Descent, Descents
from jaxswarm.methods.descents.marquardt import Marquardt, Newton
from jaxswarm.methods.descents.sqp import suits_sqp
from jaxswarm.methods.region import Zoom, span
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.problem import LARGE, Problem

_LEAST_SHARE = 1e-3  # of the model's largest term, for a start whose residuals are next to 0
_MOST_RETRIES = 8


class Progress(NamedTuple):
    descents: Descents
    zoom: Zoom | None


class LevenbergMarquardt(Method):
    """An iteration is one trial. A likelihood gets the same damped steps on its Hessian, or without
    JAX's derivatives a quasi-Newton descent. Under constraints it is the default's descent.
    """

    terminates = uses_gradients = True

    def prepare(self, problem: Problem) -> Problem:
        if problem.constrained:
            return for_descents(problem)
        forward = all(code.has_forward_mode for code in problem.codes)
        return problem if forward else problem.of_values()

    def cost(self, problem: Problem) -> Cost:
        return Cost(0, 1, None)

    def init(self, search: Search) -> tuple[Points, Progress]:
        if (start := search.start()) is None:
            raise ValueError('method="lm" is one local descent, so it needs x0')
        descents = _descent(search.problem).begun(search, start.x[None])
        if suits_sqp(search.problem) and (gauge := _damped(search.problem)):
            return start[None], _with_curvature(search, descents, gauge)
        return start[None], Progress(descents, None)

    def step(self, search: Search, population: Points, memory: Progress) -> tuple[Points, Any]:
        search.zoom = memory.zoom
        descent, old = _descent(search.problem), memory.descents
        descents = descent.advanced(search, old)
        if search.problem.may_fail:  # a descent that fails at its start has nothing to go back to
            retries = ~old.point.scored & ~descents.going & (search.iteration < _MOST_RETRIES)
            descents = select(retries, old, descents)
        search.converge(~descents.going[0])
        return descents.point, memory._replace(descents=descents)


def _descent(problem: Problem) -> Descent:
    damped = None if problem.constrained else _damped(problem)
    return damped or descent_for(problem)


def _damped(problem: Problem) -> Marquardt | None:
    if isinstance(problem.evaluator, Residuals):
        return Marquardt()
    return Newton() if problem.differentiable and problem.dim <= LARGE else None


def _with_curvature(search: Search, sqp: Descents, gauge: Marquardt) -> Progress:
    """SQP would guess the Hessian from the box, which may be loose, and from the gradient, which
    may be 0. So it gets the one at the start, in units over which each variable doubles the value.
    """
    course = search.loop_while(  # outputs of few digits need a second round
        lambda gauged: gauged.going[0] & (gauged.course.value[0] == jnp.inf),
        lambda gauged: gauge.advanced(search, gauged),
        gauge.begun(search, sqp.trial),
    ).course
    hessian, boxes = jnp.nan_to_num(course.model.hessian[0]), nonzero(span(search))
    slopes = jnp.sqrt(jnp.diagonal(hessian))
    largest_term = jnp.max(slopes * jnp.abs(sqp.trial[0]) / boxes)
    size = jnp.sqrt(2 * jnp.abs(course.value[0])) + _LEAST_SHARE * largest_term
    shares = jnp.where((size > 0) & (size < slopes), size / slopes, 1)
    known = sqp.course._replace(hessian=(hessian * shares[:, None] * shares[None])[None])
    return Progress(sqp._replace(course=known), Zoom(shares * boxes, 1.0, 0.0))
