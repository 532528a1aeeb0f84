"""Levenberg-Marquardt descents on residuals, in units of the box.

The walls damp a step as in Coleman and Li's method (1996), so that a descent nears them without
sticking. It may go uphill while it keeps its direction, as Transtrum and Sethna (2012) propose for
narrow, curved valleys.
"""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.evaluators.likelihoods import Curvature
from jaxswarm.evaluators.residuals import GaussNewton, Quadratic
from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Outputs, Reading
from jaxswarm.methods.descents.descent import OnOutputs
from jaxswarm.methods.region import full_span, span
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.quadratic import solve_definite

# The damping falls after a good step and rises after a bad one.
_FIRST_DAMPING, _RELIEF, _PENALTY = 1.0, 5, 3
_MEMORY = 0.5  # of a variable's largest curvature, so that one whose effect fades does not run off
_WEAK = 1e-3  # a step is so if it closes less of the gap to the best
_VISIBLE = 0.1
_MOST_WEAK, _MOST_REJECTIONS, _MOST_STEPS = 4, 7, 1500


class Course(NamedTuple):
    x: Array
    value: Array  # infinite before the start
    model: Quadratic
    record: Array  # the least value that it has taken
    scales: Array  # what the damping is relative to
    damping: Array
    heading: Array  # the last step that it took from its record
    counts: Array  # of the rejections and the weak steps in a row, and of all steps
    is_coarse: Array


class Marquardt(OnOutputs):
    reading: ClassVar[Reading[Any]] = GaussNewton()
    outputs = Outputs()
    floor = 0.0  # that no value can be below

    def blank(self, search: Search) -> Course:
        zeros = jnp.zeros(search.dim, search.dtype)
        model, counts = Quadratic(zeros, jnp.diag(zeros)), jnp.zeros(3, jnp.int32)
        never, no = zeros[0] + jnp.inf, zeros[0] > 0
        return Course(zeros, never, model, never, zeros, zeros[0], zeros, counts, no)

    def forgotten(self, course: Course) -> Course:
        return course._replace(value=course.value + jnp.inf, record=course.value + jnp.inf)

    def coarsened(self, course: Course) -> Course:
        """Its rough slopes still tell how long the steps may be."""
        return super().coarsened(course)._replace(record=course.record)

    def model(self, search: Search, gradient: Array, outputs: Array, rows: Array) -> Any:
        unchanged = jnp.mean(jnp.all(rows == 0, axis=0)) > 0.5
        return Quadratic.of(search.problem.evaluator, outputs, rows), unchanged

    def coarse_steps(self, search: Search, course: Course) -> Array:
        """Each changes the residuals by a share of their own size."""
        bends = jnp.diagonal(course.model.hessian)
        steps = _VISIBLE * jnp.sqrt(2 * course.record / nonzero(bends)) * span(search)
        return jnp.where((course.record < jnp.inf) & (bends > 0), steps, 0)

    def takes(self, search: Search, course: Course, tried: Points, outputs: Any = None) -> Array:
        step, heading = (tried.x - course.x) / nonzero(span(search)), course.heading
        lengths = jnp.sqrt(jnp.sum(step**2)) * jnp.sqrt(jnp.sum(heading**2))
        turn = 1 - jnp.sum(step * heading) / nonzero(lengths)
        bold = (turn < 0.5) & (turn * tried.value < course.record) & (course.value <= course.record)
        bold &= tried.value - course.value > 1e3 * jnp.finfo(search.dtype).eps * course.value
        return tried.scored & ((tried.value < course.value) | bold)

    def turn(self, search: Search, course: Course, gap: Array, tried: Points, model: Any) -> Any:
        units = span(search) * search.problem.encoding.layout.continuous
        model = Quadratic(model.gradient * units, model.hessian * jnp.outer(units, units))
        taken = self.takes(search, course, tried) & jnp.isfinite(jnp.trace(model.hessian))
        new = _updated(
            search, course, taken, *select(taken, (tried.x, tried.value, model), course[:3])
        )
        step, free = _step(search, new, units)
        trial = search.pull_inside(new.x + step * units, new.x)
        promised = -jnp.sum(new.model.gradient * step)
        new = _counted(new, taken, jnp.maximum(promised, jnp.abs(course.value - new.value)), gap)
        going = jnp.any(free & (new.model.gradient != 0)) & (new.value > self.floor)
        return new, trial, going & ~_has_ended(new, taken, trial, promised)


