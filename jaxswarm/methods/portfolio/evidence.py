"""What `auto` has learnt from the searches that have ended, and when that is enough to stop."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.portfolio.region import span
from jaxswarm.methods.portfolio.surroundings import Surroundings
from jaxswarm.problem.encoding import Encoding

_DESCENT_HITS, _LOOKALIKE_HITS, _WALKER_HITS, _POPULATION_HITS = 8, 48, 5, 12
_MOST_OF_THEM = 0.2  # the share of descents that makes a landscape simple
_STALE = 100  # times the present depth; hits that were judged by a larger one are void


class Ends(NamedTuple):
    """A member's searches after an iteration."""

    points: Points  # each one's best
    ended: Array
    witness: Array  # it began at a random place, and made progress of its own


class Match(NamedTuple):
    """How closely points agree with the best."""

    exact: Array
    alike: Array  # or as low as rounding lets a flat valley's floor be, wherever it is
    rough: Array  # far closer than any other place where a search has ended
    in_place: Array  # whatever its value


class Judge(NamedTuple):
    """The tolerances that decide a `Match`. No scale or offset of the objective changes them."""

    best: Points
    fine: Array
    rounding: Array  # where the best value is about 0, its rounding shows only against higher ones
    lead: Array  # of the best over the runner-up, and 0 while there is none
    same_place: Array
    near: Array
    settled: Points
    descents_agree: Array
    encoding: Encoding | None = None  # where some variables are whole numbers

    @property
    def rough(self) -> Array:
        return jnp.maximum(self.fine, 1e-5 * self.lead)

    def match(self, points: Points) -> Match:
        gap, away = points.value - self.best.value, jnp.abs(points.x - self.best.x)
        if self.encoding is not None:  # an integer owns an interval of positions
            differ = self.encoding.values(points.x) != self.encoding.values(self.best.x)
            away = jnp.where(self.encoding.layout.integer, jnp.where(differ, jnp.inf, 0), away)
        same_place, near = (
            jnp.all(away <= reach, axis=-1) for reach in (self.same_place, self.near)
        )
        exact = points.feasible & (
            (gap <= self.fine) | (near & (gap <= self.rounding)) | same_place
        )
        alike = exact | (points.feasible & (gap <= self.rounding))
        return Match(exact, alike, alike | (points.feasible & (gap <= self.rough)), near)

    def only_repeats(self, points: Points, spread: Array) -> Array:
        """Whether populations are closing in on the best point, at which another has ended."""
        closing = jnp.maximum(points.value - self.best.value, spread) < 1e-3 * self.lead
        return closing & points.feasible & self.settled.beats(points)


