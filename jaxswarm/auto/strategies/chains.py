"""Local searches in series, for categories, and for whole numbers under constraints.

A local search cannot move an integer, so on its own it ends at the best point only if it began with
every integer right. A chain changes one or two of them between local searches, and keeps what is
better.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.methods import labels
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem

_TRIES = 4  # for each integer, without a gain, before a chain ends


def are_needed(problem: Problem) -> bool:
    layout = problem.encoding.layout
    return bool(layout.categorical.any() or (problem.constrained and layout.integer.any()))


class Chains(NamedTuple):
    best: Points
    failures: Array

    @classmethod
    def starting(cls, search: Search, x: Array) -> "Chains":
        return cls(search.unscored(x), jnp.zeros(len(x), jnp.int32))

    def after(self, point: Points, ended: Array) -> "Chains":
        """With the local searches that have just `ended`, each at its `point`."""
        gained = point.beats(self.best)
        failures = jnp.where(ended, (self.failures + 1) * ~gained, self.failures)
        return Chains(self.best.improved_by(point.only(ended)), failures)

    def go_on(self, search: Search) -> Array:
        patience = _TRIES * int(search.problem.encoding.layout.integer.sum())
        return self.best.scored & (self.failures < patience)

    def next_starts(self, search: Search) -> Array:
        """Each best point with an integer one up or down, and half the time a second one too."""
        (axes,) = search.problem.encoding.layout.integer.nonzero()
        x, shape = self.best.x, (2, len(self.failures), 1)
        first, second = take(jnp.asarray(axes), search.draws.integers(shape, len(axes)))
        second = jnp.where(search.draws.uniform(shape[1:]) < 0.5, first, second)
        moves = (indices(search.dim) == first) | (indices(search.dim) == second)
        step = jnp.where(search.draws.uniform(x.shape) < 0.5, -1, 1)
        encoding = search.problem.encoding
        values = encoding.values(x)
        blocked = (values + step < encoding.least) | (values + step > encoding.most)
        moved = jnp.clip(values + jnp.where(blocked, -step, step), encoding.least, encoding.most)
        return labels.changed(search, jnp.where(moves, encoding.encode(moved), x), x, moves)
