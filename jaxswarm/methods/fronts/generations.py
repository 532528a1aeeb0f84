"""The populations of the default for several objectives, and a turn of their generations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Outputs
from jaxswarm.methods.fronts.breeding import Origins, Stock, children, survivors
from jaxswarm.methods.fronts.candidates import Candidates
from jaxswarm.methods.portfolio.strategies import sweep
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.ranking import indices

_FULL_AT = 0.8  # of the budget; the population has grown to its full size by then
_IGNORING = 0.3  # of the budget; so long the relaxed population ignores the constraints
_TIGHTENING = 1e-5  # of its tolerance, over a whole budget


class Relaxed(NamedTuple):
    """A second population, for which a `tolerance` of violation is none. It crosses the infeasible
    gaps, and keeps its spread where the feasible points are too few to have one.
    """

    stock: Stock
    tolerance: Array

    @property
    def members(self) -> Candidates:
        return self.stock.members.within(self.tolerance)

    def tightened(self, before: Array, after: Array) -> "Relaxed":
        """As the share of the budget that is spent goes from `before` to `after`."""
        violation = self.stock.members.violation
        worst = jnp.max(jnp.where(violation < jnp.inf, violation, 0))
        tolerance = jnp.minimum(self.tolerance, worst) * _TIGHTENING ** (after - before)
        return self._replace(tolerance=jnp.where(after < _IGNORING, self.tolerance, tolerance))


class Memory(NamedTuple):
    stock: Stock
    descents: Packed | None  # with their blends
    arrivals: Points  # what the descents have found, which the next generation takes in
    is_opening: Array
    relaxed: Relaxed | None = None
    swept: Array | None = None  # the points of a small space that have been evaluated in turn

    @property
    def members(self) -> Candidates:
        return self.stock.members


class Breeding(NamedTuple):
    brood: int
    first_size: int
    space: int = 0  # the points in one that is so small that they are all tried in turn

    def turn(self, rounds: int, search: Search, memory: Memory) -> Memory:
        capacity, first = len(memory.members.x), max(self.brood, self.first_size)

        def generation(turn: Array, old: tuple[Stock, Relaxed | None]) -> Any:
            (stock, relaxed), iteration = old, search.iteration + 1
            spent = search.algorithm.progress(iteration, search.evaluations)
            size = jnp.minimum(first + jnp.round(capacity * spent / _FULL_AT), capacity)
            # Points that a screen has ruled out are no evaluations, but they have been tried.
            tried = jnp.maximum(search.evaluations, search.iteration * rounds * self.brood // 4)
            x, origins = self._children(search, stock, relaxed, tried < first)
            arrives, wanted = memory.arrivals.scored & (turn == 0), None
            if memory.swept is not None:
                x, wanted = sweep.points(
                    search, memory.swept + turn * self.brood, self.brood, self.space
                )
            points, outputs = search.read(Outputs(), select(arrives, memory.arrivals.x, x), wanted)
            born, owner = Candidates.of(search, points, outputs), indices(self.brood) % 2

            def renewed(stock: Stock, born: Candidates, own: Any, tolerance: Any = 0) -> Stock:
                kept = jnp.maximum(size, jnp.sum(stock.members.violation < jnp.inf))
                moves = jnp.where(own & ~arrives, origins.move, -1)
                return survivors(stock, born, origins._replace(move=moves), kept, tolerance)

            if relaxed is None:
                return renewed(stock, born, True), None
            whole = Candidates.of(search, points, outputs, whole=True)
            relaxed = Relaxed(
                renewed(relaxed.stock, whole, owner == 1, relaxed.tolerance), relaxed.tolerance
            )
            now = search.algorithm.progress(iteration, search.evaluations)
            return renewed(stock, born, owner == 0), relaxed.tightened(spent, now)

        stock, relaxed = search.loop(rounds, generation, (memory.stock, memory.relaxed))
        arrivals = memory.arrivals.only(jnp.asarray(False))
        if memory.swept is not None:  # a turn that was cut short is made again, if the budget grows
            memory = memory._replace(swept=memory.swept + rounds * self.brood * ~search.exhausted)
        return memory._replace(stock=stock, relaxed=relaxed, arrivals=arrivals)

    def _children(
        self, search: Search, stock: Stock, relaxed: Relaxed | None, explores: Array
    ) -> tuple[Array, Origins]:
        """Every other one has parents in the relaxed population, if there is one."""
        own = children(search, stock, self.brood, explores)
        if relaxed is None:
            return own
        lenient = relaxed.stock._replace(members=relaxed.members)
        others = children(search, lenient, self.brood, explores)
        return select(indices(self.brood) % 2 == 0, own, others)