class Newton(Marquardt):
    """The same damping on the value's own Hessian, for a problem that has JAX's derivatives."""

    reading = Curvature(convex=True)
    floor = -np.inf

    def takes(self, search: Search, course: Course, tried: Points, outputs: Any = None) -> Array:
        return tried.value < course.value


def _updated(
    search: Search, old: Course, taken: Array, x: Array, value: Array, model: Quadratic
) -> Course:
    first = old.value == jnp.inf
    scales = jnp.maximum(jnp.diagonal(model.hessian), jnp.where(first, 0, _MEMORY * old.scales))
    record, counts = jnp.minimum(jnp.where(first, value, old.record), value), old.counts * ~first
    # After a step uphill, the next must bring it below its record, or the damping rises.
    factor = jnp.where(taken, 1, _PENALTY * 2.0 ** counts[0])
    factor = jnp.where(value < old.value, jnp.where(value <= record, 1 / _RELIEF, _PENALTY), factor)
    damping = jnp.maximum(old.damping * factor, 10 * jnp.finfo(search.dtype).eps)
    # The step down from a rise leads across the valley, so it does not change the heading. One
    # that leads back to the record does, or the same rise would follow for ever.
    onward = taken & ((old.value <= old.record) | (value == old.record))
    heading = jnp.where(onward, (x - old.x) / nonzero(span(search)), old.heading) * ~first
    damping = jnp.where(first, _FIRST_DAMPING, damping)
    return Course(x, value, model, record, scales, damping, heading, counts, old.is_coarse)


def _step(search: Search, course: Course, units: Array) -> tuple[Array, Array]:
    """The damped Gauss-Newton step, and which variables are free to take it."""
    x, (gradient, hessian) = course.x, course.model
    room = jnp.where(gradient < 0, search.upper - x, x - search.lower) / nonzero(units)
    free = (room > 0) & (units > 0) & (course.scales > 0)
    room = jnp.minimum(room, full_span(search) / nonzero(units))
    extra = course.damping * course.scales + jnp.abs(gradient) / nonzero(room)
    unit = jnp.where(free, lax.rsqrt(nonzero(jnp.diagonal(hessian) + extra)), 0)
    matrix = hessian * unit[:, None] * unit[None] + jnp.diag(
        jnp.where(free, extra * unit * unit, 1)
    )
    return -jnp.nan_to_num(unit * solve_definite(matrix, gradient * unit)), free


def _rounding(course: Course) -> Array:
    return 16 * jnp.finfo(course.value.dtype).eps * jnp.abs(course.value)


def _counted(course: Course, taken: Array, change: Array, gap: Array) -> Course:
    rejections, weak_steps, steps = course.counts
    weak = change <= jnp.maximum(_WEAK * gap, _rounding(course))
    weak_steps = jnp.where(taken, (weak_steps + 1) * weak, weak_steps)
    return course._replace(counts=jnp.stack([(rejections + 1) * ~taken, weak_steps, steps + 1]))


def _has_ended(course: Course, taken: Array, trial: Array, promised: Array) -> Array:
    still = jnp.all(jnp.abs(trial - course.x) <= 4 * jnp.finfo(trial.dtype).eps * jnp.abs(course.x))
    lost = ~taken & ((promised <= _rounding(course)) | still) & (promised != 0)
    tired = course.counts >= np.array([_MOST_REJECTIONS, _MOST_WEAK, _MOST_STEPS], np.int32)
    return (course.value == jnp.inf) | jnp.any(tired) | lost
