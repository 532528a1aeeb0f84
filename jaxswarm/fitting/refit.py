"""One local search from a start, for a fit whose answer is nearly known."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxswarm.auto.default import for_local_search, local_solver
from jaxswarm.core.derivatives.scaling import Scaling, span
from jaxswarm.fitting.marquardt import Marquardt, Newton
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.kit import Cost, Method, Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalRuns, LocalSolver
from jaxswarm.methods.local.solvers.sqp import suits_sqp
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.problem import LARGE, Problem

_LEAST_SHARE = 1e-3  # of the model's largest term, for a start whose residuals are next to 0
_MOST_RETRIES = 8


class RefitState(NamedTuple):
    local: LocalRuns
    scaling: Scaling | None


class LevenbergMarquardt(Method):
    """An iteration is one trial. A likelihood gets the same damped steps on its Hessian, or without
    JAX's derivatives a quasi-Newton local search. Under constraints it is the default's local
    search.
    """

    terminates = uses_gradients = True

    def prepare(self, problem: Problem) -> Problem:
        if problem.constrained:
            return for_local_search(problem)
        forward = all(code.has_forward_mode for code in problem.codes)
        return problem if forward else problem.of_values()

    def cost(self, problem: Problem) -> Cost:
        return Cost(0, 1, None)

    def init(self, search: Search) -> tuple[Points, RefitState]:
        if (start := search.start()) is None:
            raise ValueError('method="lm" is one local local search, so it needs x0')
        local = _solver(search.problem).init(search, start.x[None])
        if suits_sqp(search.problem) and (damped := _damped(search.problem)):
            return start[None], _with_curvature(search, local, damped)
        return start[None], RefitState(local, None)

    def step(
        self, search: Search, population: Points, memory: RefitState
    ) -> tuple[Points, RefitState]:
        search.scaling, old = memory.scaling, memory.local
        # It has no point yet at its start, or after a checkpoint that another release wrote.
        trial = select(~old.best.scored & search.best.scored, search.best.x[None], old.trial)
        local = _solver(search.problem).step(search, old._replace(trial=trial))
        if local.noise is not None:  # without a first derivative it has nothing to go back to
            retries = local.noise.is_untested & ~local.active & (search.iteration < _MOST_RETRIES)
            local = select(retries, old, local)
        search.converge(~local.active[0])
        return local.best, memory._replace(local=local)


def _solver(problem: Problem) -> LocalSolver:
    damped = None if problem.constrained else _damped(problem)
    return damped or local_solver(problem)


def _damped(problem: Problem) -> Marquardt | None:
    if isinstance(problem.evaluator, Residuals):
        return Marquardt()
    return Newton() if problem.differentiable and problem.dim <= LARGE else None


def _with_curvature(search: Search, sqp: LocalRuns, damped: Marquardt) -> RefitState:
    """SQP would guess the Hessian from the box, which may be loose, and from the gradient, which
    may be 0. So it gets the one at the start, in units over which each variable doubles the value.
    """
    state = search.loop_while(  # outputs of few digits need a second round
        lambda runs: runs.active[0] & (runs.state.value[0] == jnp.inf),
        lambda runs: damped.step(search, runs),
        damped.init(search, sqp.trial),
    ).state
    hessian, spans = jnp.nan_to_num(state.model.hessian[0]), nonzero(span(search))
    norms = jnp.sqrt(jnp.diagonal(hessian))
    largest_term = jnp.max(norms * jnp.abs(sqp.trial[0]) / spans)
    size = jnp.sqrt(2 * jnp.abs(state.value[0])) + _LEAST_SHARE * largest_term
    shares = jnp.where((size > 0) & (size < norms), size / norms, 1)
    known = sqp.state._replace(hessian=(hessian * shares[:, None] * shares[None])[None])
    return RefitState(sqp._replace(state=known), Scaling(shares * spans, 1.0, 0.0))
