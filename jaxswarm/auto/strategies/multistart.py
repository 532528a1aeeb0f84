"""Multistart local search as a strategy: where searches begin, end, and begin again."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.strategies import chains
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.core.derivatives.scaling import is_far_below_box, span
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.local.solvers.base import LocalRuns, LocalSolver
from jaxswarm.methods.sampling import MULTISCALE, multiscale, sample
from jaxswarm.numerics.ranking import indices

_HOP_SHARE = 0.25  # of the starts; these are near the best point, and so no evidence
_HOP = (0.005, 0.3)  # the range of a hop's size, as a share of the box


class Slots(NamedTuple):
    """Every array has a row for each place in which one local search follows another."""

    runs: LocalRuns
    independent: Array  # whether it began at a random point
    adopted: Array  # whether it began at the best point
    is_original: Array  # whether it is the first in its place
    first: Points
    chain: chains.Chains | None


class MultistartState(NamedTuple):
    slots: Slots
    settled: Points  # the best point at which a local search has ended or begun


class LocalSearches(Strategy[MultistartState]):
    """Searches begin at random points, and with `hops` some near the best one, as in basin hopping.

    A few begin at a far smaller scale than the box's, in case its bounds are loose. Like hops,
    those are no evidence.
    """

    is_exact = refines = True

    def __init__(self, solver: LocalSolver, count: int, hops: bool = True) -> None:
        self.solver, self.searches, self.hops = solver, count, hops

    def first_points(self, search: Search) -> Points:
        """In the form that the rounds will ask for, so that the objective compiles once."""
        if not search.problem.differentiable:
            return super().first_points(search)
        return search.compute(self.solver.derivative, sample(search, (self.searches,)))[0]

    def start(
        self, search: Search, old: MultistartState | None, left: ArrayLike
    ) -> MultistartState:
        x, given = sample(search, (self.searches,), far=False), 0
        # The first multiscale starts share the scales evenly.
        count = int(MULTISCALE * self.searches)
        depth = (self.searches - indices(self.searches).astype(x.dtype)) / (count + 1)
        is_multiscale = indices(self.searches) >= self.searches - count
        x = select(
            is_multiscale,
            multiscale(search, (self.searches,), depth[:, None] * is_multiscale[:, None]),
            x,
        )
        # A local search is expensive, so one begins at the best sample.
        if not search.problem.differentiable:
            x = x.at[0].set(search.best.x)
        if (starts := search.algorithm.starts) is not None:  # the best of them first
            starts = jnp.concatenate(
                [search.best.x[None], starts[: len(starts) * (len(starts) > 1)]]
            )
            given = min(len(starts), self.searches)
            x = x.at[:given].set(starts[:given])
        nothing, no = search.unscored(x), jnp.zeros(self.searches, bool)
        flags = (indices(self.searches) >= given) & ~is_multiscale, no, ~no
        slots = Slots(self.solver.init(search, x), *flags, nothing, _chains(search, x))
        return MultistartState(slots, search.best.only(jnp.asarray(False)))

    def restarted(
        self, search: Search, old: MultistartState, ended: Array, left: Array
    ) -> MultistartState:
        """`review` has done it, as it needs the tolerances."""
        return old

    def advance(self, search: Search, old: MultistartState) -> MultistartState:
        new = self.solver.step(search, old.slots.runs)
        first = select(old.slots.first.scored, old.slots.first, new.best)
        return old._replace(slots=old.slots._replace(runs=new, first=first))

    def with_neighbourhood(
        self, search: Search, state: MultistartState, evidence: Evidence
    ) -> Evidence:
        runs = state.slots.runs
        return evidence.with_neighbourhood(
            search, state.slots.first, runs.best, ~jnp.all(runs.active)
        )

    def review(
        self, search: Search, old: MultistartState, tolerances: Tolerances
    ) -> tuple[MultistartState, Ends]:
        if old.slots.chain is not None:
            old = old._replace(slots=self._linked(search, old, old.slots.chain, tolerances))
        slots, point, leads = old.slots, old.slots.runs.best, _leads(search, old)
        ended = ~slots.runs.active | (tolerances.match(point).exact & ~leads)
        independent = slots.independent & point.beats(slots.first)
        settled = old.settled.improved_by(point.only(ended).best())
        # A best point that was found in another way is worth a local search of its own.
        adopts = (
            ~tolerances.match(settled).exact & search.best.beats(settled) & ~jnp.any(leads & ~ended)
        )
        adopts &= ended & (indices(self.searches) == jnp.argmax(ended))
        slots = select(ended, self._next(search, slots, adopts), slots)
        new = MultistartState(slots, select(jnp.any(adopts), search.best, settled))
        refining = self._is_refining(search, new, tolerances)
        return new, Ends(point, ended, independent, refining)

    def _next(self, search: Search, slots: Slots, adopts: Array) -> Slots:
        """Every place with a new local search."""
        share = MULTISCALE / 2 if search.scaling is None else search.scaling.multiscale
        is_multiscale = search.draws.uniform((self.searches,)) < share
        x = select(
            is_multiscale, multiscale(search, (self.searches,)), sample(search, (self.searches,))
        )
        anywhere = ~adopts & ~is_multiscale
        if self.hops:
            hops = (search.draws.uniform((self.searches,)) < _HOP_SHARE) & search.best.scored
            x, anywhere = select(hops, self._hops(search), x), anywhere & ~hops
        new = self._again(search, slots, select(adopts, search.best.x[None], x))
        return new._replace(
            independent=anywhere, adopted=adopts, is_original=jnp.zeros_like(adopts)
        )

    def _again(self, search: Search, old: Slots, x: Array) -> Slots:
        runs, first = self.solver.restart(old.runs, x), old.first.only(jnp.asarray(False))
        return old._replace(runs=runs, first=first, chain=_chains(search, x))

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
        self, search: Search, old: MultistartState, chain: chains.Chains, tolerances: Tolerances
    ) -> Slots:
        """After a local search its chain's next begins, or else it ends at the chain's best."""
        slots, runs = old.slots, old.slots.runs
        ended = ~runs.active & slots.independent
        chain = chain.after(runs.best, ended)
        confirms = tolerances.match(chain.best).exact & tolerances.match(old.settled).exact
        runs = runs._replace(best=select(ended, chain.best, runs.best))
        slots = slots._replace(chain=chain, runs=runs)
        onward = self._again(search, slots, chain.next_starts(search))
        onward = onward._replace(chain=chain, first=slots.first)
        return select(ended & chain.go_on(search) & ~confirms, onward, slots)

    def _is_refining(self, search: Search, state: MultistartState, tolerances: Tolerances) -> Array:
        """Whether the best point is still on its way down, or many first local searches have not
        ended.

        Those that end soon may all end in an easy minimum, while slow ones reach a better one.
        """
        slots, active = state.slots, state.slots.runs.active
        # Beside a loose box all small values look alike, so only a local search can tell a true 0.
        is_zero = (
            jnp.abs(search.best.value) <= jnp.finfo(search.dtype).eps ** 2.5 * tolerances.rounding
        )
        is_new = (
            ~tolerances.match(state.settled).exact
            | ~is_zero
            | jnp.any(is_far_below_box(search, search.best.x))
        )
        is_new = _leads(search, state) & (slots.adopted | is_new)
        return jnp.any(active & is_new) | (jnp.sum(active & slots.is_original) > self.searches // 8)


def _leads(search: Search, state: MultistartState) -> Array:
    point, adopted = state.slots.runs.best, state.slots.adopted
    ahead = ~search.best.beats(point) & (point.beats(state.settled) | adopted)
    return ahead | (adopted & ~point.scored)


def _chains(search: Search, x: Array) -> chains.Chains | None:
    return chains.Chains.starting(search, x) if chains.are_needed(search.problem) else None
