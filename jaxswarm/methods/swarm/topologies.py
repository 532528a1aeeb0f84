"""Who informs whom in a particle swarm. Every neighbourhood includes the particle itself."""

import itertools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.kit import Points
from jaxswarm.numerics.geometry import distances
from jaxswarm.numerics.ranking import indices, take

TOPOLOGIES = ("star", "ring", "wheel", "von_neumann", "clusters", "pyramid", "nearest")


def guides(
    topology: str, bests: Points, x: Array, who: Array, reach: Any, most_reach: int
) -> Array:
    """The best position known to the neighbours of the particles `who`, `(len(who), dim)`.

    `reach` neighbours count, up to the static `most_reach`: each side in a ring, or in all for
    "nearest".
    """
    count = len(bests)
    if topology == "wheel":
        neighbours = jnp.stack([who, jnp.where(who == 0, bests.argbest(), 0)], axis=1)
    elif topology == "clusters":
        cluster, link = (jnp.asarray(table) for table in _clusters(count))
        leaders, _ = bests.argbest_in_groups(cluster, 4)
        neighbours = jnp.stack([take(leaders, take(cluster, who)), take(link, who)], axis=1)
    elif topology == "ring":
        most = min(most_reach, count // 2)
        offsets = indices(2 * most + 1)[None] - most
        neighbours = (who[:, None] + jnp.where(jnp.abs(offsets) <= reach, offsets, 0)) % count
    elif topology == "nearest":
        apart = distances(take(x, who), x)
        apart = jnp.where(who[:, None] == indices(count)[None], -1, apart)
        nearest = lax.top_k(-apart, min(most_reach + 1, count))[1]
        neighbours = jnp.where(indices(nearest.shape[1])[None] <= reach, nearest, who[:, None])
    else:
        table = _grid(count) if topology == "von_neumann" else _pyramid(count)
        neighbours = take(jnp.asarray(table, jnp.int32), who)
    winner = bests[neighbours].argbest()
    return take(bests.x, jnp.take_along_axis(neighbours, winner[:, None], axis=1)[:, 0])


def _grid(count: int) -> np.ndarray:
    """The squarest wrapped grid; where only a thin one exists, a helix with the same links."""
    own = np.arange(count)
    rows = max(r for r in range(1, math.isqrt(count) + 1) if count % r == 0)
    if rows < 3:
        stride = max(round(math.sqrt(count)), 1)
        return (own[:, None] + [0, -1, 1, -stride, stride]) % count
    grid = own.reshape(rows, -1)
    return np.stack([own, *(np.roll(grid, s, a).ravel() for s in (1, -1) for a in (0, 1))], axis=1)


def _clusters(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Four cliques, each pair joined by one link: every particle's clique and linked particle."""
    own = np.arange(count, dtype=np.int32)
    link = own.copy()
    for first, second in itertools.combinations(range(4), 2):
        ends = first + 4 * (second - 1), second + 4 * first
        link[ends[0]], link[ends[1]] = ends[::-1]
    return own % 4, link


def _pyramid(count: int) -> np.ndarray:
    """A wire-frame tetrahedron: four corners, and the other particles strung along its edges."""
    neighbours = [[own] for own in range(count)]
    for edge, (start, end) in enumerate(itertools.combinations(range(4), 2)):
        for one, other in itertools.pairwise([start, *range(4 + edge, count, 6), end]):
            neighbours[one].append(other)
            neighbours[other].append(one)
    return np.array([row + row[:1] * (4 - len(row)) for row in neighbours])


LEAST_POPULATION = {"clusters": 12, "pyramid": 4}
