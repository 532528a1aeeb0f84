"""Every point of a small space in turn: whole numbers only, or the orderings of a few items."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search
from jaxswarm.numerics.arrays import is_traced
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem

_MOST_POINTS = 2**15
_STRIDE = 32_771  # a prime above that, so that its multiples visit every number, far apart


def size_of(problem: Problem) -> int:
    """The number of points in the space, or 0 if they are too many or cannot be counted."""
    encoding, layout = problem.encoding, problem.encoding.layout
    if layout.permutation:
        size = float(math.factorial(min(layout.dim, 20)))
    elif is_traced(encoding):
        return 0
    else:
        widths = np.asarray(encoding.most - encoding.least, float)
        size = math.prod(np.where(layout.integer | (widths == 0), widths + 1, np.inf).tolist())
    return int(size) if size <= _MOST_POINTS and not problem.noisy else 0


class Place(NamedTuple):
    done: Array
    best: Points


class Enumeration(Strategy[Place]):
    is_exact = True

    def __init__(self, width: int, size: int) -> None:
        self.width, self.size = width, size

    def start(self, search: Search, old: Place | None, left: Array) -> Place:
        return Place(jnp.zeros(1, jnp.int32), search.unscored(search.lower[None]))

    def advance(self, search: Search, old: Place) -> Place:
        tried = search.evaluate(*points(search, old.done, self.width, self.size))
        # A round that the budget may have cut short is made again, if the budget grows.
        done = old.done + self.width * ~search.exhausted
        return Place(done, old.best.improved_by(tried.best().repeat(1)))

    def review(self, search: Search, old: Place, tolerances: Tolerances) -> tuple[Place, Ends]:
        return old, Ends(old.best, exhausts=old.done[0] >= self.size)


def points(search: Search, done: Array, count: int, size: int) -> tuple[Array, Array]:
    """The next positions in a space of this `size`, and which of them are new."""
    numbers = done + indices(count)
    return _point(search, (numbers % size) * (_STRIDE % size) % size), numbers < size


def _point(search: Search, numbers: Array) -> Array:
    """The positions of which these are the numbers, with a digit for each variable."""
    encoding, n = search.problem.encoding, search.dim
    if encoding.layout.permutation:  # each digit is an item's rank among those after it
        ranks = [numbers // math.factorial(n - 1 - i) % (n - i) for i in range(n)]
        for i in reversed(range(n)):
            ranks[i + 1 :] = [rank + (rank >= ranks[i]) for rank in ranks[i + 1 :]]
        return (jnp.stack(ranks, axis=1) + 0.5).astype(search.dtype) / n
    counts = (encoding.most - encoding.least).astype(jnp.int32) + 1
    digits = numbers[:, None] // (jnp.cumprod(counts, dtype=jnp.int32) // counts) % counts
    return encoding.encode(encoding.least + digits.astype(search.dtype))
