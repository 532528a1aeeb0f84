"""A default method as data: its strategies, their shares, and when to stop."""

from typing import Any, NamedTuple

import numpy as np


class HeadStart(NamedTuple):
    """A strategy that may soon settle the matter has the turn before the others.

    It keeps it until more than `grace` of its searches have ended and less than `hit_rate` of them
    were hits, or it has had the `most` that it may of the budget. If it `waits_for` some searches
    of the strategies before it, it begins once so many have ended and have hardly hit.
    """

    grace: int = 0
    hit_rate: float = 0
    most: float = 0.3
    waits_for: int = 0


class Entry(NamedTuple):
    strategy: Any
    share: float
    rounds: int  # in a turn
    least_cost: int = 1  # that a turn counts for
    head_start: HeadStart | None = None
    #: Whether it follows a schedule, and so needs its whole share and no more.
    is_scheduled: bool = False


class Agreement(NamedTuple):
    """Enough evidence: so many `hits` by the `voters`, in at least a `share` of their searches."""

    voters: tuple[str, ...]
    hits: int
    share: float = 0
    in_place: bool = False  # whether only hits at the best point itself count
    has_stood: bool = False  # whether the best value must have stood for half of the run
    heard: tuple[tuple[str, int], ...] = ()  # the searches of a strategy that must have ended


class Rule(NamedTuple):
    """A run stops at any of the `agreements`, once it has evaluated enough points."""

    agreements: tuple[Agreement, ...]
    least_points: int
    on_a_plateau: int  # the same, where a variable has no effect at the best point
    when_lost: int  # and where the hits are scattered, as they are at a wrong scale
    sampler: str | None = None  # the strategy that evaluates the points that are still owed
    slack: float = 0  # the share of the best value by which a hit may be higher in any case
    margin: float = 0  # and the amount, where values have a unit


class Recipe(NamedTuple):
    entries: dict[str, Entry]  # the first has the first turn
    width: int  # the points in a usual round
    rule: Rule | None = None  # without one, a run spends its budget
    size: int = 0  # of a space that the budget can exhaust

    def place(self, name: str) -> int:
        return list(self.entries).index(name)

    def each(self, field: str) -> np.ndarray:
        """A field of every entry, or else of its strategy."""
        return np.array(
            [getattr(e if field in e._fields else e.strategy, field) for e in self.entries.values()]
        )
