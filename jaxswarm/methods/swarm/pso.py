"""Particle swarm optimization."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.needs import Needs
from jaxswarm.inputs.checks import whole_number
from jaxswarm.kit import Cost, Method, Points, Search, choice, number, setting, size, switch
from jaxswarm.methods.swarm import inertia as inertia_rules
from jaxswarm.methods.swarm.topologies import LEAST_POPULATION, TOPOLOGIES, guides
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem

Schedule = float | tuple[float, float] | Callable[[Any], Any]


class Swarm(NamedTuple):
    velocity: Array
    bests: Points  # each particle's own, before its last move
    inertia: Array
    first_best: Array  # the scale of the fuzzy rule's input


def _check_reach(name: str, value: Any) -> int | tuple[int, ...]:
    if isinstance(value, tuple | list) and len(value) == 2:
        return tuple(whole_number(name, end, 1) for end in value)
    return whole_number(name, value, 1)


class PSO(Method):
    """Particle swarm (Kennedy and Eberhart, 1995), with the lecture notes' variants.

    `v = w v + c1 r1 (own best - x) + c2 r2 (neighbourhood best - x)`, then `x += v`, with r1 and r2
    drawn per coordinate.

    Gaps filled: a first velocity is half the way to a random point; a particle stops at a bound and
    turns back at half its speed. Reconstructed: "clusters", "pyramid", "random", "nonlinear".

    Args:
        population: the particles.
        inertia: w. It is a number, a `(start, end)` pair, a schedule of the iteration such as
            Optax's, or an array with one for each particle; or "linear", "nonlinear", "random" or
            "fuzzy". The default is 0.7298, or 1 with `constriction`.
        cognitive: c1, in any of those forms but the names. The default is 1.49618, or 2.05 with
            `constriction`.
        social: c2, likewise.
        topology: "star", "ring", "wheel", "von_neumann", "clusters", "pyramid" or "nearest".
        neighbours: k, on each side for "ring" (default 1), and in all for "nearest" (default 4). A
            `(start, end)` pair makes it grow.
        clamp: δ in `|v_j| <= δ (b_j - a_j)`, or None. A `(start, end)` pair makes it shrink.
        constriction: κ. The velocity is multiplied by χ = 2κ / |2 - φ - √(φ (φ - 4))|, with φ = c1
            + c2.
        asynchronous: whether to update the bests after each particle's move, and not after the
            whole swarm's.
        fuzzy_floor: the estimate of the minimum, which scales the fuzzy rule's input.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        J. Kennedy and R. Eberhart, "Particle swarm optimization", *IEEE International Conference on
        Neural Networks*, 1995.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.PSO(inertia=(0.9, 0.4), topology="ring")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(40, least=2)
    inertia: Schedule | str | None = number(
        None, pair=True, schedule=True, each=True, rules=inertia_rules.RULES
    )
    cognitive: Schedule | None = number(None, 0, pair=True, schedule=True, each=True)
    social: Schedule | None = number(None, 0, pair=True, schedule=True, each=True)
    topology: str = choice("star", TOPOLOGIES)
    neighbours: int | tuple[int, int] | None = setting(None, _check_reach)
    clamp: float | tuple[float, float] | None = number(None, positive=True, pair=True)
    constriction: float | None = number(None, 0, 1, positive=True)
    asynchronous: bool = switch(False)
    fuzzy_floor: float = number(0.0)

    def _check_together(self) -> None:
        if self.population < (least := LEAST_POPULATION.get(self.topology, 2)):
            raise ValueError(f"topology {self.topology!r} needs a population of at least {least}")
        if self.neighbours is not None and self.topology not in ("ring", "nearest"):
            raise ValueError(f"neighbours applies to 'ring' and 'nearest', not {self.topology!r}")
        if any(
            getattr(c, "ndim", 0) == 1 and len(c) != self.population for c in self._coefficients
        ):
            raise ValueError(
                f"an array of coefficients needs {self.population} numbers, one a particle"
            )
        pulls = [c for c in self._coefficients[1:] if isinstance(c, float)]
        if self.constriction is not None and len(pulls) == 2 and sum(pulls) < 4:
            raise ValueError(f"constriction needs cognitive + social >= 4, not {sum(pulls):g}")

    @property
    def _coefficients(self) -> list[Any]:
        """w, c1 and c2, with their defaults."""
        defaults = (0.7298, 1.49618, 1.49618) if self.constriction is None else (1.0, 2.05, 2.05)
        given = self.inertia, self.cognitive, self.social
        return [d if g is None else g for g, d in zip(given, defaults, strict=True)]

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        inertia, cognitive, social = self._coefficients
        return self._with(inertia=inertia, cognitive=cognitive, social=social)

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(1 if self.asynchronous else self.population)

    def init(self, search: Search) -> tuple[Points, Swarm]:
        particles = search.populate(self.population)
        velocity = (search.scatter((self.population,)) - particles.x) / 2
        inertia = jnp.asarray(inertia_rules.FIRST, search.dtype)
        return particles, Swarm(velocity, particles, inertia, search.best.value)

    def step(self, search: Search, population: Points, memory: Swarm) -> tuple[Points, Swarm]:
        floor = search.problem.signed(jnp.asarray(self.fuzzy_floor))
        scaled = (search.best.value - floor) / nonzero(memory.first_best - floor)
        scaled = jnp.clip(jnp.nan_to_num(scaled), 0, 1)
        w = inertia_rules.next_inertia(search, self.inertia, memory.inertia, scaled)
        if isinstance(self.inertia, str):
            memory = memory._replace(inertia=w)
        # Taking in the last move here, and not after it, saves a GPU one pass over the swarm.
        memory = memory._replace(bests=memory.bests.improved_by(population))
        if self.asynchronous:
            return search.loop(
                self.population,
                lambda i, swarm: self._fly_one(search, w, i, *swarm),
                (population, memory),
            )
        guide = self._guide(search, population, memory, indices(self.population))
        everyone = indices(self.population)
        moved, velocity = self._fly(
            search, w, everyone, population.x, memory.velocity, memory.bests.x, guide
        )
        return moved, memory._replace(velocity=velocity)

    def _fly_one(
        self, search: Search, w: Any, index: Array, particles: Points, swarm: Swarm
    ) -> tuple[Points, Swarm]:
        who = index[None]
        own, guide = swarm.bests[who], self._guide(search, particles, swarm, who)
        x, velocity = take(particles.x, who), take(swarm.velocity, who)
        moved, velocity = self._fly(search, w, who, x, velocity, own.x, guide)
        return particles.put(index, moved[0]), swarm._replace(
            velocity=swarm.velocity.at[index].set(velocity[0]),
            bests=swarm.bests.put(index, own.improved_by(moved)[0]),
        )

    def _guide(self, search: Search, particles: Points, swarm: Swarm, who: Array) -> Array:
        if self.topology == "star":
            return search.best.x[None]
        k = self.neighbours or (1 if self.topology == "ring" else 4)
        most, reach = (max(k), search.scheduled(k) + 0.5) if isinstance(k, tuple) else (k, k)
        return guides(self.topology, swarm.bests, particles.x, who, reach, most)

    def _fly(
        self,
        search: Search,
        w: Any,
        who: Array,
        x: Array,
        velocity: Array,
        own: Array,
        guide: Array,
    ) -> tuple[Points, Array]:
        at_wall = jnp.where(velocity < 0, x <= search.lower[None], x >= search.upper[None])
        velocity = jnp.where(at_wall, -0.5 * velocity, velocity)
        given = w, search.scheduled(self.cognitive), search.scheduled(self.social)
        w, c1, c2 = (take(jnp.asarray(c), who)[:, None] if jnp.ndim(c) else c for c in given)
        r1, r2 = search.draws.uniform_pair(x.shape)
        velocity = w * velocity + c1 * r1 * (own - x) + c2 * r2 * (guide - x)
        if self.constriction is not None:
            phi = jnp.maximum(c1 + c2, 4)
            velocity *= 2 * self.constriction / jnp.abs(2 - phi - jnp.sqrt(phi * (phi - 4)))
        if self.clamp is not None:
            limit = search.scheduled(self.clamp) * search.width[None]
            velocity = jnp.clip(velocity, -limit, limit)
        return search.evaluate(x + velocity), velocity
