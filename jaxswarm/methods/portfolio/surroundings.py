"""What lies just around the best point. The evidence takes its scale from here, so that nothing
far above the best value can make unequal values look equal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.methods.region import span
from jaxswarm.numerics.arrays import ceil_divide

_SHORT = 0.01  # of a variable's size
_LONG = 0.0618  # of its span; no round share, which a periodic function might repeat
_DEPTH = 0.1 / _SHORT**2  # a bowl's height a third of its size away, over that at the short step
_MOST_UNEVEN = 1e6
_MOST_VARIABLES = 100
_ROUNDINGS = 16  # a smaller change in the value is no effect


class Surroundings(NamedTuple):
    centre: Array  # where they were measured; infinite before that
    depth: Array  # of a bowl that is as curved as the gentlest variable that has an effect
    idle: Array  # the variables that have no effect there
    felt: Array  # the variables that have moved any descent, and so have an effect somewhere

    @classmethod
    def unknown(cls, search: Search) -> "Surroundings":
        none = jnp.zeros(search.dim, bool)
        return cls(search.lower + jnp.inf, jnp.zeros((), search.dtype), none, none)

    @property
    def is_flat(self) -> Array:
        """Whether a variable has lost its effect, as a peak's place does at a height of 0.

        Every search that falls onto such a plateau has the same value, whatever lies beside it.
        """
        return jnp.any(self.idle & self.felt)

    def are_current(self, search: Search) -> Array:
        return jnp.all(jnp.abs(search.best.x - self.centre) <= 2 * _short_steps(search))

    def measured(self, search: Search, wanted: Array) -> "Surroundings":
        """After a short and a long step each way along each variable, if the best has moved."""
        (axes,) = search.problem.encoding.layout.continuous.nonzero()
        axes = axes[:: ceil_divide(len(axes), _MOST_VARIABLES)]
        best, own = search.best, axes[:, None] == np.arange(search.dim)
        wanted &= best.feasible & ~self.are_current(search)
        steps = jnp.stack([_short_steps(search), _LONG * span(search)])
        offsets = jnp.stack([steps, -steps], axis=1)[:, :, None] * own  # length, side, axis, dim
        x = search.clip(best.x + offsets)
        moved = jnp.any(x != best.x, axis=-1)
        probes = search.evaluate(x, wanted, as_given=True)
        change = jnp.abs(probes.value - best.value)
        rounding = _ROUNDINGS * jnp.finfo(search.dtype).eps * jnp.abs(best.value)
        same = (change <= rounding) & probes.feasible & moved
        idle = jnp.all(same[0] | ~moved[0], axis=0) & jnp.any(same[1], axis=0)
        gentler = jnp.min(jnp.where(change[0] > rounding, change[0], jnp.inf), axis=0)
        depth = _DEPTH * _typical(gentler, jnp.abs(best.value))
        return Surroundings(
            jnp.where(wanted, best.x, self.centre),
            jnp.where(wanted, jnp.where(depth < jnp.inf, depth, 0), self.depth),
            jnp.where(wanted, jnp.any(own & idle[:, None], axis=0), self.idle),
            self.felt,
        )


def _typical(changes: Array, size: Array) -> Array:
    """The least of the variables' changes. Where the best value is about 0 it is the middle one, as
    a variable that enters as a sixth power would ask more of the others than rounding allows.
    """
    least, count = jnp.min(changes), jnp.sum(changes < jnp.inf)
    in_lower_half = 2 * jnp.sum(changes[None] < changes[:, None], axis=1) < count
    middle = jnp.minimum(jnp.max(jnp.where(in_lower_half, changes, 0)), _MOST_UNEVEN * least)
    return jnp.where(size < middle / _DEPTH, middle, least)


def _short_steps(search: Search) -> Array:
    """A loose box says nothing of a variable's size, so its own value is the better guide."""
    widths = span(search)
    return _SHORT * jnp.clip(jnp.abs(search.best.x), _SHORT * widths, widths)
