"""BFGS inside the box, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, number, select
from jaxswarm.methods.local.descent import (
    Line,
    Site,
    gradient_cost,
    inward,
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
        return site.point.repeat(1), afresh(search, site)

    def step(
        self, search: Search, population: Points, memory: Curvature
    ) -> tuple[Points, Curvature]:
        site = search.when(
            ~memory.site.point.scored,
            lambda _: survey(search, search.scatter(())),
            memory.site,
            short=True,
        )
        line = aim(search, memory._replace(site=site), self.tolerance).searched(search)
        memory, converged = learn(search, memory, line, self.tolerance)
        search.converge(converged)
        return memory.site.point.repeat(1), memory


def afresh(search: Search, site: Site) -> Curvature:
    return Curvature(site, jnp.eye(search.dim, dtype=search.dtype), jnp.asarray(True))


def aim(search: Search, memory: Curvature, tolerance: float) -> Line:
    site = memory.site
    gradient = projected_gradient(search, site)
    direction = inward(search, site.point.x, -matmul(memory.inverse_hessian, gradient))
    still = (gradient != site.gradient) | _settled(search, site, tolerance)
    return Line.start(search, site, jnp.where(still, 0, direction))


def learn(
    search: Search, memory: Curvature, line: Line, tolerance: float
) -> tuple[Curvature, Array]:
    """The memory at the end of a line search, and whether the descent has ended."""
    site, reached = line.origin, line.best
    improved = reached.point.beats(site.point)
    stalled = ~improved & memory.fresh
    converged = reached.point.scored & (_settled(search, reached, tolerance) | stalled)
    held = projected_gradient(search, site) != site.gradient
    change = jnp.where(held, 0, reached.gradient - site.gradient)
    updated = _update(memory.inverse_hessian, reached.point.x - site.point.x, change)
    onward = improved & (reached.point.feasible == site.point.feasible)
    return select(onward, Curvature(reached, updated, ~onward), afresh(search, reached)), converged


def _settled(search: Search, site: Site, tolerance: float) -> Array:
    return site.point.feasible & (norm(projected_gradient(search, site)) <= tolerance)


def _update(inverse: Array, step: Array, change: Array) -> Array:
    """H + (1 + y'Hy / s'y) ss' / s'y - (Hy s' + s y'H) / s'y, if the curvature s'y is above 0."""
    curvature = jnp.sum(step * change)
    scaled_step, pulled = step / nonzero(curvature), matmul(inverse, change)
    growth = 1 + jnp.sum(change * pulled) / nonzero(curvature)
    cross = jnp.outer(pulled, scaled_step)
    updated = inverse + growth * jnp.outer(step, scaled_step) - cross - cross.T
    bound = jnp.sum(jnp.abs(growth * step) + 2 * jnp.abs(pulled)) * jnp.sum(jnp.abs(scaled_step))
    return jnp.where((curvature > 0) & jnp.isfinite(bound), updated, inverse)
