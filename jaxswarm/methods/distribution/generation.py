"""One generation of standard normal draws, which need never be in memory all at once.

Draws come from a counter, so a piece of them can be drawn again in place of being stored.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Points, Search
from jaxswarm.numerics.arrays import ceil_divide, round_up
from jaxswarm.numerics.geometry import matmul, nonzero
from jaxswarm.numerics.ranking import indices, mean_ranks
from jaxswarm.problem.problem import Problem

_MOST_HELD = 2**25  # numbers in the points that one device holds at once, by default
_MOST_SHOWN = 2**14  # numbers in a population that a history or a plot gets to see


def piece_size(problem: Problem, members: int) -> int:
    """The members that are drawn together. It is even, or all of them."""
    devices = 1 if problem.mesh is None else problem.mesh.size
    most = devices * max(_MOST_HELD // problem.dim, problem.batch_size or 1)
    if problem.batch_size and members * problem.dim > _MOST_HELD:
        most = devices * problem.batch_size
    return (
        members
        if members <= most
        else round_up(ceil_divide(members, ceil_divide(members, most)), 2)
    )


def first_shown(search: Search, members: int, start: Points) -> Points:
    """The population before the first generation."""
    return start.repeat(members if _shows(search, members) else 1)


def _shows(search: Search, members: int) -> bool:
    return members * search.dim <= _MOST_SHOWN


class Generation:
    """With `mirrored` draws, members 2i and 2i + 1 are opposite. A `probe` replaces the first two
    members' draws by itself and its opposite.
    """

    def __init__(
        self, search: Search, members: int, mirrored: bool = False, probe: Array | None = None
    ) -> None:
        self._search, self._members, self._probe = search, members, probe
        self._size, self._twins = piece_size(search.problem, members), 1 + mirrored
        self._pieces = ceil_divide(members, self._size)
        self._family, self._keys = search.draws.split(), search.draws.split()
        self._kept = self._draw(0) if self._pieces == 1 else None

    def _draw(self, piece: Any) -> Array:
        """A row for each member of a piece, or for each pair."""
        rows, dim = self._size // self._twins, self._search.dim
        skipped = jnp.asarray(piece * rows, jnp.uint32) * jnp.uint32(dim)
        z = self._family.skipping(skipped).normal((rows, dim))
        if self._probe is not None:
            row = (piece * rows + indices(rows))[:, None]
            z = jnp.where(row < 2 // self._twins, jnp.where(row == 0, 1, -1) * self._probe[None], z)
        return lax.optimization_barrier(z)  # or XLA would draw them again for each use

    def _normals(self, piece: Any) -> Array:
        return self._draw(piece) if self._kept is None else self._kept

    def evaluate(self, mean: Array, deviations: Array) -> Points:
        """What the method shows as its population: the members, or if they are too large for that,
        the mean with their average value.
        """
        search, size, before = self._search, self._size, self._search.evaluations

        def scored(piece: Any) -> Points:
            z = self._normals(piece)
            if self._twins == 2:
                z = (z[:, None] * jnp.array([1, -1], z.dtype)[None, :, None]).reshape(size, -1)
            search.draws = self._keys.skipping(2 * size * piece)  # so the pieces change no key
            used = (
                None if self._members % size == 0 else piece * size + indices(size) < self._members
            )
            points = search.evaluate(mean[None] + deviations[None] * z, used)
            return points if _shows(search, self._members) else _bare(points)

        draws = search.draws
        if self._pieces == 1:
            points = scored(0)
        else:
            empty = _bare(search.unscored(mean)).repeat(size).repeat(self._pieces)
            table = search.loop(self._pieces, lambda i, table: table.put(i, scored(i)), empty)
            points = table.reshape(self._pieces * size)[: self._members]
        search.draws, self.scores = draws, _bare(points)
        #: False for a last generation that the budget has cut short, whose ranks mean nothing.
        self.is_whole = ~search.exhausted | (search.evaluations - before == self._members)
        if _shows(search, self._members):
            return points
        count = nonzero(jnp.sum(points.scored, dtype=search.dtype))
        average = jax.tree.map(
            lambda scores: jnp.sum(jnp.where(points.scored, scores, 0) / count),
            (points.value, points.violation),
        )
        return Points(mean, *average).only(jnp.any(points.scored))[None]

    def ranks(self) -> Array:
        """From 0 for the best. Equals share the mean of their ranks, so a plateau moves nothing."""
        return mean_ranks(*self.scores.keys)

    def pull(self, weights: Array) -> Array:
        """The weighted sum of the members' draws."""
        return self._summed(weights, -1, matmul)

    def spread(self, weights: Array) -> Array:
        """The weighted sum of their squares."""
        # A product of matrices would store all the squares first.
        return self._summed(weights, 1, lambda weights, z: jnp.sum(weights[:, None] * z * z, 0))

    def _summed(self, weights: Array, twin_sign: int, weighted: Callable[..., Array]) -> Array:
        weights = jnp.pad(weights * self.is_whole, (0, self._pieces * self._size - self._members))
        if self._twins == 2:
            weights = weights[::2] + twin_sign * weights[1::2]
        weights = weights.reshape(self._pieces, -1)

        def part(piece: Any) -> Array:
            return weighted(weights[piece], self._normals(piece))

        if self._pieces == 1:
            return part(0)
        zeros = jnp.zeros(self._search.dim, weights.dtype)
        return lax.fori_loop(0, self._pieces, lambda piece, total: total + part(piece), zeros)


def _bare(points: Points) -> Points:
    """The scores without the positions."""
    return Points(points.x[..., :0], points.value, points.violation)
