"""The separable natural evolution strategy."""

import math
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, number, size
from jaxswarm.methods.distribution.base import Distribution, first_step, moved
from jaxswarm.methods.distribution.generation import Generation
from jaxswarm.methods.evolution.attempts import smallest_population
from jaxswarm.problem.problem import Problem


class Separable(NamedTuple):
    mean: Array
    deviations: Array


class SNES(Distribution):
    """The separable natural evolution strategy.

    A Gaussian with a deviation for each variable follows the natural gradient of its members'
    ranks.

    Gaps filled: the mean and the members are clipped to the bounds, and no deviation grows wider
    than these. Members of equal value share their ranks.

    Args:
        population: λ; by default 4 + 3 ln(dim).
        sigma: the first deviations, as a multiple of the space's step. A box's step is a fifth of
            it.
        mean_rate: η_μ.
        sigma_rate: η_σ; by default (3 + ln(dim)) / (5 sqrt(dim)).

    Raises:
        ValueError: if a setting is outside its range.

    References:
        T. Schaul, T. Glasmachers and J. Schmidhuber, "High dimensions and heavy tails for natural
        evolution strategies", *GECCO*, 2011.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.SNES(population=16)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int | None = size(None, least=2)
    sigma: float = number(1.0, positive=True)
    mean_rate: float = number(1.0, 0)
    sigma_rate: float | None = number(None, 0)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        usual = (3 + math.log(problem.dim)) / (5 * math.sqrt(problem.dim))
        return self._with(
            population=self.members(problem),
            sigma_rate=usual if self.sigma_rate is None else self.sigma_rate,
        )

    def members(self, problem: Problem) -> int:
        return self.population or smallest_population(problem.dim)

    def first_memory(self, search: Search, mean: Array) -> Separable:
        return Separable(mean, self.sigma * first_step(search))

    def step(
        self, search: Search, population: Points, memory: Separable
    ) -> tuple[Points, Separable]:
        members = self.members(search.problem)
        generation = Generation(search, members)
        population = generation.evaluate(*memory)
        shares = jnp.maximum(math.log(members / 2 + 1) - jnp.log(generation.ranks() + 1), 0)
        utilities = jnp.where(jnp.any(shares > 0), shares / jnp.sum(shares) - 1 / members, 0)
        mean = memory.mean + self.mean_rate * memory.deviations * generation.pull(utilities)
        # The paper sums u (z² - 1), which is the same, as the utilities sum to 0.
        deviations = memory.deviations * jnp.exp(self.sigma_rate / 2 * generation.spread(utilities))  # type: ignore[operator]
        deviations = jnp.minimum(deviations, search.upper - search.lower)
        return population, Separable(moved(search, mean), deviations)
