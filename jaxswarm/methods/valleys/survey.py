"""What the search for every minimum knows between two turns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.methods.portfolio.surroundings import Surroundings
from jaxswarm.methods.region import Zoom
from jaxswarm.methods.valleys.atlas import Atlas
from jaxswarm.methods.valleys.claims import Claims
from jaxswarm.methods.valleys.hills import rounding

_RECENCY = 5  # the n-th fair start weighs as n to the power of one less
_ZOOMED = 2 / 3  # of the samples, where limits are loose
_CLEARLY = 1e-5  # of the depth of the best one's bowl


class Survey(NamedTuple):
    atlas: Atlas
    around: Surroundings  # of the best point; they give the scales of the values and variables
    claims: Claims  # of each place in which descents follow one another
    wait_for_bridges: Array
    is_fair: Array  # whether the place's descent began at a random point, with no choosing
    offers: Points  # starts that wait for a descent, best first
    ends: Points  # the last of each place, whether it was kept or not
    bar: Array  # that a minimum must be under, to be returned
    entry_bar: Array  # and to enter the atlas
    margin: Array  # up to which a minimum that finds no room on a full list belongs on it
    ended: Array  # the fair starts that have ended
    strays: Array  # the share of the recent ones that did not reach a known minimum
    fair: Array  # those that have ended with a value, and not on the side of a known valley
    novelty: Array  # the share of the recent ones that found a new minimum under the bar
    news_at: Array  # their number when the last new minimum under the bar was found
    ties: Array  # the minima that were as low as the best when they were found
    listed: Array  # the rows of the atlas that are returned, once the list is full
    left_out: (
        Array  # the share of the recent fair starts that ended under the margin, and not there
    )
    scatter: Array  # of the values by rounding, as far as it has been seen beside the best

    @classmethod
    def empty(cls, search: Search, rows: int, offers: Points, places: int) -> "Survey":
        zero, ends = jnp.zeros((), search.dtype), search.unscored(search.best.x).repeat(places)
        no, never, claims = ends.scored, zero + jnp.inf, Claims.of(ends)
        atlas, around = Atlas.empty(search, rows), Surroundings.unknown(search)
        return cls(atlas, around, claims, no, no, offers, ends, never, never, -never, *[zero] * 9)

    @property
    def zoom(self) -> Zoom:
        return Zoom(self.around.reach, _ZOOMED, 0)

    @property
    def unseen(self) -> Array:
        """Each fair start was a trial of it at the time. As it only falls, this errs upwards. The
        second term is Laplace's, for what too few trials cannot show.
        """
        return jnp.minimum(self.novelty + 1 / (self.fair + 1), 1)

    def noise(self, search: Search) -> Array:
        """The rounding of values that are near 0, as terms cancel there."""
        share = min(float(jnp.finfo(search.dtype).eps) ** 0.5, 1e-5)
        return jnp.maximum(jnp.minimum(share * self.around.depth, self.around.grain), self.scatter)

    @property
    def quiet(self) -> Array:
        """The share of the fair starts that have ended since the last news."""
        return (self.fair - self.news_at) / (self.fair + 1)

    @property
    def is_open(self) -> Array:
        """Whether a claim may soon be news. One on the level of a flat valley is usually in it."""
        value = self.claims.point.value
        level = self.atlas.is_level(value[:, None], self.claims.slack[:, None])
        return jnp.any((value < self.bar) & ~jnp.any(level & self.atlas.is_flat[None], axis=1))

    def fine(self, search: Search) -> Array:
        """A gain that is not worth having."""
        return 1e-4 * self.noise(search)

    def is_top(self, search: Search, value: Array) -> Array:
        return value <= search.best.value + self.fine(search) + rounding(search.best.value)

    def with_bars(self, points: int, within: Any, least: int, noise: Array) -> "Survey":
        """For so many `points`, `within` a margin of the best. At `least` so many are kept."""
        atlas, bar = self.atlas, self.atlas.bar(points)
        if within is not None:
            bar = jnp.minimum(bar, atlas.points.value[0] + within + atlas.slack[0])
        listed = jnp.sum((jnp.cumsum(atlas.leads) <= points) & atlas.points.scored)
        last = atlas.at(jnp.maximum(listed - 1, 0))
        margin = last.points.value + last.slack + rounding(last.points.value) + noise
        margin = margin if within is None else atlas.points.value[0] + within + atlas.slack[0]
        return self._replace(
            bar=bar,
            entry_bar=atlas.bar(max(points, least)),
            listed=listed.astype(bar.dtype),
            margin=jnp.where(atlas.bar(points) < jnp.inf, margin, -jnp.inf),
        )

    def counting_left_out(self, done: Array, is_left_out: Array) -> "Survey":
        return self._replace(
            left_out=_recent(self.fair, self.left_out, done & self.is_fair, is_left_out)[1]
        )

    def measured(self, search: Search, ends: Points) -> "Survey":
        """With the surroundings of the best point, once a descent has ended there."""
        wanted = jnp.any(ends.scored) & (
            ~search.best.beats(ends.best()) | (self.around.centre[0] == jnp.inf)
        )
        survey = self._replace(around=self.around.measured(search, wanted))
        search.zoom = survey.zoom
        return survey

    def with_offers(self, more: Points) -> "Survey":
        both = self.offers.join(more)
        order = jnp.lexsort(both.keys[::-1])  # `sorted` takes seconds to compile for so many
        return self._replace(offers=both[order[: len(self.offers)]])

    def giving_way(self, search: Search, resting: Array) -> Array:
        """The places whose claims make room for clearly lower offers, the highest claims first.

        Where descents are slow, the checks of poor minima could else fill every place to the end.
        """
        claims = self.claims
        is_open = claims.point.scored & ~claims.have_passed(search)
        value = jnp.where(is_open | (resting & ~claims.point.scored), claims.point.value, -jnp.inf)
        bar = value - rounding(value) - _CLEARLY * self.around.depth
        lower = jnp.sum(self.offers.value[None] < bar[:, None], axis=1)
        return is_open & (lower > jnp.sum(value[None] > value[:, None], axis=1))

    def offering(self, free: Array) -> tuple["Survey", Points]:
        """Without the offers that the free places take; and each place's."""
        rank, count = jnp.cumsum(free) - 1, len(self.offers)
        taken = self.offers[rank].only(free & (rank < count))
        rest = jnp.arange(count) + jnp.sum(free)
        return self._replace(offers=self.offers[rest].only(rest < count)), taken

    def after(
        self, atlas: Atlas, done: Array, reached: Array, is_void: Any, news: Array
    ) -> "Survey":
        """With the descents that are `done`, and whether each has `reached` a known minimum."""
        ended, strays = _recent(self.ended, self.strays, done & self.is_fair, ~reached)
        fair, novelty = _recent(self.fair, self.novelty, done & self.is_fair & ~is_void, news)
        news_at = jnp.where(jnp.any(news), fair, self.news_at)
        return self._replace(
            atlas=atlas, ended=ended, strays=strays, fair=fair, novelty=novelty, news_at=news_at
        )


def _recent(count: Array, share: Array, trials: Array, outcomes: Array) -> tuple[Array, Array]:
    """The count and the weighted share of outcomes, with some more trials."""
    more = jnp.sum(trials, dtype=count.dtype)
    kept = (count / jnp.maximum(count + more, 1)) ** _RECENCY
    new = jnp.sum(outcomes & trials, dtype=count.dtype) / jnp.maximum(more, 1)
    return count + more, kept * share + (1 - kept) * new
