"""A real-coded genetic algorithm, the baseline of the Collective Animal Behavior paper."""

import jax.numpy as jnp

from jaxswarm.kit import Cost, Method, Points, Search, number, select, size, switch
from jaxswarm.numerics.random import to_normal
from jaxswarm.numerics.ranking import indices, roulette, take
from jaxswarm.problem.problem import Problem


class GA(Method):
    """Roulette selection, arithmetic crossover and Gaussian mutation.

    crossover: the chance that a pair of parents gives `λ a + (1 - λ) b` and its mirror image.
    mutation: the chance that a gene mutates. The CAB paper uses 0.3 and 0.1.
    mutation_scale: the mutation's σ as a share of the box; a pair is its first and last value.
    elitism: the best point so far replaces the worst child.

    Gaps filled: the roulette's weight is the distance to the worst value, so any sign works; the
    mutation's scale; elitism.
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
