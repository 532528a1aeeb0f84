"""Hill-valley clustering of a sample, which leaves one point in each basin that seems new."""

import math

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.scaling import span, stepped
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.sampling import MULTISCALE, multiscale, sample
from jaxswarm.multimodal.archive import Archive
from jaxswarm.multimodal.hill_valley import along, distance, nearest
from jaxswarm.numerics.ranking import indices, roulette, take

SELECTED = 0.35  # τ
_MOST_PROBES, _MOST_ELITES = 3, 256
_NEAR_KNOWN = 0.5  # of the sample
_STEP, _FARTHEST = (0.1, 2.0), 0.3  # times a minimum's distance to its neighbour, up to that


def leaders(search: Search, archive: Archive, size: int) -> tuple[Points, Array]:
    """The selection from a sample of this `size`, best first, with only each cluster's best point
    scored; and each one's distance to the nearest better point.

    A point joins the cluster of one of its dim + 1 nearest better points, or archived minima, if
    no probe between them is worse than it. The probes are about an expected edge length apart.
    """
    drawn, count = search.evaluate(_sample(search, archive, size)), math.ceil(SELECTED * size)
    selected = drawn[jnp.lexsort(drawn.keys[::-1])[:count]]
    pool, rank = archive.points.join(selected), indices(count)
    is_better = jnp.hstack(
        [~selected[:, None].beats(archive.points[None]), rank[None] < rank[:, None]]
    )
    away = distance(search, selected.x[:, None], pool.x[None])
    away = jnp.where(is_better & pool.scored[None], away, jnp.inf)

    def next_neighbour(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        is_leader, passed = carry
        gap, index = nearest(jnp.where(away > passed[:, None], away, jnp.inf))
        probes = jnp.minimum(1 + jnp.floor(gap * size ** (1 / search.dim)), _MOST_PROBES)
        shares = (indices(_MOST_PROBES) + 1).astype(search.dtype)[None] / (probes[:, None] + 1)
        # In the worse half, so close a neighbour is trusted without a test.
        wanted = (shares < 1) & (is_leader & ((probes > 1) | (rank < count // 2)))[:, None]
        x = along(search, selected.x[:, None], pool[index].x[:, None], shares[..., None])
        probed = search.evaluate(x, wanted & (gap < jnp.inf)[:, None])
        has_hill = jnp.any(wanted & selected[:, None].beats(probed), axis=1)
        return is_leader & (has_hill | (gap == jnp.inf)), gap

    first = selected.scored, jnp.full(count, -1, search.dtype)
    is_leader, _ = search.loop(search.dim + 1, next_neighbour, first)
    return selected.only(is_leader), jnp.minimum(jnp.min(away, axis=1), search.dim**0.5 / 2)


def with_elites(
    search: Search, archive: Archive, starts: Points, room: Array
) -> tuple[Points, Array]:
    """With a third of the starts replaced by archived minima that are not the lowest, and a third
    by random points, as a narrow funnel may have no point in the selection.

    A minimum that is far from any better minimum may be a ripple in a funnel of its own, by
    Preuss's nearest-better distance. It is drawn with a chance that grows with that.
    """
    known = archive.at(indices(min(len(archive.hits), _MOST_ELITES)))
    away = jnp.where(
        jnp.tri(len(known.hits), k=-1, dtype=bool), known.distances(search, known.points.x), jnp.inf
    )
    own = jnp.minimum(jnp.min(away, axis=1), search.dim**0.5 / 2)
    weights = own**2 * (known.points.scored & ~known.is_level(search.best.value, 0))
    rows = roulette(weights, search.draws.uniform((len(starts),)))
    kind = (indices(len(starts)) + search.iteration.astype(jnp.int32)) % 3
    starts = select(kind == 2, search.unscored(sample(search, (len(starts),))), starts)
    replaces = (kind == 1) & (take(weights, rows) > 0)
    return select(replaces, (known.points[rows], take(own, rows)), (starts, room))


def _sample(search: Search, archive: Archive, size: int) -> Array:
    """Minima often lie in rows, and crowd in some places. So some points are an archived minimum
    with some variables moved, or taken from another.
    """
    known = jnp.sum(archive.points.scored)
    kind, share, length = search.draws.uniform((3, size, 1))
    parents = archive.at((search.draws.uniform((2, size)) ** 2 * known).astype(jnp.int32))
    (one, other), (chance, side) = parents.points.x, search.draws.uniform_pair((size, search.dim))
    length = (
        _STEP[0] * (_STEP[1] / _STEP[0]) ** length * jnp.minimum(parents.gap[0], _FARTHEST)[:, None]
    )
    moved = stepped(search, one, length * span(search) * (4 * side - 2))
    changes = chance <= jnp.maximum(share, jnp.min(chance, axis=1, keepdims=True))
    near = jnp.where(changes, jnp.where((kind < _NEAR_KNOWN / 2) & (known > 1), other, moved), one)
    is_multiscale = kind[:, 0] > 1 - MULTISCALE / 2
    anywhere = select(is_multiscale, multiscale(search, (size,)), sample(search, (size,)))
    return jnp.where((kind < _NEAR_KNOWN) & (known > 0), near, anywhere)
