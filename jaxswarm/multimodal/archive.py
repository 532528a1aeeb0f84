"""The elitist archive: the minima that are known, best first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.neighbourhood import Neighbourhood
from jaxswarm.kit import Points, Search
from jaxswarm.multimodal.hill_valley import distance, rounding
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import take

_CROWDED = 3e-4  # of the span


class Archive(NamedTuple):
    """Every array has a row for each minimum. The rows that are not in use have no score.

    A flat valley that bends has several rows along its floor. One of them leads, and is counted.
    """

    points: Points
    hits: Array  # the local searches that have ended there
    gap: Array  # the distance to a neighbour
    slack: Array  # by which another value may differ and still be the same
    is_flat: Array  # whether its floor is more than a point
    valley: Array  # a number that its rows share
    leads: Array
    is_from_random: Array  # whether a random start found it

    @classmethod
    def empty(cls, search: Search, rows: int) -> "Archive":
        points = search.unscored(search.best.x).repeat(rows)
        none, zeros = jnp.zeros(rows, jnp.int32), jnp.zeros(rows, search.dtype)
        return cls(points, none, zeros, zeros, none > 0, none, none == 0, none > 0)

    def at(self, rows: Array) -> "Archive":
        return jax.tree.map(lambda field: take(field, rows), self)

    def distances(self, search: Search, x: Array) -> Array:
        """From each position to each row, along a new last axis."""
        away = distance(search, x[..., None, :], self.points.x)
        return jnp.where(self.points.scored, away, jnp.inf)

    def is_level(self, value: Array, slack: Array | float) -> Array:
        """Whether the rows have these values."""
        gaps = jnp.abs(value - self.points.value)
        return gaps <= jnp.maximum(slack, self.slack) + rounding(value)

    def is_crowded(self, span: Array) -> Array:
        """Whether two minima are so close that a search at this scale may miss others."""
        x, listed = self.points.x / nonzero(span)[None], self.points.scored & self.leads
        close = jnp.all(jnp.abs(x[:, None] - x[None]) < _CROWDED, axis=-1)
        return jnp.any(jnp.triu(close & listed[:, None] & listed[None], 1))

    def threshold(self, count: int) -> Array:
        """The value that a minimum must be under, to be among the first so many. A tie is not."""
        value = self.points.value
        is_last = (jnp.cumsum(self.leads) >= count).at[-1].set(True)
        return jnp.min(jnp.where(is_last, value - self.slack - rounding(value), jnp.inf))

    def united(self, valley: Array, other: Array) -> "Archive":
        follows = (self.valley == other) & (valley != other)
        return self._replace(
            valley=jnp.where(follows, valley, self.valley), leads=self.leads & ~follows
        )

    def followed_by(self, new: "Archive") -> "Archive":
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), self, new)

    def joined(self, new: "Archive") -> "Archive":
        both = self.followed_by(new)
        return both.at(jnp.argsort(both.points.value)[: len(self.hits)])


class Landscape(NamedTuple):
    """What is known of the objective."""

    archive: Archive
    neighbourhood: Neighbourhood  # of the best point; it gives the scales of values and variables
    scatter: Array  # of the values by rounding, as far as it has been seen beside the best

    @property
    def noise(self) -> Array:
        """The rounding of values that are near 0, as terms cancel there."""
        share = min(float(jnp.finfo(self.scatter.dtype).eps) ** 0.5, 1e-5)
        near = self.neighbourhood
        return jnp.maximum(jnp.minimum(share * near.scale, near.noise_floor), self.scatter)
