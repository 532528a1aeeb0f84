"""What lies just around the best point. The evidence takes its scale from here, so that nothing
far above the best value can make unequal values look equal.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.derivatives.scaling import (
    FINEST,
    anchor,
    full_span,
    is_far_below_box,
    may_be_loose,
    span,
)
from jaxswarm.core.evaluation import has_failed, has_value
from jaxswarm.kit import Search, select
from jaxswarm.numerics.arrays import ceil_divide

_SHORT = 0.01  # of a variable's size
_FINE = 2e-6  # of it; 16 roundings in single precision
_LONG = 0.0618  # of its span; no round share, which a periodic function might repeat
_BOWL = 0.1 / _SHORT**2  # a bowl's height a third of its size away, over that at the short step
_OWN, _REACH = 0.25, 8  # times the size of a variable whose bounds may be loose
_NEARER = 0.1 ** np.arange(1, 11)  # shares of the way to an edge that are left
_MOST_UNEVEN = 1e6
_MOST_VARIABLES = 100
_ROUNDINGS = 16  # a smaller change in the value is no effect


class Neighbourhood(NamedTuple):
    centre: Array  # where they were measured; infinite before that
    scale: Array  # of a bowl that is as curved as the gentlest variable that has an effect
    idle: Array  # the variables that have no effect there
    effective: (
        Array  # the variables that have shown an effect somewhere, to a local search or at an edge
    )
    reach: Array  # from the anchor, for a variable that is far smaller than its box; or infinite
    #: Where the bounds give no scale, the scale rests on the variables' sizes, which may be mostly
    #: their origins. This is then the most that the finest step changes the value; or infinite.
    noise_floor: Array

    @classmethod
    def unknown(cls, search: Search) -> "Neighbourhood":
        none, zero = jnp.zeros(search.dim, bool), jnp.zeros((), search.dtype)
        return cls(search.lower + jnp.inf, zero, none, none, search.lower + jnp.inf, zero + jnp.inf)

    @property
    def is_flat(self) -> Array:
        """Whether a variable has lost its effect, as a peak's place does at a height of 0.

        Every search that falls onto such a plateau has the same value, whatever lies beside it.
        """
        return jnp.any(self.idle & self.effective)

    def are_current(self, search: Search) -> Array:
        own = jnp.where(may_be_loose(search), _sizes(search) / 2 + FINEST * search.width, jnp.inf)
        own = jnp.where(
            self.noise_floor < jnp.inf, jnp.minimum(own, 100 * _fine_steps(search)), own
        )
        moved = jnp.abs(search.best.x - self.centre)
        return jnp.all(moved <= jnp.minimum(2 * _short_steps(search), own))

    def measured(self, search: Search, wanted: Array) -> "Neighbourhood":
        """Anew, if the best point has moved."""
        wanted &= search.best.feasible & ~self.are_current(search)
        probes = _Probes(search, wanted)
        idle, (scale, reach) = probes.idle(), probes.scales()
        effective = self.effective
        # Random starts would take too long to find the edge of a plateau.
        if search.problem.is_expensive:
            effective |= probes.of_variables(probes.matter_at_edges(wanted & idle))
        # The local searches measure in this unit, so it stays while it is about right.
        kept = (self.reach > reach / 4) & (self.reach < 4 * reach)
        new = Neighbourhood(
            probes.centre,
            scale,
            probes.of_variables(idle),
            effective,
            jnp.where(kept, self.reach, reach),
            probes.noise_floor(),
        )
        return select(wanted, new, self)


class _Probes:
    """A short, a long and a fine step each way along each variable, from the best point.

    A variable that is tiny against its box also gets a step of its own size. If that matters about
    as much as the others' sizes do, it is no mere 0, and its bounds are loose.
    """

    def __init__(self, search: Search, wanted: Array) -> None:
        (axes,) = search.problem.encoding.layout.continuous.nonzero()
        self.search, self.axes = search, axes[:: ceil_divide(len(axes), _MOST_VARIABLES)]
        self.centre, self.value = search.best.x, search.best.value
        self.own = self.axes[:, None] == np.arange(search.dim)
        self.sizes, self.tiny = _sizes(search), is_far_below_box(search, self.centre)[self.axes]
        self.is_open = search.problem.encoding.layout.is_open
        steps = jnp.stack(
            [_short_steps(search), _LONG * span(search), _OWN * self.sizes, _fine_steps(search)]
        )
        offsets = jnp.stack([steps, -steps], axis=1)[:, :, None] * self.own
        x = search.clip(self.centre + offsets)  # length, side, axis, dim
        self.moved, every = jnp.any(x != self.centre, axis=-1), jnp.ones_like(self.tiny)
        may_lack_scale = (jnp.any(self.tiny) | self.is_open) & search.problem.differentiable
        probed = wanted & jnp.stack([every, every, self.tiny, every & may_lack_scale])[:, None]
        self.points = search.evaluate(x, probed, as_given=True)
        values = jnp.where(has_value(search.problem, self.points), self.points.value, jnp.inf)
        self.change = jnp.abs(values - self.value)
        self.rounding = _ROUNDINGS * jnp.finfo(search.dtype).eps * jnp.abs(self.value)
        shown = jnp.where(self.change > self.rounding, self.change, jnp.inf)
        self.at_short, _, self.at_own, _ = jnp.min(shown, axis=1)  # on the gentler side

    def idle(self) -> Array:
        """For each axis, whether neither the short nor the long step has an effect."""
        same = (self.change <= self.rounding) & self.points.feasible & self.moved
        silent = same | has_failed(self.search.problem, self.points)
        idle = jnp.all(silent[0] | ~self.moved[0], axis=0)
        return idle & jnp.any(silent[1] & self.moved[1], axis=0) & jnp.any(same[:2], axis=(0, 1))

    def matter_at_edges(self, wanted: Array) -> Array:
        """For each axis, whether the value changes ever closer to one of its edges."""
        search = self.search
        offsets = self.own * (_edges(search) - self.centre)[:, None]
        nearer = self.centre + offsets * (1 - _NEARER.astype(search.dtype))[:, None, None, None]
        found = search.evaluate(nearer, (wanted & may_be_loose(search)[self.axes])[None, None])
        differ = has_value(search.problem, found) & (
            jnp.abs(found.value - self.value) > self.rounding
        )
        return jnp.any(differ, axis=(0, 1))

    def of_variables(self, of_axes: Array) -> Array:
        return jnp.any(self.own & of_axes[:, None], axis=0)

    def scales(self) -> tuple[Array, Array]:
        """The scale, and each variable's reach."""
        at_own_size = jnp.where(self.tiny, self.at_own * (_SHORT / _OWN) ** 2, self.at_short)
        level = jnp.max(jnp.where(at_own_size < jnp.inf, at_own_size, 0))
        reach = _REACH * self.sizes[self.axes] * jnp.sqrt(level / at_own_size)
        loose = self.tiny & (reach > 0) & (reach < full_span(self.search)[self.axes] / 4)
        scale = _BOWL * _typical(jnp.where(loose, at_own_size, self.at_short), jnp.abs(self.value))
        reach = jnp.min(jnp.where(self.own & loose[:, None], reach[:, None], jnp.inf), axis=0)
        return jnp.where(scale < jnp.inf, scale, 0), reach

    def noise_floor(self) -> Array:
        noise_floor = jnp.max(jnp.where(self.change[3] < jnp.inf, self.change[3], 0))
        is_loose = jnp.any(self.tiny & (self.at_own > noise_floor) & (self.at_own < jnp.inf))
        return jnp.where(
            (noise_floor > 0) & (self.is_open | is_loose), noise_floor + self.rounding, jnp.inf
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
    return jnp.where(size < middle / _BOWL, middle, least)


def _short_steps(search: Search) -> Array:
    """A loose box says nothing of a variable's size, so its own value is the better guide."""
    return _SHORT * jnp.clip(jnp.abs(search.best.x), _SHORT * span(search), span(search))


def _edges(search: Search) -> Array:
    """The anchor and both bounds, beside any of which a variable may have all of its effect."""
    encoding, centre = search.problem.encoding, anchor(search)[None]
    is_open = jnp.isinf(jnp.stack([encoding.least, encoding.most]))
    return jnp.concatenate([centre, jnp.where(is_open, centre, jnp.stack(search.region))])
