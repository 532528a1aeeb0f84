"""The minima that are known, best first."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.methods.valleys.hills import distance, rounding
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, least, take

_CROWDED = 3e-4  # of the span
_CLEAR = 10  # times the noise


class Atlas(NamedTuple):
    """Every array has a row for each minimum. The rows that are not in use have no score.

    A flat valley that bends has several rows along its floor. One of them leads, and is counted.
    """

    points: Points
    hits: Array  # the descents that have ended there
    gap: Array  # the distance to a neighbour
    slack: Array  # by which another value may differ and still be the same
    is_flat: Array  # whether its floor is more than a point
    valley: Array  # a number that its rows share
    leads: Array

    @classmethod
    def empty(cls, search: Search, rows: int) -> "Atlas":
        points = search.unscored(search.best.x).repeat(rows)
        none, zeros = jnp.zeros(rows, jnp.int32), jnp.zeros(rows, search.dtype)
        return cls(points, none, zeros, zeros, none > 0, none, none == 0)

    def at(self, rows: Array) -> "Atlas":
        return jax.tree.map(lambda field: take(field, rows), self)

    def distances(self, search: Search, x: Array, weights: Any = 1) -> Array:
        """From each position to each row, along a new last axis."""
        away = distance(search, x[..., None, :], self.points.x, weights)
        return jnp.where(self.points.scored, away, jnp.inf)

    def is_level(self, value: Array, slack: Array) -> Array:
        """Whether the rows have these values."""
        gaps = jnp.abs(value - self.points.value)
        return gaps <= jnp.maximum(slack, self.slack) + rounding(value)

    def is_crowded(self, span: Array) -> Array:
        """Whether two valleys are so close that starts and checks at this scale may miss others."""
        x, listed = self.points.x / nonzero(span)[None], self.points.scored & self.leads
        close = jnp.all(jnp.abs(x[:, None] - x[None]) < _CROWDED, axis=-1)
        return jnp.any(jnp.triu(close & listed[:, None] & listed[None], 1))

    def is_undercut(self, best: Points, span: Array, noise: Array) -> Array:
        """Whether a clearly lower point lies so close to the first row that descents end there."""
        first = self.points[0]
        is_lower = best.value < first.value - self.slack[0] - _CLEAR * (
            noise + rounding(first.value)
        )
        return is_lower & jnp.all(jnp.abs(best.x - first.x) <= _CROWDED * span)

    def bar(self, count: int) -> Array:
        """The value that a minimum must be under, to be among the first so many. A tie is not."""
        value = self.points.value
        is_last = (jnp.cumsum(self.leads) >= count).at[-1].set(True)
        return jnp.min(jnp.where(is_last, value - self.slack - rounding(value), jnp.inf))

    def with_hits(self, rows: Array, hit: Array) -> "Atlas":
        return self._replace(hits=self.hits.at[rows].add(hit.astype(jnp.int32)))

    def lowered(self, rows: Array, ends: Points) -> "Atlas":
        """With each row at the best of the ends that are its own, if that is lower."""
        own = rows[None] == indices(len(self.hits))[:, None]
        value, end = nearest(jnp.where(own, ends.value[None], jnp.inf))
        return self._replace(points=self.points.improved_by(ends[end].only(value < jnp.inf)))

    def united(self, valley: Array, other: Array) -> "Atlas":
        follows = (self.valley == other) & (valley != other)
        return self._replace(
            valley=jnp.where(follows, valley, self.valley), leads=self.leads & ~follows
        )

    def joined(self, new: "Atlas") -> "Atlas":
        both = jax.tree.map(lambda *rows: jnp.concatenate(rows), self, new)
        return both.at(jnp.argsort(both.points.value)[: len(self.hits)])


def nearest(distances: Array) -> tuple[Array, Array]:
    """The least along the last axis, and its place."""
    (gap,), row = least((distances,))
    return gap, row
