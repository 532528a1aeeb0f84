"""What lies just around the best point. The evidence takes its scale from here, so that nothing
far above the best value can make unequal values look equal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.methods.region import FINEST, anchor, full_span, is_tiny, may_be_loose, span
from jaxswarm.numerics.arrays import ceil_divide

_SHORT = 0.01  # of a variable's size
_FINE = 2e-6  # of it; 16 roundings in single precision
_LONG = 0.0618  # of its span; no round share, which a periodic function might repeat
_DEPTH = 0.1 / _SHORT**2  # a bowl's height a third of its size away, over that at the short step
_OWN, _REACH = 0.25, 8  # times the size of a variable whose limits may be loose
_RUNGS = 0.1 ** np.arange(1, 11)  # shares of the size of a variable that has no effect
_MOST_UNEVEN = 1e6
_MOST_VARIABLES = 100
_ROUNDINGS = 16  # a smaller change in the value is no effect


class Surroundings(NamedTuple):
    centre: Array  # where they were measured; infinite before that
    depth: Array  # of a bowl that is as curved as the gentlest variable that has an effect
    idle: Array  # the variables that have no effect there
    felt: Array  # the variables that have moved any descent, and so have an effect somewhere
    reach: Array  # from the anchor, for a variable that is far smaller than its box; or infinite
    #: Where the limits give no scale, the depth rests on the variables' sizes, which may be mostly
    #: their origins. This is then the most that the finest step changes the value; or infinite.
    grain: Array

    @classmethod
    def unknown(cls, search: Search) -> "Surroundings":
        none, zero = jnp.zeros(search.dim, bool), jnp.zeros((), search.dtype)
        return cls(search.lower + jnp.inf, zero, none, none, search.lower + jnp.inf, zero + jnp.inf)

    @property
    def is_flat(self) -> Array:
        """Whether a variable has lost its effect, as a peak's place does at a height of 0.

        Every search that falls onto such a plateau has the same value, whatever lies beside it.
        """
        return jnp.any(self.idle & self.felt)

    def are_current(self, search: Search) -> Array:
        own = jnp.where(may_be_loose(search), _sizes(search) / 2 + FINEST * search.width, jnp.inf)
        own = jnp.where(self.grain < jnp.inf, jnp.minimum(own, 100 * _fine_steps(search)), own)
        moved = jnp.abs(search.best.x - self.centre)
        return jnp.all(moved <= jnp.minimum(2 * _short_steps(search), own))

    def measured(self, search: Search, wanted: Array) -> "Surroundings":
        """After a short and a long step each way along each variable, if the best has moved.

        A variable that is tiny against its box also gets a step of its own size. If that matters
        about as much as the others' sizes do, it is no mere 0, and its limits are loose.
        """
        (axes,) = search.problem.encoding.layout.continuous.nonzero()
        axes = axes[:: ceil_divide(len(axes), _MOST_VARIABLES)]
        best, own, sizes = search.best, axes[:, None] == np.arange(search.dim), _sizes(search)
        wanted &= best.feasible & ~self.are_current(search)
        tiny = is_tiny(search, best.x)[axes]
        steps = jnp.stack(
            [_short_steps(search), _LONG * span(search), _OWN * sizes, _fine_steps(search)]
        )
        offsets = jnp.stack([steps, -steps], axis=1)[:, :, None] * own  # length, side, axis, dim
        x = search.clip(best.x + offsets)
        moved = jnp.any(x != best.x, axis=-1)
        is_open = search.problem.encoding.layout.is_open
        may_lack_scale = (jnp.any(tiny) | is_open) & search.problem.differentiable
        every = jnp.ones_like(tiny)
        probed = wanted & jnp.stack([every, every, tiny, every & may_lack_scale])[:, None]
        probes = search.evaluate(x, probed, as_given=True)
        change = jnp.abs(probes.value - best.value)
        rounding = _ROUNDINGS * jnp.finfo(search.dtype).eps * jnp.abs(best.value)
        same = (change <= rounding) & probes.feasible & moved
        silent = same | (search.problem.may_fail & ~probes.scored)  # a call may fail anywhere
        idle = jnp.all(silent[0] | ~moved[0], axis=0) & jnp.any(silent[1] & moved[1], axis=0)
        idle &= jnp.any(same[:2], axis=(0, 1))
        if search.problem.on_host:  # scouts would take too long to find the edge of a plateau
            way = own * (best.x - anchor(search))[None]
            rungs = best.x + way * (_RUNGS.astype(search.dtype)[:, None, None] - 1)
            search.evaluate(rungs, (wanted & idle & may_be_loose(search)[axes])[None])
        gentler = jnp.min(jnp.where(change > rounding, change, jnp.inf), axis=1)
        at_own_size = jnp.where(tiny, gentler[2] * (_SHORT / _OWN) ** 2, gentler[0])
        level = jnp.max(jnp.where(at_own_size < jnp.inf, at_own_size, 0))
        reach = _REACH * sizes[axes] * jnp.sqrt(level / at_own_size)
        loose = tiny & (reach > 0) & (reach < full_span(search)[axes] / 4)
        depth = _DEPTH * _typical(jnp.where(loose, at_own_size, gentler[0]), jnp.abs(best.value))
        reach = jnp.min(jnp.where(own & loose[:, None], reach[:, None], jnp.inf), axis=0)
        grain = jnp.max(jnp.where(change[3] < jnp.inf, change[3], 0))
        lacks_scale = is_open | jnp.any(tiny & (gentler[2] > grain) & (gentler[2] < jnp.inf))
        grain = jnp.where((grain > 0) & lacks_scale, grain + rounding, jnp.inf)
        # The descents measure in this unit, so it stays while it is about right.
        kept = (self.reach > reach / 4) & (self.reach < 4 * reach)
        return Surroundings(
            jnp.where(wanted, best.x, self.centre),
            jnp.where(wanted, jnp.where(depth < jnp.inf, depth, 0), self.depth),
            jnp.where(wanted, jnp.any(own & idle[:, None], axis=0), self.idle),
            self.felt,
            jnp.where(wanted & ~kept, reach, self.reach),
            jnp.where(wanted, grain, self.grain),
        )


def _sizes(search: Search) -> Array:
    return jnp.abs(search.best.x - anchor(search))


def _fine_steps(search: Search) -> Array:
    return _FINE * jnp.abs(search.best.x) + FINEST * span(search)


def _typical(changes: Array, size: Array) -> Array:
    """The least of the variables' changes. Where the best value is about 0 it is the middle one, as
    a variable that enters as a sixth power would ask more of the others than rounding allows.
    """
    least, count = jnp.min(changes), jnp.sum(changes < jnp.inf)
    in_lower_half = 2 * jnp.sum(changes[None] < changes[:, None], axis=1) < count
    middle = jnp.minimum(jnp.max(jnp.where(in_lower_half, changes, 0)), _MOST_UNEVEN * least)
    return jnp.where(size < middle / _DEPTH, middle, least)


def _short_steps(search: Search) -> Array:
    """A loose box says nothing of a variable's size, so its own value is the better guide. Along an
    open limit that may be mostly its origin, which the distance from the start does not include.
    """
    widths, starts, scale = (
        span(search),
        search.algorithm.starts,
        search.problem.encoding.open_scale,
    )
    sizes = jnp.clip(jnp.abs(search.best.x), _SHORT * widths, widths)
    if starts is None or scale is None:
        return _SHORT * sizes
    least = max(float(jnp.finfo(search.dtype).eps) ** 0.25, 1e-3) * sizes
    travelled = jnp.clip(10 * jnp.abs(search.best.x - starts[0]), least, sizes)
    return _SHORT * jnp.where(scale.mask, travelled, sizes)
