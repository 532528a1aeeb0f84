"""The default method: a portfolio, whose members each take a share of the budget in turn."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.method import Cost, Method
from jaxswarm.core.nesting import Nested
from jaxswarm.core.points import Points, select
from jaxswarm.core.problem import Problem
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.methods.abc import ABC
from jaxswarm.methods.cmaes import CMAES
from jaxswarm.methods.hopping import Hopping
from jaxswarm.methods.lshade import LSHADE
from jaxswarm.methods.reordering import CHAINS, Reordering

T = dict(local=0.03, abc=0.12, de=0.0, pop=10, small=0.25, imp=1e-3, big=0.5, lo=0.01, hi=0.3, g0=60, g1=12, bs=0.2, grow=8.0, most=64)


class Shares(NamedTuple):
    """Of the budget. CMA-ES has the rest."""

    local: float
    coordinates: float
    differential: float

    @classmethod
    def of(cls, problem: Problem) -> "Shares":
        layout = problem.encoding.layout
        if problem.constrained or layout.integer.any():
            return cls(0.03 * bool(layout.continuous.any()), 0.07, 0.55)
        if problem.differentiable:
            return cls(0.15, 0.15, 0.2)
        return cls(T["local"], T["abc"], T["de"])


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
        return 1 if problem.bindings else 8 if problem.dim <= 100 else 2

    def _slice(self, problem: Problem) -> int:
        return (10 if problem.bindings else 50) * min(problem.dim, 100)

    def _first_size(self, problem: Problem) -> int:
        return CHAINS if problem.encoding.layout.permutation else T["pop"]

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
            chosen: dict[str, tuple[Method, float]] = {"orderings": (Reordering(), 1.05)}
        else:
            shares = Shares.of(problem)
            chosen = {
                "local": (Hopping(), shares.local),
                "coordinates": (ABC(T["pop"]), shares.coordinates),
                "differential": (LSHADE(min(max(10 * problem.dim, 30), 100)), shares.differential),
            }
        return {
            name: Nested(
                search,
                method.resolve(problem, None, None),
                evaluations=jnp.ceil(share * total).astype(search.evaluations.dtype),
            )
            for name, (method, share) in chosen.items()
            if share > 0
        }

    def init(self, search: Search) -> tuple[Points, dict[str, State]]:
        first = search.populate(self._first_size(search.problem)).sorted()
        states = {name: member.init(first) for name, member in self._members(search).items()}
        if not search.problem.encoding.layout.permutation:
            states["gaussian"] = self._gaussian(search, first=True).init(first[0].repeat(_AMPLE))
        return first, states

    def step(
        self, search: Search, population: Points, memory: dict[str, State]
    ) -> tuple[Points, dict[str, State]]:
        size = len(population)
        quota = size + (search.iteration + 1) * self._slice(search.problem)
        states = dict(memory)

        def run(name: str, going: Any, advance: Any) -> Points:
            before = search.evaluations
            states[name] = search.loop_while(
                lambda state: (search.evaluations < quota) & going(state), advance, states[name]
            )
            shown = states[name].points
            return select(search.evaluations > before, shown[jnp.arange(size) % len(shown)], population)

        for name, member in self._members(search).items():
            last = name == "orderings"
            population = run(name, lambda s, m=member: s.evaluations < m.algorithm.evaluations, member.step)
        if "gaussian" in states:
            population = run("gaussian", lambda _: True, lambda s: self._gaussian(search).step(s))
        return population, states

    def _gaussian(self, search: Search, first: bool = False) -> Nested:
        """CMA-ES as it should restart now: small and often at first, then as large as can finish."""
        method = CMAES(most_multiple=T["most"]).resolve(search.problem, None, None)
        total, spent = self._total(search), search.evaluations.astype(search.dtype)
        own = total * (1 - sum(Shares.of(search.problem)))
        left = total - spent
        small = left > own * (1 - T["small"])
        generations = T["g0"] + T["g1"] * search.dim
        affordable = left / (generations * method.population)
        multiple = jnp.where(small, 1, jnp.maximum(T["big"] * affordable, 1))
        sigma = jnp.where(small | (multiple < 2), T["lo"], T["bs"]), jnp.where(small, T["hi"], T["bs"])
        method = method._with(
            multiple=1 if first else multiple, growth=0.0, sigma=0.2 if first else sigma, impatience=T["imp"]
        )
        return Nested(search, method)


_AMPLE = 64
