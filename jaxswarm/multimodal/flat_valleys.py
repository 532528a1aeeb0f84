"""Whether two points lie in one flat valley that bends, so that the segment between has a hill.

A local search from the middle of the segment leads back to the floor. If the path through its end
has far lower hills, the valley only bends. A ridge between two valleys would stay as high.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.multimodal import hill_valley
from jaxswarm.multimodal.archive import Archive, Landscape
from jaxswarm.multimodal.candidates import Candidates, local_searches
from jaxswarm.multimodal.hill_valley import HALFWAY, above, along, distance, nearest, rounding
from jaxswarm.numerics.ranking import indices, take

_HALVINGS = 4
_LANDED, _BENT = 0.01, 0.35  # of the first hill: the height of the new end, and of the new hills


def may_share(archive: Archive, candidates: Candidates) -> Array:
    """For each candidate and each minimum, whether they may lie in one flat valley. A check can
    miss that a floor is flat, so any flat minimum on their level will do.
    """
    level = archive.is_level(candidates.point.value[:, None], candidates.slack[:, None])
    return level & (candidates.is_flat | jnp.any(level & archive.is_flat[None], axis=1))[:, None]


def connect(
    search: Search, landscape: Landscape, candidates: Candidates, wanted: Array
) -> tuple[Archive, Array]:
    """The row that each candidate shares a valley with, or -1. It tries the nearest, and a near one
    of another valley. If one reaches both, the archive gets those valleys as one.
    """
    archive, point = landscape.archive, candidates.point
    away = jnp.where(may_share(archive, candidates), archive.distances(search, point.x), jnp.inf)
    gap, row = nearest(away)
    is_other = archive.valley[None] != take(archive.valley, row)[:, None]
    second = nearest(jnp.where(is_other, away * search.draws.uniform(away.shape), jnp.inf))
    rows, wanted = (
        jnp.stack([row, second[1]]),
        wanted[None] & (jnp.stack([gap, second[0]]) < jnp.inf),
    )
    pairs = point.repeat(2).reshape(-1), archive.points[rows].reshape(-1)
    reaches = _halved(search, *pairs, wanted.ravel(), landscape.noise)[1].reshape(2, -1)

    def untested(carry: tuple[Archive, Array]) -> Array:
        valleys = take(carry[0].valley, rows)
        return carry[1] & (valleys[0] != valleys[1])

    def unite(carry: tuple[Archive, Array]) -> tuple[Archive, Array]:
        archive, index = carry[0], jnp.argmax(untested(carry))
        both = archive.at(rows[:, index])
        are_one = _are_connected(search, point[index], both.points, landscape.noise)
        return select(are_one, archive.united(*both.valley), archive), carry[1].at[index].set(False)

    first = archive, reaches[0] & reaches[1]
    archive, _ = search.loop_while(lambda carry: jnp.any(untested(carry)), unite, first)
    return archive, jnp.where(reaches[0], rows[0], jnp.where(reaches[1], rows[1], -1))


def _are_connected(search: Search, point: Points, two: Points, noise: Array) -> Array:
    """Whether the paths from a point to two others stay low when all their parts are halved again
    and again. A low ridge may hide under a high hill, and valleys that have been joined stay so.
    """
    place = indices(2**_HALVINGS)
    whole, is_second = place // 2, place % 2 == 1
    Carry = tuple[Points, Points, Array, Array, Array]

    def halved(carry: Carry) -> Carry:
        one, other, active, _, depth = carry
        middle, falls, has_hill = _halved(search, one, other, active, noise)
        one = select(is_second, middle[whole], one[whole])
        other = select(is_second, other[whole], middle[whole])
        return one, other, has_hill[place % 2, whole], jnp.all(falls | ~active), depth + 1

    return search.loop_while(
        lambda carry: carry[3] & jnp.any(carry[2]) & (carry[4] < _HALVINGS),
        halved,
        (point.repeat(len(place)), two[place % 2], place < 2, jnp.asarray(True), jnp.int32(0)),
    )[3]


def _halved(
    search: Search, one: Points, other: Points, wanted: Array, noise: Array
) -> tuple[Points, Array, Array]:
    """A point of the floor between each pair; whether the path through it has far lower hills; and
    whether each half still has one.
    """
    floor, step = jnp.maximum(one.value, other.value), 0.1 * distance(search, one.x, other.x)
    x = along(search, one.x, other.x, HALFWAY)
    top, end = local_searches(search, x, step, wanted, lambda x: jnp.zeros_like(wanted))
    whole = above(search, top, floor)
    off = jnp.maximum(end.value - floor, jnp.minimum(one.value, other.value) - end.value)
    landed = end.feasible & (off <= _LANDED * whole + noise + rounding(floor))
    ends = one[None].join(other[None])
    halves = hill_valley.between(search, end.repeat(2), ends, landed[None], noise)
    # A hill that is lower than the noise counts too, if the local search has shown it to be real.
    counts = halves.is_clear | (halves.exists & (off < _LANDED * whole)[None])
    falls = jnp.all(~counts | (halves.height < _BENT * whole[None]), axis=0)
    # A floor that bends leaves a smooth bump, however short the segment.
    return end, landed & falls, halves.is_clear
