"""Levenberg-Marquardt lanes for a fit, in units of the box.

The walls damp a step as in Coleman and Li's method (1996), so that a lane nears them without
sticking. It may go uphill while it keeps its direction, as Transtrum and Sethna (2012) propose for
narrow, curved valleys.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.evaluators.residuals import GaussNewton, Quadratic
from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Outputs
from jaxswarm.methods.portfolio.descents.differences import Differenced, of_outputs
from jaxswarm.methods.portfolio.descents.lanes import Descents, Lanes
from jaxswarm.methods.portfolio.region import span
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.quadratic import solve_scaled

# The damping falls after a good step and rises after a bad one.
_FIRST_DAMPING, _RELIEF, _PENALTY = 1.0, 5, 3
_MEMORY = 0.5  # of a variable's largest curvature, so that one whose effect fades does not run off
_HOPELESS = 1e-3  # a step is weak if it closes less of the gap to the best than this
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


class Marquardt(Descents):
    """Where calls are made in turn, a lane pays for differences only at a point that it takes."""

    derivatives = GaussNewton()

    def blank(self, search: Search) -> Course:
        zeros = jnp.zeros(search.dim, search.dtype)
        model, counts = Quadratic(zeros, jnp.diag(zeros)), jnp.zeros(3, jnp.int32)
        never, no = zeros[0] + jnp.inf, zeros[0] > 0
        return Course(zeros, never, model, never, zeros, zeros[0], zeros, counts, no)

    def forgotten(self, search: Search, memory: Course) -> Course:
        return memory._replace(value=memory.value + jnp.inf)

    def move(self, search: Search, lanes: Lanes, x: Array, where: Array) -> tuple[Lanes, Points]:
        old, point = lanes.method, lanes.point
        if search.problem.differentiable:
            tried, model = search.read(self.derivatives, x, where)
        else:
            found = _by_differences(search, lanes, x, where)
            of = jax.vmap(functools.partial(Quadratic.of, search.problem.evaluator))
            tried, model = found.tried, of(found.outputs, found.slopes)
            point = point.improved_by(found.probe)  # or its own probe would seem to be ahead of it
        point = point.improved_by(tried)
        gap = point.value - search.best.value
        course, trial, going = jax.vmap(functools.partial(_turn, search))(old, gap, tried, model)
        if not search.problem.differentiable:
            # Where hardly a residual changed they have few digits, and the steps must be longer.
            unchanged = jnp.mean(jnp.all(found.slopes == 0, axis=1), axis=1) > 0.5
            again = found.probe.scored & unchanged & ~old.is_coarse
            course = select(again, self.forgotten(search, old)._replace(is_coarse=again), course)
            trial, going = select(again, tried.x, trial), going | again
        return lanes._replace(point=point, trial=trial, going=going, method=course), tried


def _by_differences(search: Search, lanes: Lanes, x: Array, where: Array) -> Differenced:
    def takes(tried: Points, _: Array) -> Array:
        return jax.vmap(functools.partial(_takes, search))(lanes.method, tried)

    return of_outputs(search, Outputs(), x, where, lanes.going, lanes.method.is_coarse, takes)


def _takes(search: Search, old: Course, tried: Points) -> Array:
    step, heading = ((tried.x - old.x) / nonzero(span(search)), old.heading)
    lengths = jnp.sqrt(jnp.sum(step**2)) * jnp.sqrt(jnp.sum(heading**2))
    turn = 1 - jnp.sum(step * heading) / nonzero(lengths)
    bold = (turn < 0.5) & (turn * tried.value < old.record) & (old.value <= old.record)
    bold &= tried.value - old.value > 1e3 * jnp.finfo(search.dtype).eps * old.value
    return tried.scored & ((tried.value < old.value) | bold)


def _turn(
    search: Search, old: Course, gap: Array, tried: Points, model: Quadratic
) -> tuple[Course, Array, Array]:
    """One lane after its trial: its course, its next trial, and whether it goes on.

    `gap` is how far its best point is behind the best of all.
    """
    eps, first = jnp.finfo(search.dtype).eps, old.value == jnp.inf
    units = span(search) * search.problem.encoding.layout.continuous
    model = Quadratic(model.gradient * units, model.hessian * jnp.outer(units, units))
    takes = _takes(search, old, tried) & jnp.isfinite(jnp.trace(model.hessian))
    x, value, model = select(takes, (tried.x, tried.value, model), old[:3])
    scales = jnp.maximum(jnp.diagonal(model.hessian), jnp.where(first, 0, _MEMORY * old.scales))
    fell, record = (
        takes & (value < old.value),
        jnp.minimum(jnp.where(first, value, old.record), value),
    )
    rejections, weak_steps, steps = jnp.where(first, 0, old.counts)
    # After a step uphill, the next must bring it below its record, or the damping rises.
    factor = jnp.where(takes, 1, _PENALTY * 2.0**rejections)
    factor = jnp.where(fell, jnp.where(value <= record, 1 / _RELIEF, _PENALTY), factor)
    damping = jnp.where(first, _FIRST_DAMPING, jnp.maximum(old.damping * factor, 10 * eps))

    room = jnp.where(model.gradient < 0, search.upper - x, x - search.lower) / nonzero(units)
    free = (room > 0) & (units > 0) & (scales > 0)
    extra = damping * scales + jnp.abs(model.gradient) / nonzero(jnp.minimum(room, 1))
    unit = jnp.where(free, lax.rsqrt(nonzero(jnp.diagonal(model.hessian) + extra)), 0)
    matrix = model.hessian * unit[:, None] * unit[None]
    matrix += jnp.diag(jnp.where(free, extra * unit * unit, 1))
    step = -jnp.nan_to_num(unit * solve_scaled(matrix, model.gradient * unit))
    trial = search.pull_inside(x + step * units, x)

    promised, gain = -jnp.sum(model.gradient * step), old.value - value
    rounding = 16 * eps * value
    weak = jnp.maximum(promised, jnp.abs(gain)) <= jnp.maximum(_HOPELESS * gap, rounding)
    weak_steps = jnp.where(takes, (weak_steps + 1) * weak, weak_steps)
    counts = jnp.stack([jnp.where(takes, 0, rejections + 1), weak_steps, steps + 1])
    lost = ~takes & ((promised <= rounding) | jnp.all(jnp.abs(trial - x) <= 4 * eps * jnp.abs(x)))
    limits = np.array([_MOST_REJECTIONS, _MOST_WEAK, _MOST_STEPS], np.int32)
    going = (value < jnp.inf) & (value > 0) & jnp.all(counts < limits) & ~(lost & (promised != 0))
    going &= jnp.any(free & (model.gradient != 0))
    # The step down from a rise leads across the valley, so it does not change the heading.
    onward = takes & (old.value <= old.record)
    heading = jnp.where(onward, (x - old.x) / nonzero(span(search)), old.heading) * ~first
    return (
        Course(x, value, model, record, scales, damping, heading, counts, old.is_coarse),
        trial,
        going,
    )
