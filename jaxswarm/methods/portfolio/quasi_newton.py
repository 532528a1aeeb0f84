"""Quasi-Newton lanes in units of the box.

They descend the *height*: the value at a feasible point, and the violation at an infeasible one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.descent import height, inward
from jaxswarm.methods.portfolio.curvature import no_curvature
from jaxswarm.methods.portfolio.lanes import Descents, Lanes
from jaxswarm.numerics.geometry import nonzero

_FIRST_STEP = 0.1
_HOPELESS = 1e-5  # a step is weak if it closes less of the gap to the best than this
_MOST_REJECTIONS = 12
_LEAST_CURVATURE = 0.1  # of what the estimate expected; less is raised to it, as Powell does


class Course(NamedTuple):
    gradient: Array  # in units of the box, and of `unit`
    unit: Array  # the gradient's size when the curvature was last forgotten
    curvature: Any
    step: Array  # from the lane's point to its trial
    length: Array  # of that step, over the quasi-Newton step's
    reach: Array  # the longest step that it trusts
    rejections: Array
    weak_steps: Array
    is_fresh: Array  # whether it has taken no step since then
    is_careful: Array  # whether its differences are central
    candidate: Points  # the best of a line search that goes on


class QuasiNewton(Descents):
    """BFGS with a trial in each round. Where JAX has no gradient it takes differences.

    Where evaluations are `dear`, a lane first searches its line, and pays for differences only at
    the point that it takes.
    """

    def __init__(self, lanes: int, scouts: bool, dear: bool) -> None:
        super().__init__(lanes, scouts)
        self.dear = dear

    def blank(self, search: Search) -> Course:
        zeros, none = jnp.zeros(search.dim, search.dtype), jnp.zeros((), jnp.int32)
        one, no = zeros[0] + 1, none > 0
        curvature, nothing = no_curvature(zeros), search.unscored(zeros)
        return Course(zeros, one, curvature, zeros, one, one, none, none, ~no, no, nothing)

    def move(self, search: Search, lanes: Lanes, x: Array, where: Array) -> tuple[Lanes, Points]:
        course, stretch = lanes.method, None
        if search.problem.differentiable:
            trial, gradient = search.differentiate(x, where)
        elif self.dear:
            trial = search.evaluate(x, where)
            trial, stretch = jax.vmap(functools.partial(_along_line, search))(
                lanes.point, course, trial
            )
            wanted = lanes.going & (stretch == 1) & trial.beats(lanes.point)
            probes, paid = _probes(search, trial.x, course.is_careful)
            gradient = _differences(search, trial, search.evaluate(probes, paid & wanted[:, None]))
        else:
            probes, paid = _probes(search, search.clip(x), course.is_careful)
            paid = jnp.concatenate([where[:, None], paid & lanes.going[:, None]], axis=1)
            both = search.evaluate(jnp.concatenate([x[:, None], probes], axis=1), paid)
            trial, gradient = both[:, 0], _differences(search, both[:, 0], both[:, 1:])
        point, moved, going = jax.vmap(functools.partial(_turn, search))(
            lanes.point, course, trial, gradient
        )
        if stretch is not None:
            step, length = course.step * stretch[:, None], course.length * stretch
            onward = course._replace(step=step, length=length, candidate=trial)
            point, moved = select(stretch == 1, (point, moved), (lanes.point, onward))
            going |= stretch != 1
        x = point.x + moved.step * search.width[None]
        return lanes._replace(point=point, trial=x, going=going, method=moved), trial


def _along_line(
    search: Search, here: Points, course: Course, trial: Points
) -> tuple[Points, Array]:
    """The line search's best so far, and by how much to stretch the step for one more trial."""
    best = course.candidate.improved_by(trial)
    stretch = _parabola(search, here, course, trial)
    stretch = jnp.where(stretch > 0, jnp.clip(stretch, 0.1, 10), 4)
    on_course = trial.beats(here) & trial.beats(course.candidate) & here.scored
    inside = jnp.all((trial.x > search.lower) & (trial.x < search.upper) | (course.step == 0))
    worthwhile = ((stretch > 1.5) & inside) | ((stretch < 0.7) & ~course.candidate.scored)
    return best, jnp.where(on_course & worthwhile & (trial.feasible == here.feasible), stretch, 1)


def _parabola(search: Search, here: Points, course: Course, trial: Points) -> Array:
    """Where the height is least, in steps, by its slope here and its value at the trial."""
    slope = jnp.sum(course.gradient * (trial.x - here.x) / nonzero(search.width)) * course.unit
    return -slope / (2 * (height(trial, here) - height(here, here) - slope))


