"""CMA-ES for a rugged landscape, on which a descent ends in the first ripple.

Its searches begin at leads and at random points. Their ends are offered to the descents.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.evolution.attempts import FULL_MATRIX_LIMIT, Attempt, unfolded
from jaxswarm.methods.region import sample
from jaxswarm.methods.valleys.leads import COUNT, Leads
from jaxswarm.methods.valleys.survey import Survey
from jaxswarm.numerics.ranking import indices, roulette, take

_ANYWHERE, _ROOM = 0.4, 0.3  # the share of random starts, and the room along an axis that they get
_SIGMA = (0.02, 0.4)  # times the room along an axis
_NARROW, _NARROWEST = 0.1, 1e-5  # the share of searches that only refine a lead; their sigma
_IMPATIENCE = 0.1  # a search ends when its values differ by less of its gap to the best
_SPENT = 0.02  # the weight of a lead that is as low as the best
_CLOSING = 0.02  # of the box


class Hunts(NamedTuple):
    attempts: Attempt  # whose `multiple` is the population
    have_ended: Array
    ends: Points  # the leads, and their shifts


class Funnels:
    """So many searches advance together, with populations from the `least` to the `most`."""

    def __init__(self, count: int, least: int, most: int) -> None:
        self.count, self.least, self.most = count, least, most

    def start(self, search: Search) -> Hunts:
        nothing, ones = search.unscored(search.best.x), jnp.ones(self.count, search.dtype)
        attempts = _begun(search, nothing.repeat(self.count).x, ones, ones)
        return Hunts(attempts, ones > 0, nothing.repeat(2 * COUNT))

    def turn(self, search: Search, rounds: int, survey: Survey, old: Hunts) -> tuple[Survey, Hunts]:
        found = old.attempts.record.only(old.have_ended & old.attempts.record.feasible)
        leads = Leads.among(search, old.ends.join(survey.atlas.points[:16], survey.ends, found))
        attempts = select(old.have_ended, self._next(search, survey, leads), old.attempts)
        ends = leads.points.join(leads.shifted(search))
        attempts = search.loop(rounds, lambda _, old: self._generation(search, old), attempts)
        stalled = jax.vmap(lambda one: one.has_stalled(search, one.multiple, _IMPATIENCE))(attempts)
        stalled |= attempts.drift < survey.fine(search)
        repeats = _repeat_the_best(search, survey, attempts)
        offered = attempts.record.only(
            stalled & ~repeats & (attempts.record.value < survey.entry_bar)
        )
        return survey.with_offers(offered), Hunts(attempts, stalled | repeats, ends)

    def _next(self, search: Search, survey: Survey, leads: Leads) -> Attempt:
        weights = leads.room**2 / (1 + leads.points.ranks())
        weights *= jnp.where(survey.is_top(search, leads.points.value), _SPENT, 1)
        spin, kind, scale, size = search.draws.uniform((4, self.count))
        picks, anywhere, narrow = roulette(weights, spin), kind < _ANYWHERE, kind > 1 - _NARROW
        x = select(anywhere, sample(search, (self.count,)), leads.points[picks].x)
        room = jnp.where(anywhere, _ROOM, take(leads.room, picks) / search.dim**0.5)
        sigma = (
            room
            * _SIGMA[0]
            * jnp.where(narrow, _NARROWEST / _SIGMA[0], _SIGMA[1] / _SIGMA[0]) ** scale
        )
        size = jnp.round(
            self.least * jnp.where(anywhere | narrow, 1, self.most / self.least) ** size
        )
        return _begun(search, x, sigma, size)

    def _generation(self, search: Search, old: Attempt) -> Attempt:
        z = search.draws.normal((self.count, self.most, search.dim))
        used = indices(self.most)[None] < old.multiple[:, None]
        tried = search.evaluate(jax.vmap(lambda one, z: one.positions(search, z))(old, z), used)
        return jax.vmap(lambda one, *rest: one.learnt(search, *rest))(old, z, tried)


def _begun(search: Search, x: Array, sigma: Array, size: Array) -> Attempt:
    def begun(x: Array, sigma: Array, size: Array) -> Attempt:
        return Attempt.at(search, unfolded(search, x), sigma, size, search.dim > FULL_MATRIX_LIMIT)

    return jax.vmap(begun)(x, sigma, size)


def _repeat_the_best(search: Search, survey: Survey, attempts: Attempt) -> Array:
    """Which searches are closing in on a known minimum that is as low as any."""
    widths = jax.vmap(lambda gaussian: jnp.linalg.norm(gaussian.deviations))(attempts.gaussian)
    near = survey.atlas.distances(search, attempts.record.x) < _CLOSING
    is_top = survey.is_top(search, survey.atlas.points.value)
    return jnp.any(near & is_top[None], axis=1) & (widths < _CLOSING)
