"""BFGS inside the box, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, number, select
from jaxswarm.methods.local.descent import (
    Site,
    gradient_cost,
    inward,
    line_search,
    projected_gradient,
    survey,
)
from jaxswarm.numerics.geometry import matmul, nonzero, norm
from jaxswarm.problem.problem import Problem


class Curvature(NamedTuple):
    site: Site
    inverse_hessian: Array
    fresh: Array  # whether it is still the identity


class BFGS(Method):
    """The BFGS local search from B0 = I, with a line search for the strong Wolfe conditions.

    It starts at `x0` or at a random point, and ends when the gradient's norm, without the parts
    that push against a wall, is at most `tolerance`. A value with its gradient counts as one
    evaluation; without a gradient, central differences cost 2 dim more. Integers do not move.

    Gaps filled: steps are projected onto the box; a failed line search resets B, and a second in a
    row ends the run, as the precision is used up; a start without a finite value is drawn again.
    """

    terminates = uses_gradients = True

    tolerance: float = number(1e-6, 0)

    def cost(self, problem: Problem) -> Cost:
        return Cost(1, gradient_cost(problem), None)

    def init(self, search: Search) -> tuple[Points, Curvature]:
        site = survey(search, search.scatter(()) if search.seeds is None else search.seeds.x[0])
        return site.point.repeat(1), _afresh(search, site)

    def step(
        self, search: Search, population: Points, memory: Curvature
    ) -> tuple[Points, Curvature]:
        site = search.when(
            ~memory.site.point.scored, lambda _: survey(search, search.scatter(())), memory.site
        )
        gradient = projected_gradient(search, site)
        direction = inward(search, site.point.x, -matmul(memory.inverse_hessian, gradient))
        held = gradient != site.gradient
        settled = self._settled(search, site)
        reached = line_search(search, site, jnp.where(held | settled, 0, direction))
        improved = reached.point.beats(site.point)
        stalled = ~improved & memory.fresh
        search.converge(reached.point.scored & (self._settled(search, reached) | stalled))
        change = jnp.where(held, 0, reached.gradient - site.gradient)
        updated = _update(memory.inverse_hessian, reached.point.x - site.point.x, change)
        onward = improved & (reached.point.feasible == site.point.feasible)
        memory = select(onward, Curvature(reached, updated, ~onward), _afresh(search, reached))
        return reached.point.repeat(1), memory

    def _settled(self, search: Search, site: Site) -> Array:
        return site.point.feasible & (norm(projected_gradient(search, site)) <= self.tolerance)


def _afresh(search: Search, site: Site) -> Curvature:
    return Curvature(site, jnp.eye(search.dim, dtype=search.dtype), jnp.asarray(True))


def _update(inverse: Array, step: Array, change: Array) -> Array:
    """H + (1 + y'Hy / s'y) ss' / s'y - (Hy s' + s y'H) / s'y, if the curvature s'y is above 0."""
    curvature = jnp.sum(step * change)
    scaled_step, pulled = step / nonzero(curvature), matmul(inverse, change)
    growth = 1 + jnp.sum(change * pulled) / nonzero(curvature)
    cross = jnp.outer(pulled, scaled_step)
    updated = inverse + growth * jnp.outer(step, scaled_step) - cross - cross.T
    return jnp.where((curvature > 0) & jnp.all(jnp.isfinite(updated)), updated, inverse)
