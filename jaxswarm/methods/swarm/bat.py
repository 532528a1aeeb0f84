"""The bat algorithm, in the scheme of Lagunova's paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, number, select, size
from jaxswarm.problem.problem import Problem


class Colony(NamedTuple):
    velocity: Array
    bests: Points  # each bat's own
    loudness: Array
    pulse_rate: Array
    first_pulse_rate: Array


class Bat(Method):
    """Bat algorithm (Yang, 2010), as Lagunova describes it.

    Every bat migrates, `v += ω (best - x)`, `x += v`. With chance 1 - r it then searches around a
    best point, `x + ā U(-1, 1)`, until a try improves. Last it tries one point near itself, which
    it takes with chance a if that beats the flock's best; then a falls and r rises.

    Gaps filled: velocities start at 0, and a bat stops at a bound.

    Args:
        population: the bats.
        velocity_rule: "attract", as above, or "repel", `v += ω (x - best)`, as the paper prints it.
        frequency: the range of ω.
        loudness: the range of the first a.
        loudness_decay: b_a.
        pulse_growth: b_r.
        tries: the most tries of a local search.
        around: the local search starts at the bat's "own" best, as in the paper, or at the
            "flock"'s.
        reach: the length of a step of loudness 1, as a share of the box. A pair is its first and
            last value. The paper's steps have length 1, which is 0.1 of its De Jong and Himmelblau
            boxes.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        X.-S. Yang, "A new metaheuristic bat-inspired algorithm", *Nature Inspired Cooperative
        Strategies for Optimization*, 2010.

        A. D. Lagunova, "Bat algorithm (BA) in the problem of global unconstrained optimization".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Bat(around="flock")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(30)
    velocity_rule: str = choice("attract", ("attract", "repel"))
    frequency: float | tuple[float, float] = number((0.0, 2.0), 0, pair=True)
    loudness: float | tuple[float, float] = number((0.0, 1.0), 0, 1, pair=True)
    loudness_decay: float = number(0.9, 0, 1)
    pulse_growth: float = number(0.9, positive=True)
    tries: int = size(2)
    around: str = choice("own", ("own", "flock"))
    reach: float | tuple[float, float] = number((0.3, 1e-4), positive=True, pair=True)

    def cost(self, problem: Problem) -> Cost:
        return Cost(self.population, 2 * self.population, (2 + self.tries) * self.population)

    def init(self, search: Search) -> tuple[Points, Colony]:
        bats = search.populate(self.population)
        loudness, pulse_rate = self._each(search, self.loudness), self._each(search, (0, 1))
        return bats, Colony(jnp.zeros_like(bats.x), bats, loudness, pulse_rate, pulse_rate)

    def step(self, search: Search, population: Points, memory: Colony) -> tuple[Points, Colony]:
        leader = search.best.repeat(self.population)  # GBest changes only between iterations
        bats, velocity = self._migrate(search, population.x, memory.velocity, leader.x)
        bests = memory.bests.improved_by(bats)
        reach = jnp.mean(memory.loudness) * search.shrinking(self.reach) * search.width[None]

        def near(x: Array, where: Array | None = None) -> Points:
            return search.evaluate(x + reach * search.draws.uniform(x.shape, -1, 1), where)

        centres = bests if self.around == "own" else leader
        searching = unsatisfied = self._each(search, (0, 1)) > memory.pulse_rate
        for _ in range(self.tries):
            tried = near(centres.x, unsatisfied)
            unsatisfied &= ~tried.beats(centres)
            centres = centres.improved_by(tried)
        bats = select(searching, centres, bats)
        tried = near(bats.x)
        heard = (self._each(search, (0, 1)) < memory.loudness) & tried.beats(leader)
        bats = select(heard, tried, bats)
        risen = 1 - jnp.exp(-self.pulse_growth * (search.iteration + 1).astype(search.dtype))
        return bats, Colony(
            velocity,
            bests.improved_by(bats),
            jnp.where(heard, self.loudness_decay * memory.loudness, memory.loudness),
            jnp.where(heard, memory.first_pulse_rate * risen, memory.pulse_rate),
            memory.first_pulse_rate,
        )

    def _migrate(
        self, search: Search, x: Array, velocity: Array, best: Array
    ) -> tuple[Points, Array]:
        at_wall = jnp.where(velocity < 0, x <= search.lower[None], x >= search.upper[None])
        pull = best - x if self.velocity_rule == "attract" else x - best
        velocity = (
            jnp.where(at_wall, 0, velocity) + self._each(search, self.frequency)[:, None] * pull
        )
        return search.evaluate(x + velocity), velocity

    def _each(self, search: Search, span: float | tuple[float, float]) -> Array:
        """One uniform draw for each bat; a single number is a range of no width."""
        low, high = span if isinstance(span, tuple) else (span, span)
        return search.draws.uniform((self.population,), low, high)
