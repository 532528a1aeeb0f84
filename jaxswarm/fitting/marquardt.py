"""The Levenberg-Marquardt method, in units of the span.

The bounds damp a step as in Coleman and Li's method (1996), so that a local search nears them
without sticking. It may go uphill while it keeps its direction, as Transtrum and Sethna (2012)
propose for narrow, curved valleys.
"""

import functools
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.derivatives.batched import Differentiated, Hints
from jaxswarm.core.derivatives.kinds import GaussNewton, Hessian, Quadratic
from jaxswarm.core.derivatives.scaling import full_span, span
from jaxswarm.core.scoring.quantities import Quantity
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalSolver
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.quadratic import solve_definite

# The damping falls after a good step and rises after a bad one.
_FIRST_DAMPING, _RELIEF, _PENALTY = 1.0, 5, 3
_MEMORY = 0.5  # of a variable's largest curvature, so that one whose effect fades does not run off
_WEAK = 1e-3  # a step is so if it closes less of the gap to the best
_MOST_WEAK, _MOST_REJECTIONS, _MOST_STEPS = 4, 7, 1500


class MarquardtState(NamedTuple):
    x: Array
    value: Array  # infinite before the start
    model: Quadratic
    record: Array  # the minimum that it has accepted
    scales: Array  # what the damping is relative to
    damping: Array
    heading: Array  # the last step that it took from its record
    counts: Array  # of the rejections and the weak steps in a row, and of all steps


class Marquardt(LocalSolver[MarquardtState]):
    derivative: ClassVar[Quantity[Quadratic]] = GaussNewton()
    floor = 0.0  # that no value can be below

    def initial_state(self, search: Search) -> MarquardtState:
        zeros = jnp.zeros(search.dim, search.dtype)
        model, counts = Quadratic(zeros, jnp.diag(zeros)), jnp.zeros(3, jnp.int32)
        never = zeros[0] + jnp.inf
        return MarquardtState(zeros, never, model, never, zeros, zeros[0], zeros, counts)

    def reset(self, state: MarquardtState) -> MarquardtState:
        return state._replace(value=state.value + jnp.inf, record=state.value + jnp.inf)

    def hints(self, search: Search, state: MarquardtState) -> Hints:
        """After a restart for noise, the rough model still tells how long the steps may be."""
        accepts = jax.vmap(functools.partial(self.accepts, search))
        curvature = jnp.diagonal(state.model.hessian, axis1=1, axis2=2)
        return Hints(lambda tried, _: (tried, accepts(state, tried)), curvature)

    def accepts(self, search: Search, state: MarquardtState, tried: Points) -> Array:
        step, heading = (tried.x - state.x) / nonzero(span(search)), state.heading
        lengths = jnp.sqrt(jnp.sum(step**2)) * jnp.sqrt(jnp.sum(heading**2))
        turn = 1 - jnp.sum(step * heading) / nonzero(lengths)
        uphill = (turn < 0.5) & (turn * tried.value < state.record) & (state.value <= state.record)
        uphill &= tried.value - state.value > 1e3 * jnp.finfo(search.dtype).eps * state.value
        return tried.scored & ((tried.value < state.value) | uphill)

    def update(
        self, search: Search, state: MarquardtState, found: Differentiated, gap: Array
    ) -> tuple[MarquardtState, Array, Array]:
        tried, model = found.points, found.derivative
        units = span(search) * search.problem.encoding.layout.continuous
        model = Quadratic(model.gradient * units, model.hessian * jnp.outer(units, units))
        accepted = self.accepts(search, state, tried) & jnp.isfinite(jnp.trace(model.hessian))
        new = _updated(
            search, state, accepted, *select(accepted, (tried.x, tried.value, model), state[:3])
        )
        step, free = _step(search, new, units)
        trial = search.pull_inside(new.x + step * units, new.x)
        predicted = -jnp.sum(new.model.gradient * step)
        new = _counted(new, accepted, jnp.maximum(predicted, jnp.abs(state.value - new.value)), gap)
        active = jnp.any(free & (new.model.gradient != 0)) & (new.value > self.floor)
        return new, trial, active & ~_has_ended(new, accepted, trial, predicted)


