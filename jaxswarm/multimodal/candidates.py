"""Ends of local searches that may be new minima, and the checks that they must pass.

A check is a local search from a point just beside the candidate. It leaves a saddle, and comes
back to a minimum. One that ends as low, but elsewhere, shows a flat valley.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.default import local_solver
from jaxswarm.auto.neighbourhood import Neighbourhood
from jaxswarm.core.derivatives.scaling import movable, span, stepped
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalRuns
from jaxswarm.multimodal.hill_valley import above, distance, rounding
from jaxswarm.numerics.geometry import nonzero, normalize

_PAIR = 4  # marks; a check earns two if it comes back, and one if it ends higher elsewhere
_SPARE_CHECKS = 12
_NUDGE = 0.01  # of the distance to the next known minimum, or of the span
_SAME, _LEAST_SLACK = 1e-5, 1e-12  # of the rise at the nudge; and of the objective's scale
_MOST_FLOORS = 1e4
_BACK, _HOME = 1 / 16, 1 / 256  # of the nudge
_HIGHEST, _CLOSER = 1e3, 1 / 16
_BLOCK = 8  # rounds between two tests for an end


def local_searches(
    search: Search,
    x: Array,
    first_step: Array,
    active: Array,
    has_arrived: Callable[[Array], Array],
) -> tuple[Points, Points]:
    """The first and the last point of each. One ends early where it `has_arrived`."""
    solver = local_solver(search.problem)

    def one_round(_: Array, old: tuple[LocalRuns, Points]) -> tuple[LocalRuns, Points]:
        runs = solver.step(search, old[0])
        return runs, select(old[1].scored, old[1], runs.best)

    def block(old: tuple[LocalRuns, Points, Array]) -> tuple[LocalRuns, Points, Array]:
        runs, first = search.loop(_BLOCK, one_round, old[:2])
        active = runs.active & ~has_arrived(runs.best.x) & (old[2] < 200 + 20 * search.dim)
        return runs._replace(active=active), first, old[2] + _BLOCK

    start = (
        solver.init(search, x, first_step)._replace(active=active),
        search.unscored(x),
        jnp.int32(0),
    )
    runs, first, _ = search.loop_while(lambda old: jnp.any(old[0].active), block, start)
    return first, runs.best


class Candidates(NamedTuple):
    """Every array has a row for each start. One that is settled has no score."""

    point: Points
    hits: Array  # the searches that have ended there
    gap: Array  # the distance to the nearest other minimum
    direction: Array  # to the start of its last check
    nudge: Array  # and how far
    shrunk: Array  # the share of the usual nudge that it gets
    marks: Array
    checks: Array
    slack: Array  # by which another value may differ and still be the same
    is_flat: Array

    @classmethod
    def of(cls, ends: Points) -> "Candidates":
        none, zeros = jnp.zeros(len(ends), jnp.int32), jnp.zeros_like(ends.value)
        direction = jnp.zeros_like(ends.x)
        return cls(ends, none + 1, zeros, direction, zeros, zeros + 1, none, none, zeros, none > 0)

    def have_passed(self, search: Search) -> Array:
        return self.point.scored & (self.marks >= _needed(search))

    def are_given_up(self, search: Search) -> Array:
        return self.checks > _needed(search) + _SPARE_CHECKS

    def nudged(self, search: Search, scale: Array) -> tuple["Candidates", Array]:
        """With the next check, and its start. Every second one is on the opposite side, as a
        point of inflection is a minimum from one side. It goes further where values are coarse
        against the objective's `scale`, or rounding would hide the way down from a saddle.
        """
        x = self.point.x
        fresh = normalize(search.draws.uniform(x.shape, -1, 1) * movable(search))
        direction = select(self.marks % _PAIR == _PAIR // 2, -self.direction, fresh)
        coarseness = jnp.where(scale > 0, rounding(self.point.value) / nonzero(scale), 0)
        nudge = jnp.clip(3 * jnp.sqrt(coarseness), _NUDGE, 10 * _NUDGE)
        nudge *= jnp.minimum(self.gap, 1) * self.shrunk
        step = nudge[:, None] * direction * span(search)
        beside = stepped(search, x, step)
        outside = (beside < search.lower) | (beside > search.upper)
        beside = jnp.where(outside, stepped(search, x, -step), beside)
        return self._replace(direction=direction, nudge=nudge, checks=self.checks + 1), beside

    def are_back(self, search: Search, x: Array) -> Array:
        """Whether the checks that are at these positions have nothing more to show."""
        return distance(search, self.point.x, x) < _HOME * self.nudge

    def after(
        self, search: Search, first: Points, end: Points, near: Neighbourhood
    ) -> "Candidates":
        """A check has begun at `first`, and ended. Seen from far above the objective's scale, all
        ends look alike. So such a check earns nothing, and the next begins closer.
        """
        floor = self.point.value
        rise = jnp.where(first.feasible, above(search, first, floor), 0)
        is_far = (rise > _HIGHEST * near.scale) & (near.scale > 0)
        # A far origin inflates the scale, and the slack would then span distinct minima.
        slack = jnp.minimum(_SAME * rise * ~is_far, _MOST_FLOORS * near.noise_floor)
        slack += _LEAST_SLACK * near.scale + 8 * rounding(floor)
        moved = distance(search, self.point.x, end.x) / nonzero(self.nudge)
        is_level = end.feasible & (jnp.abs(end.value - floor) <= slack)
        holds = is_level | (moved < _BACK)
        falls = ~holds & end.beats(self.point)
        # In a round bowl, so far a move would have shown in the value.
        slides = rise * moved**2 >= 4 * (jnp.abs(end.value - floor) + rounding(floor)) * (rise > 0)
        return self._replace(
            point=select(falls | (moved < _BACK), self.point.improved_by(end), self.point),
            marks=jnp.where(falls, 0, self.marks + (1 + holds) * ~is_far),
            slack=slack,
            is_flat=~falls & (self.is_flat | (is_level & slides & (moved > _BACK) & ~is_far)),
            shrunk=self.shrunk * jnp.where(is_far, _CLOSER, 1),
        )


def _needed(search: Search) -> int:
    """A nudge across a constraint comes back even to a saddle, so more directions are tried."""
    return _PAIR * (4 if search.problem.constrained else 1)
