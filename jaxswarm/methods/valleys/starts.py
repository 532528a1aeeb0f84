"""Where descents begin."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Search, select
from jaxswarm.methods.region import MARGIN, sample, scouts, span, stepped
from jaxswarm.methods.valleys.atlas import Atlas, nearest
from jaxswarm.methods.valleys.hills import HALFWAY, along, blur
from jaxswarm.numerics.ranking import indices, take

_SCOUTS, _ANYWHERE, _CROSSED = 0.05, 0.4, 0.7  # running shares; the rest are hops
_HOP = (0.1, 2.0)  # times the distance from a minimum to its neighbour
_FARTHEST = 0.3  # of the box; the most that this distance counts for


def chosen(
    search: Search, atlas: Atlas, is_fair: Array, wanted: Array, tries: int
) -> tuple[Array, Array, Array]:
    """Starts, their distances to the nearest minimum, and whether they are worth a descent.

    A *fair* start is a random point. Where another is `wanted`, it is the lowest of some tries that
    lie in no known valley. A try lies in one if the way to the nearest minimum falls like a bowl.
    """
    x = search.clip(_drawn(search, atlas, is_fair, tries))
    gaps, rows = nearest(atlas.distances(search, x))
    known, spacing = atlas.points[rows], take(atlas.gap, rows)
    asked = jnp.stack([x, along(search, x, known.x, HALFWAY)])
    both = search.evaluate(asked, jnp.stack([wanted, wanted & known.scored[:, 0]])[..., None])
    tried, halfway = both[0], both[1]
    is_known = halfway.feasible & tried.feasible & (halfway.value >= known.value)
    is_known &= halfway.value - known.value <= (1 - HALFWAY) * (tried.value - known.value)
    tried = tried.only(~is_known & (gaps > jnp.minimum(spacing / 100, blur(search.dtype))))
    best = indices(len(x)), tried.argbest()  # a fair start has no scores, and so takes the first
    return select(is_fair, x[:, 0], tried.x[best]), gaps[best], is_fair | tried.scored[best]


def _drawn(search: Search, atlas: Atlas, is_fair: Array, tries: int) -> Array:
    """Anywhere; with the coordinates of two minima; or a hop away from one.

    Minima often lie in rows, and crowd in some places, so the known ones lead to the others.
    """
    shape, known = (len(is_fair), tries), jnp.sum(atlas.points.scored)
    kind, picks = search.draws.uniform(shape[:1]), search.draws.uniform((2, *shape))
    parents = atlas.at((picks**2 * known).astype(jnp.int32))
    one, other = parents.points.x
    size, share = search.draws.uniform_pair((*shape, 1))
    moves, way = search.draws.uniform_pair((*shape, search.dim))
    moves = moves <= jnp.maximum(share, jnp.min(moves, axis=-1, keepdims=True))
    size = _HOP[0] * (_HOP[1] / _HOP[0]) ** size * jnp.minimum(parents.gap[0], _FARTHEST)[..., None]
    hops = stepped(search, one, size * span(search) * (4 * way - 2))
    near = jnp.where(moves, select((kind < _CROSSED) & (known > 1), other, hops), one)
    far = select((kind < _SCOUTS) & ~is_fair, scouts(search, shape), sample(search, shape))
    if (scale := search.problem.encoding.open_scale) is not None:
        # Samples have the size of the caller's start, which may be far below that of the minima.
        widens = scale.mask & (share < 0.5) & (known > 0) & (jnp.abs(one) > span(search) / 2)
        far = jnp.where(widens, (2 * way - 1) * (jnp.abs(one) + MARGIN), far)
    return select((kind < _ANYWHERE) | (known == 0) | is_fair, far, near)
