"""The bat paper's second improvement, for any method: another launch around the best points."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.state import State
from jaxswarm.kit import Cost, Method, Points, Search, number, size
from jaxswarm.methods.swarm.bat import Bat
from jaxswarm.methods.wrappers.nested import Nested, inner_method
from jaxswarm.problem.problem import Problem


class Leg(NamedTuple):
    state: State
    lower: Array
    upper: Array
    iterations: Any  # this launch's own budgets
    evaluations: Any
    second: Array


class Relaunch(Method):
    """Run a method, then run it afresh in a small box around the best points that it found.

    Args:
        method: the method to run twice.
        share: the part of the budget that the first launch gets.
        around: how many of the best points the second box holds.
        radius: its margin around them, as a share of the whole box.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        A. D. Lagunova, "Bat algorithm (BA) in the problem of global unconstrained optimization".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Relaunch(js.PSO(), share=0.6)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    terminates = uses_gradients = True

    method: Method = inner_method(Bat())
    share: float = number(0.5, 0, 1)
    around: int = size(1)
    radius: float = number(0.05, positive=True)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        halves = iterations and iterations // 2, evaluations and max(evaluations // 2, 1)
        return self._with(method=self.method.resolve(problem, *halves))

    def cost(self, problem: Problem) -> Cost:
        one = self.method.cost(problem)
        # A launch's first population and its last, short iteration can be cheaper than a step.
        return Cost(one.initial, max(min(one.least, one.initial) // 2, 1), None, one.closing)

    def _nested(self, search: Search, launch: Leg) -> Nested:
        problem = search.problem.within(launch.lower, launch.upper)
        return Nested(search, self.method, launch.iterations, launch.evaluations, problem)

    def init(self, search: Search) -> tuple[Points, Leg]:
        def first_part(whole: Any) -> Any:
            return None if whole is None else (self.share * whole).astype(search.iteration.dtype)

        budgets = map(first_part, (search.algorithm.iterations, search.algorithm.evaluations))
        launch = Leg(None, search.lower, search.upper, *budgets, jnp.asarray(False))  # type: ignore[arg-type,call-arg]
        state = self._nested(search, launch).init(search.seeds)
        return state.points, launch._replace(state=state)

    def step(self, search: Search, population: Points, memory: Leg) -> tuple[Points, Leg]:
        nested = self._nested(search, memory)
        running = nested.algorithm.unfinished(memory.state)
        launch = memory._replace(state=search.when(running, nested.step, memory.state, short=True))
        launch = search.when(
            ~running & ~launch.second,
            lambda old: self._again(search, old),
            launch,
            short=self.method.cost(search.problem).closing == 0,
        )
        search.converge(launch.second & launch.state.converged)
        return launch.state.points, launch

    def _again(self, search: Search, launch: Leg) -> Leg:
        ended = self._nested(search, launch).finish(launch.state)
        found = search.best.repeat(1).join(
            ended.points.only(search.best.repeat(1).beats(ended.points))
        )
        found = found.sorted()[: self.around]
        x = jnp.where(found.scored[:, None], found.x, found.x[:1])
        margin = jnp.where(search.best.scored, self.radius, 1) * search.width
        whole = search.algorithm
        launch = Leg(
            ended,
            search.clip(jnp.min(x, axis=0) - margin),
            search.clip(jnp.max(x, axis=0) + margin),
            None if whole.iterations is None else whole.iterations - search.iteration - 1,
            None if whole.evaluations is None else whole.evaluations - search.evaluations,
            jnp.asarray(True),
        )
        return launch._replace(state=self._nested(search, launch).init())

    def finish(self, search: Search, population: Points, memory: Leg) -> tuple[Points, Leg]:
        return population, memory._replace(state=self._nested(search, memory).finish(memory.state))
