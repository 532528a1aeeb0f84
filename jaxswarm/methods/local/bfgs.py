"""BFGS inside the box, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, number
from jaxswarm.methods.descents.curvature import Dense, secant_terms
from jaxswarm.methods.descents.lines import Wolfe
from jaxswarm.methods.descents.sites import Site, direction, on_one_surface, projected_gradient
from jaxswarm.methods.descents.slopes import gradient_cost, survey
from jaxswarm.numerics.geometry import norm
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
        pulled = Dense(memory.inverse_hessian).times(projected_gradient(search, site))
        line = aim(search, site, pulled, self.tolerance).searched(search)
        memory, _, converged = learn(search, memory, line, self.tolerance)
        search.converge(converged)
        return memory.site.point.repeat(1), memory


def afresh(search: Search, site: Site) -> Curvature:
    return Curvature(site, jnp.eye(search.dim, dtype=search.dtype), jnp.asarray(True))


def aim(search: Search, site: Site, pulled: Array, tolerance: float) -> Wolfe:
    """The next line, from the inverse Hessian times the projected gradient."""
    way = jnp.where(_settled(search, site, tolerance), 0, direction(search, site, pulled))
    return Wolfe.start(search, site, way)


def learn(
    search: Search, memory: Curvature, line: Wolfe, tolerance: float
) -> tuple[Curvature, Array, Array]:
    """The memory at the end of a line search, what `aim` needs of it, and whether that is the end.

    A line that goes on leaves the matrix as it is, so that it can be updated in place.
    """
    site, reached, old = line.origin, line.best, Dense(memory.inverse_hessian)
    improved = reached.point.beats(site.point)
    stalled = ~improved & memory.fresh & site.point.scored
    converged = reached.point.scored & (_settled(search, reached, tolerance) | stalled)
    held, gradient = (projected_gradient(search, end) for end in (site, reached))
    step = reached.point.x - site.point.x
    change = jnp.where(held != site.gradient, 0, reached.gradient - site.gradient)
    # In one pass, which the update must wait for and so needs no copy of the matrix.
    bent, pulled = jax.vmap(old.times)(jnp.stack([change, gradient]))
    u, v = secant_terms(step, change, bent)
    sound = (jnp.sum(step * change) > 0) & jnp.isfinite(jnp.sum(jnp.abs(u)) * jnp.sum(jnp.abs(v)))
    onward = improved & on_one_surface(site.point, reached.point)
    u, v = (jnp.where(sound & line.done, term, 0) for term in (u, v))
    pulled += u * jnp.sum(v * gradient) + v * jnp.sum(u * gradient)
    new = afresh(search, reached)._replace(fresh=jnp.where(line.done, ~onward, memory.fresh))
    inverse = jnp.where(onward | ~line.done, old.plus(u, v).inverse, new.inverse_hessian)
    return new._replace(inverse_hessian=inverse), jnp.where(onward, pulled, gradient), converged


def _settled(search: Search, site: Site, tolerance: float) -> Array:
    return site.point.feasible & (norm(projected_gradient(search, site)) <= tolerance)
