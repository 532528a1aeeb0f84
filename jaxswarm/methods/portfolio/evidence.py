"""What `auto` has learnt from the searches that have ended, and when that is enough to stop."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select

_DESCENT_HITS, _LOOKALIKE_HITS, _WALKER_HITS, _POPULATION_HITS = 8, 48, 5, 12
_MOST_OF_THEM = 0.2  # the share of descents that makes a landscape simple


class Ends(NamedTuple):
    """A member's searches after an iteration."""

    points: Points  # each one's best
    ended: Array
    witness: Array  # it began at a random place, and made progress of its own


class Evidence(NamedTuple):
    """The counts have an entry for each member."""

    record: Points  # the best at the last improvement that mattered
    improved_at: Array  # the evaluations then
    first: Array  # the first feasible value, which gives a scale
    settled: Points  # the best at which a search has ended
    runner_up: Array  # the least value at which a search ended elsewhere
    hits: Array  # witnesses that ended at the record's value
    hits_in_place: Array  # those that ended at its position too
    ended: Array  # all witnesses that ended

    @classmethod
    def empty(cls, search: Search, members: int) -> "Evidence":
        never, zeros = jnp.full((), jnp.inf, search.dtype), jnp.zeros(members, jnp.int32)
        first = jnp.where(search.best.feasible, search.best.value, never)
        return cls(
            search.best,
            search.evaluations,
            first,
            search.unscored(search.best.x),
            never,
            zeros,
            zeros,
            zeros,
        )

    def tolerance(self, search: Search, rough: bool = False) -> Array:
        """Values that differ by less count as one. It is unchanged by a scale or an offset.

        A population converges slowly, so for it a `rough` match will do: far closer to the best
        than any other place where a search has ended.
        """
        eps, best = float(jnp.finfo(search.dtype).eps), search.best.value
        fall = self._fall(search)
        digits = max(1e-7, 200 * eps)
        fine = digits * jnp.minimum(jnp.abs(best), 10 * fall) + 8 * eps * jnp.abs(best)
        fine += eps**1.5 * fall
        return jnp.maximum(fine, 1e-5 * self._apart(search)) if rough else fine

    def _apart(self, search: Search) -> Array:
        lead = jnp.minimum(self._fall(search), self.runner_up - search.best.value)
        return jnp.where(self.runner_up < jnp.inf, lead, 0)

    def only_repeats(self, search: Search, points: Points, spread: Array) -> Array:
        """Whether populations are closing in on the best point, at which another has ended."""
        near = jnp.maximum(points.value - search.best.value, spread) < 1e-3 * self._apart(search)
        return near & points.feasible & self.settled.beats(points)

    def at_best(self, search: Search, points: Points, rough: bool = False) -> Array:
        gap, eps = points.value - search.best.value, float(jnp.finfo(search.dtype).eps)
        # Where the best value is about 0, its rounding shows only against the values further up.
        # Differences, and objectives with a solver inside, stop further from it.
        floor = 16 * eps if search.problem.differentiable else eps**0.6
        rounding = (gap <= floor * self._fall(search)) & _near(search, points.x, 0.25)
        level = gap <= self.tolerance(search, rough)
        return points.feasible & (level | rounding | _near(search, points.x, 0.5))

    def _fall(self, search: Search) -> Array:
        return jnp.where(self.first < jnp.inf, jnp.maximum(self.first - search.best.value, 0), 0)

    def updated(self, search: Search, member: int, ends: Ends, rough: bool) -> "Evidence":
        best, old = search.best, self.record
        improved = best.beats(old) & ~self.at_best(search, old)
        counted = ends.ended & ends.witness
        level = self.at_best(search, ends.points, rough)
        in_place = _near(search, ends.points.x, 0.25)
        hit, elsewhere = counted & level, ends.ended & ends.points.feasible & ~level & ~in_place
        passed = (
            self.settled.feasible
            & ~self.at_best(search, self.settled, True)
            & ~_near(search, self.settled.x, 0.25)
        )
        runner_up = jnp.where(
            passed, jnp.minimum(self.settled.value, self.runner_up), self.runner_up
        )
        still_level = ~improved | self.at_best(search, old, rough=True)

        def plus(counts: Array, more: Array) -> Array:
            return counts + (jnp.arange(len(counts)) == member) * jnp.sum(more, dtype=jnp.int32)

        return Evidence(
            select(improved, best, old),
            jnp.where(still_level, self.improved_at, search.evaluations),
            jnp.where((self.first == jnp.inf) & best.feasible, best.value, self.first),
            self.settled.improved_by(ends.points.only(ends.ended).best()),
            jnp.minimum(runner_up, jnp.min(jnp.where(elsewhere, ends.points.value, jnp.inf))),
            plus(self.hits * (~improved | (still_level & (jnp.arange(len(self.hits)) > 0))), hit),
            plus(self.hits_in_place * ~improved, hit & in_place),
            plus(self.ended, counted),
        )

    def descents_agree(self, search: Search) -> Array:
        """Whether the descents, which are member 0, have found the best often enough.

        On a rugged landscape many different minima may share a value, each with a larger chance of
        being found than the best has. There the hits must be in one place, or many more, and the
        hops from the best must have had as long again to improve on it.
        """
        hits = self.hits[0]
        simple = hits >= jnp.maximum(_MOST_OF_THEM * self.ended[0], _DESCENT_HITS)
        rare = hits < self.ended[0] / 16
        repeated = (self.hits_in_place[0] >= _DESCENT_HITS * (1 + 2 * rare)) | (
            hits >= _LOOKALIKE_HITS
        )
        return simple | (repeated & self._has_stood(search))

    def walkers_agree(self, member: int) -> Array:
        """Whether most searches along coordinates end at the best, as where variables separate."""
        return self.hits[member] >= jnp.maximum(self.ended[member] * 0.6, _WALKER_HITS)

    def may_yet_agree(self, member: int) -> Array:
        misses = self.ended[member] - self.hits[member]
        return (misses <= 1 + self.hits[member] / 2) & ~self.walkers_agree(member)

    def populations_agree(self, search: Search, first: int) -> Array:
        """Whether the members from `first` on have each had their say, and enough of them agree."""
        heard = jnp.all(self.ended[first:] > 0) & self._has_stood(search)
        return heard & (jnp.sum(self.hits[first:]) >= _POPULATION_HITS)

    def _has_stood(self, search: Search) -> Array:
        return self.improved_at <= search.evaluations // 2


def _near(search: Search, x: Array, digits: float) -> Array:
    """Whether positions agree with the best's to this share of the digits."""
    eps, best = float(jnp.finfo(search.dtype).eps), search.best.x
    reach = eps**digits * jnp.abs(best) + eps ** (digits + 0.4) * search.width
    return jnp.all(jnp.abs(x - best) <= reach, axis=-1)
