"""Collective Animal Behavior. The numbers in the comments are the paper's equations."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, number, size
from jaxswarm.numerics.geometry import distances
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem


class Memories(NamedTuple):
    historic: Points  # Mh, best first; places emptied by dominance rank last


class CAB(Method):
    """Collective Animal Behavior, as Rodzin describes it.

    Mg holds the generation's B best, and Mh the B best so far, no two closer than ρ. The first B
    agents go to `Mh + v`. Each other one, with chance P, moves to `x + r (m - x)`, r in [-1, 1],
    where m is the nearest member of Mh (chance H) or of Mg; otherwise it starts anew.

    Gap filled: when Mh holds fewer than B, the first B agents take its members in turn.

    Args:
        population: Np, the agents.
        memory_size: B.
        move_probability: P.
        history_probability: H.
        perturbation: the largest v, as a share of the box. A pair is its first and last value. The
            paper gives no scale, and a fixed one stalls.
        separation: ρ, over the box's mean width.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        E. Cuevas and others, "An algorithm for global optimization inspired by collective animal
        behavior", *Discrete Dynamics in Nature and Society*, 2012.

        S. I. Rodzin, "A computational model of the collective behavior of a group of animals".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.CAB(memory_size=5)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(50, least=2)
    memory_size: int = size(10)
    move_probability: float = number(0.8, 0, 1)
    history_probability: float = number(0.8, 0, 1)
    perturbation: float | tuple[float, float] = number((0.1, 1e-7), positive=True, pair=True)
    separation: float = number(0.1, 0)

    def _check_together(self) -> None:
        if self.memory_size >= self.population:
            raise ValueError("memory_size must be less than the population")

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def remembered(self, memory: Memories) -> Array:
        return jnp.where(memory.historic.scored[:, None], memory.historic.x, 0)

    def init(self, search: Search) -> tuple[Points, Memories]:
        agents = search.populate(self.population).sorted()
        return agents, Memories(agents[: self.memory_size])

    def step(self, search: Search, population: Points, memory: Memories) -> tuple[Points, Memories]:
        generation, others = population.x[: self.memory_size], population.x[self.memory_size :]
        held = jnp.maximum(jnp.sum(memory.historic.scored, dtype=jnp.int32), 1)
        historic = take(memory.historic.x, indices(self.memory_size) % held)
        reach = search.shrinking(self.perturbation) * search.width[None]
        keepers = historic + reach * search.draws.uniform(historic.shape, -1, 1)  # 2
        movers = self._move(search, others, historic, generation)
        agents = search.evaluate(jnp.concatenate([keepers, movers])).sorted()
        return agents, Memories(self._dominate(search, memory.historic, agents[: self.memory_size]))

    def _move(self, search: Search, x: Array, historic: Array, generation: Array) -> Array:
        moves, by_history, r = search.draws.uniform((3, len(x), 1))
        members = jnp.concatenate([historic, generation])
        in_historic = indices(len(members))[None] < self.memory_size
        allowed = in_historic == (by_history < self.history_probability)
        nearest = jnp.argmin(jnp.where(allowed, distances(x, members), jnp.inf), axis=1)
        neighbourly = x + (2 * r - 1) * (take(members, nearest) - x)  # 3
        return jnp.where(moves < self.move_probability, neighbourly, search.scatter((len(x),)))  # 4

    def _dominate(self, search: Search, historic: Points, generation: Points) -> Points:
        united = historic.join(generation).sorted()
        near = distances(united.x, united.x) < self.separation * jnp.mean(search.width)
        beaten = jnp.any(jnp.tril(near, -1), axis=1)  # 5
        return united.only(~beaten).sorted()[: self.memory_size]
