"""The map between a user's `x` and the flat vector that methods move."""

import dataclasses
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics import ranking
from jaxswarm.numerics.arrays import cast, default_int, is_traced, namespace

_REACH = 1e12  # how many times farther out than its start an open variable can go
STEPS_ACROSS = 5  # a home
_OPEN_STEP = 0.25  # along an open limit; about that share of the start's size


def is_number_list(node: Any) -> bool:
    """Whether a list or plain tuple spells one array, as `[1, 2]` and `[[1, 2], [3, 4]]` do."""

    def shape(item: Any) -> tuple[int, ...] | None:
        if type(item) in (list, tuple):
            inner = {shape(child) for child in item}
            only = inner.pop() if len(inner) == 1 else None
            return None if only is None else (len(item), *only)
        scalar = isinstance(item, int | float) or getattr(item, "shape", None) == ()
        return () if scalar else None

    return type(node) in (list, tuple) and shape(node) is not None


@dataclass(frozen=True)
class Layout:
    """What is static about a space. Masks are bytes, one per coordinate, so that they hash fast."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]
    integer_bytes: bytes
    log_bytes: bytes
    permutation: bool = False
    holds_orderings: bool = False  # whether a permutation's positions are the orderings themselves
    is_open: bool = False  # whether any limit is infinite
    categorical_bytes: bytes = b""  # empty where there is no such variable
    is_around: bool = False  # whether the space has a start and a step of its own
    has_walls: bool = True  # False for such a space without limits

    @property
    def dim(self) -> int:
        return len(self.integer_bytes)

    @cached_property
    def integer(self) -> np.ndarray:
        return np.frombuffer(self.integer_bytes, bool)

    @cached_property
    def log(self) -> np.ndarray:
        return np.frombuffer(self.log_bytes, bool)

    @cached_property
    def categorical(self) -> np.ndarray:
        return np.frombuffer(self.categorical_bytes or bytes(self.dim), bool)

    @property
    def continuous(self) -> np.ndarray:
        return ~self.integer & (not self.permutation)

    def unflatten(self, values: Any) -> Any:
        """`(..., dim)` values in the user's structure, keeping the leading axes."""
        if len(self.shapes) == 1 and self.structure.num_nodes == 1:
            return values.reshape((*values.shape[:-1], *self.shapes[0]))
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(values[..., start:stop].reshape((*values.shape[:-1], *shape)))
            start = stop
        return jax.tree.unflatten(self.structure, leaves)

    def flatten(self, x: Any, name: str = "x") -> Any:
        """The inverse of `unflatten`."""
        try:
            parts = self.structure.flatten_up_to(x)
            xp = namespace(parts)
            leaves = [xp.asarray(part) for part in parts]
        except (ValueError, TypeError) as error:
            raise ValueError(f"{name} does not have the space's structure: {error}") from None
        leading = leaves[0].shape[: max(leaves[0].ndim - len(self.shapes[0]), 0)]
        rows = []
        for leaf, shape in zip(leaves, self.shapes, strict=True):
            if leaf.shape != (*leading, *shape) or leaf.dtype.kind not in "biuf":
                raise ValueError(
                    f"{name} must hold numbers of shape {shape}, not {leaf.dtype} of {leaf.shape}"
                )
            rows.append(leaf.reshape((*leading, math.prod(shape))))
        return xp.concatenate(rows, axis=-1)

    def flatten_starts(self, x0: Any, name: str = "x0") -> Any:
        """`(n, dim)` values for one point, a stack of them, or a list of them."""
        try:
            values = self.flatten(x0, name).reshape(-1, self.dim)
        except ValueError:
            if not isinstance(x0, list | tuple) or self.structure.num_nodes == 1 or not x0:
                raise
            values = namespace(x0).stack([self.flatten(point, name) for point in x0])
        if len(values) == 0:
            raise ValueError(f"{name} holds no points")
        return values

    def name(self, coordinate: int) -> str:
        """How the user would write a coordinate, such as `x['rate'][2]`."""
        numbered = self.unflatten(np.arange(self.dim))
        for path, numbers in jax.tree.leaves_with_path(numbered):
            if np.any(numbers == coordinate):
                place = np.argwhere(numbers == coordinate)[0].tolist()
                return f"x{jax.tree_util.keystr(path)}{place or ''}"
        raise IndexError(coordinate)


class OpenScale(NamedTuple):
    """A variable with an open limit is `anchor + scale sinh(position)`: linear near the anchor,
    and logarithmic far from it.
    """

    mask: Array
    anchor: Array
    scale: Array

    def values(self, position: Array) -> Array:
        mask, anchor, scale = (jnp.broadcast_to(row, position.shape) for row in self)
        return jnp.where(mask, anchor + scale * jnp.sinh(jnp.where(mask, position, 0)), position)

    def positions(self, values: Any) -> Any:
        xp = namespace((self, values))
        mask, anchor, scale = (xp.broadcast_to(row, values.shape) for row in self)
        return xp.where(mask, xp.arcsinh((values - anchor) / scale), values)


