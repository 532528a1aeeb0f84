"""Descents side by side, whose ends fill the atlas."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents.descent import Descent, Descents
from jaxswarm.methods.valleys import starts
from jaxswarm.methods.valleys.reviewing import reviewed
from jaxswarm.methods.valleys.survey import Survey

_FIRST_STEP, _FARTHEST = 0.1, 0.2  # of the distance to the nearest minimum; and of the box
_LEAST_FAIR = 0.25  # of the starts
_OFFERED_STEP = 1e-3  # of the box


class Places(NamedTuple):
    """Every array has a row for each place in which one descent follows another."""

    descents: Descents
    first: Points


class Descending:
    """Some of its starts are fair, and the others are each the best of some `tries`. The longer
    there has been no news, the more are fair, up to a share of `most_fair`.
    """

    def __init__(self, descent: Descent, count: int, tries: int, most_fair: float) -> None:
        self.descent, self.count, self.tries, self.most_fair = descent, count, tries, most_fair

    def start(self, search: Search) -> Places:
        """With every place free."""
        nothing = search.unscored(search.best.x).repeat(self.count)
        descents = self.descent.begun(search, nothing.x)
        course = self.descent.with_first_steps(descents.course, jnp.ones_like(nothing.value))
        return Places(descents._replace(course=course, going=~descents.going), nothing)

    def turn(self, search: Search, rounds: int, survey: Survey, old: Places) -> tuple[Survey, Any]:
        def advance(_: Array, old: Places) -> Places:
            new = self.descent.advanced(search, old.descents)
            new = new._replace(going=new.going & ~survey.claims.are_back(search, new.point.x))
            return Places(new, select(old.first.scored, old.first, new.point))

        survey, old = self._refilled(search, survey, old)
        descents, first = search.loop(rounds, advance, old)
        ended = old.descents.going & ~descents.going
        survey = survey.measured(search, descents.point.only(ended))
        survey, is_hit = reviewed(search, survey, descents, first, ended)
        return survey, Places(descents._replace(going=descents.going & ~is_hit), first)

    def _refilled(self, search: Search, survey: Survey, old: Places) -> tuple[Survey, Places]:
        """Each place that has come to rest checks its claim, or begins a new descent."""
        yields = survey.giving_way(search, ~old.descents.going)
        resting, postponed = ~old.descents.going | yields, survey.claims.point.only(yields)
        claims = survey.claims._replace(point=survey.claims.point.only(~yields))
        checks = resting & claims.point.scored & ~claims.have_passed(search)
        survey, offered = survey.offering(resting & ~claims.point.scored)
        free = resting & ~claims.point.scored & ~offered.scored
        fair = _LEAST_FAIR + (self.most_fair - _LEAST_FAIR) * jnp.minimum(4 * survey.quiet, 1)
        is_fair = free & (search.draws.uniform((self.count,)) < fair)
        x, gap, begins = starts.chosen(search, survey.atlas, is_fair, free & ~is_fair, self.tries)
        steps = jnp.where(free, _FIRST_STEP * jnp.minimum(gap, _FARTHEST), _OFFERED_STEP)
        nudged, beside = claims.nudged(search, survey.around.depth)
        x, steps = select(checks, (beside, nudged.nudge), (select(free, x, offered.x), steps))
        new = self.descent.again(old.descents, x)
        new = new._replace(course=self.descent.with_first_steps(new.course, steps))
        begins |= checks | offered.scored
        survey = survey.with_offers(postponed)._replace(
            claims=select(checks, nudged, claims),
            is_fair=jnp.where(free | offered.scored, is_fair, survey.is_fair),
        )
        kept = old.descents._replace(going=~resting)
        return survey, Places(select(begins, new, kept), old.first.only(~begins))
