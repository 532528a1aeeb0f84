"""Descents as a strategy: where they begin, when they end, and where they begin again."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.descents.descent import Descent, Descents
from jaxswarm.methods.portfolio.evidence import Ends, Evidence
from jaxswarm.methods.portfolio.strategies import chains
from jaxswarm.methods.portfolio.strategy import Strategy
from jaxswarm.methods.portfolio.tolerances import Tolerances
from jaxswarm.methods.region import SCOUTS, is_tiny, sample, scouts, span
from jaxswarm.numerics.ranking import indices

_HOP_SHARE = 0.25  # of the starts; these are near the best point, and so no evidence
_HOP = (0.005, 0.3)  # the range of a hop's size, as a share of the box


class Places(NamedTuple):
    """Every array has a row for each place in which one descent follows another."""

    descents: Descents
    independent: Array  # whether it began at a random point
    adopted: Array  # whether it began at the best point
    is_original: Array  # whether it is the first in its place
    first: Points
    chain: chains.Chains | None


class State(NamedTuple):
    places: Places
    settled: Points  # the best point at which a descent has ended or begun


class Restarts(Strategy[State]):
    """Descents begin at random points, and with `hops` some begin near the best one.

    A few are *scouts*, which begin at a far smaller scale than the box's, in case its limits are
    loose. Like hops, they are no evidence.
    """

    is_exact = refines = True

    def __init__(self, descent: Descent, count: int, hops: bool = True) -> None:
        self.descent, self.searches, self.hops = descent, count, hops

    def first_points(self, search: Search) -> Points:
        """In the form that the rounds will ask for, so that the objective compiles once."""
        if not search.problem.differentiable:
            return super().first_points(search)
        return search.read(self.descent.reading, sample(search, (self.searches,)))[0]

    def start(self, search: Search, old: State | None, left: Any) -> State:
        x, given = sample(search, (self.searches,), far=False), 0
        count = int(SCOUTS * self.searches)  # the first scouts share the scales evenly
        depth = (self.searches - indices(self.searches).astype(x.dtype)) / (count + 1)
        scouting = indices(self.searches) >= self.searches - count
        x = select(
            scouting, scouts(search, (self.searches,), depth[:, None] * scouting[:, None]), x
        )
        if not search.problem.differentiable:  # a descent is dear, so one begins at the best sample
            x = x.at[0].set(search.best.x)
        if (starts := search.algorithm.starts) is not None:  # the best of them first
            starts = jnp.concatenate(
                [search.best.x[None], starts[: len(starts) * (len(starts) > 1)]]
            )
            given = min(len(starts), self.searches)
            x = x.at[:given].set(starts[:given])
        nothing, no = search.unscored(x), jnp.zeros(self.searches, bool)
        flags = (indices(self.searches) >= given) & ~scouting, no, ~no
        places = Places(self.descent.begun(search, x), *flags, nothing, _chains(search, x))
        return State(places, search.best.only(jnp.asarray(False)))

    def restarted(self, search: Search, old: State, ended: Array, left: Array) -> State:
        """`review` has done it, as it needs the tolerances."""
        return old

    def advance(self, search: Search, old: State) -> State:
        new = self.descent.advanced(search, old.places.descents)
        first = select(old.places.first.scored, old.places.first, new.point)
        return old._replace(places=old.places._replace(descents=new, first=first))

    def surveyed(self, search: Search, state: State, evidence: Evidence) -> Evidence:
        descents = state.places.descents
        return evidence.surveyed(
            search, state.places.first, descents.point, ~jnp.all(descents.going)
        )

    def review(self, search: Search, old: State, tolerances: Tolerances) -> tuple[State, Ends]:
        if old.places.chain is not None:
            old = old._replace(places=self._linked(search, old, old.places.chain, tolerances))
        places, point, leads = old.places, old.places.descents.point, _leads(search, old)
        ended = ~places.descents.going | (tolerances.match(point).exact & ~leads)
        independent = places.independent & point.beats(places.first)
        settled = old.settled.improved_by(point.only(ended).best())
        # A best point that was found in another way is worth a descent of its own.
        adopts = (
            ~tolerances.match(settled).exact & search.best.beats(settled) & ~jnp.any(leads & ~ended)
        )
        adopts &= ended & (indices(self.searches) == jnp.argmax(ended))
        places = select(ended, self._next(search, places, adopts), places)
        new = State(places, select(jnp.any(adopts), search.best, settled))
        refining = self._is_refining(search, new, tolerances)
        return new, Ends(point, ended, independent, refining)

    def _next(self, search: Search, places: Places, adopts: Array) -> Places:
        """Every place with a new descent."""
        share = SCOUTS / 2 if search.zoom is None else search.zoom.scouts
        scouting = search.draws.uniform((self.searches,)) < share
        x = select(scouting, scouts(search, (self.searches,)), sample(search, (self.searches,)))
        anywhere = ~adopts & ~scouting
        if self.hops:
            hops = (search.draws.uniform((self.searches,)) < _HOP_SHARE) & search.best.scored
            x, anywhere = select(hops, self._hops(search), x), anywhere & ~hops
        new = self._again(search, places, select(adopts, search.best.x[None], x))
        return new._replace(
            independent=anywhere, adopted=adopts, is_original=jnp.zeros_like(adopts)
        )

    def _again(self, search: Search, old: Places, x: Array) -> Places:
        descents, first = self.descent.again(old.descents, x), old.first.only(jnp.asarray(False))
        return old._replace(descents=descents, first=first, chain=_chains(search, x))

    def _hops(self, search: Search) -> Array:
        """Moving only some coordinates keeps most of what the best point has got right."""
        size, share = search.draws.uniform((2, self.searches, 1))
        size = _HOP[0] * (_HOP[1] / _HOP[0]) ** size * span(search)[None]
        size = jnp.maximum(size, (0.75 * search.problem.encoding.layout.integer).astype(size.dtype))
        moves, offsets = search.draws.uniform_pair((self.searches, search.dim))
        moves = moves <= jnp.maximum(1.4 * share, jnp.min(moves, axis=1, keepdims=True))
        best = search.best.x[None]
        hop = search.pull_inside(best + moves * size * (4 * offsets - 2), best)
        return labels.changed(search, hop, best, moves)

    def _linked(
        self, search: Search, old: State, chain: chains.Chains, tolerances: Tolerances
    ) -> Places:
        """After a descent its chain's next begins, or else it ends at the chain's best."""
        places, descents = old.places, old.places.descents
        ended = ~descents.going & places.independent
        chain = chain.after(descents.point, ended)
        confirms = tolerances.match(chain.best).exact & tolerances.match(old.settled).exact
        descents = descents._replace(point=select(ended, chain.best, descents.point))
        places = places._replace(chain=chain, descents=descents)
        onward = self._again(search, places, chain.next_starts(search))
        onward = onward._replace(chain=chain, first=places.first)
        return select(ended & chain.go_on(search) & ~confirms, onward, places)

    def _is_refining(self, search: Search, state: State, tolerances: Tolerances) -> Array:
        """Whether the best point is still on its way down, or many first descents have not ended.

        Those that end soon may all end in an easy minimum, while slow ones reach a better one.
        """
        places, going = state.places, state.places.descents.going
        # Beside a loose box all small values look alike, so only a descent can tell a true 0.
        is_zero = (
            jnp.abs(search.best.value) <= jnp.finfo(search.dtype).eps ** 2.5 * tolerances.rounding
        )
        news = (
            ~tolerances.match(state.settled).exact
            | ~is_zero
            | jnp.any(is_tiny(search, search.best.x))
        )
        news = _leads(search, state) & (places.adopted | news)
        return jnp.any(going & news) | (jnp.sum(going & places.is_original) > self.searches // 8)


def _leads(search: Search, state: State) -> Array:
    point, adopted = state.places.descents.point, state.places.adopted
    ahead = ~search.best.beats(point) & (point.beats(state.settled) | adopted)
    return ahead | (adopted & ~point.scored)


def _chains(search: Search, x: Array) -> chains.Chains | None:
    return chains.Chains.starting(search, x) if chains.are_needed(search.problem) else None
