"""HillVallEA (Maree, Alderliesten, Thierens and Bosman, 2018), for every local minimum."""

import functools
from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.default import for_local_search
from jaxswarm.auto.neighbourhood import Neighbourhood
from jaxswarm.core.derivatives.scaling import span
from jaxswarm.core.hooks import Report
from jaxswarm.core.needs import Device, Needs
from jaxswarm.core.status import Status
from jaxswarm.kit import Cost, Method, Points, Search, number, select, size
from jaxswarm.methods.sampling import sample
from jaxswarm.multimodal.admission import Outcomes, explore, rescale
from jaxswarm.multimodal.amalgam import core_search
from jaxswarm.multimodal.archive import Archive, Landscape
from jaxswarm.multimodal.clustering import leaders, with_elites
from jaxswarm.multimodal.hill_valley import rounding
from jaxswarm.multimodal.listing import Listing
from jaxswarm.numerics.arrays import ceil_divide, round_up
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem

_LEAST_KEPT = 32  # minima that are not returned still show where not to look
_SPARE_ROWS = 28  # for the floors of flat valleys
_LEAST_ROUNDS = 3072  # of the local searches, that a budget should last
_FEW, _MOST_IN_FEW = 5, 192  # variables, in which a round of so many searches is mostly overhead
_LITTLE, _LITTLE_IF_EXPENSIVE = 1e-3, 2e-2  # unseen shares at which a run with no budget stops
_FIRST_STEP, _FARTHEST, _REFINING = 0.1, 0.2, 1e-3  # of the nearest minimum's distance; in spans
# Shares of the budget: before any core search, and more for each minimum that is as low as the
# best. Then core searches get a share of the rest, at most.
_OPENING, _REWARD, _CORE_SHARE = 0.1, 0.01, 0.8
_RADIUS = (0.02, 0.4)  # of a core search, over the distance to a better point along an axis


class Counts(NamedTuple):
    """Of the random starts."""

    trials: Array  # that were not void
    lost: Array
    quiet: Array  # the trials since the list last changed
    left_out: Array  # those among them whose minimum belongs on the list, and found no room
    strays: Array  # the recent share that reached no known minimum


class MinimaState(NamedTuple):
    archive: Archive
    neighbourhood: Neighbourhood
    scatter: Array
    span: Array
    counts: Counts
    core_evaluations: Array
    core_growth: Array  # of its population

    @property
    def landscape(self) -> Landscape:
        return Landscape(*self[:3])


class Sizes(NamedTuple):
    searches: int
    sample: int


