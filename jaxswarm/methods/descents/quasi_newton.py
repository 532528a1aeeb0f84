"""BFGS, or L-BFGS in many variables, with backtracking. Lengths are in units of the box."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Gradient
from jaxswarm.methods.descents import sites
from jaxswarm.methods.descents.curvature import Dense, no_curvature
from jaxswarm.methods.descents.descent import Descent, Descents
from jaxswarm.methods.descents.lines import Backtracking, parabola
from jaxswarm.methods.descents.sites import Site, height
from jaxswarm.methods.region import span, stepped, straight, straight_slope
from jaxswarm.numerics.geometry import nonzero

_FIRST_STEP = 0.1
_WEAK, _MOST_WEAK = 1e-5, 5  # a step is weak if it closes less of the gap to the best


class Model(NamedTuple):
    curvature: Any  # of the height over `unit`
    unit: Array  # the gradient's size when the model was fresh
    is_fresh: Array  # whether it has seen no step yet


class Course(NamedTuple):
    site: Site
    model: Model
    line: Backtracking
    weak_steps: Array  # in a row
    first_step: Array | None = None


class QuasiNewton(Descent):
    """It descends the objective, or a `surface` that stands in for the search's evaluations."""

    reading = Gradient()

    def __init__(self, surface: Any = None) -> None:
        self.surface = surface

    def blank(self, search: Search) -> Any:
        zeros, none = jnp.zeros(search.dim, search.dtype), jnp.zeros((), jnp.int32)
        one, site = zeros[0] + 1, Site(search.unscored(zeros), zeros)
        model = Model(no_curvature(zeros), one, none == 0)
        return Course(site, model, Backtracking(zeros, one, one, none), none)

    def forgotten(self, course: Any) -> Any:
        """The first point that it takes then resets the rest."""
        point, gradient = course.site
        return course._replace(site=Site(point.only(jnp.asarray(False)), gradient))

    def moved(self, search: Search, old: Descents) -> Descents:
        tried = Site(*(self.surface or search).differentiate(old.trial, old.going))
        point = old.point.improved_by(tried.point)
        course, going = self.turned(search, old.course, point, tried)
        return Descents(point, next_trial(search, course), going, course)

    def turned(
        self, search: Search, old: Course, best: Points, tried: Site
    ) -> tuple[Course, Array]:
        """After the trials, and which go on. Each has seen a `best` point."""
        origin = old.site.point.improved_by(tried.point)
        gap = height(best, origin) - height((self.surface or search).best, origin)
        steepest = float(jnp.finfo(search.dtype).max) ** 0.9
        gradient = tried.gradient / straight_slope(search, tried.point.x) * span(search)
        gradient = jnp.clip(gradient, -steepest, steepest)
        gradient = jnp.where(sites.movable(search) & ~jnp.isnan(gradient), gradient, 0)
        return jax.vmap(functools.partial(_turn, search))(old, gap, Site(tried.point, gradient))


def next_trial(search: Search, course: Course) -> Array:
    return stepped(search, course.site.point.x, course.line.step * span(search))


def _between(search: Search, start: Array, end: Array) -> Array:
    return (straight(search, end) - straight(search, start)) / nonzero(span(search))


def least_along(search: Search, course: Course, tried: Points) -> Array:
    """Where a parabola from the site through the trial is least, in steps."""
    here, gradient = course.site
    slope = jnp.sum(gradient * _between(search, here.x, tried.x))
    return parabola(slope, height(tried, here) - height(here, here))


def _turn(search: Search, old: Course, gap: Array, tried: Site) -> tuple[Course, Array]:
    here, taken = old.site.point, tried.point.beats(old.site.point)
    fails = ~taken & old.line.is_spent(old.site.gradient, height(here, here))
    arrives = taken & ~sites.on_one_surface(here, tried.point)
    site, moved = select(taken, tried, old.site), _between(search, here.x, tried.point.x)

    model = select(taken, _updated(search, old, tried, moved), old.model)
    model = select(fails | arrives, _fresh(search, site, model), model)

    whole = jnp.max(_between(search, search.lower, search.upper))
    first = _FIRST_STEP if old.first_step is None else old.first_step
    reach = jnp.where(arrives, first, jnp.minimum(4 * jnp.max(jnp.abs(moved)), whole))
    aimed = _aimed(search, site, model, jnp.where(fails, old.line.reach, reach))
    line = select(taken | fails, aimed, old.line.shortened(least_along(search, old, tried.point)))

    gain = jnp.where(arrives, jnp.inf, height(here, here) - height(tried.point, here))
    weak_steps = jnp.where(taken, (old.weak_steps + 1) * (gain < _WEAK * gap), old.weak_steps)
    new = Course(site, model, line, weak_steps, old.first_step)
    ended = jnp.where(taken, _has_ended(search, new, gain), fails & old.model.is_fresh)
    return new, site.point.scored & ~ended


def _meets_walls(search: Search, model: Model) -> bool:
    """Where a gradient costs many evaluations, the walls are worth meeting exactly."""
    return isinstance(model.curvature, Dense) and not search.problem.differentiable


def _fresh(search: Search, site: Site, old: Model) -> Model:
    unit = nonzero(jnp.max(jnp.abs(sites.projected_gradient(search, site))))
    return Model(old.curvature.restarted(), unit, jnp.asarray(True))


def _updated(search: Search, old: Course, tried: Site, moved: Array) -> Model:
    (curvature, unit, _), seen = old.model, _meets_walls(search, old.model) | (moved != 0)
    change = (tried.gradient - old.site.gradient) / unit * seen
    learns = jnp.sum(change * moved) > jnp.finfo(search.dtype).tiny ** 0.5
    curvature = select(learns, curvature.updated(moved, change), curvature)
    return Model(curvature, unit, jnp.asarray(False))


def _aimed(search: Search, site: Site, model: Model, reach: Array) -> Backtracking:
    """The direction, and the first step to try along it."""
    if exact := _meets_walls(search, model):
        way = -model.curvature.times(site.gradient / model.unit)
    else:
        pulled = model.curvature.times(sites.projected_gradient(search, site) / model.unit)
        way = sites.direction(search, site, pulled)
    length = jnp.minimum(reach / nonzero(jnp.max(jnp.abs(way))), 1)
    step = way * length
    if exact:
        walls = _between(search, site.point.x, jnp.stack([search.lower, search.upper]))
        step = model.curvature.within(step, *walls * sites.movable(search))
    return Backtracking(jnp.nan_to_num(step), length, reach, jnp.zeros((), jnp.int32))


def _has_ended(search: Search, course: Course, gain: Array) -> Array:
    """After a step: in a corner, at the limit of rounding, or too slow ever to close the gap."""
    site, line = course.site, course.line
    promised = -jnp.sum(site.gradient * line.step) / line.length
    rounding = 100 * jnp.finfo(search.dtype).eps * jnp.abs(height(site.point, site.point))
    cornered = jnp.all(sites.projected_gradient(search, site) == 0)
    return cornered | (jnp.maximum(promised, gain) < rounding) | (course.weak_steps >= _MOST_WEAK)
