"""From starts to archived minima.

Each local search ends as a hit on a known minimum, too high to keep, or as a candidate. Candidates
in one basin are merged, and one that passes its checks enters the archive.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.derivatives.scaling import Scaling
from jaxswarm.kit import Points, Search, select
from jaxswarm.multimodal import flat_valleys, hill_valley
from jaxswarm.multimodal.archive import Archive, Landscape
from jaxswarm.multimodal.candidates import Candidates, local_searches
from jaxswarm.multimodal.hill_valley import distance, nearest
from jaxswarm.numerics.ranking import indices, precedes, take

_RESCALED = 2 / 3  # of the samples, where bounds are loose
_OWN = 0.1  # of the distance to its neighbour, within which an end has reached a minimum


class Outcomes(NamedTuple):
    """Of each start."""

    is_known: Array  # it reached a minimum that was archived, or that another start has found
    is_void: Array  # it had no value, or stalled on the side of a known basin
    is_lost: Array  # it kept falling through all its checks
    is_new: Array
    row: Array  # of the archive, if it was a hit; else -1
    value: Array


class _Pass(NamedTuple):
    landscape: Landscape
    candidates: Candidates
    outcomes: Outcomes
    x: Array  # where the next local searches begin
    first_step: Array
    active: Array


def rescale(search: Search, landscape: Landscape) -> None:
    search.scaling = Scaling(landscape.neighbourhood.reach, _RESCALED, 0)


def explore(
    search: Search,
    landscape: Landscape,
    starts: tuple[Array, Array, Array],
    is_random: Array,
    kept: int,
    batched: bool,
) -> tuple[Landscape, Outcomes]:
    """From `starts`: positions, first steps, and which count. The best minima are `kept`."""
    near = max(float(jnp.finfo(search.dtype).eps) ** 0.6, 1e-6)

    def one_pass(old: _Pass) -> _Pass:
        landscape, candidates = old.landscape, old.candidates
        is_first = old.active & (candidates.checks == 0)

        def has_arrived(x: Array) -> Array:
            is_known = jnp.min(landscape.archive.distances(search, x), axis=1) < near
            return jnp.where(is_first, is_known, candidates.are_back(search, x))

        rescale(search, landscape)
        first, end = local_searches(search, old.x, old.first_step, old.active, has_arrived)
        wanted = ~search.best.beats(end.best()) | (landscape.neighbourhood.centre[0] == jnp.inf)
        landscape = landscape._replace(
            neighbourhood=landscape.neighbourhood.measured(search, wanted)
        )
        checked = candidates.after(search, first, end, landscape.neighbourhood)
        candidates = select(is_first, Candidates.of(end), select(old.active, checked, candidates))
        rescale(search, landscape)
        is_open = candidates.point.scored | is_first
        landscape, candidates, outcomes = _sorted_out(
            search, landscape, candidates, is_random, kept, batched
        )
        active = candidates.point.scored & ~candidates.have_passed(search)
        nudged, x = candidates.nudged(search, landscape.neighbourhood.scale)
        outcomes = select(is_open & ~candidates.point.scored, outcomes, old.outcomes)
        new = _Pass(
            landscape, select(active, nudged, candidates), outcomes, x, nudged.nudge, active
        )
        return select(search.exhausted, old, new)  # a point that was not evaluated shows nothing

    none = Candidates.of(search.unscored(starts[0]))
    no = none.is_flat
    outcomes = Outcomes(no, ~no, no, no, -none.hits, none.point.value)
    last = search.loop_while(
        lambda now: jnp.any(now.active | now.candidates.point.scored),
        one_pass,
        _Pass(landscape, none, outcomes, *starts),
    )
    rescale(search, last.landscape)
    return last.landscape, last.outcomes


def _sorted_out(
    search: Search,
    landscape: Landscape,
    candidates: Candidates,
    is_random: Array,
    kept: int,
    batched: bool,
) -> tuple[Landscape, Candidates, Outcomes]:
    """Test each new end, and each that has passed its checks, against its neighbours among the
    archived minima and the better candidates.
    """
    archive, point = landscape.archive, candidates.point
    rows, own = len(archive.hits), len(archive.hits) + indices(len(point))
    passed, is_given_up = candidates.have_passed(search), candidates.are_given_up(search)
    is_low = point.feasible & (point.value < archive.threshold(kept))
    counts = is_low & ~is_given_up & ~jax.vmap(search.problem.encoding.ran_off)(point.x)
    is_due = counts & (passed | (candidates.checks == 0))
    is_better = precedes((point.value[None], own[None]), (point.value[:, None], own[:, None]))
    among = jnp.where(
        is_better & counts[None], distance(search, point.x[:, None], point.x[None]), jnp.inf
    )
    away = jnp.hstack([archive.distances(search, point.x), among])
    pool = archive.followed_by(_as_rows(search, candidates, is_random))
    gap, parent, is_linked, scatter = _neighbour(search, landscape, point, pool, away, is_due)
    other = pool.at(parent)
    at_best = jnp.max(jnp.where(point.value < search.best.value + 4 * scatter, scatter, 0))
    landscape = landscape._replace(scatter=jnp.maximum(landscape.scatter, 2 * at_best))
    is_level = other.is_level(point.value, candidates.slack + landscape.scatter)
    joins = is_linked & (is_level | (point.value > other.points.value))
    # An end that is too high to keep may still be the last minimum that was kept.
    joins |= ~is_low & point.feasible & is_level & (gap < _OWN * other.gap) & (parent < rows)

    valleys = jnp.sum(flat_valleys.may_share(archive, candidates) & archive.leads[None], axis=1)
    may_connect = is_due & (valleys > joins) & ~(joins & (parent >= rows))
    given = landscape, candidates, may_connect, jnp.full_like(parent, -1)
    landscape, _, _, connected = search.choose(
        jnp.any(may_connect).astype(jnp.int32), [lambda _, same: same, _connected], given, batched
    )
    archive, parent = landscape.archive, jnp.where(~joins & (connected >= 0), connected, parent)
    joins |= connected >= 0
    roots = jnp.concatenate([indices(rows), jnp.where(joins, parent, own)])
    roots = lax.fori_loop(0, len(point).bit_length(), lambda _, up: take(up, up), roots)[rows:]
    hits = pool.hits.at[roots].add(candidates.hits * joins)

    # Of candidates that may be one minimum, only the best enters in this pass.
    is_ready, replaces = passed & counts & ~joins, is_linked & ~joins
    level = (
        jnp.abs(point.value[:, None] - point.value[None])
        <= candidates.slack[:, None] + candidates.slack[None]
    )
    twins = level & jnp.any(level & (candidates.is_flat & counts)[None], axis=1, keepdims=True)
    twins |= (parent[:, None] == parent[None]) & replaces[None]
    enters = is_ready & ~jnp.any(twins & is_better & (counts & ~joins)[None], axis=1)
    # Searches that have stalled side by side must not shorten each other's checks.
    room = jnp.where(passed, gap, jnp.min(away[:, :rows], axis=1))
    room = jnp.where(replaces & (parent < rows), other.gap, room)
    candidates = candidates._replace(
        hits=hits[rows:],
        gap=jnp.where(is_due, room, candidates.gap),
        is_flat=candidates.is_flat | (may_connect & passed),
    )
    archive = _refined(archive._replace(hits=hits[:rows]), parent, point.only(joins & is_linked))
    new = _as_rows(search, candidates._replace(point=point.only(enters)), is_random)
    archive = _entered(archive, new, parent, replaces & enters)

    root = pool.at(roots)
    has_reached = root.is_level(point.value, candidates.slack + landscape.scatter)
    has_reached |= distance(search, point.x, root.points.x) < _OWN * jnp.minimum(root.gap, 0.01)
    is_lost = (
        is_low & is_given_up & ((point.value < other.points.value) | (gap == jnp.inf)) & ~is_level
    )
    is_void = (joins & ~has_reached) | ~point.scored | (is_given_up & ~is_lost)
    is_new = enters & ~(replaces & is_level)
    outcomes = Outcomes(
        joins & has_reached,
        is_void,
        is_lost,
        is_new,
        jnp.where(joins & (roots < rows), roots, -1),
        point.value,
    )
    candidates = candidates._replace(point=point.only(counts & ~joins & ~enters))
    return landscape._replace(archive=archive), candidates, outcomes


def _neighbour(
    search: Search, landscape: Landscape, point: Points, pool: Archive, away: Array, wanted: Array
) -> tuple[Array, Array, Array, Array]:
    """Each point's distance to its neighbour in the pool, that row, whether they share a basin, and
    the values' scatter where only that makes a hill.

    It is the nearest lower archived minimum if no hill lies between, and else the nearest row.
    Searches that stall along an active constraint are often cut off from each other by rounding.
    """
    is_archived = indices(len(pool.hits)) < len(landscape.archive.hits)
    is_lower = (pool.points.value[None] < point.value[:, None]) & is_archived[None]
    gaps, parents = nearest(jnp.stack([away, jnp.where(is_lower, away, jnp.inf)]))
    wanted = jnp.stack([wanted, wanted & (parents[0] != parents[1])]) & (gaps < jnp.inf)
    hills = hill_valley.between(
        search, point.repeat(2), pool.points[parents], wanted, landscape.noise, landscape.scatter
    )
    links = wanted & ~hills.exists
    side, each = links[1].astype(jnp.int32), indices(len(point))
    gap, parent, hill = jax.tree.map(lambda both: both[side, each], (gaps, parents, hills))
    scatter = hill_valley.scatter_of(search, hill, point.x)
    return gap, parent, jnp.any(links, axis=0) | (wanted[0] & (scatter > 0)), scatter


Connecting = tuple[Landscape, Candidates, Array, Array]


def _connected(search: Search, given: Connecting) -> Connecting:
    landscape, candidates, wanted, _ = given
    rescale(search, landscape)
    archive, rows = flat_valleys.connect(search, landscape, candidates, wanted)
    return landscape._replace(archive=archive), candidates, wanted, rows


def _as_rows(search: Search, candidates: Candidates, is_random: Array) -> Archive:
    point, hits, gap, *_, slack, is_flat = candidates
    # A start enters at most once in an iteration, and no batch is as wide as this.
    valley = search.iteration.astype(jnp.int32) * 4096 + indices(len(point))
    return Archive(point, hits, gap, slack, is_flat, valley, point.scored, is_random)


def _refined(archive: Archive, rows: Array, ends: Points) -> Archive:
    """With each row at the best of the ends that are its own, if that is lower."""
    own = rows[None] == indices(len(archive.hits))[:, None]
    value, end = nearest(jnp.where(own, ends.value[None], jnp.inf))
    return archive._replace(points=archive.points.improved_by(ends[end].only(value < jnp.inf)))


def _entered(archive: Archive, new: Archive, neighbour: Array, replaces: Array) -> Archive:
    """With the new minima. One that `replaces` its neighbour takes over its hits and its valley."""
    old, stays = (
        archive.at(neighbour),
        jnp.ones_like(archive.leads).at[neighbour].min(~replaces, mode="drop"),
    )
    gap = archive.gap.at[neighbour].min(jnp.where(new.points.scored, new.gap, jnp.inf), mode="drop")
    valley, leads = select(replaces, (old.valley, old.leads), (new.valley, new.leads))
    new = new._replace(hits=new.hits + replaces * old.hits, valley=valley, leads=leads)
    return archive._replace(points=archive.points.only(stays), gap=gap).joined(new)
