"""Multistart, a baseline of the Collective Animal Behavior paper."""

import jax.numpy as jnp

from jaxswarm.kit import Cost, Method, Points, Search, count, number
from jaxswarm.kit.nesting import Nested
from jaxswarm.methods.local.bfgs import BFGS
from jaxswarm.methods.local.descent import gradient_cost
from jaxswarm.problem.problem import Problem


class Multistart(Method):
    """One iteration is a whole `BFGS` search from a new random point; the first starts at `x0`.

    tolerance: the gradient norm at which a local search ends.
    local_iterations: the most iterations of one.
    """

    uses_gradients = True

    tolerance: float = number(1e-6, 0)
    local_iterations: int = count(1000)

    def cost(self, problem: Problem) -> Cost:
        return Cost(1, gradient_cost(problem), None)

    def init(self, search: Search) -> tuple[Points, None]:
        return search.populate(1), None

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        start = jnp.where(search.iteration == 0, population.x, search.scatter((1,)))
        local = Nested(search, BFGS()._with(tolerance=self.tolerance), self.local_iterations)
        return local.run(search.unscored(start)).points, None
