"""The default method: a portfolio, whose members each take a share of the budget in turn."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, select
from jaxswarm.kit.nesting import Nested
from jaxswarm.kit.state import State
from jaxswarm.methods.evolution.cmaes import CMAES
from jaxswarm.methods.evolution.lshade import LSHADE
from jaxswarm.methods.local.descent import gradient_cost
from jaxswarm.methods.portfolio.hopping import Hopping
from jaxswarm.methods.portfolio.reordering import CHAINS, Reordering
from jaxswarm.methods.swarms.abc import ABC
from jaxswarm.problem.problem import Problem

_COLONY = 10  # ABC's food sources, and the size of the first population
_SMALL_SHARE = 0.25  # of CMA-ES's budget, for many small descents in up to 10 variables
_SMALL_SIGMA, _LARGE_SIGMA = (0.01, 0.3), 0.2
_IMPATIENCE = 1e-3
_DESCENT_STEPS = 20


class Shares(NamedTuple):
    """Of the budget. CMA-ES has the rest."""

    local: float
    coordinates: float
    differential: float

    @classmethod
    def of(cls, problem: Problem) -> "Shares":
        layout = problem.encoding.layout
        if problem.constrained or layout.integer.any():
            return cls(0.03, 0.07, 0.55)
        if problem.differentiable:
            return cls(0.15, 0.15, 0.2)
        return cls(0.03, 0.15, 0.07)


class Auto(Method):
    """A portfolio for callers who want the best answer and do not want to choose.

    In turn it runs L-BFGS from many starts, ABC for problems whose variables separate, L-SHADE for
    constraints, integers and rugged landscapes, and CMA-ES, first small and often and then large.
    A permutation gets simulated annealing instead. Nothing in it depends on the box's scale.

    An iteration is a slice of the budget: 50 evaluations per variable, 10 with `js.host`. It has
    no settings, so that a later release can change the portfolio for a better one.
    """

    default_polish = True

    def default_runs(self, problem: Problem) -> int:
        return 1 if problem.host_calls else 8 if problem.dim <= 100 else 2

    def _slice(self, problem: Problem) -> int:
        return (10 if problem.host_calls else 50) * min(problem.dim, 100)

    def _first_size(self, problem: Problem) -> int:
        return CHAINS if problem.encoding.layout.permutation else _COLONY

    def cost(self, problem: Problem) -> Cost:
        return Cost(self._first_size(problem), self._slice(problem), None)

    def _total(self, search: Search) -> Array:
        """The evaluations that the run can expect."""
        budget = search.algorithm
        total = jnp.asarray(budget.planned_iterations, search.dtype) * self._slice(search.problem)
        return total if budget.evaluations is None else jnp.minimum(total, budget.evaluations)

    def _members(self, search: Search) -> dict[str, Nested]:
        """The members that have a fixed share, in the order in which they run."""
        problem, total = search.problem, self._total(search)
        if problem.encoding.layout.permutation:
            chosen: dict[str, tuple[Method, Array]] = {"orderings": (Reordering(), 1.05 * total)}
        else:
            shares = Shares.of(problem)
            # However small the budget, one descent should get far enough to pay.
            one_descent = jnp.minimum(_DESCENT_STEPS * gradient_cost(problem), total / 2)
            members = min(max(10 * problem.dim, 30), 100)
            chosen = {
                "local": (Hopping(), jnp.maximum(shares.local * total, one_descent)),
                "coordinates": (ABC(_COLONY), shares.coordinates * total),
                "differential": (LSHADE(members), shares.differential * total),
            }
            if not problem.encoding.layout.continuous.any():
                del chosen["local"]
        return {
            name: Nested(
                search,
                method.resolve(problem, None, None),
                evaluations=jnp.ceil(budget).astype(search.evaluations.dtype),
            )
            for name, (method, budget) in chosen.items()
        }

    def init(self, search: Search) -> tuple[Points, dict[str, State]]:
        first = search.populate(self._first_size(search.problem)).sorted()
        states = {name: member.init(first) for name, member in self._members(search).items()}
        if not search.problem.encoding.layout.permutation:
            method = CMAES().resolve(search.problem, None, None)
            states["gaussian"] = Nested(search, method).init(
                first[0].repeat(method.population or 0)
            )
        return first, states

    def step(
        self, search: Search, population: Points, memory: dict[str, State]
    ) -> tuple[Points, dict[str, State]]:
        quota = len(population) + (search.iteration + 1) * self._slice(search.problem)
        states, members = dict(memory), self._members(search)
        if "gaussian" in states:
            members["gaussian"] = self._gaussian(search)
        for name, member in members.items():
            share = member.algorithm.evaluations

            def going(state: State, share: Array | None = share) -> Array:
                return (search.evaluations < quota) & (share is None or state.evaluations < share)

            state = states[name] = search.loop_while(going, member.step, memory[name])
            shown = state.points[np.arange(len(population)) % len(state.points)]
            population = select(state.evaluations > memory[name].evaluations, shown, population)
        return population, states

    def _gaussian(self, search: Search) -> Nested:
        """CMA-ES as it should restart now: small and often, then as large as can finish."""
        method = CMAES().resolve(search.problem, None, None)
        total = self._total(search)
        left = total - search.evaluations.astype(search.dtype)
        # With more variables a large population takes longer, and small ones find less.
        small = _SMALL_SHARE * min(10 / search.dim, 1)
        early = left > total * (1 - sum(Shares.of(search.problem))) * (1 - small)
        generations = 60 + 12 * search.dim  # what a large population needs to converge
        affordable = left / (generations * (method.population or 1))
        multiple = jnp.where(early, 1, jnp.maximum(affordable / 2, 1))
        sigma = tuple(jnp.where(multiple < 2, end, _LARGE_SIGMA) for end in _SMALL_SIGMA)
        restarts = {"multiple": multiple, "growth": 0.0, "sigma": sigma, "impatience": _IMPATIENCE}
        return Nested(search, method._with(**restarts))
