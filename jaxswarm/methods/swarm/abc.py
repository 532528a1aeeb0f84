"""The artificial bee colony. The numbers in the comments are the lecture notes' steps."""

from typing import Self, cast

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, count, select, size
from jaxswarm.numerics.ranking import indices, roulette, take
from jaxswarm.problem.problem import Problem


class ABC(Method):
    """Artificial bee colony (Karaboga, 2005), as the lecture notes give it.

    A bee moves one random coordinate of a source to `x + φ (x - x_other)`, φ in [-1, 1], and the
    source keeps the change if it is better. Each source has one worker, and as many onlookers
    choose sources with weight 1 / (1 + f) for f >= 0, else 1 + |f|.

    Args:
        population: SN, the food sources.
        limit: of the sources that are unchanged for this many iterations, the worst is abandoned.
            By default it is SN * dim / 2, which is the usual SN * dim visits.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        D. Karaboga, "An idea based on honey bee swarm for numerical optimization", report TR06,
        Erciyes University, 2005.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.ABC(population=30)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(20, least=2)
    limit: int | None = count(None)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        if self.limit is not None:
            return self
        return self._with(limit=max(self.population * problem.dim // 2, 1))

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.population, 2 * self.population, 2 * self.population + 1)

    def init(self, search: Search) -> tuple[Points, Array]:
        return search.populate(self.population), jnp.zeros(self.population, jnp.int32)

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        everyone = indices(self.population)
        sources = population.improved_by(self._visit(search, population.x, population.x, everyone))
        chosen = roulette(_weights(sources), search.draws.uniform((self.population,)))  # 4
        visits = self._visit(search, sources.x, take(sources.x, chosen), chosen)  # 5
        best_visit, visited = visits.argbest_in_groups(chosen, self.population)
        sources = sources.improved_by(visits[best_visit].only(visited))  # 6
        idle = jnp.where(sources.beats(population), 0, memory + 1)
        forgotten = idle >= cast(int, self.limit)  # 7
        abandoned = forgotten & (everyone == sources.argworst(forgotten))

        def fly(_: Points) -> Points:
            return search.evaluate(search.scatter((1,)))

        scout = search.when(jnp.any(forgotten), fly, search.unscored(sources.x[:1]), short=True)
        return select(abandoned, scout, sources), jnp.where(abandoned, 0, idle)

    def _visit(self, search: Search, sources: Array, x: Array, own: Array) -> Points:
        """2.1: a neighbour of each source `own`, whose positions are `x`."""
        axis = search.draws.integers(own.shape, search.dim)
        (other,) = search.draws.distinct(own.shape, self.population, 1, own)
        here, there = (take(sources.reshape(-1), row * search.dim + axis) for row in (own, other))
        moved = here + search.draws.uniform(own.shape, -1, 1) * (here - there)
        return search.evaluate(
            jnp.where(indices(search.dim)[None] == axis[:, None], moved[:, None], x)
        )


def _weights(sources: Points) -> Array:
    f = sources.costs()
    return jnp.where(sources.scored, jnp.where(f >= 0, 1 / (1 + jnp.abs(f)), 1 - f), 0)
