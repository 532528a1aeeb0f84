"""The randomised cat swarm: gradient estimates to seek, a heavy ball to trace."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, count, number, select, size
from jaxswarm.numerics.geometry import normalize
from jaxswarm.numerics.ranking import take
from jaxswarm.problem.problem import Problem


class Hunt(NamedTuple):
    previous: Array
    momentum: Array  # each cat's own α
    failures: Array  # seeking steps in a row that did not improve
    tracing: Array  # tracing steps left; 0 while seeking


class CatRandomized(Method):
    """The lecture notes' randomised cat swarm.

    A seeking cat steps to `x - η g`. One that stops improving traces, as a heavy ball with noise:
    `x + α (x - x_previous) - η_TM g + η_noise Ξ`, Ξ a random unit vector.

    All but the heavy ball is reconstructed. Every g is scaled to unit length in units of the box,
    so that η is a length, and a seeker stays where it is when its step fails.

    Args:
        population: the cats.
        gradient: how g is estimated. "forward" takes differences along every axis. "single" takes
            one random probe, and follows it only if it improves. "best" takes the best of L probes.
            "statistical" is Σ (f(x + h Ξ) - f(x)) Ξ over L probes.
        probes: L.
        step_size: η, as a share of the box. A pair is its first and last value.
        probe_length: h, as a multiple of η.
        tracing_step: η_TM, likewise.
        noise: η_noise, likewise.
        momentum: the range from which each cat's α is drawn.
        patience: a cat traces after so many failures in a row.
        tracing_steps: for how many steps it traces.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        "Swarm algorithms", lecture notes; the manual's bibliography describes them.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.CatRandomized(gradient="forward")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(6)
    gradient: str = choice("statistical", ("forward", "single", "best", "statistical"))
    probes: int = size(4)
    step_size: float | tuple[float, float] = number((0.3, 1e-5), positive=True, pair=True)
    probe_length: float = number(0.5, positive=True)
    tracing_step: float = number(2.0, 0)
    noise: float = number(1.0, 0)
    momentum: float | tuple[float, float] = number((0.1, 0.9), 0, 1, pair=True)
    patience: int = count(5)
    tracing_steps: int = count(3)

    def _probe_count(self, dim: int) -> int:
        return {"forward": dim, "single": 1}.get(self.gradient, self.probes)

    def cost(self, problem: Problem) -> Cost:
        most = self.population * (self._probe_count(problem.dim) + 1)
        return Cost(self.population, self.population if self.gradient == "single" else most, most)

    def init(self, search: Search) -> tuple[Points, Hunt]:
        cats = search.populate(self.population)
        low, high = self.momentum if isinstance(self.momentum, tuple) else (self.momentum,) * 2
        zeros = jnp.zeros(self.population, jnp.int32)
        return cats, Hunt(
            cats.x, search.draws.uniform((self.population, 1), low, high), zeros, zeros
        )

    def step(self, search: Search, population: Points, memory: Hunt) -> tuple[Points, Hunt]:
        x, tracing = population.x, memory.tracing > 0
        eta = (search.shrinking(self.step_size) * search.width)[None]
        downhill = self._downhill(search, population, self.probe_length * eta)
        scouring = self.tracing_step * downhill + self.noise * search.draws.direction(x.shape)
        traced = x + memory.momentum * (x - memory.previous) + eta * scouring
        target = jnp.where(tracing[:, None], traced, x + eta * downhill)
        # A cat without a finite value has no slope to follow, so it starts anew.
        target = jnp.where(population.scored[:, None], target, search.scatter((len(x),)))
        worth_trying = tracing | ~population.scored | jnp.any(downhill != 0, axis=1)
        moved = search.evaluate(target, worth_trying if self.gradient == "single" else None)
        improved = moved.beats(population)
        failures = jnp.where(tracing | improved, 0, memory.failures + 1)
        left = jnp.where(failures >= self.patience, self.tracing_steps, memory.tracing - tracing)
        cats = select(tracing | improved, moved, population)
        return cats, Hunt(x, memory.momentum, failures, left)

    def _downhill(self, search: Search, cats: Points, length: Array) -> Array:
        """Minus the gradient estimate of each cat: a unit vector, or zero."""
        shape = (self.population, self._probe_count(search.dim), search.dim)
        if self.gradient == "forward":  # backwards where a forward probe would leave the box
            signs = jnp.where(cats.x + length > search.upper[None], -1, 1).astype(search.dtype)
            directions = jnp.eye(search.dim, dtype=search.dtype)[None] * signs[:, None]
        else:
            directions = search.draws.direction(shape)
        probes = search.evaluate(cats.x[:, None] + length[None] * directions)
        if self.gradient == "single":
            return jnp.where(probes[:, 0].beats(cats)[:, None], directions[:, 0], 0)
        if self.gradient == "best":
            return jax.vmap(take)(directions, probes.argbest())
        merits = jax.vmap(lambda cat, around: cat.repeat(1).join(around).merits())(cats, probes)
        return normalize(jnp.sum((merits[:, 1:] - merits[:, :1])[..., None] * directions, axis=1))