def _turn(
    search: Search, here: Points, old: Course, trial: Points, gradient: Array
) -> tuple[Points, Course, Array]:
    """One lane after its trial: its point, its next step, and whether it goes on."""
    limits = jnp.finfo(search.dtype)
    movable = search.problem.encoding.layout.continuous & (search.width > 0)
    steepest = float(limits.max) ** 0.9
    gradient = jnp.clip(gradient * search.width, -steepest, steepest)
    gradient = jnp.where(movable & ~jnp.isnan(gradient), gradient, 0)
    accepted, moved = trial.beats(here), (trial.x - here.x) / nonzero(search.width)
    slope, base = jnp.sum(old.gradient * moved), height(here, here)
    lost_in_rounding = ~(-slope * old.unit > limits.eps * jnp.abs(base))
    failed = ~accepted & (lost_in_rounding | (old.rejections >= _MOST_REJECTIONS))
    point = select(accepted, trial, here)
    forgets = failed | (accepted & ((trial.feasible != here.feasible) | ~here.scored))
    gradient = jnp.where(accepted, gradient, old.gradient * old.unit)
    free = inward(search, point.x, -gradient) != 0
    unit = jnp.where(forgets, nonzero(jnp.max(jnp.abs(gradient) * free)), old.unit)
    gradient /= unit

    change, expected = (gradient - old.gradient) * (moved != 0), -old.length * slope
    found = jnp.sum(change * moved)
    lacking = jnp.maximum(_LEAST_CURVATURE * expected - found, 0)
    change -= lacking / nonzero(-slope) * old.gradient * (moved != 0)
    learns = accepted & (found + lacking > limits.tiny**0.5) & (slope < 0)
    curvature = select(learns, old.curvature.updated(moved, change), old.curvature)
    curvature = select(forgets, curvature.restarted(), curvature)
    direction = inward(search, point.x, -curvature.times(gradient * free) * free)
    size, taken = jnp.max(jnp.abs(direction)), jnp.max(jnp.abs(moved))
    reach = jnp.maximum(4 * taken, jnp.where(old.rejections > 0, 0, old.reach / 2))
    reach = jnp.where(failed, old.reach, jnp.where(forgets, _FIRST_STEP, jnp.minimum(reach, 1)))
    shorter = _parabola(search, here, old, trial)
    shorter = jnp.where(shorter > 0, jnp.clip(shorter, 0.02, 0.5), 0.2)
    turns = accepted | failed
    length = jnp.where(turns, jnp.minimum(reach / nonzero(size), 1), old.length * shorter)
    step = jnp.where(turns, jnp.nan_to_num(direction * length), old.step * shorter)

    gap = height(point, point) - height(search.best, point)
    weak = (base - height(point, here) < _HOPELESS * gap) & ~forgets
    promised = -jnp.sum(gradient * direction) * unit
    weak_steps = jnp.where(accepted, (old.weak_steps + 1) * weak, old.weak_steps)
    hopeless = (weak_steps >= 3 + min(search.dim, 10) // 2) | (
        accepted & weak & (promised < _HOPELESS * gap / 100)
    )
    going = point.scored & ~(failed & old.is_fresh) & ~hopeless
    going &= jnp.any(free)
    careful = old.is_careful
    if not search.problem.differentiable:  # a second try, from the same point, with finer slopes
        again = failed & ~careful & (gap <= 0)
        careful, going = careful | again, going | again
        step = jnp.where(again, 0, step)
        point = select(
            again, Points(point.x, jnp.nextafter(point.value, jnp.inf), point.violation), point
        )
        curvature, unit = select(again, (old.curvature, old.unit), (curvature, unit))
        gradient = jnp.where(again, old.gradient, gradient)
        forgets &= ~again
    course = Course(
        gradient,
        unit,
        curvature,
        step,
        length,
        jnp.where(turns, reach, old.reach),
        jnp.where(turns, 0, old.rejections + 1),
        weak_steps,
        forgets | (old.is_fresh & ~accepted),
        careful,
        old.candidate.only(jnp.asarray(False)),
    )
    return point, course, going


def _probes(search: Search, x: Array, careful: Array) -> tuple[Array, Array]:
    """A point along each axis for every lane, one on the other side, and which are needed."""
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    eps, size, width = jnp.finfo(search.dtype).eps, jnp.abs(x), search.width[None]
    share = jnp.where(careful, eps**0.4, eps**0.5)[:, None]
    step = jnp.maximum(share * jnp.clip(size, jnp.minimum(width / 10, 1), width), 2 * eps * size)
    step = jnp.where(x + step > search.upper[None], -step, step)
    offsets = (axes[:, None] == np.arange(search.dim))[None] * step[:, None]
    needed = jnp.broadcast_to(search.width[axes] > 0, offsets.shape[:2])
    paid = jnp.concatenate([needed, needed & careful[:, None]], axis=1)
    return x[:, None] + jnp.concatenate([offsets, -offsets], axis=1), paid


def _differences(search: Search, centre: Points, probes: Points) -> Array:
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    centre = centre[:, None]
    heights = height(probes, centre)
    usable = jnp.isfinite(heights)  # where a probe is missing, the centre stands in
    heights = jnp.split(jnp.where(usable, heights, height(centre, centre)), 2, axis=1)
    own = np.tile(axes, 2)
    places = jnp.where(usable, probes.x[:, np.arange(len(own)), own], centre.x[:, 0, own])
    slopes = (heights[0] - heights[1]) / nonzero(jnp.subtract(*jnp.split(places, 2, axis=1)))
    return jnp.zeros_like(centre.x[:, 0]).at[:, axes].set(slopes)
