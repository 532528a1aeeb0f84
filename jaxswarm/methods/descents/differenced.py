"""The quasi-Newton descent where JAX has no gradient, and each one costs many evaluations."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents import roughness, slopes
from jaxswarm.methods.descents.curvature import Dense
from jaxswarm.methods.descents.descent import Descents, has_value
from jaxswarm.methods.descents.lines import Backtracking
from jaxswarm.methods.descents.quasi_newton import Course, QuasiNewton, least_along, next_trial
from jaxswarm.methods.descents.resolution import Resolution
from jaxswarm.methods.descents.sites import Site, height, on_one_surface
from jaxswarm.methods.region import span
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.problem import Problem

_FIRST_COARSE, _MOST_COARSE = 0.02, 0.1  # shares of the box, for values that have few digits
_CLEAR_FALL = 1e-4  # of the value


class Probing(NamedTuple):
    course: Course
    candidate: Points  # the best of a line search that goes on
    resolution: Resolution | None  # of a host function's values


def quasi_newton(problem: Problem, surface: Any = None, central: bool = False) -> QuasiNewton:
    """Any differences are forward ones, unless they are `central` or the precision is single."""
    if problem.differentiable:
        return QuasiNewton(surface)
    return Differenced(surface, central or problem.dtype == jnp.float32)


class Differenced(QuasiNewton):
    """Where calls are made in turn, it searches the line before it pays for any slope."""

    def __init__(self, surface: Any, central: bool) -> None:
        self.surface, self.central = surface, central

    def blank(self, search: Search) -> Probing:
        course, resolution = super().blank(search), None
        if "objective" in search.problem.host_roles and search.dtype == jnp.float64:
            seen = search.best.repeat(1) if search.seeds is None else search.seeds
            resolution = Resolution.of(seen)
        return Probing(course, course.site.point, resolution)

    def forgotten(self, course: Probing) -> Probing:
        candidate = course.candidate.only(jnp.asarray(False))
        if (resolution := course.resolution) is not None:
            no, flat = map(jnp.zeros_like, (resolution.has_steps, resolution.bends))
            resolution = resolution._replace(has_steps=no, bends=flat)
        return Probing(super().forgotten(course.course), candidate, resolution)

    def with_first_steps(self, course: Probing, steps: Array) -> Probing:
        return course._replace(course=super().with_first_steps(course.course, steps))

    def moved(self, search: Search, old: Descents) -> Descents:
        measure = self._in_turn if search.problem.calls_in_turn else self._side_by_side
        tried, probed, stretch = measure(search, old)
        point, before = old.point.improved_by(tried.point).improved_by(probed.best()), old.course
        course, going = self.turned(search, before.course, point, tried)
        if stretch is not None:
            line = jax.vmap(Backtracking.scaled)(before.course.line, stretch)
            course = select(stretch == 1, course, before.course._replace(line=line))
            going |= stretch != 1
        onward = jnp.asarray(False) if stretch is None else stretch != 1
        new = Probing(course, tried.point.only(onward), None)
        trial = next_trial(search, course)
        if self.surface is not None:  # its values do not show the function's digits
            new = new._replace(resolution=before.resolution)
        elif before.resolution is not None:  # once values show few digits, it takes longer steps
            resolution, again = _resolved(search, before.course, before.resolution, tried, probed)
            new = select(again, self.forgotten(new), new)._replace(resolution=resolution)
            trial, going = select(again, tried.point.x, trial), going | again
        return Descents(point, trial, going, new)

    def _side_by_side(self, search: Search, old: Descents) -> tuple[Site, Points, Any]:
        x, here = search.clip(old.trial), old.course.course.site.point
        probes, paid = _each(self._probes, search, old.course, x, here)
        paid = jnp.column_stack([old.going, paid & old.going[:, None]])
        both = (self.surface or search).evaluate(jnp.concatenate([x[:, None], probes], 1), paid)
        tried = both[:, 0]
        probed = self._mended(search, probes, paid[:, 1:] & tried.scored[:, None], both[:, 1:])
        return Site(tried, _each(slopes.along_axes, search, tried, probes, probed)), probed, None

    def _in_turn(self, search: Search, old: Descents) -> tuple[Site, Points, Any]:
        surface, course = self.surface or search, old.course.course
        tried = surface.evaluate(old.trial, old.going)
        stretch = _each(_stretch, search, old.course, tried)
        tried = old.course.candidate.improved_by(tried)
        taken = (old.going & (stretch == 1) & tried.beats(course.site.point))[:, None]
        probes, paid = _each(self._probes, search, old.course, tried.x, tried)
        dense = isinstance(course.model.curvature, Dense)
        if turns := dense and search.problem.encoding.layout.continuous.all():
            turned, usable = _each(_conjugate_probes, search, old.course, tried)
            probes = select(usable, turned, probes)
        probed = self._mended(search, probes, paid & taken, surface.evaluate(probes, paid & taken))
        gradient = _each(slopes.along_axes, search, tried, probes, probed)
        if turns:
            gradient = select(
                usable, _each(slopes.along_conjugates, search, tried, probes, probed), gradient
            )
        return Site(tried, gradient), probed, stretch

    def _mended(self, search: Search, probes: Array, paid: Array, probed: Points) -> Points:
        """A probe whose call has failed is made up for on the other side."""
        if not search.problem.may_fail:
            return probed
        wanted = jnp.roll(paid & ~probed.scored, paid.shape[1] // 2, axis=1) & ~paid
        return select(wanted, (self.surface or search).evaluate(probes, wanted), probed)

    def _probes(self, search: Search, old: Probing, x: Array, near: Points) -> tuple[Array, Array]:
        """Along the axes, and which of them are needed."""
        share, least = jnp.finfo(search.dtype).eps ** (0.4 if self.central else 0.5), 0 * x[0]
        central, (site, model, *_) = jnp.asarray(self.central), old.course
        if old.resolution is not None:
            # A central difference is best where its rounding and third derivative weigh the same.
            least = jnp.minimum(
                jnp.cbrt(old.resolution.at(near.value) / model.unit) / 3, _MOST_COARSE
            )
            first: Any = _FIRST_COARSE
            if old.course.first_step is not None:  # a probe must not leave the valley either
                first = jnp.minimum(first, old.course.first_step)
            least = jnp.where(site.point.scored, least, first) * old.resolution.is_coarse
            least = jnp.minimum(
                least, old.resolution.longest_steps(near.value) / nonzero(span(search))
            )
            central |= old.resolution.is_coarse
        return slopes.short_probes(search, x, share, least), slopes.needed(search, central)


def _each(fun: Any, search: Search, *rows: Any) -> Any:
    return jax.vmap(functools.partial(fun, search))(*rows)


def _resolved(
    search: Search, course: Course, old: Resolution, tried: Site, probed: Points
) -> tuple[Resolution, Array]:
    """With what the probes have shown, and whether the descent must begin again at its trial."""
    point, is_first = tried.point, ~course.site.point.scored
    new = jax.vmap(Resolution.noting)(old, point[None].join(probed.transpose()).transpose())
    forward = probed[:, : probed.value.shape[1] // 2]
    wanted = is_first & ~new.is_coarse & jnp.all(has_value(search, forward), axis=1)
    tested = search.evaluate(roughness.trials(point.x, forward.x), wanted)
    is_rough = roughness.is_rough(*(each.value[..., None] for each in (point, forward, tested)))
    has_steps = _shows_steps(course, tried, probed) | (is_rough & has_value(search, tested))
    new = new._replace(has_steps=new.has_steps | has_steps)
    new, too_long = jax.vmap(Resolution.bent)(new, point, probed)
    return new, (new.is_coarse & ~old.is_coarse) | (too_long & is_first)


def _shows_steps(old: Course, tried: Site, probed: Points) -> Array:
    """Whether no probe has changed the value, though the descent is still falling."""
    value = tried.point.value
    is_still = jnp.all(~probed.scored | (probed.value == value[:, None]), axis=1)
    has_fallen = old.site.point.value - value > _CLEAR_FALL * jnp.abs(value)
    return is_still & jnp.any(probed.scored, axis=1) & has_fallen


def _stretch(search: Search, old: Probing, tried: Points) -> Array:
    """By how much to lengthen a step that has gained, for one more trial; or else 1."""
    here, stretch = old.course.site.point, least_along(search, old.course, tried)
    stretch = jnp.where(stretch > 0, jnp.minimum(stretch, 10), 4)
    gained = tried.beats(here) & tried.beats(old.candidate) & on_one_surface(here, tried)
    inside = (tried.x > search.lower) & (tried.x < search.upper) | (old.course.line.step == 0)
    return jnp.where(gained & jnp.all(inside) & (stretch > 1.5), stretch, 1)


def _conjugate_probes(search: Search, old: Probing, at: Points) -> tuple[Array, Array]:
    """And whether they can be used."""
    (here, _), model, level = old.course.site, old.course.model, height(at, at)
    rounding = 20 * jnp.finfo(search.dtype).eps * jnp.abs(level)
    rise = jnp.maximum(rounding, 1e-10 * (height(here, at) - level)) / model.unit
    probes = slopes.conjugate_probes(search, at.x, model.curvature.inverse, rise)
    usable = jnp.all((probes > search.lower) & (probes < search.upper))
    usable &= ~model.is_fresh & on_one_surface(here, at)
    return probes, usable if old.resolution is None else usable & ~old.resolution.is_coarse
