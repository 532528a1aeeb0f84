"""What `auto` has learnt from the searches that have ended."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.portfolio.region import span
from jaxswarm.methods.portfolio.surroundings import Surroundings
from jaxswarm.problem.encoding import Encoding

_STALE = 100  # times the present depth; hits that were judged by a larger one are void
_ROUGH, _CLOSING = 1e-5, 1e-3  # shares of the best's lead over the runner-up


class Ends(NamedTuple):
    """A member's searches after its turn. The first four have a row for each."""

    points: Points  # its best
    ended: Array
    witness: Array  # it began at a random place, and made progress of its own
    own: Any = True  # it did not begin at the best point, and so shows its member's worth
    owns_best: Any = True  # false if the member has only refined what another found
    refining: Any = False  # whether the member has work to finish before any stop
    exhausts: Any = False  # whether every point of the space has now been evaluated

    @classmethod
    def none(cls, search: Search, rows: int) -> "Ends":
        no, nowhere = jnp.zeros(rows, bool), jnp.zeros((rows, search.dim), search.dtype)
        return cls(search.unscored(nowhere), no, no, no, no[0], no[0], no[0])

    def within(self, none: "Ends") -> "Ends":
        """With as many rows as `none`, so that all members' ends have one form."""
        rows = self._replace(own=jnp.broadcast_to(self.own, self.ended.shape))[:4]
        rows = jax.tree.map(lambda a, b: jnp.concatenate([a, b[len(a) :]]), rows, none[:4])
        return Ends(*rows, *map(jnp.asarray, self[4:]))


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
    decides: bool = False  # on a stop; searches then end once they have confirmed the best
    encoding: Encoding | None = None  # where some variables are whole numbers

    @property
    def rough(self) -> Array:
        return jnp.maximum(self.fine, _ROUGH * self.lead)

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

    def adds_nothing(self, points: Points, spread: Array) -> Array:
        """Whether populations are closing in on the best point, which another has reached."""
        if self.decides:
            return self.match(points).rough & self.best.beats(points)
        closing = jnp.maximum(points.value - self.best.value, spread) < _CLOSING * self.lead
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
    descents_agree: Any = np.False_

    @classmethod
    def empty(cls, search: Search, members: int) -> "Evidence":
        never, zeros = jnp.full((), jnp.inf, search.dtype), jnp.zeros(members, jnp.int32)
        first, nothing = (
            jnp.where(search.best.feasible, search.best.value, never),
            search.unscored(search.best.x),
        )
        around, best = Surroundings.unknown(search), search.best
        return cls(best, search.evaluations, first, around, nothing, never, zeros, zeros, zeros)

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
        limits = fine, rounding, lead, same_place, near
        found = Judge(best, *limits, self.settled, self.descents_agree, decides)
        encoding = search.problem.encoding
        return found._replace(encoding=encoding if encoding.layout.integer.any() else None)

    def updated(
        self, search: Search, judge: Judge, member: Array, ends: Ends, rough: np.ndarray
    ) -> "Evidence":
        """`rough` says for which members a rough match makes a hit."""
        best, own = judge.best, jnp.arange(len(self.hits)) == member
        compared = self.record.repeat(1).join(self.settled.repeat(1), ends.points)
        exact, alike, close, in_place = judge.match(compared)
        improved = best.beats(self.record) & ~exact[0]
        overtaken = improved & ~close[0]
        counted, level = (
            ends.ended & ends.witness,
            jnp.where(jnp.any(rough & own), close, alike)[2:],
        )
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
        voided = jnp.where(rough, overtaken, improved & ~alike[0])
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
            self.descents_agree,
        )