class AutoMinima(Method):
    """An iteration is one restart: sample, cluster, search from each cluster, and archive.

    Local searches from random starts run beside those, to estimate what is missing. The more of
    them end at ever new places, the more rugged the objective is, and the more often the clusters
    get a core search before their local one.
    """

    points: int = size(100)
    within: float | None = number(None, 0)
    uses_gradients = True
    _budget: int = 0  # a power of two, so that budgets of like size share a program
    _may_stop: bool = False
    _device: Device = Device()

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, (10_000 if problem.is_expensive else 500_000) * min(max(problem.dim, 2), 10)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def prepare(self, problem: Problem) -> Problem:
        if not problem.encoding.layout.continuous.all():
            raise ValueError(
                "minima needs real variables, as integers, labels and orderings have no basins. "
                "Use js.solve(..., runs=20).minimizers(), or give each such value in args."
            )
        return for_local_search(problem)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * (100 if problem.is_expensive else 1000)
        return self._with(_budget=1 << (budget.bit_length() - 1))

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def _sizes(self, problem: Problem) -> Sizes:
        n, cost = problem.dim, 1 if problem.differentiable else problem.dim + 1
        most = self._device.width // (8 if problem.constrained or n > 50 else 2)
        if problem.differentiable and not problem.constrained and n <= _FEW:
            most = max(most, _MOST_IN_FEW)
        searches = max(min(self._budget // (_LEAST_ROUNDS * cost), most), 2)
        searches = round_up(searches, ceil_divide(problem.workers, cost))
        return Sizes(searches, max(min(12 * searches * cost, 1024), 3 * searches))

    def cost(self, problem: Problem) -> Cost:
        return Cost(0, 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(max(self._sizes(problem).searches, self._device.width), diverges=True)

    def report(self, memory: MinimaState) -> Report:
        archive, counts = memory.archive, memory.counts
        is_unsure = (memory.neighbourhood.noise_floor < jnp.inf) & archive.is_crowded(memory.span)
        unseen = self._unseen(memory) + counts.left_out / jnp.maximum(counts.quiet, 1)
        kept = *Listing.of(archive, memory.span), jnp.minimum(unseen, 1)
        return Report(jnp.where(is_unsure, Status.CONVERGED, Status.CONFIRMED), kept)

    def init(self, search: Search) -> tuple[Points, MinimaState]:
        archive = Archive.empty(search, max(self.points, _LEAST_KEPT) + _SPARE_ROWS)
        zero = jnp.zeros((), search.dtype)
        known = Landscape(archive, Neighbourhood.unknown(search), zero)
        return search.best[None], MinimaState(
            *known, span(search), Counts(*[zero] * 5), zero, zero + 1
        )

    def step(
        self, search: Search, population: Points, memory: MinimaState
    ) -> tuple[Points, MinimaState]:
        (count, sampled), landscape = self._sizes(search.problem), memory.landscape
        rescale(search, landscape)
        found, room = leaders(search, memory.archive, sampled)
        ties = jnp.sum(memory.archive.is_level(search.best.value, 0), dtype=search.dtype)
        shared = search.evaluations - (_OPENING + _REWARD * ties) * self._budget
        is_rugged = (
            memory.core_evaluations < jnp.minimum(2 * memory.counts.strays, _CORE_SHARE) * shared
        )
        # A core search is for a funnel of its own, whose best point is far from any better one.
        rows = jnp.argsort(jnp.where(found.scored, jnp.where(is_rugged, -room, 0), jnp.inf))[:count]
        found, room, anywhere = found[rows], take(room, rows), sample(search, (count,))
        random_share = 0.75 if self._may_stop else 0.25 * ~is_rugged
        is_random = indices(count) + search.draws.uniform(()) > (1 - random_share) * count
        before, core = search.evaluations, count if not self._may_stop else ceil_divide(count, 4)
        given = memory, select(found.scored, found, search.unscored(anywhere)), room
        branches: list[Callable[[Search, Core], Core]] = [
            lambda _, same: same,
            functools.partial(_with_core_search, core),
        ]
        _, found, _ = search.choose(
            is_rugged.astype(jnp.int32), branches, given, self._device.batched
        )
        memory = memory._replace(
            core_evaluations=memory.core_evaluations + (search.evaluations - before),
            core_growth=memory.core_growth * jnp.where(is_rugged, 1.1, 1),
        )
        is_random |= ~found.scored & ~is_rugged
        x = select(is_random, anywhere, found.x)
        gap = jnp.min(memory.archive.distances(search, x), axis=1)
        steps = jnp.where(
            is_rugged & ~is_random, _REFINING, _FIRST_STEP * jnp.minimum(gap, _FARTHEST)
        )
        x, is_given = self._with_given_starts(search, landscape, x)
        is_random &= ~is_given
        starts = x, jnp.where(is_given, _REFINING, steps), is_random | is_given | found.scored
        kept = max(self.points, _LEAST_KEPT)
        landscape, outcomes = explore(
            search, landscape, starts, is_random, kept, self._device.batched
        )
        counts = self._counted(memory, landscape.archive, outcomes, is_random)
        memory = MinimaState(*landscape, span(search), counts, *memory[5:])
        if self._may_stop:
            little = _LITTLE_IF_EXPENSIVE if search.problem.is_expensive else _LITTLE
            is_done = (self._unseen(memory) <= little) & (3 * counts.quiet >= counts.trials)
            is_done &= (search.iteration + 1) * count >= len(_starts(search))
            search.converge(is_done & ~_is_undercut(search, landscape) & ~search.exhausted)
        return search.best[None], memory

    def _with_given_starts(
        self, search: Search, landscape: Landscape, x: Array
    ) -> tuple[Array, Array]:
        """The caller's starts come first, and then the best point, if no minimum is as low."""
        is_given = (
            (indices(len(x)) == len(x) - 1)
            & _is_undercut(search, landscape)
            & (search.iteration > 0)
        )
        x = select(is_given, search.best.x[None], x)
        if len(starts := _starts(search)):
            rows = search.iteration.astype(jnp.int32) * len(x) + indices(len(x))
            x, is_given = (
                select(rows < len(starts), take(starts, rows), x),
                is_given | (rows < len(starts)),
            )
        return x, is_given

    def _threshold(self, archive: Archive) -> tuple[Array, Array]:
        """The value that a minimum must be under to be listed, and whether each row is listed."""
        within = jnp.inf if self.within is None else self.within
        margin = archive.points.value[0] + within + archive.slack[0]
        is_listed = (jnp.cumsum(archive.leads) <= self.points) & (archive.points.value < margin)
        return jnp.minimum(archive.threshold(self.points), margin), is_listed

    def _unseen(self, memory: MinimaState) -> Array:
        """Good and Turing's estimate: a minimum that only one random start has found would be
        missing without it. One more stands for what too few trials cannot show.
        """
        archive, counts = memory.archive, memory.counts
        is_single = self._threshold(archive)[1] & archive.leads & (archive.hits == 1)
        return (jnp.sum(is_single & archive.is_from_random) + counts.lost + 1) / (counts.trials + 1)

    def _counted(
        self, memory: MinimaState, new: Archive, outcomes: Outcomes, is_random: Array
    ) -> Counts:
        old, archive = memory.counts, memory.archive
        threshold, is_listed = self._threshold(archive)
        last = archive.at(jnp.maximum(jnp.sum(is_listed) - 1, 0))
        margin = (
            last.points.value + last.slack + rounding(last.points.value) + memory.landscape.noise
        )
        margin = (
            margin
            if self.within is None
            else archive.points.value[0] + self.within + archive.slack[0]
        )
        is_left_out = (outcomes.value >= threshold) & (outcomes.value <= margin)
        is_left_out &= ~((outcomes.row >= 0) & take(is_listed, outcomes.row))
        is_trial, belongs = is_random & ~outcomes.is_void, outcomes.value < threshold
        trials, lost, left_out, ended, strays = (
            jnp.sum(mask, dtype=old.trials.dtype)
            for mask in (
                is_trial,
                outcomes.is_lost & belongs,
                is_trial & is_left_out,
                is_random,
                is_random & ~outcomes.is_known,
            )
        )
        has_news = jnp.any((outcomes.is_new | outcomes.is_lost) & belongs)
        has_news |= jnp.sum(~new.leads & new.points.scored) > jnp.sum(
            ~archive.leads & archive.points.scored
        )
        rate = ended / (ended + 16)
        return Counts(
            old.trials + trials,
            old.lost + lost,
            jnp.where(has_news, 0, old.quiet + trials),
            jnp.where(has_news, 0, old.left_out + left_out),
            old.strays + rate * (strays / jnp.maximum(ended, 1) - old.strays),
        )


def _starts(search: Search) -> Array:
    starts = search.algorithm.starts
    return jnp.zeros((0, search.dim)) if starts is None else jnp.asarray(starts)


def _is_undercut(search: Search, landscape: Landscape) -> Array:
    """Whether the best point is clearly below every archived minimum."""
    first = landscape.archive.at(jnp.int32(0))
    slack = first.slack + 10 * (landscape.noise + rounding(first.points.value))
    return search.best.feasible & (search.best.value < first.points.value - slack)


Core = tuple[MinimaState, Points, Array]


def _with_core_search(count: int, search: Search, given: Core) -> Core:
    memory, starts, room = given
    rescale(search, memory.landscape)
    starts, room = with_elites(search, memory.archive, starts, room)
    share = _RADIUS[0] * (_RADIUS[1] / _RADIUS[0]) ** search.draws.uniform((count,))
    radius = share * jnp.where(starts.scored, room / search.dim**0.5, 0.3)[:count]
    ends = core_search(search, memory.landscape, starts[:count], radius, memory.core_growth)
    ends = ends.only(ends.ranks() < ceil_divide(count, 3))  # checks cost as much as the search
    return memory, starts.put(indices(count), ends), room
