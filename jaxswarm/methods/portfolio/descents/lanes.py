"""Many local searches that advance together, one trial point each in a round."""

import abc
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Gradient, Reading
from jaxswarm.methods.portfolio import labels
from jaxswarm.methods.portfolio.descents import chains
from jaxswarm.methods.portfolio.evidence import Ends, Evidence, Judge
from jaxswarm.methods.portfolio.member import Member
from jaxswarm.methods.portfolio.region import sample, span
from jaxswarm.numerics.ranking import indices

_HOP_SHARE = 0.25  # of the starts; these are near the best point, and so no evidence
_HOP = (0.005, 0.3)  # the range of a hop's size, as a share of the box


class Lanes(NamedTuple):
    """Every field has a row for each lane, but the last."""

    point: Points  # the best of each lane's search
    trial: Array
    going: Array
    counted: Array  # whether its end is already in the evidence
    witness: Array  # whether it began at a random place
    adopted: Array  # whether it began at the best point
    is_original: Array  # whether it is still on its first search
    first: Points
    scouted: Points  # the best sample since its search ended
    method: Any  # what the local method remembers
    chain: chains.Chains | None
    settled: Points  # the best point at which a lane has ended or begun


class Descents(Member[Lanes]):
    """Starts, ends and restarts of the lanes. A subclass moves them.

    With `scouts`, a lane that has ended samples the box until it is started again. Those points
    cost no time, as the round is evaluated anyway, and may fall into a well that no descent saw.
    Most lanes start again from the best of them. With `hops`, some start near the best point.
    """

    rough = False
    derivatives: Reading[Any] = Gradient()  # what it asks for, where JAX has them

    def __init__(self, lanes: int, scouts: bool, hops: bool = True) -> None:
        self.searches, self.scouts, self.hops = lanes, scouts, hops

    @abc.abstractmethod
    def blank(self, search: Search) -> Any:
        """One lane's memory at its start."""

    def forgotten(self, search: Search, memory: Any) -> Any:
        """The lanes' memory as a new start needs it."""
        return self._blanks(search)

    def _blanks(self, search: Search) -> Any:
        return jax.tree.map(
            lambda a: jnp.broadcast_to(a, (self.searches, *a.shape)), self.blank(search)
        )

    @abc.abstractmethod
    def move(self, search: Search, lanes: Lanes, x: Array, where: Array) -> tuple[Lanes, Points]:
        """The lanes with their next trials, and the trials `x` as evaluated."""

    def start(self, search: Search, old: Lanes | None, left: Any) -> Lanes:
        x = sample(search, (self.searches,), far=False)
        witness = jnp.ones(self.searches, bool)
        if not search.problem.differentiable:  # a descent is dear, so one begins at the best sample
            x = x.at[0].set(search.best.x)
        starts = search.algorithm.starts
        if starts is not None:  # the best of them first
            starts = jnp.concatenate(
                [search.best.x[None], starts[: len(starts) * (len(starts) > 1)]]
            )[: self.searches]
            x, witness = x.at[: len(starts)].set(starts), indices(self.searches) >= len(starts)
        nothing, yes = search.unscored(x), jnp.ones(self.searches, bool)
        flags, memory = (yes, ~yes, witness, ~yes, yes), self._blanks(search)
        chain, settled = _chains(search, x), search.best.only(jnp.asarray(False))
        return Lanes(nothing, x, *flags, nothing, nothing, memory, chain, settled)

    def restarted(self, search: Search, old: Lanes, ended: Array, left: Array) -> Lanes:
        """`review` has done it, as where a lane starts depends on the judge."""
        return old

    def _again(self, search: Search, lanes: Lanes, x: Array) -> Lanes:
        """Every lane about to start at `x`. Each array that stays as it is saves a kernel."""
        no = jnp.zeros(self.searches, bool)
        return lanes._replace(
            **{name: getattr(lanes, name).only(no) for name in ("point", "first", "scouted")},
            trial=x,
            going=~no,
            counted=no,
            method=self.forgotten(search, lanes.method),
            chain=_chains(search, x),
        )

    def advance(self, search: Search, lanes: Lanes) -> Lanes:
        where = lanes.going | self.scouts
        moved, tried = self.move(search, lanes, lanes.trial, where)
        point = select(lanes.going, moved.point, lanes.point)
        going = lanes.going & moved.going
        trial = moved.trial
        if self.scouts:
            trial = jnp.where(going[:, None], trial, sample(search, (self.searches,)))
        first = select(lanes.first.scored, lanes.first, point)
        scouted = lanes.scouted.improved_by(tried.only(~lanes.going))
        return moved._replace(point=point, trial=trial, going=going, first=first, scouted=scouted)

    def surveyed(self, search: Search, state: Lanes, evidence: Evidence) -> Evidence:
        return evidence.surveyed(search, state.first, state.point, ~jnp.all(state.going))

    def review(self, search: Search, lanes: Lanes, judge: Judge) -> tuple[Lanes, Ends]:
        owns_best = ~jnp.any(lanes.adopted & ~search.best.beats(lanes.point))
        if lanes.chain is not None:
            lanes = self._linked(search, lanes, lanes.chain, judge)
        leads = self._leads(search, lanes)
        ended = ~lanes.going | (judge.match(lanes.point).exact & ~leads)
        witness = lanes.witness & lanes.point.beats(lanes.first) & ~lanes.counted
        ends = Ends(lanes.point, ended, witness, witness, owns_best)
        settled = lanes.settled.improved_by(lanes.point.only(ended).best())
        # A best point that another member or a scout found is worth a descent of its own.
        adopts = ~judge.match(settled).exact & ~jnp.any(leads & ~ended) & search.best.beats(settled)
        adopts &= indices(self.searches) == jnp.argmax(ended)
        adopts &= ended
        hop, anywhere = self._hops(search) if self.hops else (lanes.trial, jnp.ones_like(ended))
        promising = lanes.scouted.scored & (indices(self.searches) % 4 > 0)
        x = jnp.where(promising[:, None], lanes.scouted.x, sample(search, (self.searches,)))
        x = jnp.where(anywhere[:, None], x, hop)
        x = jnp.where(adopts[:, None], search.best.x[None], x)
        settled = select(jnp.any(adopts), search.best, settled)
        fresh = self._again(search, lanes, x)._replace(
            witness=anywhere & ~adopts, adopted=adopts, is_original=jnp.zeros_like(adopts)
        )
        rests = self.scouts & judge.descents_agree & (indices(self.searches) % 4 > 0)
        restarts = (ended & ~rests) | adopts
        lanes = lanes._replace(going=~ended, counted=ended)
        lanes = Lanes(*select(restarts, fresh[:-1], lanes[:-1]), settled)
        return lanes, ends._replace(refining=self._is_refining(search, lanes, judge))

    def _linked(self, search: Search, lanes: Lanes, chain: chains.Chains, judge: Judge) -> Lanes:
        """Lanes whose descent has ended begin their chain's next, or else end at its best."""
        ended = ~lanes.going & ~lanes.counted & lanes.witness
        chain = chain.after(lanes.point, ended)
        confirms = judge.match(chain.best).exact & judge.match(lanes.settled).exact
        lanes = lanes._replace(chain=chain, point=select(ended, chain.best, lanes.point))
        onward = self._again(search, lanes, chain.next_starts(search))
        onward = onward._replace(chain=chain, first=lanes.first)
        goes_on = ended & chain.go_on(search) & ~confirms
        return Lanes(*select(goes_on, onward[:-1], lanes[:-1]), lanes.settled)

    def _hops(self, search: Search) -> tuple[Array, Array]:
        """Places near the best, and which lanes start anywhere instead."""
        size, share, kind = search.draws.uniform((3, self.searches, 1))
        size = _HOP[0] * (_HOP[1] / _HOP[0]) ** size * span(search)[None]
        size = jnp.where(
            search.problem.encoding.layout.integer[None], jnp.maximum(size, 0.75), size
        )
        # Moving only some coordinates keeps most of what the best point has got right.
        moves, offsets = search.draws.uniform_pair((self.searches, search.dim))
        moves = moves <= jnp.maximum(1.4 * share, jnp.min(moves, axis=1, keepdims=True))
        best = search.best.x[None]
        hop = search.pull_inside(best + moves * size * (4 * offsets - 2), best)
        return labels.changed(search, hop, best, moves), (
            kind[:, 0] >= _HOP_SHARE
        ) | ~search.best.scored

    def _is_refining(self, search: Search, lanes: Lanes, judge: Judge) -> Array:
        """Whether the best point is still on its way down, or many first searches have not ended.

        Searches that end soon may all end in an easy minimum, while slow ones reach a better one.
        """
        news = self._leads(search, lanes) & (lanes.adopted | ~judge.match(lanes.settled).exact)
        slow = jnp.sum(lanes.going & lanes.is_original) > self.searches // 8
        return jnp.any(lanes.going & news) | slow

    def _leads(self, search: Search, lanes: Lanes) -> Array:
        ahead = ~search.best.beats(lanes.point) & (lanes.point.beats(lanes.settled) | lanes.adopted)
        return ahead | (lanes.adopted & ~lanes.point.scored)


def _chains(search: Search, x: Array) -> chains.Chains | None:
    return chains.Chains.starting(search, x) if chains.are_needed(search.problem) else None
