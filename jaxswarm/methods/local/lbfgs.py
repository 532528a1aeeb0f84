"""L-BFGS in units of the box: the polish, and the local search of `auto`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Method, Points, Search, select
from jaxswarm.methods.local.descent import Site, height, inward, projected_gradient, survey
from jaxswarm.numerics.geometry import nonzero, norm

_FIRST_STEP = 0.02  # a share of the box
_STILL_STEEP = 0.9  # Wolfe's curvature constant
_MOST_REJECTIONS = 15


class Heading(NamedTuple):
    step: Array  # from the site to the next trial
    curvature: Any
    unit: Array  # the objective's scale when the curvature was last reset


class Descent(NamedTuple):
    site: Site
    heading: Heading
    rejections: Array

    @classmethod
    def at(cls, search: Search, x: Array) -> "Descent":
        """A descent whose first step evaluates `x`."""
        zeros, one = jnp.zeros_like(x), jnp.ones((), x.dtype)
        heading = Heading(zeros, _no_curvature(x), one)
        return cls(Site(search.unscored(x), zeros), heading, jnp.int32(0))


def _preconditioner() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=8)


def _no_curvature(x: Array) -> Any:
    empty = _preconditioner().init(x)  # its weights come in JAX's default precision, not in x's
    return empty._replace(weights_memory=empty.weights_memory.astype(x.dtype))


class LBFGS(Method):
    """Optax's L-BFGS from the best starting point. It ends when even steepest descent fails.

    An iteration is one trial of the line search, so no run waits for another's, and the compiled
    program is a third the size of one with a search in a loop.
    """

    terminates = True

    def init(self, search: Search) -> tuple[Points, Descent]:
        start = search.populate(1)
        return start, Descent.at(search, start.x[0])

    def step(self, search: Search, population: Points, memory: Descent) -> tuple[Points, Descent]:
        memory, ended = descend(search, memory)
        search.converge(ended)
        return memory.site.point.repeat(1), memory


def descend(search: Search, old: Descent) -> tuple[Descent, Array]:
    """One trial, then a longer step, a shorter one or a new direction; and whether it has ended."""
    here, step = old.site.point, old.heading.step
    trial = survey(search, here.x + step, unless_worse_than=here)
    accepted, moved = trial.point.beats(here), trial.point.x - here.x
    slope = jnp.sum(old.site.gradient * moved)
    new_surface = accepted & ((trial.point.feasible != here.feasible) | ~here.scored)
    onward = jnp.sum(trial.gradient * inward(search, trial.point.x, moved))
    steep = accepted & ~new_surface & (onward < _STILL_STEEP * slope)
    base = height(here, here)
    lost_in_rounding = ~(-slope > jnp.finfo(search.dtype).eps * jnp.abs(base) / 4)
    failed = ~accepted & (lost_in_rounding | (old.rejections >= _MOST_REJECTIONS))
    parabola = -slope / (2 * (height(trial.point, here) - base - slope))
    shorter = jnp.where(parabola > 0, jnp.clip(parabola, 0.1, 0.5), 0.3)
    site = select(accepted, trial, old.site)
    heading = lax.cond(
        (accepted & ~steep) | failed,
        lambda: _turn(search, site, old.heading, failed | new_surface),
        lambda: old.heading._replace(step=step * jnp.where(steep, 3, shorter)),
    )
    rejections = jnp.where(accepted | failed, 0, old.rejections + 1)
    return Descent(site, heading, rejections), failed & (old.heading.curvature.count <= 1)


def _turn(search: Search, site: Site, old: Heading, forget: Array) -> Heading:
    x, slopes = site.point.x, projected_gradient(search, site) * search.width
    unit = jnp.where(forget, nonzero(norm(slopes)) / _FIRST_STEP, old.unit)
    curvature = select(forget, _no_curvature(x), old.curvature)
    position = (x - search.lower) / nonzero(search.width)
    step, curvature = _preconditioner().update(slopes / unit, curvature, position)
    step = jnp.where(slopes == 0, 0, -jnp.nan_to_num(step))
    return Heading(step / jnp.maximum(jnp.max(jnp.abs(step)), 1) * search.width, curvature, unit)
