"""Descents by sequential quadratic programming, for smooth constraints.

Each step solves a quadratic model under the linearised constraints, in units of the box. The
Hessian of the Lagrangian is a damped BFGS estimate, and the merit function is Han and Powell's.

Where cheap inequalities screen a dear objective, an infeasible point has no value. A descent then
first becomes feasible, and stays so by aiming further inside after each trial that was not.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Constraints, Linear, Linearization
from jaxswarm.methods.descents.descent import OnOutputs, has_value
from jaxswarm.methods.descents.sites import movable
from jaxswarm.methods.region import span
from jaxswarm.numerics import quadratic
from jaxswarm.numerics.geometry import nonzero, norm
from jaxswarm.problem.problem import Problem

_MOST_VARIABLES = 100
_QP_STEPS = 14
_FIRST_STEP, _VISIBLE = 0.5, 3e-3
_CONTRADICTED = 1e3  # a scaled multiplier above this means that the linearised constraints clash
_SHORTFALL = 1e-4  # of the way to a wall
_MOST_REJECTIONS, _MOST_STEPS, _MOST_LANDINGS = 6, 150, 3
_LONG_WAY, _ONWARD = 4, 4  # steps; and times the last of them
_NEAR_MISS, _OVERSHOOT = 0.25, 0.2  # of a step's length; and of a violation


class Iterate(NamedTuple):
    x: Array
    value: Array
    slopes: Linear  # in units of the box


class Course(NamedTuple):
    site: Iterate
    hessian: Array  # before the start, 0 or what is known of it
    multipliers: Array
    weights: Array  # of the constraints in the merit function
    last_length: Array  # of the last whole step that it took
    length: Array  # the share of its step that the trial takes
    rejections: Array
    steps: Array
    restores: Array  # whether it seeks only to be feasible
    landings: Array  # steps straight onto the equalities, since it stopped making progress
    is_coarse: Array  # whether its differences need long steps
    first_step: Array | None = None


class SQP(OnOutputs):
    reading, outputs = Linearization(), Constraints()
    needs_both_sides = True

    def blank(self, search: Search) -> Course:
        count = sum(function.size for function in search.problem.functions[1:])
        zeros, rows = jnp.zeros(search.dim, search.dtype), jnp.zeros(count, search.dtype)
        site = Iterate(zeros, zeros[0], Linear(zeros, rows, jnp.outer(rows, zeros)))
        none = jnp.zeros((), jnp.int32)
        zero, no = zeros[0], none > 0
        return Course(site, jnp.diag(zeros), rows, rows, zero, zero, none, none, no, none, no)

    def forgotten(self, course: Course) -> Course:
        return jax.tree.map(jnp.zeros_like, course)._replace(first_step=course.first_step)

    def model(self, search: Search, gradient: Array, outputs: Array, rows: Array) -> Any:
        return Linear(gradient, outputs, rows.T), jnp.all(gradient == 0) | jnp.all(rows == 0)

    def coarse_steps(self, search: Search, course: Course) -> Array:
        """Over each, the curvature adds a few units of the value's sixth digit."""
        bends = jnp.abs(jnp.diagonal(course.hessian))
        steps = _VISIBLE * jnp.sqrt(jnp.abs(course.site.value) / nonzero(bends)) * span(search)
        return jnp.where(has_value(search, course.site) & (course.steps > 1), steps, 0)

    def takes(self, search: Search, course: Course, tried: Points, outputs: Array) -> Array:
        def merit(value: Array, sides: Array) -> Array:
            missed = jnp.where(
                _are_equalities(search, course), jnp.abs(sides), jnp.maximum(sides, 0)
            )
            return jnp.where(course.restores, 0, value) + jnp.sum(course.weights * missed)

        old = course.site
        moved = jnp.max(jnp.abs(tried.x - old.x) / nonzero(span(search)))
        # Near a solution a good step can raise the merit (Maratos), but the steps then shrink fast.
        contracts = (course.length == 1) & (moved < jnp.minimum(course.last_length / 2, 1e-2))
        lower = merit(tried.value, outputs) < merit(old.value, old.slopes.constraints)
        if search.problem.screens:
            lower = jnp.where(has_value(search, tried), tried.value < old.value, lower)
            allowed = has_value(search, tried) | ~has_value(search, old)
            lower, contracts = lower & allowed, contracts & allowed
        return tried.scored & ((course.steps == 0) | contracts | (course.landings > 0) | lower)

    def turn(self, search: Search, course: Course, gap: Array, tried: Points, model: Any) -> Any:
        site = _in_units(search, course, tried, model)
        sound = tried.scored & jnp.isfinite(sum(jnp.sum(part) for part in site.slopes))
        taken = sound & self.takes(search, course, tried, site.slopes.constraints)
        moved = (site.x - course.site.x) / nonzero(span(search))
        new, stalled = _updated(search, course, taken, site, moved)
        if search.problem.screens:
            new = _kept_inside(search, course, new, site, moved)
        new, step = _aimed(search, new)
        trial = _trial(search, new, step)
        moved = jnp.where(course.steps == 0, _first_step(course), moved)
        converged = taken & _has_converged(search, new, tried.feasible, moved, step, trial)
        landed = (taken & tried.feasible) | (course.landings >= _MOST_LANDINGS)
        going = jnp.where(
            new.landings > 0, ~landed, (sound | (course.steps > 0)) & ~converged & ~stalled
        )
        return new, jnp.nan_to_num(trial), going


