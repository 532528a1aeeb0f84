"""NSGA-II, the genetic algorithm for several objectives."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Points, Search, number, size
from jaxswarm.multiobjective.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.multiobjective.dominance import crowding, front_numbers
from jaxswarm.multiobjective.variation import polynomial, simulated_binary
from jaxswarm.numerics.ranking import order, precedes, take
from jaxswarm.problem.problem import Problem


class Generation(NamedTuple):
    members: Candidates
    fronts: Array
    crowding: Array


class NSGA2(FrontMethod):
    """NSGA-II (Deb, Pratap, Agarwal and Meyarivan, 2002), for `js.pareto`.

    Parents and children are sorted into fronts. The better fronts survive, and of the last one that
    fits in part, the points that are least crowded.

    Gaps filled: the operators are in their forms for a box, and each tournament draws its two
    entrants afresh.

    Args:
        population: the individuals.
        crossover: p_c of simulated binary crossover.
        crossover_index: its η_c.
        mutation: p_m of polynomial mutation; by default 1 / dim.
        mutation_index: its η_m.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        K. Deb, A. Pratap, S. Agarwal and T. Meyarivan, "A fast and elitist multiobjective genetic
        algorithm: NSGA-II", *IEEE Transactions on Evolutionary Computation* 6(2), 2002.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.zdt(1, dim=4)
        >>> front = js.pareto(problem.fun, problem.space, js.NSGA2(population=20), iterations=30)
        >>> front.fun.shape[1]
        2
    """

    population: int = size(100, least=4)
    crossover: float = number(0.9, 0, 1)
    crossover_index: float = number(20.0, 0)
    mutation: float | None = number(None, 0, 1)
    mutation_index: float = number(20.0, 0)

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def init(self, search: Search) -> tuple[Points, Generation]:
        first = Candidates.at(search, with_starts(search, search.scatter((self.population,))))
        return first.shown(search), self._survivors(first)

    def step(
        self, search: Search, population: Points, memory: Generation
    ) -> tuple[Points, Generation]:
        one, other = self._parents(search, memory)
        children = simulated_binary(search, one, other, self.crossover, self.crossover_index)
        chance = 1 / search.dim if self.mutation is None else self.mutation
        children = polynomial(search, children[: self.population], chance, self.mutation_index)
        memory = self._survivors(memory.members.join(Candidates.at(search, children)))
        return memory.members.shown(search), memory

    def _parents(self, search: Search, old: Generation) -> Array:
        """The winners of binary tournaments by the crowded comparison, in two halves."""
        entrants = search.draws.distinct((2, (self.population + 1) // 2), self.population, 2)
        one, other = ((take(old.fronts, who), -take(old.crowding, who)) for who in entrants)
        return take(old.members.x, jnp.where(precedes(other, one), entrants[1], entrants[0]))

    def _survivors(self, pool: Candidates) -> Generation:
        fronts = front_numbers(pool.values, pool.violation)
        distances = crowding(pool.values, fronts)
        kept = order(fronts, -distances)[: self.population]
        return Generation(pool.pick(kept), take(fronts, kept), take(distances, kept))
