"""What the adaptive kinds of differential evolution share. The operators are JADE's (Zhang and
Sanderson, 2009).
"""

from typing import Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Search, size
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem


class ShrinkingMethod(Method):
    """A population that shrinks linearly over the budget."""

    _per_variable = 0  # members at first, unless the budget is small

    population: int | None = size(None, least=4)
    final_population: int = size(4, least=4)

    def _check_together(self) -> None:
        if self.population is not None and self.population < self.final_population:
            raise ValueError("final_population must not exceed the population")

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        affordable = 2000 if evaluations is None else min(max(evaluations // 100, 12), 2000)
        automatic = max(min(self._per_variable * problem.dim, affordable), self.final_population)
        return self._with(population=self.population or automatic)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.population or 0, self.final_population, self.population, scheduled=True)

    def _size_now(self, search: Search, first: int) -> Array:
        """Before rounding, in which the methods differ."""
        return first - (first - self.final_population) * search.progress


def mutations_around(search: Search, centre: Array) -> Array:
    """F from Cauchy's distribution above 0, by inversion: the same as drawing again until F > 0."""
    angle = search.draws.uniform(centre.shape, jnp.arctan(-centre / 0.1), jnp.pi / 2)
    return jnp.clip(jnp.abs(centre + 0.1 * jnp.tan(angle)), 1e-6, 1)


def crossings(search: Search, cr: Array) -> Array:
    """Which coordinates a trial takes from its mutant: one, and each other with the chance `cr`."""
    always = indices(search.dim) == search.draws.integers((*cr.shape, 1), search.dim)
    return always | (search.draws.uniform((*cr.shape, search.dim)) < cr[..., None])


def crossed(search: Search, parents: Array, mutants: Array, cr: Array) -> Array:
    return search.pull_inside(jnp.where(crossings(search, cr), mutants, parents), parents)


def lehmer(values: Array, weights: Array) -> Array:
    """Lehmer's mean along the last axis, and 0 without any weight."""
    return jnp.sum(weights * values**2, axis=-1) / nonzero(jnp.sum(weights * values, axis=-1))