def _are_equalities(search: Search, course: Course) -> Array:
    inequality = search.problem.inequality
    return jnp.arange(len(course.weights)) >= (0 if inequality is None else inequality.size)


def _in_units(search: Search, course: Course, tried: Points, slopes: Linear) -> Iterate:
    """Aiming a few roundings inside makes the solution feasible in floating point too."""
    units, (gradient, values, jacobian) = span(search) * movable(search), slopes
    margin = 4 * jnp.finfo(search.dtype).eps * jnp.sum(jnp.abs(jacobian * tried.x[None]), axis=1)
    if search.problem.screens:  # from outside, Newton's steps would only near a curved boundary
        margin += _OVERSHOOT * jnp.maximum(values, 0) * ~has_value(search, tried)
    values += jnp.where(_are_equalities(search, course), 0, margin)
    return Iterate(tried.x, tried.value, Linear(gradient * units, values, jacobian * units[None]))


def _updated(
    search: Search, old: Course, taken: Array, tried: Iterate, moved: Array
) -> tuple[Course, Array]:
    """The course after its trial, and whether it has stopped making progress."""
    site, first, size = select(taken, tried, old.site), old.steps == 0, jnp.max(jnp.abs(moved))
    rejections = jnp.where(taken, 0, old.rejections + 1)
    # The first step knows no curvature, so from a start near the minimum it is far too long.
    patience = jnp.where(rejections == old.steps, 2 * _MOST_REJECTIONS, _MOST_REJECTIONS)
    stalled = (rejections >= patience) | (old.steps >= _MOST_STEPS + 10 * search.dim)
    # In a flat valley the steps never shrink enough to meet curved equalities to rounding.
    lands = (stalled | (old.landings > 0)) & (search.problem.equality is not None)
    # Outside a screen it learns the constraints' curvature, without which it would zigzag.
    learns = taken & ~first & (~old.restores | ~has_value(search, tried))
    learns &= size > jnp.finfo(search.dtype).eps ** 0.75
    hessian = jnp.where(learns, _bfgs(old, tried, moved), old.hessian)
    plain = _plain(search, old, site) + jnp.where(first, old.hessian, 0)
    new = old._replace(
        site=site,
        hessian=jnp.where(first | lands, plain, hessian),
        last_length=jnp.where(taken, jnp.where(old.length == 1, size, 0), old.last_length),
        length=jnp.where(taken | lands, 1, 0.3 * old.length),
        rejections=rejections,
        steps=old.steps + 1,
        landings=old.landings + lands,
    )
    return new, stalled


def _kept_inside(search: Search, old: Course, new: Course, tried: Iterate, moved: Array) -> Course:
    """After a trial that has just missed, the constraints are tighter by what their curvature
    added. One that has missed by far is shortened as usual. Neither has cost a call.
    """
    slopes, was_inside = new.site.slopes, has_value(search, old.site) & (old.steps > 0)
    missed = jnp.maximum(tried.slopes.constraints, 0)
    has_left = was_inside & ~has_value(search, tried) & jnp.any(missed > 0)
    is_near = has_left & jnp.all(missed <= _NEAR_MISS * norm(slopes.jacobian) * norm(moved))
    arrives = ~was_inside & has_value(search, new.site)
    tighter = slopes.constraints + jnp.where(is_near, missed / old.length, 0)
    return new._replace(
        site=new.site._replace(slopes=slopes._replace(constraints=tighter)),
        length=jnp.where(is_near, old.length, new.length),
        rejections=jnp.where(
            has_left & ~is_near & (old.length > 1e-6), old.rejections, new.rejections
        ),
        hessian=jnp.where(arrives, _on_arrival(search, new, moved), new.hessian),
    )


def _on_arrival(search: Search, course: Course, moved: Array) -> Array:
    """The Hessian at a first feasible point. A long way there has shown the region's shape and
    size, so the next step is only a few times as long as the last.
    """
    unit = nonzero(jnp.abs(jnp.diagonal(course.hessian))) ** -0.5
    pull = norm(jnp.sum(course.hessian * moved[None], axis=1) * unit)
    scale = norm(course.site.slopes.gradient * unit) / nonzero(_ONWARD * pull)
    is_known = (course.steps > _LONG_WAY) & (scale > 0) & (scale < jnp.inf)
    return jnp.where(is_known, scale * course.hessian, _plain(search, course, course.site))


