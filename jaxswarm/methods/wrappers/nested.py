"""Running one method inside another."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.method import Method
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.core.settings import setting
from jaxswarm.core.state import State
from jaxswarm.inputs.advice import A_METHOD
from jaxswarm.problem.problem import Problem


class Nested:
    """A method with a best point and a budget of its own, whose spending the outer search pays."""

    def __init__(
        self,
        search: Search,
        method: Method,
        iterations: Any = None,
        evaluations: Array | None = None,
        problem: Problem | None = None,
    ) -> None:
        self._search = search
        method = method._with_numbers(lambda number: jnp.asarray(number, search.dtype))
        if iterations is None and evaluations is None:
            iterations = 1  # only schedules read it
        self.algorithm = Algorithm(
            method, problem or search.problem, iterations, evaluations, runs=search.algorithm.runs
        )

    def _paid(self, phase: Callable[..., State], spent: ArrayLike) -> State:
        search = self._search
        state = phase(search.draws.split(), allowance(search))
        search.tally = search.tally.add(state.tally.best, state.evaluations - spent)
        return state

    def init(self, seeds: Points | None = None) -> State:
        return self._paid(functools.partial(self.algorithm.begin, seeds=seeds), 0)

    def step(self, state: State) -> State:
        return self._paid(functools.partial(self.algorithm.advance, state), state.evaluations)

    def finish(self, state: State) -> State:
        return self._paid(functools.partial(self.algorithm.conclude, state), state.evaluations)


def allowance(search: Search) -> Array | None:
    """The evaluations that are left, or None where there is no limit."""
    return None if search.limit is None else jnp.maximum(search.limit - search.evaluations, 0)


def inner_method(default: Method) -> Any:
    """A setting that holds another method."""

    def check(name: str, value: Any) -> Method:
        if not isinstance(value, Method):
            raise TypeError(f"{name} must be {A_METHOD}, not {value!r}")
        return value

    return setting(default, check)
