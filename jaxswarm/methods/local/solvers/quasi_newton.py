"""BFGS, or L-BFGS in many variables, with backtracking. Lengths are in units of the span."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.batched import Differentiated, Hints, Objective
from jaxswarm.core.derivatives.kinds import Gradient, merit
from jaxswarm.core.derivatives.scaling import movable, span, stepped, straight, straight_derivative
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalSolver
from jaxswarm.methods.local.solvers.inverse_hessian import Dense, Limited, empty_estimate
from jaxswarm.methods.local.solvers.iterate import (
    Iterate,
    has_same_merit,
    newton_direction,
    projected_gradient,
)
from jaxswarm.methods.local.solvers.line_search import Backtracking, parabola
from jaxswarm.numerics.geometry import nonzero

_FIRST_STEP = 0.1
_WEAK, _MOST_WEAK = 1e-5, 5  # a step is weak if it closes less of the gap to the best


class Model(NamedTuple):
    inverse: Dense | Limited  # Hessian of the merit over `unit`
    unit: Array  # the gradient's size when the model was fresh
    is_fresh: Array  # whether it has seen no step yet


class QuasiNewtonState(NamedTuple):
    iterate: Iterate
    model: Model
    line: Backtracking
    weak_steps: Array  # in a row
    #: A lower point on the line, while a longer step is tried before its gradient is paid for.
    candidate: Points | None
    first_step: Array | None = None


class QuasiNewton(LocalSolver[QuasiNewtonState]):
    """Any differences are forward ones, unless they are `central` or the precision is single."""

    derivative = Gradient()

    def __init__(self, objective: Objective | None = None, central: bool = False) -> None:
        super().__init__(objective)
        self.central = central

    def initial_state(self, search: Search) -> QuasiNewtonState:
        zeros, none = jnp.zeros(search.dim, search.dtype), jnp.zeros((), jnp.int32)
        one, nowhere = zeros[0] + 1, search.unscored(zeros)
        model, line = (
            Model(empty_estimate(zeros), one, none == 0),
            Backtracking(zeros, one, one, none),
        )
        candidate = None if search.problem.differentiable else nowhere
        return QuasiNewtonState(Iterate(nowhere, zeros), model, line, none, candidate)

    def reset(self, state: QuasiNewtonState) -> QuasiNewtonState:
        """The first point that it accepts then resets the rest."""
        no, (point, gradient) = jnp.asarray(False), state.iterate
        candidate = None if state.candidate is None else state.candidate.only(no)
        return state._replace(iterate=Iterate(point.only(no), gradient), candidate=candidate)

    def hints(self, search: Search, state: QuasiNewtonState) -> Hints:
        def choose(tried: Points, _: None) -> tuple[Points, Array]:
            assert state.candidate is not None
            is_extended = jax.vmap(functools.partial(_extension, search))(state, tried) > 1
            lowest = state.candidate.improved_by(tried)
            return lowest, ~is_extended & lowest.beats(state.iterate.point)

        has_metric = isinstance(state.model.inverse, Dense)
        has_metric &= bool(search.problem.encoding.layout.continuous.all())
        metric = functools.partial(jax.vmap(_metric), state) if has_metric else None
        central = self.central or search.dtype == jnp.float32
        return Hints(choose, None, state.first_step, metric, central)

    def update(
        self, search: Search, state: QuasiNewtonState, found: Differentiated, gap: Array
    ) -> tuple[QuasiNewtonState, Array, Array]:
        steepest = float(jnp.finfo(search.dtype).max) ** 0.9
        gradient = found.derivative / straight_derivative(search, found.points.x) * span(search)
        gradient = jnp.clip(gradient, -steepest, steepest)
        gradient = jnp.where(movable(search) & ~jnp.isnan(gradient), gradient, 0)
        new, active = _after_trial(search, state, gap, Iterate(found.points, gradient))
        if state.candidate is not None:
            extension = _extension(search, state, found.points)
            extends = ~found.is_known & (extension > 1)
            longer = state._replace(line=state.line.scaled(extension))
            new = select(extends, longer, new)._replace(candidate=found.points.only(extends))
            active |= extends
        return new, stepped(search, new.iterate.point.x, new.line.step * span(search)), active


def _between(search: Search, start: Array, end: Array) -> Array:
    return (straight(search, end) - straight(search, start)) / nonzero(span(search))


def _line_minimum(search: Search, state: QuasiNewtonState, tried: Points) -> Array:
    """Of a parabola from the iterate through the trial, in steps."""
    here, gradient = state.iterate
    slope = jnp.sum(gradient * _between(search, here.x, tried.x))
    return parabola(slope, merit(tried, here) - merit(here, here))


def _extension(search: Search, state: QuasiNewtonState, tried: Points) -> Array:
    """By how much to lengthen a step that has gained, for one more trial; or else 1."""
    assert state.candidate is not None
    here, factor = state.iterate.point, _line_minimum(search, state, tried)
    factor = jnp.where(factor > 0, jnp.minimum(factor, 10), 4)
    gained = tried.beats(here) & tried.beats(state.candidate) & has_same_merit(here, tried)
    inside = (tried.x > search.lower) & (tried.x < search.upper) | (state.line.step == 0)
    return jnp.where(gained & jnp.all(inside) & (factor > 1.5), factor, 1)


def _metric(state: QuasiNewtonState, at: Points) -> Array:
    """Probes may rise just above the rounding, and far less than the last step has gained."""
    (here, _), (inverse, unit, is_fresh), level = state.iterate, state.model, merit(at, at)
    assert isinstance(inverse, Dense)
    rounding = 20 * jnp.finfo(level.dtype).eps * jnp.abs(level)
    rise = jnp.maximum(rounding, 1e-10 * (merit(here, at) - level)) / unit
    return inverse.matrix * jnp.where(~is_fresh & has_same_merit(here, at), rise, jnp.nan)


def _after_trial(
    search: Search, old: QuasiNewtonState, gap: Array, tried: Iterate
) -> tuple[QuasiNewtonState, Array]:
    here = old.iterate.point
    accepted = tried.point.beats(here)
    fails = ~accepted & old.line.is_spent(old.iterate.gradient, merit(here, here))
    is_new = accepted & ~has_same_merit(here, tried.point)
    iterate, moved = select(accepted, tried, old.iterate), _between(search, here.x, tried.point.x)
    model = select(accepted, _updated(search, old, tried, moved), old.model)
    model = select(fails | is_new, _fresh(search, iterate, model), model)
    whole = jnp.max(_between(search, search.lower, search.upper))
    first = _FIRST_STEP if old.first_step is None else old.first_step
    radius = jnp.where(is_new, first, jnp.minimum(4 * jnp.max(jnp.abs(moved)), whole))
    line = select(
        accepted | fails,
        _new_line(search, iterate, model, jnp.where(fails, old.line.radius, radius)),
        old.line.shortened(_line_minimum(search, old, tried.point)),
    )
    gain = jnp.where(is_new, jnp.inf, merit(here, here) - merit(tried.point, here))
    weak_steps = jnp.where(accepted, (old.weak_steps + 1) * (gain < _WEAK * gap), old.weak_steps)
    new = old._replace(iterate=iterate, model=model, line=line, weak_steps=weak_steps)
    ended = jnp.where(accepted, _has_converged(search, new, gain), fails & old.model.is_fresh)
    return new, iterate.point.scored & ~ended


def _fresh(search: Search, iterate: Iterate, old: Model) -> Model:
    unit = nonzero(jnp.max(jnp.abs(projected_gradient(search, iterate))))
    return Model(old.inverse.restarted(), unit, jnp.asarray(True))


def _updated(search: Search, old: QuasiNewtonState, tried: Iterate, moved: Array) -> Model:
    inverse, unit, _ = old.model
    change = (tried.gradient - old.iterate.gradient) / unit * (moved != 0)
    is_convex = jnp.sum(change * moved) > jnp.finfo(search.dtype).tiny ** 0.5
    inverse = select(is_convex, inverse.updated(moved, change), inverse)
    return Model(inverse, unit, jnp.asarray(False))


def _new_line(search: Search, iterate: Iterate, model: Model, radius: Array) -> Backtracking:
    """The direction, and the first step to try along it."""
    product = model.inverse.times(projected_gradient(search, iterate) / model.unit)
    direction = newton_direction(search, iterate, product)
    length = jnp.minimum(radius / nonzero(jnp.max(jnp.abs(direction))), 1)
    return Backtracking(
        jnp.nan_to_num(direction * length), length, radius, jnp.zeros((), jnp.int32)
    )


def _has_converged(search: Search, state: QuasiNewtonState, gain: Array) -> Array:
    """After a step: in a corner, at the limit of rounding, or too slow ever to close the gap."""
    iterate, line = state.iterate, state.line
    predicted = -jnp.sum(iterate.gradient * line.step) / line.length
    rounding = 100 * jnp.finfo(search.dtype).eps * jnp.abs(merit(iterate.point, iterate.point))
    cornered = jnp.all(projected_gradient(search, iterate) == 0)
    return cornered | (jnp.maximum(predicted, gain) < rounding) | (state.weak_steps >= _MOST_WEAK)