class Evidence(NamedTuple):
    """The counts have an entry for each member."""

    record: Points  # the best at the last improvement
    improved_at: Array  # the evaluations at the last that was more than rough
    first: Array  # the first feasible value
    around: Surroundings
    settled: Points  # the best at which a search has ended
    runner_up: Array  # the least value at which one ended elsewhere
    hits: Array  # witnesses that ended at the record's value
    hits_in_place: Array  # those that ended at its position too
    ended: Array  # all witnesses that ended

    @classmethod
    def empty(cls, search: Search, members: int) -> "Evidence":
        never, zeros = jnp.full((), jnp.inf, search.dtype), jnp.zeros(members, jnp.int32)
        first, nothing = (
            jnp.where(search.best.feasible, search.best.value, never),
            search.unscored(search.best.x),
        )
        around = Surroundings.unknown(search)
        return cls(search.best, search.evaluations, first, around, nothing, never, *[zeros] * 3)

    def surveyed(self, search: Search, starts: Points, ends: Points, wanted: Array) -> "Evidence":
        """With the surroundings of the best point, given the descents' first and latest points."""
        felt = jnp.any((starts.x != ends.x) & starts.scored[:, None], axis=0)
        around = self.around._replace(felt=self.around.felt | felt).measured(search, wanted)
        holds = around.depth >= self.around.depth / _STALE
        return self._replace(
            around=around, hits=self.hits * holds, hits_in_place=self.hits_in_place * holds
        )

    def judge(self, search: Search, decides: bool = True) -> Judge:
        """A judge that never `decides` on a stop only steers, and gets by with a guessed depth."""
        eps, best = float(jnp.finfo(search.dtype).eps), search.best
        size, depth = jnp.abs(best.value), self.around.depth
        if not decides:
            fall = jnp.where(self.first < jnp.inf, jnp.maximum(self.first - best.value, 0), 0)
            depth = jnp.minimum(fall, 10 * size)
        fine = max(1e-7, 200 * eps) * jnp.minimum(size, 10 * depth) + 4 * eps * (2 * size + depth)
        # Differences, flat valleys and objectives with a solver inside stop further from a zero.
        rounding = min(eps**0.5, 1e-5) * depth
        lead = jnp.where(
            self.runner_up < jnp.inf, jnp.minimum(depth, self.runner_up - best.value), 0
        )
        # A box far from 0 is small against its own positions, so its width sets a limit too.
        same_place, near = (
            jnp.minimum(share * (jnp.abs(best.x) + eps**0.4 * span(search)), most * span(search))
            for share, most in ((eps**0.5, 1e-3), (max(eps**0.25, 2e-3), 1e-2))
        )
        agree = self.descents_agree(search) & ~self.around.is_flat
        found = Judge(best, fine, rounding, lead, same_place, near, self.settled, agree)
        found = lax.optimization_barrier(found)  # or each use would compute it all again
        encoding = search.problem.encoding
        return found._replace(encoding=encoding if encoding.layout.integer.any() else None)

    def updated(
        self, search: Search, judge: Judge, member: int, ends: Ends, rough: bool
    ) -> "Evidence":
        """`rough` says that a rough match makes a hit, as a population converges slowly."""
        best, own = judge.best, jnp.arange(len(self.hits)) == member
        match = judge.match(self.record.repeat(1).join(self.settled.repeat(1), ends.points))
        exact, alike, close, in_place = lax.optimization_barrier(match)
        improved = best.beats(self.record) & ~exact[0]
        overtaken = improved & ~close[0]
        counted, level = ends.ended & ends.witness, (close if rough else alike)[2:]
        elsewhere = ends.ended & ends.points.feasible & ~level & ~in_place[2:]
        passed = self.settled.feasible & ~close[1] & ~in_place[1]
        others = jnp.where(
            jnp.append(elsewhere, passed),
            jnp.append(ends.points.value, self.settled.value),
            jnp.inf,
        )
        counts = jnp.sum(
            jnp.stack([level, level & in_place[2:], counted]) & counted[None],
            axis=1,
            dtype=jnp.int32,
        )
        voided = jnp.where(jnp.arange(len(self.hits)) == 0, improved & ~alike[0], overtaken)
        return Evidence(
            select(improved, best, self.record),
            jnp.where(overtaken, search.evaluations, self.improved_at),
            jnp.where((self.first == jnp.inf) & best.feasible, best.value, self.first),
            self.around,
            self.settled.improved_by(ends.points.only(ends.ended).best()),
            jnp.minimum(self.runner_up, jnp.min(others)),
            self.hits * ~voided + own * counts[0],
            self.hits_in_place * ~improved + own * counts[1],
            self.ended + own * counts[2],
        )

    def descents_agree(self, search: Search) -> Array:
        """Whether the descents, which are member 0, have found the best often enough.

        On a rugged landscape a wrong minimum may be found a few times as often as the best one, and
        many may share a value. There the hits must be more, and in one place or very many, and the
        hops from the best must have had as long again to improve on it.
        """
        hits, ended = self.hits[0], self.ended[0]
        simple = (hits >= _DESCENT_HITS) & (hits * round(1 / _MOST_OF_THEM) >= ended)
        needed = jnp.where(16 * hits < ended, 3 * _DESCENT_HITS, _DESCENT_HITS)
        repeated = (self.hits_in_place[0] >= needed) | (hits >= _LOOKALIKE_HITS)
        return simple | (repeated & self._has_stood(search))

    def walkers_agree(self, member: int) -> Array:
        """Whether most searches along coordinates end at the best, as where variables separate."""
        return (self.hits[member] >= _WALKER_HITS) & (
            5 * self.hits[member] >= 3 * self.ended[member]
        )

    def may_yet_agree(self, member: int) -> Array:
        misses = self.ended[member] - self.hits[member]
        return (2 * misses <= 2 + self.hits[member]) & ~self.walkers_agree(member)

    def populations_agree(self, search: Search, first: int) -> Array:
        """Whether the members from `first` on have each had their say, and enough of them agree."""
        heard = jnp.all(self.ended[first:] > 0) & self._has_stood(search)
        return heard & (jnp.sum(self.hits[first:]) >= _POPULATION_HITS)

    def _has_stood(self, search: Search) -> Array:
        return self.improved_at <= search.evaluations // 2