def _plain(search: Search, course: Course, site: Iterate) -> Array:
    """The Hessian of a descent that knows no curvature yet."""
    steepest = nonzero(jnp.max(jnp.abs(site.slopes.gradient)))
    return jnp.eye(search.dim, dtype=search.dtype) * steepest / _first_step(course)


def _first_step(course: Course) -> Any:
    return _FIRST_STEP if course.first_step is None else course.first_step


def _bfgs(old: Course, tried: Iterate, step: Array) -> Array:
    """With Powell's damping, so that it stays positive definite. Where a step finds less
    curvature than expected, all of it shrinks (Oren and Luenberger): on the way down a steep wall
    the other variables would otherwise keep the wall's, and never move.
    """
    before, after = (
        s.gradient + jnp.sum(old.multipliers[:, None] * s.jacobian, axis=0)
        for s in (old.site.slopes, tried.slopes)
    )
    change, expected = after - before, jnp.sum(old.hessian * step[None], axis=1)
    bent, found = jnp.sum(step * expected), jnp.sum(step * change)
    kept = jnp.where(found > 0, jnp.clip(found / bent, 0.2, 1), 1)
    hessian, expected, bent = kept * old.hessian, kept * expected, kept * bent
    mix = jnp.where(found < 0.2 * bent, 0.8 * bent / (bent - found), 1)
    change = mix * change + (1 - mix) * expected
    gained = jnp.outer(change, change / jnp.sum(step * change))
    updated = hessian + gained - jnp.outer(expected, expected / bent)
    return jnp.where(jnp.isfinite(jnp.sum(updated)) & (bent > 0), updated, old.hessian)


def _aimed(search: Search, course: Course) -> tuple[Course, Array]:
    """The course with the merit function for its next step, and that step."""
    slopes = course.site.slopes
    level = course.site._replace(
        slopes=slopes._replace(gradient=slopes.gradient * (course.landings == 0))
    )
    equal = _are_equalities(search, course)
    step, multipliers, restores, lengths = _solve_model(search, level, course.hessian, equal)
    pulls, restores = jnp.abs(multipliers), restores | ~has_value(search, course.site)
    weights = jnp.maximum(1.5 * pulls, course.weights * ~course.restores / 2 + pulls / 2)
    weights = jnp.where(restores, 1 / lengths, weights)
    return course._replace(multipliers=multipliers, weights=weights, restores=restores), step


def _trial(search: Search, course: Course, step: Array) -> Array:
    """An interior-point method stops just short of a wall, where a constraint may need the wall."""
    x = course.site.x
    trial = x + course.length * step * span(search) * movable(search)
    for wall in (search.lower, search.upper):
        trial = jnp.where(jnp.abs(trial - wall) < _SHORTFALL * jnp.abs(x - wall), wall, trial)
    return trial


def _has_converged(
    search: Search, course: Course, feasible: Array, moved: Array, step: Array, trial: Array
) -> Array:
    eps, (x, value, slopes) = jnp.finfo(search.dtype).eps, course.site
    flat = jnp.abs(jnp.sum(step * slopes.gradient)) <= 32 * eps * jnp.abs(value)
    # Until the steps shrink, a small gain may only mean that the curvature is overrated.
    flat &= jnp.max(jnp.abs(step)) <= jnp.max(jnp.abs(moved)) / 2
    tiny = jnp.all(
        jnp.abs(trial - x) <= 8 * eps * jnp.abs(x) + eps * span(search) * movable(search)
    )
    return (feasible & flat) | (tiny & (jnp.max(jnp.abs(moved)) < eps**0.5))


def _solve_model(search: Search, site: Iterate, hessian: Array, equal: Array) -> tuple[Array, ...]:
    """The step, the multipliers, whether the constraints clash, and the lengths of their rows."""
    gradient, values, jacobian = site.slopes
    bends = jnp.abs(jnp.diagonal(hessian))
    size = nonzero(jnp.max(jnp.abs(gradient)) + 1e-6 * jnp.max(bends))
    unit = (1 + bends / size) ** -0.5
    rows = jacobian * unit[None]
    lengths = nonzero(jnp.max(jnp.abs(rows), axis=1))
    below, above = (
        jnp.where(movable(search), jnp.abs(limit - site.x) / nonzero(span(search)) / unit, 1)
        for limit in (search.lower, search.upper)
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
    pulls = found.multipliers[: len(values)]
    return (
        found.step * unit,
        pulls * size / lengths,
        jnp.max(jnp.abs(pulls)) > _CONTRADICTED,
        lengths,
    )


def suits_sqp(problem: Problem) -> bool:
    """Where a screen leaves the objective without a value, only its own inequalities lead back."""
    leads_back = problem.screens in ([], ["inequality"]) and not (
        problem.screens and problem.equality
    )
    return problem.constrained and problem.dim <= _MOST_VARIABLES and leads_back
