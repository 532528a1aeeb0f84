"""SMPSO, a particle swarm for several objectives whose speed is limited."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Points, Search, number, select, size
from jaxswarm.multiobjective.candidates import Candidates, FrontMethod, with_starts
from jaxswarm.multiobjective.dominance import front_numbers, least_crowded
from jaxswarm.multiobjective.variation import polynomial
from jaxswarm.numerics.ranking import order, take
from jaxswarm.problem.problem import Problem


class Swarm(NamedTuple):
    velocity: Array
    own_best: Candidates
    members: Candidates  # the archive of leaders, whose empty rows come last
    crowding: Array


class SMPSO(FrontMethod):
    """SMPSO (Nebro, Durillo, García-Nieto, Coello Coello, Luna and Alba, 2009), for `js.pareto`.

    Each particle is pulled to its own best point and to a leader from an archive of undominated
    points. Its velocity is constricted, and limited to half the box.

    Departure: an iteration's points all join the archive before any is dropped.

    Args:
        population: the particles.
        archive: the most leaders. A full archive drops its most crowded, one at a time.
        inertia: w.
        pull: the range from which C1 and C2 are drawn.
        rebound: the factor on the velocity at a bound.
        turbulence: the share of particles that get a polynomial mutation.
        mutation_index: its η.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        A. J. Nebro and others, "SMPSO: a new PSO-based metaheuristic for multi-objective
        optimization", *IEEE Symposium on Computational Intelligence in Multi-Criteria
        Decision-Making*, 2009.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.zdt(1, dim=4)
        >>> front = js.pareto(problem.fun, problem.space, js.SMPSO(population=20), iterations=30)
        >>> front.fun.shape[1]
        2
    """

    population: int = size(100)
    archive: int = size(100, least=2)
    inertia: float = number(0.1)
    pull: float | tuple[float, float] = number((1.5, 2.5), 0, pair=True)
    rebound: float = number(0.001, -1, 1)
    turbulence: float = number(0.15, 0, 1)
    mutation_index: float = number(20.0, 0)

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def init(self, search: Search) -> tuple[Points, Swarm]:
        first = Candidates.at(search, with_starts(search, search.scatter((self.population,))))
        empty = first.pick(jnp.zeros(self.archive, jnp.int32)).only(jnp.asarray(False))
        return first.shown(search), Swarm(
            jnp.zeros_like(first.x), first, *self._leaders(empty, first)
        )

    def step(self, search: Search, population: Points, memory: Swarm) -> tuple[Points, Swarm]:
        velocity = self._velocity(search, population.x, memory)
        x = search.clip(population.x + velocity)
        velocity = jnp.where(x == population.x + velocity, velocity, self.rebound * velocity)
        shaken = search.draws.uniform((self.population, 1)) < self.turbulence
        moved = Candidates.at(
            search, polynomial(search, x, shaken / search.dim, self.mutation_index)
        )
        own_best = select(memory.own_best.dominates(moved), memory.own_best, moved)
        return moved.shown(search), Swarm(velocity, own_best, *self._leaders(memory.members, moved))

    def _velocity(self, search: Search, x: Array, swarm: Swarm) -> Array:
        count = jnp.sum(swarm.members.violation < jnp.inf, dtype=jnp.int32)
        one, other = search.draws.integers((2, self.population), count)
        sparser = take(swarm.crowding, other) > take(swarm.crowding, one)
        leaders = take(swarm.members.x, jnp.where(sparser, other, one))
        limits = self.pull if isinstance(self.pull, tuple) else (self.pull, self.pull)
        c1, c2 = search.draws.uniform((2, self.population, 1), *limits)
        r1, r2 = search.draws.uniform((2, self.population, 1))
        phi = jnp.maximum(c1 + c2, 4)
        chi = jnp.where(c1 + c2 > 4, 2 / (2 - phi - jnp.sqrt(phi * (phi - 4))), 1)
        pulled = (
            self.inertia * swarm.velocity
            + c1 * r1 * (swarm.own_best.x - x)
            + c2 * r2 * (leaders - x)
        )
        return jnp.clip(chi * pulled, -search.width[None] / 2, search.width[None] / 2)

    def _leaders(self, old: Candidates, new: Candidates) -> tuple[Candidates, Array]:
        pool = old.join(new)
        kept = (front_numbers(pool.values, pool.violation) == 0) & (pool.violation < jnp.inf)
        sequence = order(pool.violation, *pool.values.T)
        lined = pool.pick(sequence)
        repeats = jnp.all(lined.values[1:] == lined.values[:-1], axis=1) & (
            jnp.diff(lined.violation) == 0
        )
        kept &= ~jnp.zeros_like(kept).at[sequence[1:]].set(repeats)
        kept, distances = least_crowded(pool.values, kept, self.archive, self.population)
        rows = order(~kept)[: self.archive]
        return pool.only(kept).pick(rows), take(distances, rows)