class Home(NamedTuple):
    """Where searches begin, in a space that is far too wide to be sampled. It is a position."""

    start: Array
    step: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Encoding:
    """A space as methods see it: the box `lower..upper`, and how to decode a position in it.

    Search coordinates are the user's own, except that a log-scaled variable is its logarithm, an
    integer owns the unit interval around it, and a permutation is the argsort of keys in [0, 1].
    """

    lower: Array
    upper: Array
    least: Array  # the user's limits
    most: Array
    open_scale: OpenScale | None
    unit: Array | None  # powers of two that keep sums of huge coordinates finite
    layout: Layout = field(metadata={"static": True})
    home: Home | None = None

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
        return cls(lower, upper, least, most, None, unit, layout)

    @classmethod
    def at(cls, home: Home, least: Any, most: Any, layout: Layout) -> "Encoding":
        """The user's own values, with walls so far out that only a failed search meets them."""
        xp, largest = namespace((home, least, most)), np.finfo(least.dtype).max * 2.0**-20
        reach = xp.minimum(home.step, largest / _REACH) * least.dtype.type(_REACH)
        lower, upper = xp.maximum(least, home.start - reach), xp.minimum(most, home.start + reach)
        return cls(lower, upper, least, most, None, None, layout, home)

    @property
    def width(self) -> Array:
        """Of the *region*, in which first points are drawn: the box, or its part at the home."""
        whole = self.upper - self.lower
        if self.home is None:
            return whole
        return namespace(self).minimum(STEPS_ACROSS * self.home.step, whole)

    @property
    def region(self) -> tuple[Array, Array]:
        if self.home is None:
            return self.lower, self.upper
        xp, width = namespace(self), self.width
        corner = xp.maximum(xp.minimum(self.home.start - width / 2, self.upper - width), self.lower)
        return corner, xp.minimum(corner + width, self.upper)

    def at_home(self, start: Any) -> "Encoding":
        """With a home at this position, along the open limits."""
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
        return Encoding(self.least, self.most, self.least, self.most, None, None, layout)

    def refuse_open(self) -> None:
        if self.layout.is_open:
            index = int(np.argmax(~np.isfinite(self.most - self.least)))
            raise ValueError(
                f"coordinate {index} ({self.layout.name(index)}) has limits {self.least[index]:g} "
                f"and {self.most[index]:g}: both must be finite, unless x0 says where to start"
            )

    def check_starts(self, values: np.ndarray) -> None:
        layout = self.layout
        if layout.permutation:
            if np.any(np.sort(values) != np.arange(layout.dim)):
                raise ValueError(f"x0 must be a permutation of range({layout.dim})")
            return
        # The limits were rounded inwards; a start on a limit as given is still inside.
        slack = np.finfo(self.lower.dtype).eps * np.abs(values) * 2
        inside = (values + slack >= self.least) & (values - slack <= self.most)
        for faulty, problem in (
            (~(inside & np.isfinite(values)), "is outside the box"),
            (layout.integer & (values != np.round(values)), "must be an integer"),
        ):
            for row, index in np.argwhere(faulty)[:1]:
                limits = f"[{self.least[index]:g}, {self.most[index]:g}]"
                raise ValueError(
                    f"x0 {problem}: {layout.name(index)} is {values[row, index]:g}, "
                    f"with limits {limits}"
                )

    def around(self, starts: Any) -> "Encoding":
        """With finite search coordinates for the open limits, fitted to `(n, dim)` values."""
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
        """Whether a position is as far out along an open limit as the search can go."""
        if not (self.layout.is_open or self.layout.is_around):
            return jnp.asarray(False)
        low = (position <= self.lower) & (self.least == -jnp.inf)
        return jnp.any(low | ((position >= self.upper) & (self.most == jnp.inf)))

    @property
    def valid(self) -> Array:
        """Traced limits cannot be checked before the run, so this goes into its status."""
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
        values = position if self.unit is None else position * self.unit
        if self.open_scale is not None:
            values = self.open_scale.values(values)
        elif not (layout.log.any() or layout.integer.any()):
            return values
        log, integer, least, most = (
            jnp.broadcast_to(row, position.shape)
            for row in (layout.log, layout.integer, self.least, self.most)
        )
        if layout.log.any():
            values = jnp.where(log, jnp.exp(jnp.where(log, values, 0)), values)
        if layout.integer.any():
            values = jnp.where(integer, jnp.round(values), values)
        # Not `clip`, whose gradient is halved at the limit itself.
        return jnp.where(values < least, least, jnp.where(values > most, most, values))

    def decode(self, position: Array) -> Any:
        return self.layout.unflatten(self.values(position))

    def encode(self, values: Any) -> Any:
        """Positions for `(n, dim)` values."""
        xp = namespace(values)
        if self.layout.permutation:
            values = (xp.argsort(values, axis=-1) + 0.5) / self.layout.dim
        values = cast(values, self.lower.dtype)
        if self.layout.log.any():
            values = _logarithm(values, np.broadcast_to(self.layout.log, values.shape))
        if self.open_scale is not None:
            values = self.open_scale.positions(values)
        return values if self.unit is None else values / self.unit[None]


def _logarithm(values: Any, mask: np.ndarray) -> Any:
    xp = namespace(values)
    return xp.where(mask, xp.log(xp.where(mask, values, 1)), values)
