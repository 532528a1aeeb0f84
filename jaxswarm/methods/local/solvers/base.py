"""Local searches that advance side by side, each by one trial point in a round."""

import abc
import functools
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.batched import (
    Differentiated,
    Hints,
    Objective,
    differentiate,
    initial_noise,
)
from jaxswarm.core.derivatives.kinds import merit
from jaxswarm.core.derivatives.noise import Noise
from jaxswarm.core.scoring.quantities import Quantity
from jaxswarm.kit import Points, Search, select

State = TypeVar("State")


class LocalRuns(NamedTuple):
    """Every array has a row for each local search."""

    best: Points
    trial: Array
    active: Array
    state: Any  # of its solver
    noise: Noise | None


class LocalSolver(abc.ABC, Generic[State]):
    """It minimises the search's objective, or another `objective` that stands in for that."""

    derivative: ClassVar[Quantity[Any]]

    def __init__(self, objective: Objective | None = None) -> None:
        self.objective = objective

    @abc.abstractmethod
    def initial_state(self, search: Search) -> State:
        """Of one search."""

    @abc.abstractmethod
    def reset(self, state: State) -> State:
        """For new starts. Each array that stays as it is saves a kernel."""

    @abc.abstractmethod
    def hints(self, search: Search, state: State) -> Hints:
        """For the whole batch, in case its derivatives come from differences."""

    @abc.abstractmethod
    def update(
        self, search: Search, state: State, found: Differentiated, gap: Array
    ) -> tuple[State, Array, Array]:
        """One search's state, its next trial, and whether it goes on. Its best point is a `gap`
        above the best of all.
        """

    def init(self, search: Search, x: Array, first_step: Array | None = None) -> LocalRuns:
        """A `first_step`, as a share of the span, keeps each search in the basin of its start.
        Without one the first step is long, as any lower basin will do.
        """
        one = self.initial_state(search), initial_noise(search, self.derivative)
        state, noise = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(x), *a.shape)), one)
        state = state if first_step is None else state._replace(first_step=first_step)
        return LocalRuns(search.unscored(x), x, jnp.ones(len(x), bool), state, noise)

    def restart(self, old: LocalRuns, x: Array) -> LocalRuns:
        yes, noise = jnp.ones_like(old.active), old.noise and old.noise.at_new_start()
        return LocalRuns(old.best.only(~yes), x, yes, self.reset(old.state), noise)

    def step(self, search: Search, old: LocalRuns) -> LocalRuns:
        """One round. Searches that have ended keep their best point."""
        objective, hints = self.objective or search, self.hints(search, old.state)
        given = old.trial, old.active, old.best, old.noise, hints
        found = differentiate(search, objective, self.derivative, *given)
        gap = merit(found.best, found.best) - merit(objective.best, found.best)
        state, trial, active = jax.vmap(functools.partial(self.update, search))(
            old.state, found, gap
        )
        if (again := found.must_restart) is not None:
            state, trial = select(again, (self.reset(state), found.points.x), (state, trial))
            active |= again
        return LocalRuns(found.best, trial, old.active & active, state, found.noise)
