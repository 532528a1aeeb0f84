"""Many short gradient searches: the local member of `auto`."""

import jax.numpy as jnp

from jaxswarm.core.method import Method
from jaxswarm.core.nesting import Nested
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.methods.lbfgs import LBFGS

_HOPELESS = 1e-4  # a descent ends when a step closes less of the gap to the best than this
_HOP = (0.02, 0.3)  # the range of a hop's size, as a share of the box


class Hopping(Method):
    """L-BFGS descents, one iteration at a time. Each starts anywhere, or a hop from the best."""

    def init(self, search: Search) -> tuple[Points, State]:
        descent = Nested(search, LBFGS()).init(search.seeds)
        return descent.points, descent

    def step(self, search: Search, population: Points, memory: State) -> tuple[Points, State]:
        local = Nested(search, LBFGS())
        descent = local.step(memory)
        before, after = memory.points[0], descent.points[0]
        gap = after.value - search.best.value
        hopeless = after.feasible & before.feasible & (before.value - after.value < _HOPELESS * gap)

        def restart(_: State) -> State:
            size = jnp.exp(search.draws.uniform((), *jnp.log(jnp.asarray(_HOP, search.dtype))))
            # Moving only some coordinates keeps most of what the best point has got right.
            moves = search.draws.uniform((search.dim,)) < search.draws.uniform((), 0.1, 1.5)
            hop = search.best.x + moves * size * search.width * search.draws.normal((search.dim,))
            anywhere = (search.draws.uniform() < 0.5) | ~search.best.scored
            start = jnp.where(anywhere, search.scatter(()), search.pull_inside(hop, search.best.x))
            return local.init(search.unscored(start[None]))

        descent = search.when(descent.converged | hopeless, restart, descent)
        return descent.points, descent
