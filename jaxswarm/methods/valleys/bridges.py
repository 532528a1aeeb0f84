"""Whether two ends lie in one flat valley that bends, so that the straight way between has a hill.

A descent from the middle of that way leads back to the floor. If the way through its end has far
lower hills, the valley only bends. A ridge between two valleys would stay as high as it was.
An end that bridges to two known points shows that these lie in one valley too.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents.descent import Descent
from jaxswarm.methods.valleys import hills
from jaxswarm.methods.valleys.atlas import Atlas, nearest
from jaxswarm.methods.valleys.claims import Claims
from jaxswarm.methods.valleys.survey import Survey
from jaxswarm.numerics.ranking import indices, take

_HALVINGS, _MOST_ROUNDS = 4, 100
_LANDED, _BENT = 0.01, 0.35  # of the first hill: the height of the new end, and of the new hills


def shores(atlas: Atlas, claims: Claims) -> Array:
    """For each claim and each minimum, whether they may lie in one flat valley. A check can
    miss that a floor is flat, so any flat one on their level will do.
    """
    level = atlas.is_level(claims.point.value[:, None], claims.slack[:, None])
    return level & (claims.is_flat | jnp.any(level & atlas.is_flat[None], axis=1))[:, None]


def are_owed(atlas: Atlas, claims: Claims, is_hit: Array) -> Array:
    """A hit needs them only if there is another valley that its own may be joined to."""
    may_join = shores(atlas, claims)
    return ~claims.is_cut_off & (jnp.sum(may_join & atlas.leads[None], axis=1) > is_hit)


class Bridges:
    def __init__(self, descent: Descent) -> None:
        self.descent = descent

    def start(self, search: Search) -> tuple[()]:
        return ()

    def turn(self, search: Search, rounds: int, survey: Survey, state: Any) -> tuple[Survey, Any]:
        """Each claim that waits tries the nearest shore, and a near one of another valley."""
        atlas, claims, noise = survey.atlas, survey.claims, survey.noise(search)
        away = jnp.where(shores(atlas, claims), atlas.distances(search, claims.point.x), jnp.inf)
        gap, row = nearest(away)
        is_other = atlas.valley[None] != take(atlas.valley, row)[:, None]
        second = nearest(jnp.where(is_other, away * search.draws.uniform(away.shape), jnp.inf))
        rows = jnp.stack([row, second[1]])
        wanted = survey.wait_for_bridges[None] & (jnp.stack([gap, second[0]]) < jnp.inf)
        point, shore = claims.point.repeat(2).reshape(-1), atlas.points[rows].reshape(-1)
        spans = self._halved(search, point, shore, wanted.ravel(), noise)[1].reshape(2, -1)
        is_hit, place = jnp.any(spans, axis=0), jnp.argmax(spans[0] & spans[1])
        pair = atlas.at(rows[:, place])
        joins = self._hold(
            search, claims.point[place], pair.points, jnp.all(spans[:, place]), noise
        )
        joins &= ~search.exhausted  # or some hills were not measured
        atlas = atlas.with_hits(jnp.where(spans[0], rows[0], rows[1]), is_hit)
        atlas = select(joins, atlas.united(*pair.valley), atlas)
        claims = claims._replace(
            point=claims.point.only(~is_hit), is_cut_off=claims.is_cut_off | wanted[0]
        )
        no = jnp.zeros_like(is_hit)
        survey = survey._replace(claims=claims, wait_for_bridges=no).after(
            atlas, is_hit, is_hit, no, no
        )
        return survey._replace(news_at=jnp.where(joins, survey.fair, survey.news_at)), state

    def _hold(
        self, search: Search, point: Points, two: Points, wanted: Array, noise: Array
    ) -> Array:
        """Whether both bridges do, when all their parts are halved again and again. A low ridge may
        hide under a high hill, and two valleys that have been joined stay so.
        """
        place = indices(2**_HALVINGS)
        whole, is_second = place // 2, place % 2 == 1

        def halved(carry: Any) -> Any:
            one, other, going, _, depth = carry
            middle, falls, has_hill = self._halved(search, one, other, going, noise)
            one = select(is_second, middle[whole], one[whole])
            other = select(is_second, other[whole], middle[whole])
            return one, other, has_hill[place % 2, whole], jnp.all(falls | ~going), depth + 1

        return search.loop_while(
            lambda carry: carry[3] & jnp.any(carry[2]) & (carry[4] < _HALVINGS),
            halved,
            (point.repeat(len(place)), two[place % 2], place < 2, wanted, jnp.int32(0)),
        )[3]

    def _halved(
        self, search: Search, one: Points, other: Points, wanted: Array, noise: Array
    ) -> tuple[Points, Array, Array]:
        """A point of the floor between each pair; whether it takes the hill down; and whether
        each half still has one.
        """
        floor = jnp.maximum(one.value, other.value)
        top = search.evaluate(hills.along(search, one.x, other.x, hills.HALFWAY), wanted)
        whole = hills.above(search, top, floor)
        end = self._descended(search, top, 0.1 * hills.distance(search, one.x, other.x))
        off = jnp.maximum(end.value - floor, jnp.minimum(one.value, other.value) - end.value)
        landed = end.feasible & (off <= _LANDED * whole + noise + hills.rounding(floor))
        halves = hills.between(
            search, end.repeat(2), one[None].join(other[None]), landed[None], noise
        )
        # A hill that is lower than the noise counts too, if the descent has shown it to be real.
        counts = halves.are_plain | (halves.exists & (off < _LANDED * whole)[None])
        falls = jnp.all(~counts | (halves.height < _BENT * whole[None]), axis=0)
        # A floor that bends leaves a smooth bump, however short the way.
        return end, landed & falls, halves.are_plain

    def _descended(self, search: Search, starts: Points, steps: Array) -> Points:
        begun = self.descent.begun(search, starts.x)
        course = self.descent.with_first_steps(begun.course, steps)
        return search.loop_while(
            lambda carry: jnp.any(carry[0].going) & (carry[1] < _MOST_ROUNDS),
            lambda carry: (self.descent.advanced(search, carry[0]), carry[1] + 1),
            (begun._replace(course=course, going=starts.scored), jnp.int32(0)),
            block=20,
        )[0].point
