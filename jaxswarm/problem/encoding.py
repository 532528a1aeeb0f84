"""The map between a user's `x` and the flat vector that methods move."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics import ranking
from jaxswarm.numerics.arrays import AnyArray, cast, default_int, is_traced, namespace
from jaxswarm.problem.layout import Layout

_REACH = 1e12  # how many times farther out than its start an open variable can go
STEPS_ACROSS = 5  # a home
_OPEN_STEP = 0.25  # along an infinite bound; about that share of the start's size


class OpenScale(NamedTuple):
    """A variable with an infinite bound is `anchor + scale sinh(position)`: linear near the anchor,
    and logarithmic far from it.
    """

    mask: Array
    anchor: Array
    scale: Array

    def values(self, position: Array) -> Array:
        mask, anchor, scale = (jnp.broadcast_to(row, position.shape) for row in self)
        return jnp.where(mask, anchor + scale * jnp.sinh(jnp.where(mask, position, 0)), position)

    def positions(self, values: AnyArray) -> Any:
        xp = namespace((self, values))
        mask, anchor, scale = (xp.broadcast_to(row, values.shape) for row in self)
        return xp.where(mask, xp.arcsinh((values - anchor) / scale), values)


class Home(NamedTuple):
    """Where searches begin, in a space that is far too wide to be sampled. It is a position."""

    start: Array
    step: Array


class Cycle(NamedTuple):
    """One period of the periodic variables. Their box reaches a whole period further each way, so
    a search goes straight through the seam, and whatever lies at a bound also lies inside.
    """

    corner: Array
    period: Array  # 0 for the other variables

    def wrapped(self, position: Any) -> Any:
        xp = namespace((self, position))
        corner, period = (xp.broadcast_to(row, position.shape) for row in self)
        turns = xp.floor((position - corner) / xp.where(period > 0, period, 1))
        return xp.where(period > 0, position - turns * period, position)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Encoding:
    """A space as methods see it: the box `lower..upper`, and how to decode a position in it.

    Search coordinates are the user's own, except that a log-scaled variable is its logarithm, an
    integer owns the unit interval around it, and a permutation is the argsort of keys in [0, 1].
    """

    lower: Array
    upper: Array
    least: Array  # the user's bounds
    most: Array
    open_scale: OpenScale | None
    unit: Array | None  # powers of two that keep sums of huge coordinates finite
    layout: Layout = field(metadata={"static": True})
    home: Home | None = None
    cycle: Cycle | None = None
    #: The pinned integer leaves of `x`, by their place, as no float holds every integer.
    pinned: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, least: Any, most: Any, layout: Layout) -> "Encoding":
        xp = namespace((least, most))
        unit: Any = None
        lower, upper = least, most
        if layout.integer.any():
            margin = (0.5 * (layout.integer & (least < most))).astype(least.dtype)
            lower, upper = lower - margin, upper + margin
        if layout.log.any():
            lower, upper = (_logarithm(limit, layout.log) for limit in (lower, upper))
        if not (is_traced((least, most)) or layout.is_open):
            huge = xp.maximum(abs(lower), abs(upper)) > np.finfo(least.dtype).max * 2.0**-20
            if huge.any():
                unit = np.where(huge, 2.0**20, 1).astype(least.dtype)
                lower, upper = lower / unit, upper / unit
        return cls(lower, upper, least, most, None, unit, layout)._unrolled()

    def _unrolled(self) -> "Encoding":
        if not self.layout.periodic_bytes:
            return self
        xp, mask = namespace(self), self.layout.periodic
        cycle = Cycle(xp.where(mask, self.lower, 0), xp.where(mask, self.upper - self.lower, 0))
        lower, upper = self.lower - cycle.period, self.upper + cycle.period
        return dataclasses.replace(self, lower=lower, upper=upper, cycle=cycle)

    @classmethod
    def at(cls, home: Home, least: Any, most: Any, layout: Layout) -> "Encoding":
        """The user's own values, with bounds so far out that only a failed search meets them."""
        xp, largest = namespace((home, least, most)), np.finfo(least.dtype).max * 2.0**-20
        reach = xp.minimum(home.step, largest / _REACH) * least.dtype.type(_REACH)
        lower, upper = xp.maximum(least, home.start - reach), xp.minimum(most, home.start + reach)
        return cls(lower, upper, least, most, None, None, layout, home)

    @property
    def width(self) -> Array:
        """Of the *region*, in which first points are drawn: the box, or its part at the home."""
        width = self.upper - self.lower
        if self.home is not None:
            width = namespace(self).minimum(STEPS_ACROSS * self.home.step, width)
        if self.cycle is not None:
            xp = namespace(self)
            width = xp.where(self.layout.periodic, xp.minimum(self.cycle.period, width), width)
        return width

    @property
    def has_region(self) -> bool:
        """Whether that may be less than the whole box."""
        return self.home is not None or self.cycle is not None

    @property
    def region(self) -> tuple[Array, Array]:
        if not self.has_region:
            return self.lower, self.upper
        xp, width = namespace(self), self.width
        corner = self.lower if self.home is None else self.home.start - width / 2
        if self.cycle is not None:
            corner = xp.where(self.layout.periodic, self.cycle.corner, corner)
        corner = xp.maximum(xp.minimum(corner, self.upper - width), self.lower)
        return corner, xp.minimum(corner + width, self.upper)

    def offset(self, start: AnyArray, end: AnyArray) -> Any:
        """From one position to another, the shorter way round."""
        if self.cycle is None:
            return end - start
        return Cycle(-self.cycle.period / 2, self.cycle.period).wrapped(end - start)

    def apart(self, one: Any, other: Any) -> Any:
        return abs(self.offset(other, one))

    def at_home(self, start: Any) -> "Encoding":
        """With a home at this position, along the infinite bounds."""
        if not self.layout.is_open:
            return self
        xp = namespace((self, start))
        step = xp.where(self.layout.integer, 1, _OPEN_STEP).astype(start.dtype)
        step = xp.where(xp.isfinite(self.most - self.least), self.upper - self.lower, step)
        return dataclasses.replace(self, home=Home(start, step))

    def of_orderings(self) -> "Encoding":
        """For a permutation whose positions are orderings already, and need no sorting."""
        layout = dataclasses.replace(self.layout, holds_orderings=True)
        return dataclasses.replace(
            self, lower=0 * self.lower, upper=0 * self.upper + layout.dim, layout=layout
        )

    def of_values(self) -> "Encoding":
        """The space with the user's own values as its positions."""
        if self.layout.permutation:
            return self.of_orderings()
        layout = dataclasses.replace(self.layout, log_bytes=bytes(self.layout.dim))
        if layout.periodic_bytes:  # such integers are in their period already, and do not move
            layout = dataclasses.replace(
                layout, periodic_bytes=bytes(layout.periodic & ~layout.integer)
            )
        return Encoding(
            self.least, self.most, self.least, self.most, None, None, layout, pinned=self.pinned
        )._unrolled()

    def refuse_open(self) -> None:
        if self.layout.is_open:
            index = int(np.argmax(~np.isfinite(np.asarray(self.most - self.least))))
            raise ValueError(
                f"coordinate {index} ({self.layout.name(index)}) has bounds {self.least[index]:g} "
                f"and {self.most[index]:g}: both must be finite, unless x0 says where to start"
            )

    def check_starts(self, values: np.ndarray) -> None:
        layout = self.layout
        if layout.permutation:
            if np.any(np.sort(values) != np.arange(layout.dim)):
                raise ValueError(f"x0 must be a permutation of range({layout.dim})")
            return
        # The bounds were rounded inwards; a start on a bound as given is still inside.
        slack = np.finfo(self.lower.dtype).eps * np.abs(values) * 2
        inside = (values + slack >= self.least) & (values - slack <= self.most)
        for faulty, problem in (
            (~((inside | layout.periodic) & np.isfinite(values)), "is outside the box"),
            (layout.integer & (values != np.round(values)), "must be an integer"),
        ):
            for row, index in np.argwhere(faulty)[:1].tolist():
                limits = f"[{self.least[index]:g}, {self.most[index]:g}]"
                raise ValueError(
                    f"x0 {problem}: {layout.name(index)} is {values[row, index]:g}, "
                    f"with bounds {limits}"
                )

    def around(self, starts: Any) -> "Encoding":
        """With finite search coordinates for the infinite bounds, fitted to `(n, dim)` values."""
        if not self.layout.is_open:
            return self
        xp, dtype, log = namespace((self, starts)), self.lower.dtype, self.layout.log
        starts = _logarithm(cast(starts, dtype), np.broadcast_to(log, starts.shape))
        anchor = xp.clip(0, self.lower, self.upper)
        far = xp.max(xp.abs(starts - anchor[None]), axis=0)
        reach = xp.where(log, far + math.log(_REACH), xp.maximum(far, 1) * _REACH)
        reach = xp.minimum(reach, np.finfo(dtype).max * 2.0**-20).astype(dtype)
        scale = xp.where((far > 0) & ~self.layout.integer, xp.minimum(far, 1), 1).astype(dtype)
        open_scale = OpenScale(~xp.isfinite(self.upper - self.lower) & ~log, anchor, scale)
        lower = xp.where(xp.isfinite(self.lower), self.lower, anchor - reach)
        upper = xp.where(xp.isfinite(self.upper), self.upper, anchor + reach)
        lower, upper = open_scale.positions(lower), open_scale.positions(upper)
        return dataclasses.replace(self, lower=lower, upper=upper, open_scale=open_scale)

    def ran_off(self, position: Array) -> Array:
        """Whether a position is as far out along an infinite bound as the search can go."""
        if not self.layout.has_start:
            return jnp.asarray(False)
        low = (position <= self.lower) & (self.least == -jnp.inf)
        return jnp.any(low | ((position >= self.upper) & (self.most == jnp.inf)))

    @property
    def valid(self) -> Array:
        """Traced bounds cannot be checked before the run, so this goes into its status."""
        valid = jnp.isfinite(self.upper - self.lower) & (self.least <= self.most)
        return jnp.all(valid & (self.lower <= self.upper) if self.layout.is_around else valid)

    def values(self, position: Array) -> Array:
        """The user's values, flat, for positions inside the box."""
        layout = self.layout
        if layout.holds_orderings:
            return position.astype(default_int())
        if layout.permutation:
            order = jnp.vectorize(ranking.order, signature="(n)->(n)")(position)
            return order.astype(default_int())
        position = position if self.cycle is None else self.cycle.wrapped(position)
        values = position if self.unit is None else position * self.unit
        if self.open_scale is not None:
            values = self.open_scale.values(values)
        elif not (layout.log.any() or layout.integer.any() or layout.periodic_bytes):
            return values
        log, integer, least, most = (
            jnp.broadcast_to(row, position.shape)
            for row in (layout.log, layout.integer, self.least, self.most)
        )
        if layout.log.any():
            values = jnp.where(log, jnp.exp(jnp.where(log, values, 0)), values)
        if layout.integer.any():
            values = jnp.where(integer, jnp.round(values), values)
        # Not `clip`, whose gradient is halved at the bound itself.
        return jnp.where(values < least, least, jnp.where(values > most, most, values))

    def decode(self, position: Array) -> Any:
        return self.typed(self.values(position))

    def typed(self, values: AnyArray) -> Any:
        """`(..., dim)` values in the form of `x`, each leaf with its own dtype."""
        x, dtypes = self.layout.unflatten(values), dict(self.layout.dtypes)
        if not (dtypes or self.pinned):
            return x
        leaves = [
            namespace((leaf, self.pinned)).broadcast_to(self.pinned[place], leaf.shape)
            if place in self.pinned
            else leaf.astype(dtypes.get(place, leaf.dtype))
            for place, leaf in enumerate(jax.tree.leaves(x))
        ]
        return jax.tree.unflatten(self.layout.structure, leaves)

    def encode(self, values: AnyArray) -> Any:
        """Positions for `(n, dim)` values."""
        xp = namespace(values)
        if self.layout.permutation:
            values = (xp.argsort(values, axis=-1) + 0.5) / self.layout.dim
        values = cast(values, self.lower.dtype)
        if self.layout.log.any():
            values = _logarithm(values, np.broadcast_to(self.layout.log, values.shape))
        if self.open_scale is not None:
            values = self.open_scale.positions(values)
        values = values if self.unit is None else values / self.unit[None]
        return values if self.cycle is None else self.cycle.wrapped(values)


def _logarithm(values: np.ndarray, mask: np.ndarray) -> AnyArray:
    xp = namespace(values)
    return xp.where(mask, xp.log(xp.where(mask, values, 1)), values)
