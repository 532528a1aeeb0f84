"""The populations of the default for several objectives, and a turn of their generations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.strategies import enumeration
from jaxswarm.core.scoring.quantities import Outputs
from jaxswarm.kit import Points, Search, select
from jaxswarm.multiobjective.candidates import Candidates
from jaxswarm.multiobjective.evolution import Origins, Population, children, survivors
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.ranking import indices

_FULL_AT = 0.8  # of the budget; the population has grown to its full size by then
_IGNORING = 0.3  # of the budget; so long the relaxed population ignores the constraints
_TIGHTENING = 1e-5  # of its tolerance, over a whole budget


class Relaxed(NamedTuple):
    """A second population, for which a `tolerance` of violation is none. It crosses the infeasible
    gaps, and keeps its spread where the feasible points are too few to have one.
    """

    population: Population
    tolerance: Array

    @property
    def members(self) -> Candidates:
        return self.population.members.within(self.tolerance)

    def tightened(self, before: Array, after: Array) -> "Relaxed":
        """As the share of the budget that is spent goes from `before` to `after`."""
        violation = self.population.members.violation
        worst = jnp.max(jnp.where(violation < jnp.inf, violation, 0))
        tolerance = jnp.minimum(self.tolerance, worst) * _TIGHTENING ** (after - before)
        return self._replace(tolerance=jnp.where(after < _IGNORING, self.tolerance, tolerance))


class ParetoState(NamedTuple):
    population: Population
    local: Packed | None  # the local searches, with their scalarizations
    arrivals: Points  # what the local searches have found, which the next generation takes in
    is_opening: Array
    relaxed: Relaxed | None = None
    enumerated: Array | None = None  # the points of a small space that have been evaluated in turn

    @property
    def members(self) -> Candidates:
        return self.population.members


class Evolution(NamedTuple):
    offspring: int
    first_size: int
    space: int = 0  # the points in one that is so small that they are all tried in turn

    def turn(self, rounds: int, search: Search, memory: ParetoState) -> ParetoState:
        capacity, first = len(memory.members.x), max(self.offspring, self.first_size)

        def generation(turn: Array, old: tuple[Population, Relaxed | None]) -> Any:
            (population, relaxed), iteration = old, search.iteration + 1
            spent = search.algorithm.progress(iteration, search.evaluations)
            size = jnp.minimum(first + jnp.round(capacity * spent / _FULL_AT), capacity)
            # Points that a screen has ruled out are no evaluations, but they have been tried.
            tried = jnp.maximum(search.evaluations, search.iteration * rounds * self.offspring // 4)
            x, origins = self._children(search, population, relaxed, tried < first)
            arrives, wanted = memory.arrivals.scored & (turn == 0), None
            if memory.enumerated is not None:
                x, wanted = enumeration.points(
                    search, memory.enumerated + turn * self.offspring, self.offspring, self.space
                )
            points, outputs = search.compute(
                Outputs(), select(arrives, memory.arrivals.x, x), wanted
            )
            born, owner = Candidates.of(search, points, outputs), indices(self.offspring) % 2

            def renewed(
                population: Population, born: Candidates, own: Any, tolerance: Any = 0
            ) -> Population:
                kept = jnp.maximum(size, jnp.sum(population.members.violation < jnp.inf))
                moves = jnp.where(own & ~arrives, origins.move, -1)
                return survivors(population, born, origins._replace(move=moves), kept, tolerance)

            if relaxed is None:
                return renewed(population, born, True), None
            whole = Candidates.of(search, points, outputs, whole=True)
            relaxed = Relaxed(
                renewed(relaxed.population, whole, owner == 1, relaxed.tolerance), relaxed.tolerance
            )
            now = search.algorithm.progress(iteration, search.evaluations)
            return renewed(population, born, owner == 0), relaxed.tightened(spent, now)

        population, relaxed = search.loop(rounds, generation, (memory.population, memory.relaxed))
        arrivals = memory.arrivals.only(jnp.asarray(False))
        # A turn that was cut short is made again, if the budget grows.
        if memory.enumerated is not None:
            memory = memory._replace(
                enumerated=memory.enumerated + rounds * self.offspring * ~search.exhausted
            )
        return memory._replace(population=population, relaxed=relaxed, arrivals=arrivals)

    def _children(
        self, search: Search, population: Population, relaxed: Relaxed | None, explores: Array
    ) -> tuple[Array, Origins]:
        """Every other one has parents in the relaxed population, if there is one."""
        own = children(search, population, self.offspring, explores)
        if relaxed is None:
            return own
        lenient = relaxed.population._replace(members=relaxed.members)
        others = children(search, lenient, self.offspring, explores)
        return select(indices(self.offspring) % 2 == 0, own, others)
