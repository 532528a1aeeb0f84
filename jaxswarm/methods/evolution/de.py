"""Differential evolution."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, number, select, size
from jaxswarm.numerics.platforms import stored
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem

_PARTNERS = {"rand1": 3, "best1": 2, "rand2": 5, "best2": 4, "randtobest1": 3, "currenttobest1": 2}
_STRATEGIES = [base + crossover for base in _PARTNERS for crossover in ("bin", "exp")]


class DE(Method):
    """Differential evolution.

    For rand1 the mutant is `x_a + F (x_b - x_c)`. A trial takes each coordinate from it with chance
    CR, at least one, and replaces its parent unless it is worse.

    Gap filled: a coordinate that leaves the box goes halfway from its parent to the bound.

    Args:
        population: NP.
        strategy: SciPy's name for the mutation and the crossover, such as "best1bin".
        mutation: F, or a range from which F is drawn in each iteration.
        crossover: CR.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        R. Storn and K. Price, "Differential evolution", *Journal of Global Optimization* 11, 1997.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.DE(strategy="best1bin")
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(50, least=3)
    strategy: str = choice("rand1bin", _STRATEGIES)
    mutation: float | tuple[float, float] = number(0.5, 0, 2, pair=True)
    crossover: float = number(0.9, 0, 1)

    def _check_together(self) -> None:
        needed = _PARTNERS[self.strategy[:-3]] + 1
        if self.population < needed:
            raise ValueError(f"{self.strategy} needs a population of at least {needed}")

    def cost(self, problem: Problem) -> Cost:
        return Cost.fixed(self.population, self.population)

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        mutants = self._mutate(search, population.x)
        crossed = jnp.where(self._crossings(search), mutants, population.x)
        # Within the objective's kernel, a GPU would gather each point's coordinates one by one.
        trials = search.evaluate(stored(search.pull_inside(crossed, population.x)))
        return select(population.beats(trials), population, trials), None

    def _mutate(self, search: Search, x: Array) -> Array:
        base, count, best = self.strategy[:-3], self.population, search.best.x[None]
        partners = search.draws.distinct((count,), count, _PARTNERS[base], indices(count))
        a, b, *rest = (take(x, partner) for partner in partners)
        f: Any = self.mutation
        f = search.draws.uniform((), *f) if isinstance(f, tuple) else f
        start = best if base.startswith("best") else x if base == "currenttobest1" else rest.pop()
        difference = a - b + (rest[0] - rest[1] if rest else 0)
        return start + f * (difference + best - start if "tobest" in base else difference)

    def _crossings(self, search: Search) -> Array:
        """Which coordinates come from the mutant."""
        first = search.draws.integers((self.population, 1), search.dim)
        coordinate = indices(search.dim)[None]
        if self.strategy.endswith("bin"):
            chance = search.draws.uniform((self.population, search.dim))
            return (chance < self.crossover) | (coordinate == first)
        # A run of coordinates that goes on with chance CR has a geometric length.
        offset = ((coordinate - first) % search.dim).astype(search.dtype)
        return search.draws.uniform((self.population, 1)) < self.crossover**offset
