"""A real-coded genetic algorithm, the baseline of the Collective Animal Behavior paper."""

import jax.numpy as jnp

from jaxswarm.kit import Cost, Method, Points, Search, number, select, size, switch
from jaxswarm.numerics.random import to_normal
from jaxswarm.numerics.ranking import indices, roulette, take
from jaxswarm.problem.problem import Problem


class GA(Method):
    """A genetic algorithm with roulette selection, arithmetic crossover and Gaussian mutation.

    Gaps filled: the roulette's weight is the distance to the worst value, so any sign works; the
    mutation's scale; elitism.

    Args:
        population: the individuals.
        crossover: the chance that a pair of parents gives `λ a + (1 - λ) b` and its mirror image.
            Rodzin uses 0.3.
        mutation: the chance that a gene mutates.
        mutation_scale: the mutation's σ, as a share of the box. A pair is its first and last value.
        elitism: whether the best point so far replaces the worst child.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        S. I. Rodzin, "A computational model of the collective behavior of a group of animals".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.GA(mutation=0.3)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(50, least=2)
    crossover: float = number(0.8, 0, 1)
    mutation: float = number(0.1, 0, 1)
    mutation_scale: float | tuple[float, float] = number((0.2, 1e-5), positive=True, pair=True)
    elitism: bool = switch(True)

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        count, pairs = self.population, (self.population + 1) // 2
        parents = roulette(population.merits(), search.draws.uniform((2 * pairs,))).reshape(-1, 2)
        mates, blend = search.draws.uniform_pair((pairs,))
        blend = jnp.repeat(jnp.where(mates < self.crossover, blend, 0), 2)[:count, None]
        own, other = (
            take(population.x, p.reshape(-1)[:count]) for p in (parents, parents[:, ::-1])
        )
        mutates, quantile = search.draws.uniform_pair(own.shape)
        sigma = search.shrinking(self.mutation_scale) * search.width[None]
        mutations = jnp.where(mutates < self.mutation, sigma * to_normal(quantile), 0)
        elite = search.best.repeat(1)
        children = search.evaluate(own + blend * (other - own) + mutations)
        if not self.elitism:
            return children, None
        worst = indices(count) == children.argworst(jnp.ones(count, bool))
        return select(worst, elite, children), None
