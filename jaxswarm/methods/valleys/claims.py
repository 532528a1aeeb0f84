"""What becomes of a descent's end.

An end in no known valley is a *claim*. It is checked by descents from points just beside it, which
leave a saddle and come back to a minimum. One that ends as low, but elsewhere, shows a flat valley.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.descents.sites import movable
from jaxswarm.methods.portfolio.surroundings import Surroundings
from jaxswarm.methods.region import span, stepped
from jaxswarm.methods.valleys.hills import above, distance, rounding
from jaxswarm.numerics.geometry import nonzero

_PAIR = 4  # marks; a check earns two if it comes back, and one if it ends higher elsewhere
_SPARE_CHECKS = 12
_NUDGE = 0.01  # of the distance to the next known minimum, or of the box
_SAME, _LEAST_SLACK = 1e-5, 1e-12  # of the rise at the nudge; and of the best one's depth
_MOST_GRAINS = 1e4
_BACK, _HOME = 1 / 16, 1 / 256  # of the nudge
_HIGHEST, _CLOSER = 1e3, 1 / 16


class Claims(NamedTuple):
    """Every array has a row for each descent. One without a claim has no score."""

    point: Points
    way: Array  # to the start of its last check
    nudge: Array  # and how far
    marks: Array
    checks: Array
    is_cut_off: Array  # whether it has tried its bridges in vain
    gap: Array  # the distance to the nearest known minimum
    slack: Array
    is_flat: Array
    shrunk: Array  # the share of the usual nudge that it gets

    @classmethod
    def of(cls, ends: Points) -> "Claims":
        none, zeros = jnp.zeros(len(ends), jnp.int32), jnp.zeros_like(ends.value)
        way, no = jnp.zeros_like(ends.x), none > 0
        return cls(ends, way, zeros, none, none, no, zeros, zeros, no, zeros + 1)

    def have_passed(self, search: Search) -> Array:
        return self.point.scored & (self.marks >= _needed(search))

    def are_given_up(self, search: Search) -> Array:
        return self.checks > _needed(search) + _SPARE_CHECKS

    def nudged(self, search: Search, depth: Array) -> tuple["Claims", Array]:
        """With the next check, and its start. Every second one is on the opposite side, as a
        point of inflection is a minimum from one side. It goes further where values are coarse
        against the `depth` of a bowl, or rounding would hide the way down from a saddle.
        """
        x = self.point.x
        fresh = search.draws.uniform(x.shape, -1, 1) * movable(search)
        fresh /= nonzero(jnp.linalg.norm(fresh, axis=1, keepdims=True))
        way = select(self.marks % _PAIR == _PAIR // 2, -self.way, fresh)
        coarseness = jnp.where(depth > 0, rounding(self.point.value) / nonzero(depth), 0)
        nudge = jnp.clip(3 * jnp.sqrt(coarseness), _NUDGE, 10 * _NUDGE) * jnp.minimum(self.gap, 1)
        nudge *= self.shrunk
        step = nudge[:, None] * way * span(search)
        beside = stepped(search, x, step)
        outside = (beside < search.lower) | (beside > search.upper)
        beside = jnp.where(outside, stepped(search, x, -step), beside)
        return self._replace(way=way, nudge=nudge, checks=self.checks + 1), beside

    def are_back(self, search: Search, x: Array) -> Array:
        """Whether the checks that are at these positions have nothing more to show."""
        return self.point.scored & (distance(search, self.point.x, x) < _HOME * self.nudge)

    def after(self, search: Search, first: Points, end: Points, around: Surroundings) -> "Claims":
        """A check has begun at `first`, and ended. Seen from far above the depth of a bowl, all
        ends look alike. So such a check earns nothing, and the next begins closer.
        """
        floor, depth = self.point.value, around.depth
        rise = jnp.where(first.feasible, above(search, first, floor), 0)
        is_far = (rise > _HIGHEST * depth) & (depth > 0)
        # A far origin inflates the depth, and the slack would then span distinct minima.
        slack = jnp.minimum(_SAME * rise * ~is_far, _MOST_GRAINS * around.grain)
        slack += _LEAST_SLACK * depth + 8 * rounding(floor)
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