class Newton(Marquardt):
    """The same damping on the value's own Hessian, for a problem that has JAX's derivatives."""

    derivative = Hessian(convex=True)
    floor = -np.inf

    def accepts(self, search: Search, state: MarquardtState, tried: Points) -> Array:
        return tried.value < state.value


def _updated(
    search: Search, old: MarquardtState, accepted: Array, x: Array, value: Array, model: Quadratic
) -> MarquardtState:
    first = old.value == jnp.inf
    scales = jnp.maximum(jnp.diagonal(model.hessian), jnp.where(first, 0, _MEMORY * old.scales))
    record, counts = jnp.minimum(jnp.where(first, value, old.record), value), old.counts * ~first
    # After a step uphill, the next must bring it below its record, or the damping rises.
    factor = jnp.where(accepted, 1, _PENALTY * 2.0 ** counts[0])
    factor = jnp.where(value < old.value, jnp.where(value <= record, 1 / _RELIEF, _PENALTY), factor)
    damping = jnp.maximum(old.damping * factor, 10 * jnp.finfo(search.dtype).eps)
    # The step down from a rise leads across the valley, so it does not change the heading. One
    # that leads back to the record does, or the same rise would follow for ever.
    onward = accepted & ((old.value <= old.record) | (value == old.record))
    heading = jnp.where(onward, (x - old.x) / nonzero(span(search)), old.heading) * ~first
    damping = jnp.where(first, _FIRST_DAMPING, damping)
    return MarquardtState(x, value, model, record, scales, damping, heading, counts)


def _step(search: Search, state: MarquardtState, units: Array) -> tuple[Array, Array]:
    """The damped Gauss-Newton step, and which variables are free to take it."""
    x, (gradient, hessian) = state.x, state.model
    room = jnp.where(gradient < 0, search.upper - x, x - search.lower) / nonzero(units)
    free = (room > 0) & (units > 0) & (state.scales > 0)
    room = jnp.minimum(room, full_span(search) / nonzero(units))
    extra = state.damping * state.scales + jnp.abs(gradient) / nonzero(room)
    unit = jnp.where(free, lax.rsqrt(nonzero(jnp.diagonal(hessian) + extra)), 0)
    matrix = hessian * unit[:, None] * unit[None] + jnp.diag(
        jnp.where(free, extra * unit * unit, 1)
    )
    return -jnp.nan_to_num(unit * solve_definite(matrix, gradient * unit)), free


def _rounding(state: MarquardtState) -> Array:
    return 16 * jnp.finfo(state.value.dtype).eps * jnp.abs(state.value)


def _counted(state: MarquardtState, accepted: Array, change: Array, gap: Array) -> MarquardtState:
    rejections, weak_steps, steps = state.counts
    weak = change <= jnp.maximum(_WEAK * gap, _rounding(state))
    weak_steps = jnp.where(accepted, (weak_steps + 1) * weak, weak_steps)
    return state._replace(counts=jnp.stack([(rejections + 1) * ~accepted, weak_steps, steps + 1]))


def _has_ended(state: MarquardtState, accepted: Array, trial: Array, predicted: Array) -> Array:
    still = jnp.all(jnp.abs(trial - state.x) <= 4 * jnp.finfo(trial.dtype).eps * jnp.abs(state.x))
    lost = ~accepted & ((predicted <= _rounding(state)) | still) & (predicted != 0)
    is_exhausted = state.counts >= np.array([_MOST_REJECTIONS, _MOST_WEAK, _MOST_STEPS], np.int32)
    return (state.value == jnp.inf) | jnp.any(is_exhausted) | lost
