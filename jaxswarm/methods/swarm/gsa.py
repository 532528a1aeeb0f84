"""The gravitational search algorithm, a baseline of the Collective Animal Behavior paper."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, number, size
from jaxswarm.numerics.geometry import distances, matmul, nonzero
from jaxswarm.problem.problem import Problem


class GSA(Method):
    """Gravitational search (Rashedi, Nezamabadi-pour and Saryazdi, 2009).

    Masses are the min-max scaled values, summing to 1. Agent i accelerates by `G Σ_j U M_j (x_j -
    x_i) / R_ij` over the K best, K falling from all to one; then `v = U v + a` and `x += v`, with G
    = G0 exp(-α t / T). An iteration is quadratic in the population.

    Args:
        population: the agents.
        gravity: G0, a length in your coordinates; Rodzin has 100. None works in units of the box
            with G0 = 0.5, which is the same on [-100, 100].
        decay: α; Rodzin has 20.
        form: "paper" draws one U for each pair of agents, and clips to the box. "program" is the
            authors' own code, with a U for each coordinate too; a coordinate that leaves is drawn
            anew.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        E. Rashedi, H. Nezamabadi-pour and S. Saryazdi, "GSA: a gravitational search algorithm",
        *Information Sciences* 179(13), 2009.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.GSA(population=40)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(30, least=2)
    gravity: float | None = number(None, positive=True)
    decay: float = number(10.0, 0)
    form: str = choice("paper", ("paper", "program"))

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def init(self, search: Search) -> tuple[Points, Array]:
        agents = search.populate(self.population)
        return agents, jnp.zeros_like(agents.x)

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        count = self.population
        unit = nonzero(search.width)[None] if self.gravity is None else 1
        first_gravity = 0.5 if self.gravity is None else self.gravity
        x = (population.x - population.best().x[None]) / unit
        masses = population.merits()
        attracts = population.ranks() < jnp.round(count - (count - 1) * search.progress)
        masses = jnp.where(attracts, masses / nonzero(jnp.sum(masses)), 0)
        apart = distances(x, jnp.concatenate([jnp.zeros_like(x[:1]), x]))[:, 1:]
        pulls = jnp.where(jnp.eye(count, dtype=bool), 0, masses[None] / nonzero(apart))
        if self.form == "program":
            chances = search.draws.uniform((count, *x.shape))
            force = jnp.sum(chances * pulls[..., None] * (x[None] - x[:, None]), axis=1)
        else:
            pulls *= search.draws.uniform((count, count))
            force = matmul(pulls, x) - jnp.sum(pulls, axis=1, keepdims=True) * x
        gravity = first_gravity * jnp.exp(-self.decay * search.progress)
        velocity = search.draws.uniform(x.shape) * memory + gravity * unit * force
        # With no finite value there is no mass, and the agents would never move.
        target, stays = population.x + velocity, search.best.scored
        if self.form == "program":
            stays &= target == search.clip(target)
        return search.evaluate(jnp.where(stays, target, search.scatter((count,)))), velocity
