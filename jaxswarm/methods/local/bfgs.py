"""BFGS inside the box, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.differences import gradient_cost
from jaxswarm.kit import Cost, Method, Points, Search, number
from jaxswarm.methods.local.solvers.inverse_hessian import Dense, secant_terms
from jaxswarm.methods.local.solvers.iterate import (
    Iterate,
    has_same_merit,
    newton_direction,
    projected_gradient,
)
from jaxswarm.methods.local.solvers.line_search import Wolfe
from jaxswarm.numerics.geometry import norm
from jaxswarm.problem.problem import Problem


class BFGSState(NamedTuple):
    iterate: Iterate
    inverse_hessian: Array
    fresh: Array  # whether it is still the identity


class BFGS(Method):
    """The BFGS local search from B0 = I, with a line search for the strong Wolfe conditions.

    It starts at `x0` or at a random point, and ends when the gradient's norm, without the parts
    that push against a bound, is at most `tolerance`. A value with its gradient counts as one
    evaluation; without a gradient, central differences cost 2 dim more. Integers do not move.

    Gaps filled: steps are projected onto the box; a failed line search resets B, and a second in a
    row ends the run, as the precision is used up; a start without a finite value is drawn again.

    Args:
        tolerance: the projected gradient's norm at which it ends.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        J. Nocedal and S. J. Wright, *Numerical Optimization*, second edition, Springer, 2006.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.BFGS(tolerance=1e-4)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    terminates = uses_gradients = True

    tolerance: float = number(1e-6, 0)

    def cost(self, problem: Problem) -> Cost:
        return Cost(1, gradient_cost(problem), None)

    def init(self, search: Search) -> tuple[Points, BFGSState]:
        iterate = Iterate.at(
            search, search.scatter(()) if search.seeds is None else search.seeds.x[0]
        )
        return iterate.point.repeat(1), initial_state(search, iterate)

    def step(
        self, search: Search, population: Points, memory: BFGSState
    ) -> tuple[Points, BFGSState]:
        iterate = search.when(
            ~memory.iterate.point.scored,
            lambda _: Iterate.at(search, search.scatter(())),
            memory.iterate,
            short=True,
        )
        product = Dense(memory.inverse_hessian).times(projected_gradient(search, iterate))
        line = next_line(search, iterate, product, self.tolerance).searched(search)
        memory, _, converged = update(search, memory, line, self.tolerance)
        search.converge(converged)
        return memory.iterate.point.repeat(1), memory


def initial_state(search: Search, iterate: Iterate) -> BFGSState:
    return BFGSState(iterate, jnp.eye(search.dim, dtype=search.dtype), jnp.asarray(True))


def next_line(search: Search, iterate: Iterate, product: Array, tolerance: float) -> Wolfe:
    """The next line, from the inverse Hessian times the projected gradient."""
    direction = jnp.where(
        _is_stationary(search, iterate, tolerance), 0, newton_direction(search, iterate, product)
    )
    return Wolfe.start(search, iterate, direction)


def update(
    search: Search, memory: BFGSState, line: Wolfe, tolerance: float
) -> tuple[BFGSState, Array, Array]:
    """The memory at the end of a line search, what `next_line` needs of it, and whether that is the
    end.

    A line that goes on leaves the matrix as it is, so that it can be updated in place.
    """
    iterate, reached, old = line.origin, line.best, Dense(memory.inverse_hessian)
    improved = reached.point.beats(iterate.point)
    stalled = ~improved & memory.fresh & iterate.point.scored
    converged = reached.point.scored & (_is_stationary(search, reached, tolerance) | stalled)
    held, gradient = (projected_gradient(search, end) for end in (iterate, reached))
    step = reached.point.x - iterate.point.x
    change = jnp.where(held != iterate.gradient, 0, reached.gradient - iterate.gradient)
    # In one pass, which the update must wait for and so needs no copy of the matrix.
    times_change, product = jax.vmap(old.times)(jnp.stack([change, gradient]))
    u, v = secant_terms(step, change, times_change)
    sound = (jnp.sum(step * change) > 0) & jnp.isfinite(jnp.sum(jnp.abs(u)) * jnp.sum(jnp.abs(v)))
    continues = improved & has_same_merit(iterate.point, reached.point)
    u, v = (jnp.where(sound & line.done, term, 0) for term in (u, v))
    product += u * jnp.sum(v * gradient) + v * jnp.sum(u * gradient)
    new = initial_state(search, reached)._replace(
        fresh=jnp.where(line.done, ~continues, memory.fresh)
    )
    inverse = jnp.where(continues | ~line.done, old.plus(u, v).matrix, new.inverse_hessian)
    return new._replace(inverse_hessian=inverse), jnp.where(continues, product, gradient), converged


def _is_stationary(search: Search, iterate: Iterate, tolerance: float) -> Array:
    return iterate.point.feasible & (norm(projected_gradient(search, iterate)) <= tolerance)
