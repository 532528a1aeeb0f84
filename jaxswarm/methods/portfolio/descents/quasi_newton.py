"""Quasi-Newton lanes in units of the box.

They descend the *height*: the value at a feasible point, and the violation at an infeasible one.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.curvature import Dense, no_curvature
from jaxswarm.methods.local.descent import height, inward
from jaxswarm.methods.portfolio.descents import differences
from jaxswarm.methods.portfolio.descents.grain import Grain
from jaxswarm.methods.portfolio.descents.lanes import Descents, Lanes
from jaxswarm.methods.portfolio.region import span
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.hosted.function import HostFunction

_FIRST_STEP = 0.1
_HOPELESS = 1e-5  # a step is weak if it closes less of the gap to the best than this
_MOST_REJECTIONS = 12
_FIRST_COARSE, _MOST_COARSE = 0.02, 0.1  # shares of the box, for differences of coarse values
_LEAST_CURVATURE = 0.1  # of what the estimate expected; less is raised to it, as Powell does


class Course(NamedTuple):
    here: Points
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
    grain: Grain | None  # of a host function's values


class QuasiNewton(Descents):
    """BFGS with a trial in each round. Where JAX has no gradient it takes differences.

    Where calls are made in turn, a lane first searches its line, and pays for differences only at
    the point that it takes.
    """

    def blank(self, search: Search) -> Course:
        zeros, none = jnp.zeros(search.dim, search.dtype), jnp.zeros((), jnp.int32)
        one, no = zeros[0] + 1, none > 0
        curvature, nothing = no_curvature(zeros), search.unscored(zeros)
        may_be_coarse = isinstance(search.problem.objective, HostFunction) and one.itemsize == 8
        grain = (
            Grain.of(search.best.repeat(1) if search.seeds is None else search.seeds)
            if may_be_coarse
            else None
        )
        counts = none, none, ~no, no
        return Course(nothing, zeros, one, curvature, zeros, one, one, *counts, nothing, grain)

    def forgotten(self, search: Search, memory: Course) -> Course:
        """The first point that it accepts then resets the rest."""
        no = jnp.zeros(self.searches, bool)
        here, candidate = memory.here.only(no), memory.candidate.only(no)
        return memory._replace(here=here, is_fresh=~no, is_careful=no, candidate=candidate)

    def move(self, search: Search, lanes: Lanes, x: Array, where: Array) -> tuple[Lanes, Points]:
        course, stretch, probed = lanes.method, None, None
        if search.problem.differentiable:
            trial, gradient = search.differentiate(x, where)
        elif search.problem.calls_in_turn:
            trial = search.evaluate(x, where)
            trial, stretch = jax.vmap(functools.partial(_along_line, search))(course, trial)
            wanted = lanes.going & (stretch == 1) & trial.beats(course.here)
            probed, gradient = _paid_slopes(search, course, trial, wanted)
        else:
            probes, paid = _probes(search, course, search.clip(x), course.here)
            paid = jnp.concatenate([where[:, None], paid & lanes.going[:, None]], axis=1)
            both = search.evaluate(jnp.concatenate([x[:, None], probes], axis=1), paid)
            trial, probed = both[:, 0], both[:, 1:]
            gradient = differences.slopes(search, trial, probed)
        point = lanes.point.improved_by(trial)
        if probed is not None:
            point = point.improved_by(probed.best())
        moved, going = jax.vmap(functools.partial(_turn, search))(point, course, trial, gradient)
        if stretch is not None:
            step, length = course.step * stretch[:, None], course.length * stretch
            onward = course._replace(step=step, length=length, candidate=trial)
            moved, going = select(stretch == 1, moved, onward), going | (stretch != 1)
        if course.grain is not None and probed is not None:
            seen = trial[:, None].transpose().join(probed.transpose()).transpose()
            grain = jax.vmap(Grain.noting)(course.grain, seen)
            again = grain.is_coarse & ~course.grain.is_coarse  # these differences were too short
            afresh = self.forgotten(search, course._replace(here=trial, step=0 * course.step))
            moved, going = select(again, afresh, moved)._replace(grain=grain), going | again
        x = moved.here.x + moved.step * span(search)[None]
        return lanes._replace(point=point, trial=x, going=going, method=moved), trial


def _probes(search: Search, course: Course, x: Array, near: Points) -> tuple[Array, Array]:
    eps = jnp.finfo(search.dtype).eps
    share = jnp.where(course.is_careful, eps**0.4, eps**0.5)
    if course.grain is None:
        return differences.along_axes(search, x, share, course.is_careful)
    # A central difference is best where its rounding and its third derivative weigh the same.
    least = jnp.minimum(jnp.cbrt(course.grain.at(near.value) / course.unit) / 3, _MOST_COARSE)
    least = jnp.where(course.here.scored, least, _FIRST_COARSE) * course.grain.is_coarse
    return differences.along_axes(
        search, x, share, course.is_careful | course.grain.is_coarse, least
    )


def _paid_slopes(search: Search, course: Course, at: Points, wanted: Array) -> tuple[Points, Array]:
    """The probes and the gradients, for the lanes that want them."""
    probes, paid = _probes(search, course, at.x, at)
    if not (
        isinstance(course.curvature, Dense) and search.problem.encoding.layout.continuous.all()
    ):
        probed = search.evaluate(probes, paid & wanted[:, None])
        return probed, differences.slopes(search, at, probed)
    level, eps = height(at, at), jnp.finfo(search.dtype).eps
    rise = jnp.maximum(20 * eps * jnp.abs(level), 1e-10 * (height(course.here, at) - level))
    turned, fits = differences.conjugate(search, at.x, course.curvature.inverse, rise / course.unit)
    fits &= ~course.is_fresh & (at.feasible == course.here.feasible)
    fits &= True if course.grain is None else ~course.grain.is_coarse
    probed = search.evaluate(select(fits, turned, probes), paid & wanted[:, None])
    slopes = (
        differences.conjugate_slopes(search, at, probed),
        differences.slopes(search, at, probed),
    )
    return probed, select(fits, *slopes)


def _along_line(search: Search, course: Course, trial: Points) -> tuple[Points, Array]:
    """The line search's best so far, and by how much to stretch the step for one more trial."""
    here, best = course.here, course.candidate.improved_by(trial)
    stretch = _parabola(search, here, course, trial)
    stretch = jnp.where(stretch > 0, jnp.clip(stretch, 0.1, 10), 4)
    on_course = trial.beats(here) & trial.beats(course.candidate) & here.scored
    inside = jnp.all((trial.x > search.lower) & (trial.x < search.upper) | (course.step == 0))
    worthwhile = ((stretch > 1.5) & inside) | ((stretch < 0.7) & ~course.candidate.scored)
    return best, jnp.where(on_course & worthwhile & (trial.feasible == here.feasible), stretch, 1)


