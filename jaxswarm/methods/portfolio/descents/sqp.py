"""Lanes of sequential quadratic programming, for smooth constraints.

Each step solves a quadratic model under the linearised constraints, in units of the box. The
Hessian of the Lagrangian is a damped BFGS estimate, and the merit function is Han and Powell's.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Constraints, Linear, Linearization
from jaxswarm.methods.portfolio.descents.differences import Differenced, of_outputs
from jaxswarm.methods.portfolio.descents.lanes import Descents, Lanes
from jaxswarm.methods.portfolio.region import span
from jaxswarm.numerics import quadratic
from jaxswarm.numerics.geometry import nonzero

_QP_STEPS = 14
_FIRST_STEP = 0.5
_CONTRADICTED = 1e3  # a scaled multiplier above this means that the linearised constraints clash
_SHORTFALL = 1e-4  # of the way to a wall
_MOST_REJECTIONS, _MOST_STEPS, _MOST_LANDINGS = 6, 150, 3


class Site(NamedTuple):
    x: Array
    value: Array
    slopes: Linear  # in units of the box


class Course(NamedTuple):
    site: Site
    hessian: Array
    multipliers: Array
    weights: Array  # of the constraints in the merit function
    last_length: Array  # of the last whole step that it took
    length: Array  # the share of its step that the trial takes
    rejections: Array
    steps: Array
    restores: Array  # whether it seeks only to be feasible
    landings: Array  # steps straight onto the equalities, since it stopped making progress
    is_coarse: Array  # whether its differences need long steps


class SQP(Descents):
    """Where JAX has no derivatives it takes differences."""

    derivatives = Linearization()

    def blank(self, search: Search) -> Course:
        count = sum(function.size for function in search.problem.functions[1:])
        zeros, rows = jnp.zeros(search.dim, search.dtype), jnp.zeros(count, search.dtype)
        site = Site(zeros, zeros[0], Linear(zeros, rows, jnp.outer(rows, zeros)))
        none = jnp.zeros((), jnp.int32)
        zero, no = zeros[0], none > 0
        return Course(site, jnp.diag(zeros), rows, rows, zero, zero, none, none, no, none, no)

    def move(self, search: Search, lanes: Lanes, x: Array, where: Array) -> tuple[Lanes, Points]:
        old, point = lanes.method, lanes.point
        if search.problem.differentiable:
            tried, slopes = search.read(self.derivatives, x, where)
        else:
            found = _by_differences(search, lanes, x, where)
            gradient = jnp.where(found.probe.scored[:, None], found.gradient, jnp.nan)
            tried, slopes = found.tried, Linear(gradient, found.outputs, found.slopes.mT)
            point = point.improved_by(found.probe)
        turn = jax.vmap(functools.partial(_turn, search))
        course, trial, going = turn(old, Site(tried.x, tried.value, slopes), tried.feasible)
        if not search.problem.differentiable:
            # A function that did not change at all has few digits, and the steps must be longer.
            unchanged = jnp.all(gradient == 0, axis=1) | jnp.all(found.slopes == 0, axis=(1, 2))
            again = found.probe.scored & unchanged & ~old.is_coarse
            course = select(again, self.forgotten(search, old)._replace(is_coarse=again), course)
            trial, going = select(again, tried.x, trial), going | again
        point = point.improved_by(tried)
        return lanes._replace(point=point, trial=trial, going=going, method=course), tried


def _by_differences(search: Search, lanes: Lanes, x: Array, where: Array) -> Differenced:
    old = lanes.method

    def takes(tried: Points, values: Array) -> Array:
        site = Site(tried.x, tried.value, old.site.slopes._replace(constraints=values))
        return tried.scored & jax.vmap(functools.partial(_takes, search))(old, site)

    return of_outputs(search, Constraints(), x, where, lanes.going, old.is_coarse, takes)


def _are_equalities(search: Search, course: Course) -> Array:
    inequality = search.problem.inequality
    return jnp.arange(len(course.weights)) >= (0 if inequality is None else inequality.size)


def _takes(search: Search, old: Course, tried: Site) -> Array:
    def merit(site: Site) -> Array:
        values = site.slopes.constraints
        missed = jnp.where(_are_equalities(search, old), jnp.abs(values), jnp.maximum(values, 0))
        return jnp.where(old.restores, 0, site.value) + jnp.sum(old.weights * missed)

    taken = jnp.max(jnp.abs(tried.x - old.site.x) / nonzero(span(search)))
    # Close to a solution a good step can raise the merit (Maratos), but the steps then shrink fast.
    contracts = (old.length == 1) & (taken < jnp.minimum(old.last_length / 2, 1e-2))
    return (old.steps == 0) | contracts | (old.landings > 0) | (merit(tried) < merit(old.site))


def _turn(search: Search, old: Course, tried: Site, feasible: Array) -> tuple[Course, Array, Array]:
    problem, eps, equal = search.problem, jnp.finfo(search.dtype).eps, _are_equalities(search, old)
    units = span(search) * problem.encoding.layout.continuous
    gradient, values, jacobian = tried.slopes
    # Aiming a few roundings inside makes the solution feasible in floating point too.
    margin = jnp.where(equal, 0, 4 * eps * jnp.sum(jnp.abs(jacobian * tried.x[None]), axis=1))
    tried = tried._replace(slopes=Linear(gradient * units, values + margin, jacobian * units[None]))
    sound = jnp.isfinite(tried.value + sum(jnp.sum(part) for part in tried.slopes))
    first, moved = old.steps == 0, (tried.x - old.site.x) / nonzero(span(search))
    taken, whole = jnp.max(jnp.abs(moved)), old.length == 1
    accepted = sound & _takes(search, old, tried)
    rejections = jnp.where(accepted, 0, old.rejections + 1)
    stalled = (rejections >= _MOST_REJECTIONS) | (old.steps >= _MOST_STEPS + 10 * search.dim)
    # In a flat valley the steps never shrink enough to meet curved equalities to rounding.
    lands = (stalled | (old.landings > 0)) & (problem.equality is not None)
    site = select(accepted, tried, old.site)
    learns = accepted & ~first & ~old.restores & (taken > eps**0.75)
    hessian = jnp.where(learns, _updated(old, tried, moved), old.hessian)
    size = nonzero(jnp.max(jnp.abs(site.slopes.gradient)))
    hessian = jnp.where(
        first | lands, jnp.eye(search.dim, dtype=search.dtype) * size / _FIRST_STEP, hessian
    )

    level = site._replace(slopes=site.slopes._replace(gradient=site.slopes.gradient * ~lands))
    step, multipliers, restores, lengths = _solve_model(search, level, hessian, equal)
    weights = jnp.maximum(
        1.5 * jnp.abs(multipliers), old.weights * ~old.restores / 2 + jnp.abs(multipliers) / 2
    )
    length = jnp.where(accepted | lands, 1, 0.3 * old.length)
    course = Course(
        site,
        hessian,
        multipliers,
        jnp.where(restores, 1 / lengths, weights),
        jnp.where(accepted, jnp.where(whole, taken, 0), old.last_length),
        length,
        rejections,
        old.steps + 1,
        restores,
        old.landings + lands,
        old.is_coarse,
    )
    trial = site.x + length * step * units
    # An interior-point method stops just short of a wall, where a constraint may need the wall.
    for wall in (search.lower, search.upper):
        trial = jnp.where(jnp.abs(trial - wall) < _SHORTFALL * jnp.abs(site.x - wall), wall, trial)
    gain = jnp.abs(jnp.sum(step * site.slopes.gradient))
    tiny = jnp.all(jnp.abs(trial - site.x) <= 8 * eps * jnp.abs(site.x) + eps * units)
    converged = accepted & (
        (feasible & (gain <= 32 * eps * jnp.abs(site.value))) | (tiny & (taken < eps**0.5))
    )
    landed = (accepted & feasible) | (old.landings >= _MOST_LANDINGS)
    going = jnp.where(lands, ~landed, (sound | ~first) & ~converged & ~stalled)
    return course, jnp.nan_to_num(trial), going


def _updated(old: Course, tried: Site, step: Array) -> Array:
    """Powell's damped BFGS update, which stays positive definite."""
    before, after = (
        s.gradient + jnp.sum(old.multipliers[:, None] * s.jacobian, axis=0)
        for s in (old.site.slopes, tried.slopes)
    )
    change, expected = after - before, jnp.sum(old.hessian * step[None], axis=1)
    bent, found = jnp.sum(step * expected), jnp.sum(step * change)
    mix = jnp.where(found < 0.2 * bent, 0.8 * bent / (bent - found), 1)
    change = mix * change + (1 - mix) * expected
    gained = jnp.outer(change, change / jnp.sum(step * change))
    updated = old.hessian + gained - jnp.outer(expected, expected / bent)
    return jnp.where(jnp.isfinite(jnp.sum(updated)) & (bent > 0), updated, old.hessian)


def _solve_model(search: Search, site: Site, hessian: Array, equal: Array) -> tuple[Array, ...]:
    """The step, the multipliers, whether the constraints clash, and the lengths of their rows."""
    gradient, values, jacobian = site.slopes
    bends = jnp.abs(jnp.diagonal(hessian))
    size = nonzero(jnp.max(jnp.abs(gradient)) + 1e-6 * jnp.max(bends))
    unit = (1 + bends / size) ** -0.5
    rows = jacobian * unit[None]
    lengths = nonzero(jnp.max(jnp.abs(rows), axis=1))
    movable = search.problem.encoding.layout.continuous & (span(search) > 0)
    below, above = (
        jnp.where(movable, jnp.abs(limit - site.x) / nonzero(span(search)) / unit, 1)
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
