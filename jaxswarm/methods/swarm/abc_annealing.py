"""The bee colony with annealing. The numbers in the comments are the lecture notes' steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Cost, Method, Points, Search, number, select, size
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem


class ABCAnnealing(Method):
    """A bee colony whose workers are chosen by simulated annealing.

    The steps are the notes'; every formula but the new scouts' (9.1) is reconstructed. When more
    bees dance than the population holds, the best are kept.

    Args:
        population: B_s, the first scouts, and the most that there can be later.
        temperature: T_init, as a multiple of the first scouts' range of values.
        cooling: α.
        final_temperature: T_final, in the unit of `temperature`; the run ends below it. None never
            ends it.
        noise: w, in the noisy normalised values.
        floor: e, below which such a value is 0.
        mean_weight: η. A bee dances if `max(np - η mean(np), 0) / β > γ mean(np)`.
        damping: β.
        dance_threshold: γ.
        radius: Δ, as a share of the box. A pair is its first and last value.
        probes: the points that a dancer's local search tries within Δ.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        "Swarm algorithms", lecture notes; the manual's bibliography describes them.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.ABCAnnealing(cooling=0.9)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(12, least=2)
    temperature: float = number(1.0, positive=True)
    cooling: float = number(0.95, 0, 1, positive=True)
    final_temperature: float | None = number(None, 0)
    noise: float = number(0.1, 0, 1)
    floor: float = number(0.1, 0, 1)
    mean_weight: float = number(0.5, 0)
    damping: float = number(1.0, positive=True)
    dance_threshold: float = number(0.5, 0)
    radius: float | tuple[float, float] = number((0.3, 1e-5), positive=True, pair=True)
    probes: int = size(2)

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self.final_temperature is not None

    def cost(self, problem: Problem) -> Cost:
        most = 2 * self.population + (self.population - 1) * (self.probes + 1)
        return Cost(self.population, 2, most)

    def init(self, search: Search) -> tuple[Points, Array]:
        scouts = search.populate(self.population)
        return scouts, nonzero(jnp.ptp(scouts.costs()))

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        heat = self.temperature * self.cooling ** search.iteration.astype(search.dtype)
        workers = self._choose_workers(search, population, heat * memory)
        if self.final_temperature is not None:
            search.converge(heat * self.cooling < self.final_temperature)  # 7, 8

        def next_scouts(width: int) -> Points:
            places = self.population if width == self.population else (width - 2) // 3
            scouts = self._fly(search, self._breed(search, population, workers, places))
            return scouts.join(search.unscored(scouts.x[0]).repeat(self.population - len(scouts)))

        # A worker and its two children may all dance, and so may the best point.
        needed = jnp.where(search.best.scored, 3 * jnp.sum(workers) + 2, self.population)
        return search.narrowed(needed, self.population, next_scouts), memory

    def _breed(self, search: Search, scouts: Points, workers: Array, places: int) -> Points:
        """The best point, then each worker with its children: 4.1 `x ± U (x - best)` and 4.2
        `best ± U (x - best)`.
        """
        passed = jnp.cumsum(workers, dtype=jnp.int32)[:, None] <= indices(places)[None]
        who = jnp.sum(passed, axis=0, dtype=jnp.int32)
        present = who < self.population
        parents = scouts[who].only(present)
        x, best = parents.x, jnp.broadcast_to(search.best.x, parents.x.shape)
        steps = search.draws.uniform((places, 2, search.dim), -1, 1) * (x - best)[:, None]
        children = search.evaluate(jnp.stack([x, best], axis=1) + steps, present[:, None])
        families = parents[None].join(children.transpose()).transpose()
        return search.best.repeat(1).join(families.reshape(-1))  # 5.1

    def _fly(self, search: Search, bees: Points) -> Points:
        """The best point, and a scout near each dancer."""
        dancers = bees.only(self._dances(search, bees)).sorted()[: self.population - 1]
        reach = (search.shrinking(self.radius) * search.width)[None, None]
        probes = reach * search.draws.uniform((len(dancers), self.probes, search.dim), -1, 1)
        # Until something is finite every place is used, so that the search can leave a NaN region.
        present = dancers.scored | ~search.best.scored
        found = search.evaluate(dancers.x[:, None] + probes, present[:, None]).best()  # 6
        dancers = dancers.improved_by(found)
        flights = reach[0] * search.draws.uniform(dancers.x.shape, -1, 1)
        x = jnp.where(search.best.scored, dancers.x + flights, search.scatter((len(dancers),)))
        scouts = search.evaluate(x, present)  # 9
        absent = search.unscored(search.best.x).repeat(1)
        return search.best.repeat(1).join(select(present, scouts, absent))

    def _choose_workers(self, search: Search, scouts: Points, temperature: Array) -> Array:
        """3.2: a scout works with chance exp(-|f - f_best| / T), so the best always does."""
        costs = scouts.costs()
        allowed = -temperature * jnp.log(search.draws.uniform((self.population,)))
        lucky = scouts.scored & (costs - jnp.min(costs) <= allowed)
        workers = lucky | (jnp.arange(self.population) == scouts.argbest())
        # XLA's GPU compiler fails when it fuses this mask into the reductions that follow.
        return lax.optimization_barrier(workers)

    def _dances(self, search: Search, bees: Points) -> Array:
        """5.2 to 5.6."""
        merit = bees.merits() + self.noise * search.draws.uniform((len(bees),), -1, 1)
        merit = jnp.where(bees.scored & (merit >= self.floor), jnp.minimum(merit, 1), 0)
        mean = jnp.sum(merit) / nonzero(jnp.sum(bees.scored, dtype=search.dtype))
        advantage = jnp.maximum(merit - self.mean_weight * mean, 0)
        return advantage / self.damping > self.dance_threshold * mean
