"""What the searches that have ended show. A *hit* is an independent one that ended at the best."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.auto.neighbourhood import Neighbourhood
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search, select
from jaxswarm.numerics.arrays import AnyArray

_STALE = 100  # times the present scale; hits that were judged by a larger one are void


class Ends(NamedTuple):
    """A strategy's searches after its turn. The first three have a row for each."""

    points: Points  # its best
    ended: Any = np.zeros(1, bool)  # by default there is one search, which never ends
    independent: AnyArray = np.zeros(
        1, bool
    )  # it began at a random place, and made progress of its own
    refining: ArrayLike = False  # whether the strategy has work to finish before any stop
    exhausts: ArrayLike = False  # whether every point of the space has now been evaluated

    @classmethod
    def none(cls, search: Search, rows: int) -> "Ends":
        no, nowhere = jnp.zeros(rows, bool), jnp.zeros((rows, search.dim), search.dtype)
        return cls(search.unscored(nowhere), no, no, no[0], no[0])

    def within(self, none: "Ends") -> "Ends":
        """With as many rows as `none`, so that all strategies' ends have one form."""
        rows = jax.tree.map(lambda a, b: jnp.concatenate([a, b[len(a) :]]), self[:3], none[:3])
        return Ends(*rows, *map(jnp.asarray, self[3:]))


class Evidence(NamedTuple):
    """The counts have an entry for each strategy."""

    record: Points  # the best at the last improvement
    improved_at: Array  # the evaluations at the last from a value that was not close
    first: Array  # the first feasible value
    neighbourhood: Neighbourhood
    settled: Points  # the best at which a search has ended
    runner_up: Array  # the minimum at which one ended elsewhere
    hits: Array  # independent searches that ended at the record's value
    hits_in_place: Array  # those that ended at its position too
    ended: Array  # all independent searches that ended

    @classmethod
    def empty(cls, search: Search, strategies: int) -> "Evidence":
        never, zeros = jnp.full((), jnp.inf, search.dtype), jnp.zeros(strategies, jnp.int32)
        first = jnp.where(search.best.feasible, search.best.value, never)
        nothing = search.unscored(search.best.x)
        neighbourhood, best = Neighbourhood.unknown(search), search.best
        return cls(
            best, search.evaluations, first, neighbourhood, nothing, never, zeros, zeros, zeros
        )

    def with_neighbourhood(
        self, search: Search, starts: Points, ends: Points, wanted: Array
    ) -> "Evidence":
        """With the neighbourhood of the best point, given the local searches' first and latest
        points.
        """
        effective = jnp.any((starts.x != ends.x) & starts.scored[:, None], axis=0)
        neighbourhood = self.neighbourhood._replace(
            effective=self.neighbourhood.effective | effective
        ).measured(search, wanted)
        holds = (neighbourhood.scale >= self.neighbourhood.scale / _STALE) & (
            neighbourhood.noise_floor >= self.neighbourhood.noise_floor / _STALE
        )
        return self._replace(
            neighbourhood=neighbourhood,
            hits=self.hits * holds,
            hits_in_place=self.hits_in_place * holds,
        )

    def tolerances(self, search: Search, may_stop: bool = True, slack: ArrayLike = 0) -> Tolerances:
        """Where they decide no stop they only steer, and get by with a guessed scale."""
        scale, best = self.neighbourhood.scale, search.best.value
        if not may_stop:
            fall = jnp.where(self.first < jnp.inf, jnp.maximum(self.first - best, 0), 0)
            scale = jnp.minimum(fall, 10 * jnp.abs(best))
        known = self.runner_up, self.settled
        return Tolerances.of(search, scale, *known, may_stop, slack, self.neighbourhood.noise_floor)

    def updated(
        self, search: Search, tolerances: Tolerances, turn: Array, ends: Ends, is_exact: np.ndarray
    ) -> "Evidence":
        """After a strategy's `turn`. Those that are not exact hit with a close match."""
        best, own = tolerances.best, jnp.arange(len(self.hits)) == turn
        compared = self.record.repeat(1).join(self.settled.repeat(1), ends.points)
        exact, alike, close, in_place = tolerances.match(compared)
        improved = best.beats(self.record) & ~exact[0]
        overtaken = improved & ~close[0]
        counted = ends.ended & ends.independent
        level = jnp.where(jnp.any(is_exact & own), alike, close)[2:]
        elsewhere = ends.ended & ends.points.feasible & ~level & ~in_place[2:]
        passed = self.settled.feasible & ~close[1] & ~in_place[1]
        values = jnp.append(ends.points.value, self.settled.value)
        others = jnp.where(jnp.append(elsewhere, passed), values, jnp.inf)
        kinds = jnp.stack([level, level & in_place[2:], counted])
        counts = jnp.sum(kinds & counted[None], axis=1, dtype=jnp.int32)
        voided = jnp.where(is_exact, improved & ~alike[0], overtaken)
        return Evidence(
            select(improved, best, self.record),
            jnp.where(overtaken, search.evaluations, self.improved_at),
            jnp.where((self.first == jnp.inf) & best.feasible, best.value, self.first),
            self.neighbourhood,
            self.settled.improved_by(ends.points.only(ends.ended).best()),
            jnp.minimum(self.runner_up, jnp.min(others)),
            self.hits * ~voided + own * counts[0],
            self.hits_in_place * ~(voided | (improved & ~in_place[0])) + own * counts[1],
            self.ended + own * counts[2],
        )
