"""Each descent's end is a hit on a known minimum, a claim to a new one, or too high to keep."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents.descent import Descents
from jaxswarm.methods.valleys import bridges, hills
from jaxswarm.methods.valleys.atlas import Atlas, nearest
from jaxswarm.methods.valleys.claims import Claims
from jaxswarm.methods.valleys.survey import Survey
from jaxswarm.numerics.ranking import indices

_IDLE = 1e-3  # the weight in a distance of a variable that a descent has never moved
_OWN = 0.25  # of the distance to its neighbour, within which an end is a minimum's own
_MOST_PLACES = 1024


class Neighbours(NamedTuple):
    """Of each point: the nearest known minimum, and the nearest lower one, along the first axis."""

    rows: Array
    known: Atlas
    gaps: Array  # infinite where there is none

    @classmethod
    def of(cls, search: Search, atlas: Atlas, point: Points, idle: Array) -> "Neighbours":
        away = atlas.distances(search, point.x, jnp.where(idle, _IDLE, 1)[:, None])
        lower = atlas.points.value[None] < point.value[:, None]
        least, rows = nearest(jnp.stack([away, jnp.where(lower, away, jnp.inf)]))
        known = atlas.at(rows)
        gaps = hills.distance(search, point.x, known.points.x)
        return cls(rows, known, jnp.where(least < jnp.inf, gaps, jnp.inf))

    def linked(
        self, search: Search, point: Points, wanted: Array, survey: Survey
    ) -> tuple[Array, Array]:
        """Whether no hill lies between; and the values' rounding, where only that makes one."""
        asked = jnp.stack([wanted, wanted & (self.rows[1] != self.rows[0])]) & (self.gaps < jnp.inf)
        found = hills.between(
            search, point.repeat(2), self.known.points, asked, survey.noise(search), survey.scatter
        )
        links = asked & ~found.exists
        doubted = asked & ~jnp.any(links, axis=0)[None]
        scatter = hills.rounding_of(search, found, point.x[None], doubted)
        return links | (scatter > 0), scatter