def _parabola(search: Search, here: Points, course: Course, trial: Points) -> Array:
    """Where the height is least, in steps, by its slope here and its value at the trial."""
    slope = jnp.sum(course.gradient * (trial.x - here.x) / nonzero(span(search))) * course.unit
    return -slope / (2 * (height(trial, here) - height(here, here) - slope))


def _turn(
    search: Search, record: Points, old: Course, trial: Points, gradient: Array
) -> tuple[Course, Array]:
    """One lane after its trial: its next step, and whether it goes on."""
    here, limits = old.here, jnp.finfo(search.dtype)
    movable = search.problem.encoding.layout.continuous & (span(search) > 0)
    steepest = float(limits.max) ** 0.9
    gradient = jnp.clip(gradient * span(search), -steepest, steepest)
    gradient = jnp.where(movable & ~jnp.isnan(gradient), gradient, 0)
    accepted, moved = trial.beats(here), (trial.x - here.x) / nonzero(span(search))
    slope, base = jnp.sum(old.gradient * moved), height(here, here)
    unseen = limits.eps * jnp.abs(base)
    if old.grain is not None:
        unseen = jnp.maximum(unseen, here.feasible * old.grain.at(base) / 4)
    lost_in_rounding = ~(-jnp.sum(old.gradient * old.step) * old.unit > unseen)
    failed = ~accepted & (lost_in_rounding | (old.rejections >= _MOST_REJECTIONS))
    point = select(accepted, trial, here)
    forgets = failed | (accepted & ((trial.feasible != here.feasible) | ~here.scored))
    gradient = jnp.where(accepted, gradient, old.gradient * old.unit)
    free = inward(search, point.x, -gradient) != 0
    unit = jnp.where(forgets, nonzero(jnp.max(jnp.abs(gradient) * free)), old.unit)
    gradient /= unit

    # Where a gradient costs many evaluations, the walls are worth meeting exactly.
    exact = isinstance(old.curvature, Dense) and not search.problem.differentiable
    seen = movable if exact else moved != 0
    change = (gradient - old.gradient) * seen
    expected = -old.length * slope * jnp.max(jnp.abs(moved)) / nonzero(jnp.max(jnp.abs(old.step)))
    found = jnp.sum(change * moved)
    lacking = jnp.maximum(_LEAST_CURVATURE * expected - found, 0)
    change -= lacking / nonzero(-slope) * old.gradient * seen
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
    if exact:
        whole = -curvature.times(gradient)
        walls = [
            (limit - point.x) / nonzero(span(search)) * movable
            for limit in (search.lower, search.upper)
        ]
        length = jnp.where(turns, jnp.minimum(reach / nonzero(jnp.max(jnp.abs(whole))), 1), length)
        direction = curvature.within(whole * length, *walls) / length
        # What the walls took from the step, the other variables may have.
        more = jnp.clip(reach / nonzero(jnp.max(jnp.abs(direction)) * length), 1, 1 / length)
        length = jnp.where(turns, length * more, length)
        direction = curvature.within(whole * length, *walls) / length
    step = jnp.where(turns, jnp.nan_to_num(direction * length), old.step * shorter)

    gap = height(record, point) - height(search.best, point)
    weak = (base - height(point, here) < _HOPELESS * gap) & ~forgets
    promised = -jnp.sum(gradient * direction) * unit
    weak_steps = jnp.where(accepted, (old.weak_steps + 1) * weak, old.weak_steps)
    hopeless = (weak_steps >= 3 + min(search.dim, 10) // 2) | (
        accepted & weak & (promised < _HOPELESS * gap / 100)
    )
    going = point.scored & ~(failed & old.is_fresh) & ~hopeless
    rounding = limits.eps * jnp.abs(base)
    converged = accepted & (jnp.maximum(promised, base - height(point, here)) < 100 * rounding)
    going &= jnp.any(free) & ~(converged & ~forgets)
    careful = old.is_careful
    if not search.problem.differentiable:  # a second try, from the same point, with finer slopes
        again = failed & ~careful & (gap <= 0)
        going &= ~(failed & careful)
        careful, going = careful | again, going | again
        step = jnp.where(again, 0, step)
        point = select(
            again, Points(point.x, jnp.nextafter(point.value, jnp.inf), point.violation), point
        )
        curvature, unit = select(again, (old.curvature, old.unit), (curvature, unit))
        gradient = jnp.where(again, old.gradient, gradient)
        forgets &= ~again
    course = Course(
        point,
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
        old.grain,
    )
    return course, going
