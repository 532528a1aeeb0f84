"""Many short gradient searches: the local member of `auto`."""

import math

import jax.numpy as jnp

from jaxswarm.kit import Method, Points, Search, select
from jaxswarm.methods.local.lbfgs import Descent, descend

_HOPELESS = 1e-4  # a descent ends when a step closes less of the gap to the best than this
_HOP = (0.02, 0.3)  # the range of a hop's size, as a share of the box


class Hopping(Method):
    """L-BFGS descents, one after another. Each starts anywhere, or a hop away from the best."""

    def init(self, search: Search) -> tuple[Points, Descent]:
        start = search.populate(1)
        return start, Descent.at(search, start.x[0])

    def step(self, search: Search, population: Points, memory: Descent) -> tuple[Points, Descent]:
        descent, ended = descend(search, memory)
        before, after = memory.site.point, descent.site.point
        gain, gap = before.value - after.value, after.value - search.best.value
        ended |= before.feasible & (gain > 0) & (gain < _HOPELESS * gap)
        size, share, anywhere = search.draws.uniform((3,))
        size = _HOP[0] * jnp.exp(size * math.log(_HOP[1] / _HOP[0])) * search.width
        # Moving only some coordinates keeps most of what the best point has got right.
        moves, offsets = search.draws.uniform_pair((search.dim,))
        hop = search.best.x + (moves < 0.1 + 1.4 * share) * size * (4 * offsets - 2)
        anywhere = (anywhere < 0.5) | ~search.best.scored
        start = jnp.where(anywhere, search.scatter(()), search.pull_inside(hop, search.best.x))
        restarted = descent._replace(
            site=descent.site._replace(point=search.unscored(start)),
            heading=descent.heading._replace(step=jnp.zeros_like(start)),
        )
        return after.repeat(1), select(ended, restarted, descent)