def reviewed(
    search: Search, survey: Survey, descents: Descents, first: Points, ended: Array
) -> tuple[Survey, Array]:
    """After a turn in which some descents have `ended`. Also which are hits, and need not go on."""
    atlas, end = survey.atlas, descents.point
    seeks = ~survey.claims.point.scored
    claims = select(ended, survey.claims.after(search, first, end, survey.around), survey.claims)
    claims = select(seeks, Claims.of(end), claims)
    point, passed = claims.point, claims.have_passed(search)
    counts = point.feasible & (point.value < survey.entry_bar) & ~claims.are_given_up(search)
    counts &= ~jax.vmap(search.problem.encoding.ran_off)(point.x)
    is_due = counts & jnp.where(seeks, ended, passed)

    idle = (end.x == first.x) & (end.x > search.lower) & (end.x < search.upper)
    near = Neighbours.of(search, atlas, point, idle)
    is_there = near.gaps < max(float(jnp.finfo(search.dtype).eps) ** 0.6, 1e-6)
    arrives = counts & seeks & descents.going & is_there[0]
    links, scatter = near.linked(search, point, is_due | arrives, survey)
    at_best = jnp.max(jnp.where(point.value[None] < search.best.value + 4 * scatter, scatter, 0))
    survey = survey._replace(scatter=jnp.maximum(survey.scatter, 2 * at_best))
    above, rounding = point.value - near.known.points.value, hills.rounding(point.value)
    level = near.known.is_level(point.value, claims.slack)
    hits = links & (above >= -rounding)

    owes = is_due & bridges.are_owed(atlas, claims, jnp.any(hits, axis=0))
    hits &= ~owes
    is_hit = jnp.any(hits, axis=0)
    is_new = passed & counts & ~is_hit & ~owes
    waits = is_new & _must_wait(search, claims, is_new, near.rows[0], near.gaps[0])
    is_new &= ~waits
    claims = claims._replace(is_cut_off=claims.is_cut_off & ~waits)  # it will have a new shore
    # What is no lower than an end that leads on to a lower minimum is itself none.
    replaces = links[0] & (is_new | (hits[1] & (level[0] | (above[0] < 0))))
    home = jnp.where(hits[1] & (replaces | ~hits[0]), near.rows[1], near.rows[0])
    is_same = links[0] | (near.gaps[0] < hills.resolution(search))
    claims = claims._replace(gap=jnp.where(is_same, near.known.gap[0], near.gaps[0]))
    # Where values are coarse, descents end a few roundings above the floor, and some get closer.
    refines = hits[0] & ~hits[1]
    atlas = atlas.with_hits(home, is_hit).lowered(near.rows[0], point.only(refines))
    atlas = _entered(search, atlas, near, claims, is_new, replaces)

    done = is_hit | is_new | ((ended | passed) & ~counts)
    news = is_new & ~(replaces & level[0]) & (point.value < survey.bar)
    survey = survey._replace(
        claims=claims._replace(point=point.only(~done & (ended | ~seeks))),
        wait_for_bridges=owes,
        ends=select(seeks & ended, end.only(end.feasible), survey.ends),
        ties=survey.ties + jnp.sum(news & survey.is_top(search, point.value)),
    )
    # A descent that stalls far above the floor, or has no value, is no sign that all is found.
    on_floor = jnp.abs(above) <= 4 * rounding + survey.scatter
    reached = jnp.any(hits & (on_floor | (near.known.is_flat & level) | is_there), axis=0)
    # A claim that kept falling, to below the nearest minimum, shows that one is missing.
    given_up = ended & claims.are_given_up(search) & point.feasible & (point.value < survey.bar)
    is_lost = given_up & (above[0] < 0) & ~level[0]
    is_void = (is_hit & ~reached) | ~point.scored | (given_up & ~is_lost)
    is_listed = (near.rows[0] < survey.listed) & (near.gaps[0] < _OWN * near.known.gap[0])
    is_left_out = point.feasible & (point.value >= survey.bar) & (point.value <= survey.margin)
    survey = survey.counting_left_out(done & ~is_void, is_left_out & ~is_listed)
    return survey.after(atlas, done, reached, is_void, news | is_lost), is_hit


def _entered(
    search: Search, atlas: Atlas, near: Neighbours, claims: Claims, is_new: Array, replaces: Array
) -> Atlas:
    """With the new minima. One that `replaces` its neighbour takes over its hits and its valley."""
    row, old = near.rows[0], jax.tree.map(lambda rows: rows[0], near.known)
    kept = atlas._replace(
        points=atlas.points.only(jnp.ones_like(atlas.is_flat).at[row].min(~replaces)),
        gap=atlas.gap.at[row].min(jnp.where(is_new & ~replaces, near.gaps[0], jnp.inf)),
    )
    unused = search.iteration.astype(jnp.int32) * max(len(row), _MOST_PLACES) + indices(len(row))
    valley, leads = select(replaces, (old.valley, old.leads), (unused, is_new))
    point, hits = claims.point.only(is_new), 1 + replaces * old.hits
    is_flat = claims.is_flat | claims.is_cut_off
    return kept.joined(Atlas(point, hits, claims.gap, claims.slack, is_flat, valley, leads))


def _must_wait(search: Search, claims: Claims, is_new: Array, row: Array, gap: Array) -> Array:
    """New minima that may be one and the same enter the atlas in turn."""
    x, value, place = claims.point.x, claims.point.value, indices(len(row))
    twins = hills.distance(search, x[:, None], x[None]) < gap[:, None]
    level = jnp.abs(value[:, None] - value[None]) <= claims.slack[:, None] + claims.slack[None]
    twins |= (row[:, None] == row[None]) | (
        level & (claims.is_flat[:, None] | claims.is_flat[None])
    )
    return jnp.any(twins & is_new[None] & (place[None] < place[:, None]), axis=1)
