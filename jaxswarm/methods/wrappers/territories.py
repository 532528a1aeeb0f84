"""The bat paper's first improvement, for any method: flocks that keep to their own territories."""

from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.control import allowance_if
from jaxswarm.core.state import State
from jaxswarm.kit import Cost, Method, Points, Search, select, size
from jaxswarm.methods.swarm.bat import Bat
from jaxswarm.methods.wrappers.nested import Nested, allowance, inner_method
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem

_AMPLE = 2**29  # more than any step spends, and sums of it do not overflow


class Territories(Method):
    """Several flocks of one method side by side, each confined to an equal part of the box.

    The box is cut along its axes in turn, by the prime factors of `flocks`, and the flocks share
    nothing but the evaluation budget, equally. `x0` is evaluated, and joins no flock.

    Args:
        method: the method of each flock.
        flocks: their number.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        A. D. Lagunova, "Bat algorithm (BA) in the problem of global unconstrained optimization".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Territories(js.DE(population=10), flocks=4)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    uses_gradients = True

    method: Method = inner_method(Bat())
    flocks: int = size(4)

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self.method.terminates

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        share = evaluations and max(evaluations // self.flocks, 1)
        return self._with(method=self.method.resolve(problem, iterations, share))

    def cost(self, problem: Problem) -> Cost:
        one = self.method.cost(problem)
        most = one.most and one.most * self.flocks
        # Flocks of varying cost end at different times, and the last one may be alone.
        together = one.least == one.most and not self.terminates
        least = one.least * (self.flocks if together else 1)
        return Cost(one.initial * self.flocks, least, most, one.closing * self.flocks)

    def init(self, search: Search) -> tuple[Points, State]:
        return self._all(search, None, lambda flock, _, *given: flock.begin(*given))

    def step(self, search: Search, population: Points, memory: State) -> tuple[Points, State]:
        def advance(flock: Algorithm, state: State, draws: Any, left: Any) -> State:
            running = flock.unfinished(state)
            return select(running, flock.advance(state, draws, allowance_if(running, left)), state)

        return self._all(search, memory, advance)

    def finish(self, search: Search, population: Points, memory: State) -> tuple[Points, State]:
        return self._all(search, memory, Algorithm.conclude)

    def _all(self, search: Search, states: State | None, phase: Any) -> tuple[Points, State]:
        """One phase of every flock, paid for by the outer search."""
        budget, left, family = search.algorithm, allowance(search), search.draws.split()

        def part(total: Any, index: Array) -> Any:
            return None if total is None else (total + self.flocks - 1 - index) // self.flocks

        def granted(index: Array) -> Any:
            """What is left goes first to the flocks that have spent least."""
            if left is None:
                return None
            spent = jnp.zeros(self.flocks, left.dtype) if states is None else states.evaluations
            level = part(jnp.sum(spent) + jnp.minimum(left, _AMPLE), indices(self.flocks))
            wanted = jnp.maximum(level - spent, 0)
            return jnp.clip(left - (jnp.cumsum(wanted) - wanted), 0, wanted)[index]

        def one(index: Array, shares: Array, state: State | None) -> State:
            cuts = search.clip(search.region[0][None] + shares * search.width[None])
            lower = jnp.where(shares[0] == 0, search.lower, cuts[0])
            upper = jnp.where(shares[1] == 1, search.upper, cuts[1])
            problem = search.problem.within(lower, upper)
            evaluations = part(budget.evaluations, index)
            flock = Nested(search, self.method, budget.iterations, evaluations, problem).algorithm
            return phase(flock, state, family.fork(index), granted(index))

        shares = jnp.asarray(_cut(self.flocks, search.dim), search.dtype)
        moved = jax.vmap(one)(indices(self.flocks), shares, states)
        spent = jnp.sum(moved.evaluations - (0 if states is None else states.evaluations))
        search.tally = search.tally.add(moved.tally.best.best(), spent)
        search.converge(jnp.all(moved.converged))
        return moved.points.reshape(-1), moved


def _cut(flocks: int, dim: int) -> np.ndarray:
    """Each territory's lower and upper corner as shares of the box, `(flocks, 2, dim)`."""
    cuts, factor = np.ones(dim, int), 2
    while cuts.prod() < flocks:
        if (flocks // cuts.prod()) % factor:
            factor += 1
        else:
            cuts[np.argmin(cuts)] *= factor
    strides = np.cumprod([1, *cuts[:-1]])
    places = np.arange(flocks)[:, None] // strides % cuts
    return np.stack([places / cuts, (places + 1) / cuts], axis=1)
