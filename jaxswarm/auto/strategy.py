"""What the portfolio asks of each of its strategies."""

import abc
from typing import Generic, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.sampling import sample
from jaxswarm.numerics.arrays import round_up

State = TypeVar("State")
_MOST_FIRST_POINTS = 32


class Strategy(abc.ABC, Generic[State]):
    """Some searches that advance together. Their state is any pytree of arrays.

    A turn is `restarted`, some rounds of `advance`, `with_neighbourhood` and then `review`.
    """

    searches: int = 1
    #: Whether its searches reach a minimum exactly. The others hit if they end close to the best.
    is_exact = False
    #: Whether it refines the best point, whoever found it, and measures what lies around it.
    refines = False

    def first_points(self, search: Search) -> Points:
        """What a run that opens with this strategy evaluates first, if it has no `x0`."""
        count = round_up(min(2 * search.dim, _MOST_FIRST_POINTS), search.problem.workers)
        centre, x = (search.region[0] + search.width / 2)[None], sample(search, (count,), far=False)
        reach = jnp.linspace(0.1, 0.9, count, dtype=x.dtype)[:, None]  # the middle is a good guess
        return search.evaluate(labels.taken_from(search, centre + (x - centre) * reach, x))

    @abc.abstractmethod
    def start(self, search: Search, old: State | None, left: Array) -> State:
        """New searches, with `left` evaluations to spend. Before the first, `old` is None or 0."""

    def restarted(self, search: Search, old: State, ended: Array, left: Array) -> State:
        return select(ended if self.searches > 1 else ended[0], self.start(search, old, left), old)

    @abc.abstractmethod
    def advance(self, search: Search, old: State) -> State:
        """One round, which evaluates all of its points at once."""

    def with_neighbourhood(self, search: Search, state: State, evidence: Evidence) -> Evidence:
        return evidence

    @abc.abstractmethod
    def review(self, search: Search, old: State, tolerances: Tolerances) -> tuple[State, Ends]:
        """Which searches have ended, and where."""

    def shown(self, state: State, ends: Ends) -> Points:
        """What a history or a plot takes for the population."""
        return ends.points
