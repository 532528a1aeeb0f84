"""What the portfolio asks of each of its members."""

import abc
from typing import Generic, TypeVar

from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.portfolio.evidence import Ends, Evidence, Judge

State = TypeVar("State")


class Member(abc.ABC, Generic[State]):
    """Some searches that advance together. Their state is any pytree of arrays.

    A member's turn is `restarted`, some rounds of `advance`, `surveyed` and then `review`.
    """

    searches: int = 1
    #: Whether it converges so slowly that an end which is roughly at the best value is a hit.
    rough = True

    @abc.abstractmethod
    def start(self, search: Search, old: State | None, left: Array) -> State:
        """New searches, with `left` evaluations to spend. Before the first, `old` is None or 0."""

    def restarted(self, search: Search, old: State, ended: Array, left: Array) -> State:
        return select(ended, self.start(search, old, left), old)

    @abc.abstractmethod
    def advance(self, search: Search, old: State) -> State:
        """One round, which evaluates all of its points at once."""

    def surveyed(self, search: Search, state: State, evidence: Evidence) -> Evidence:
        """A member that refines the best point also measures what lies around it."""
        return evidence

    @abc.abstractmethod
    def review(self, search: Search, old: State, judge: Judge) -> tuple[State, Ends]:
        """Which searches have ended, and where."""

    def shown(self, state: State, ends: Ends) -> Points:
        """What a history or a plot takes for the population."""
        return ends.points
