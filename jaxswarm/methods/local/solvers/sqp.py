"""Local searches by sequential quadratic programming, for smooth constraints.

Each step solves a quadratic model under the linearised constraints, in units of the box. The
Hessian of the Lagrangian is a damped BFGS estimate, and the merit function is Han and Powell's.

Where cheap inequalities screen an expensive objective, an infeasible point has no value. A local
search then first becomes feasible, and stays so by aiming further inside after each trial that was
not.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.derivatives.batched import Differentiated, Hints
from jaxswarm.core.derivatives.kinds import Linear, Linearization
from jaxswarm.core.derivatives.scaling import movable, span
from jaxswarm.core.evaluation import has_value
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalSolver
from jaxswarm.numerics import quadratic
from jaxswarm.numerics.geometry import nonzero, norm
from jaxswarm.problem.problem import Problem

_MOST_VARIABLES = 100
_QP_STEPS = 14
_FIRST_STEP = 0.5
_CONTRADICTED = 1e3  # a scaled multiplier above this means that the linearised constraints clash
_SHORTFALL = 1e-4  # of the way to a bound
_MOST_REJECTIONS, _MOST_STEPS, _MOST_PROJECTIONS = 6, 150, 3
_LONG_WAY, _ONWARD = 4, 4  # steps; and times the last of them
_NEAR_MISS, _OVERSHOOT = 0.25, 0.2  # of a step's length; and of a violation


class Iterate(NamedTuple):
    x: Array
    value: Array
    linear: Linear  # in units of the span

    def has_value(self, problem: Problem) -> Array:
        return has_value(problem, Points(self.x, self.value, None))


class SQPState(NamedTuple):
    iterate: Iterate
    hessian: Array  # before the start, 0 or what is known of it
    multipliers: Array
    weights: Array  # of the constraints in the merit function
    last_length: Array  # of the last whole step that it took
    length: Array  # the share of its step that the trial takes
    rejections: Array
    steps: Array
    restores: Array  # whether it seeks only to be feasible
    projections: Array  # steps straight onto the equalities, since it stopped making progress
    first_step: Array | None = None


class SQP(LocalSolver[SQPState]):
    derivative = Linearization()

    def initial_state(self, search: Search) -> SQPState:
        count = sum(function.size for function in search.problem.functions[1:])
        zeros, rows = jnp.zeros(search.dim, search.dtype), jnp.zeros(count, search.dtype)
        iterate = Iterate(zeros, zeros[0], Linear(zeros, rows, jnp.outer(rows, zeros)))
        none = jnp.zeros((), jnp.int32)
        zero, no = zeros[0], none > 0
        return SQPState(iterate, jnp.diag(zeros), rows, rows, zero, zero, none, none, no, none)

    def reset(self, state: SQPState) -> SQPState:
        return jax.tree.map(jnp.zeros_like, state)._replace(first_step=state.first_step)

    def hints(self, search: Search, state: SQPState) -> Hints:
        accepts = jax.vmap(functools.partial(self.accepts, search))
        is_known = state.iterate.has_value(search.problem) & (state.steps > 1)
        curvature = jnp.abs(jnp.diagonal(state.hessian, axis1=1, axis2=2)) * is_known[:, None]
        return Hints(lambda tried, outputs: (tried, accepts(state, tried, outputs)), curvature)

    def accepts(self, search: Search, state: SQPState, tried: Points, outputs: Array) -> Array:
        def merit(value: Array, constraints: Array) -> Array:
            missed = jnp.where(
                _are_equalities(search, state), jnp.abs(constraints), jnp.maximum(constraints, 0)
            )
            return jnp.where(state.restores, 0, value) + jnp.sum(state.weights * missed)

        old = state.iterate
        moved = jnp.max(jnp.abs(tried.x - old.x) / nonzero(span(search)))
        # Near a solution a good step can raise the merit (Maratos), but the steps then shrink fast.
        contracts = (state.length == 1) & (moved < jnp.minimum(state.last_length / 2, 1e-2))
        lower = merit(tried.value, outputs) < merit(old.value, old.linear.constraints)
        if search.problem.screens:
            lower = jnp.where(has_value(search.problem, tried), tried.value < old.value, lower)
            allowed = has_value(search.problem, tried) | ~old.has_value(search.problem)
            lower, contracts = lower & allowed, contracts & allowed
        return tried.scored & ((state.steps == 0) | contracts | (state.projections > 0) | lower)

    def update(
        self, search: Search, state: SQPState, found: Differentiated, gap: Array
    ) -> tuple[SQPState, Array, Array]:
        tried = found.points
        iterate = _in_units(search, state, tried, found.derivative)
        is_finite = (
            found.is_known
            & tried.scored
            & jnp.isfinite(sum(jnp.sum(part) for part in iterate.linear))
        )
        accepted = is_finite & self.accepts(search, state, tried, iterate.linear.constraints)
        moved = (iterate.x - state.iterate.x) / nonzero(span(search))
        new, stalled = _updated(search, state, accepted, iterate, moved)
        if search.problem.screens:
            new = _kept_inside(search, state, new, iterate, moved)
        new, step = _next_step(search, new)
        trial = _trial(search, new, step)
        moved = jnp.where(state.steps == 0, _first_step(state), moved)
        converged = accepted & _has_converged(search, new, tried.feasible, moved, step, trial)
        projected = (accepted & tried.feasible) | (state.projections >= _MOST_PROJECTIONS)
        active = jnp.where(
            new.projections > 0, ~projected, (is_finite | (state.steps > 0)) & ~converged & ~stalled
        )
        return new, jnp.nan_to_num(trial), active


def _are_equalities(search: Search, state: SQPState) -> Array:
    inequality = search.problem.inequality
    return jnp.arange(len(state.weights)) >= (0 if inequality is None else inequality.size)


def _in_units(search: Search, state: SQPState, tried: Points, linear: Linear) -> Iterate:
    """Aiming a few roundings inside makes the solution feasible in floating point too."""
    units, (gradient, values, jacobian) = span(search) * movable(search), linear
    margin = 4 * jnp.finfo(search.dtype).eps * jnp.sum(jnp.abs(jacobian * tried.x[None]), axis=1)
    if search.problem.screens:  # from outside, Newton's steps would only near a curved boundary
        margin += _OVERSHOOT * jnp.maximum(values, 0) * ~has_value(search.problem, tried)
    values += jnp.where(_are_equalities(search, state), 0, margin)
    return Iterate(tried.x, tried.value, Linear(gradient * units, values, jacobian * units[None]))


def _updated(
    search: Search, old: SQPState, accepted: Array, tried: Iterate, moved: Array
) -> tuple[SQPState, Array]:
    """The state after its trial, and whether it has stopped making progress."""
    iterate, first, size = (
        select(accepted, tried, old.iterate),
        old.steps == 0,
        jnp.max(jnp.abs(moved)),
    )
    rejections = jnp.where(accepted, 0, old.rejections + 1)
    # The first step knows no curvature, so from a start near the minimum it is far too long.
    patience = jnp.where(rejections == old.steps, 2 * _MOST_REJECTIONS, _MOST_REJECTIONS)
    stalled = (rejections >= patience) | (old.steps >= _MOST_STEPS + 10 * search.dim)
    # In a flat valley the steps never shrink enough to meet curved equalities to rounding.
    projects = (stalled | (old.projections > 0)) & (search.problem.equality is not None)
    # Outside a screen it learns the constraints' curvature, without which it would zigzag.
    learns = accepted & ~first & (~old.restores | ~tried.has_value(search.problem))
    learns &= size > jnp.finfo(search.dtype).eps ** 0.75
    hessian = jnp.where(learns, _bfgs(old, tried, moved), old.hessian)
    plain = _initial_hessian(search, old, iterate) + jnp.where(first, old.hessian, 0)
    new = old._replace(
        iterate=iterate,
        hessian=jnp.where(first | projects, plain, hessian),
        last_length=jnp.where(accepted, jnp.where(old.length == 1, size, 0), old.last_length),
        length=jnp.where(accepted | projects, 1, 0.3 * old.length),
        rejections=rejections,
        steps=old.steps + 1,
        projections=old.projections + projects,
    )
    return new, stalled


def _kept_inside(
    search: Search, old: SQPState, new: SQPState, tried: Iterate, moved: Array
) -> SQPState:
    """After a trial that has just missed, the constraints are tighter by what their curvature
    added. One that has missed by far is shortened as usual. Neither has cost a call.
    """
    linear, was_inside = new.iterate.linear, old.iterate.has_value(search.problem) & (old.steps > 0)
    missed = jnp.maximum(tried.linear.constraints, 0)
    has_left = was_inside & ~tried.has_value(search.problem) & jnp.any(missed > 0)
    is_near = has_left & jnp.all(missed <= _NEAR_MISS * norm(linear.jacobian) * norm(moved))
    arrives = ~was_inside & new.iterate.has_value(search.problem)
    tighter = linear.constraints + jnp.where(is_near, missed / old.length, 0)
    return new._replace(
        iterate=new.iterate._replace(linear=linear._replace(constraints=tighter)),
        length=jnp.where(is_near, old.length, new.length),
        rejections=jnp.where(
            has_left & ~is_near & (old.length > 1e-6), old.rejections, new.rejections
        ),
        hessian=jnp.where(arrives, _on_arrival(search, new, moved), new.hessian),
    )


def _on_arrival(search: Search, state: SQPState, moved: Array) -> Array:
    """The Hessian at a first feasible point. A long way there has shown the region's shape and
    size, so the next step is only a few times as long as the last.
    """
    unit = nonzero(jnp.abs(jnp.diagonal(state.hessian))) ** -0.5
    pull = norm(jnp.sum(state.hessian * moved[None], axis=1) * unit)
    scale = norm(state.iterate.linear.gradient * unit) / nonzero(_ONWARD * pull)
    is_known = (state.steps > _LONG_WAY) & (scale > 0) & (scale < jnp.inf)
    return jnp.where(
        is_known, scale * state.hessian, _initial_hessian(search, state, state.iterate)
    )


def _initial_hessian(search: Search, state: SQPState, iterate: Iterate) -> Array:
    """The Hessian of a local search that knows no curvature yet."""
    steepest = nonzero(jnp.max(jnp.abs(iterate.linear.gradient)))
    return jnp.eye(search.dim, dtype=search.dtype) * steepest / _first_step(state)


def _first_step(state: SQPState) -> ArrayLike:
    return _FIRST_STEP if state.first_step is None else state.first_step


def _bfgs(old: SQPState, tried: Iterate, step: Array) -> Array:
    """With Powell's damping, so that it stays positive definite. Where a step finds less
    curvature than expected, all of it shrinks (Oren and Luenberger): on the way down a steep side
    the other variables would otherwise keep its curvature, and never move.
    """
    before, after = (
        s.gradient + jnp.sum(old.multipliers[:, None] * s.jacobian, axis=0)
        for s in (old.iterate.linear, tried.linear)
    )
    change, expected = after - before, jnp.sum(old.hessian * step[None], axis=1)
    predicted, found = jnp.sum(step * expected), jnp.sum(step * change)
    kept = jnp.where(found > 0, jnp.clip(found / predicted, 0.2, 1), 1)
    hessian, expected, predicted = kept * old.hessian, kept * expected, kept * predicted
    mix = jnp.where(found < 0.2 * predicted, 0.8 * predicted / (predicted - found), 1)
    change = mix * change + (1 - mix) * expected
    gained = jnp.outer(change, change / jnp.sum(step * change))
    updated = hessian + gained - jnp.outer(expected, expected / predicted)
    return jnp.where(jnp.isfinite(jnp.sum(updated)) & (predicted > 0), updated, old.hessian)


def _next_step(search: Search, state: SQPState) -> tuple[SQPState, Array]:
    """The state with the merit function for its next step, and that step."""
    linear = state.iterate.linear
    model = state.iterate._replace(
        linear=linear._replace(gradient=linear.gradient * (state.projections == 0))
    )
    equal = _are_equalities(search, state)
    step, multipliers, restores, lengths = _solve_model(search, model, state.hessian, equal)
    sizes, restores = jnp.abs(multipliers), restores | ~state.iterate.has_value(search.problem)
    weights = jnp.maximum(1.5 * sizes, state.weights * ~state.restores / 2 + sizes / 2)
    weights = jnp.where(restores, 1 / lengths, weights)
    return state._replace(multipliers=multipliers, weights=weights, restores=restores), step


def _trial(search: Search, state: SQPState, step: Array) -> Array:
    """An interior-point method stops just short of a bound, which a constraint may need to meet."""
    x = state.iterate.x
    trial = x + state.length * step * span(search) * movable(search)
    for bound in (search.lower, search.upper):
        trial = jnp.where(jnp.abs(trial - bound) < _SHORTFALL * jnp.abs(x - bound), bound, trial)
    return trial


def _has_converged(
    search: Search, state: SQPState, feasible: Array, moved: Array, step: Array, trial: Array
) -> Array:
    eps, (x, value, linear) = jnp.finfo(search.dtype).eps, state.iterate
    flat = jnp.abs(jnp.sum(step * linear.gradient)) <= 32 * eps * jnp.abs(value)
    # Until the steps shrink, a small gain may only mean that the curvature is overrated.
    flat &= jnp.max(jnp.abs(step)) <= jnp.max(jnp.abs(moved)) / 2
    tiny = jnp.all(
        jnp.abs(trial - x) <= 8 * eps * jnp.abs(x) + eps * span(search) * movable(search)
    )
    return (feasible & flat) | (tiny & (jnp.max(jnp.abs(moved)) < eps**0.5))


def _solve_model(
    search: Search, iterate: Iterate, hessian: Array, equal: Array
) -> tuple[Array, ...]:
    """The step, the multipliers, whether the constraints clash, and the lengths of their rows."""
    gradient, values, jacobian = iterate.linear
    diagonal = jnp.abs(jnp.diagonal(hessian))
    size = nonzero(jnp.max(jnp.abs(gradient)) + 1e-6 * jnp.max(diagonal))
    unit = (1 + diagonal / size) ** -0.5
    rows = jacobian * unit[None]
    lengths = nonzero(jnp.max(jnp.abs(rows), axis=1))
    below, above = (
        jnp.where(movable(search), jnp.abs(bound - iterate.x) / nonzero(span(search)) / unit, 1)
        for bound in (search.lower, search.upper)
    )
    model = hessian * jnp.outer(unit, unit) / size
    model += jnp.eye(search.dim, dtype=search.dtype) * 10 * jnp.finfo(search.dtype).eps
    found = quadratic.minimize(
        model,
        gradient * unit / size,
        rows / lengths[:, None],
        values / lengths,
        equal,
        (-below, above),
        _QP_STEPS,
    )
    sizes = found.multipliers[: len(values)]
    return (
        found.step * unit,
        sizes * size / lengths,
        jnp.max(jnp.abs(sizes)) > _CONTRADICTED,
        lengths,
    )


def suits_sqp(problem: Problem) -> bool:
    """Where a screen leaves the objective without a value, only its own inequalities lead back."""
    leads_back = problem.screens in ([], ["inequality"]) and not (
        problem.screens and problem.equality
    )
    return problem.constrained and problem.dim <= _MOST_VARIABLES and leads_back
