"""The grey wolf optimizer."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, size
from jaxswarm.numerics.ranking import take
from jaxswarm.problem.problem import Problem

_TRIES = 16


class GWO(Method):
    """Grey wolf optimizer (Mirjalili, Mirjalili and Lewis, 2014), as the lecture notes give it.

    A wolf moves to the mean of `x_m - A |C x_m - x|` over the pack's best three x_m, with fresh
    vectors A = 2 a r1 - a and C = 2 r2.

    Args:
        population: the wolves.
        schedule: "linear" is a = 2 (1 - k / K), and "quadratic" is a = 2 (1 - k² / K²).
        anchor: `C x_m` ties the step to the origin, so the published rule ("origin") takes useless
            steps in a box far from it. "box" uses the box's point nearest to the origin, which is
            the same whenever the box contains the origin.
        walls: the rule for a wolf that would leave the box. "clip" stops it at the bound. "redraw"
            draws its vectors again until it is inside, and clips after 16 tries.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        S. Mirjalili, S. M. Mirjalili and A. Lewis, "Grey wolf optimizer", *Advances in Engineering
        Software* 69, 2014.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.GWO(schedule="quadratic")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(30, least=3)
    schedule: str = choice("linear", ("linear", "quadratic"))
    anchor: str = choice("box", ("box", "origin"))
    walls: str = choice("clip", ("clip", "redraw"))

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        a = 2 * (1 - (search.progress if self.schedule == "linear" else search.progress**2))
        origin = search.anchor(self.anchor)[None]
        leaders = take(population.x, population.order()[:3])

        def hunt() -> Array:
            total = jnp.zeros_like(population.x)
            for leader in leaders[:, None]:
                r1, r2 = search.draws.uniform_pair(total.shape)
                distance = jnp.abs(2 * r2 * (leader - origin) - (population.x - origin))
                total += leader - a * (2 * r1 - 1) * distance
            return total / 3

        def again(_: Array, x: Array) -> Array:
            return jnp.where(jnp.all(x == search.clip(x), axis=1, keepdims=True), x, hunt())

        x = hunt() if self.walls == "clip" else search.loop(_TRIES - 1, again, hunt())
        return search.evaluate(x), None
