"""A run's minima as it hands them over, and joining those of several runs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.multimodal.archive import Archive
from jaxswarm.multimodal.hill_valley import nearest, rounding
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.encoding import Encoding

_OWN = 0.01  # of the distance to a neighbour


class Listing(NamedTuple):
    """Every array has a row for each minimum, best first. Unused ones have an infinite value."""

    x: Array
    value: Array
    hits: Array
    position: Array  # `x` is decoded on its way out, and this is not
    radius: Array  # along each variable, within which another run's minimum is this one
    slack: Array
    is_flat: Array

    @classmethod
    def of(cls, archive: Archive, span: Array) -> "Listing":
        """With one row for each flat valley."""
        same = (archive.valley[:, None] == archive.valley[None]) & (
            archive.points.scored & (archive.hits > 0)
        )[None]
        points = archive.points.only(
            jnp.diagonal(same) & (jnp.argmax(same, 1) == indices(len(same)))
        )
        hits = jnp.sum(same * archive.hits[None], axis=1, dtype=jnp.int32) * points.scored
        share = jnp.maximum(_OWN * jnp.minimum(archive.gap, 1), jnp.finfo(span.dtype).eps ** 0.45)
        radius = share[:, None] * span[None]
        rows = cls(points.x, points.value, hits, points.x, radius, archive.slack, archive.is_flat)
        return rows._first(len(same))

    def _first(self, count: int) -> "Listing":
        order = jnp.argsort(self.value)[:count]
        return jax.tree.map(lambda rows: rows[order], self)

    def joined(self, encoding: Encoding, new: "Listing") -> "Listing":
        """No hill can be tested here, so a flat valley is any known one of the same value."""
        apart = encoding.apart(new.position[:, None], self.position[None])
        away = jnp.max(
            apart / nonzero(jnp.minimum(new.radius[:, None], self.radius[None])), axis=-1
        )
        slack = jnp.maximum(new.slack[:, None], self.slack[None]) + rounding(self.value)[None]
        level = jnp.abs(new.value[:, None] - self.value[None]) <= slack
        same = (away <= 1) | (level & new.is_flat[:, None] & self.is_flat[None])
        gap, row = nearest(jnp.where(same & (self.hits > 0)[None], away, jnp.inf))
        is_known = (gap < jnp.inf) | (new.hits == 0)
        old = self._replace(hits=self.hits.at[row].add(new.hits * is_known))
        new = new._replace(value=jnp.where(is_known, jnp.inf, new.value), hits=new.hits * ~is_known)
        return jax.tree.map(lambda *rows: jnp.concatenate(rows), old, new)._first(len(self.value))
