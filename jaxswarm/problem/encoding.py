"""The map between a user's `x` and the flat vector that methods move."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics import ranking
from jaxswarm.numerics.arrays import cast, default_int, is_traced, namespace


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

    @property
    def dim(self) -> int:
        return len(self.integer_bytes)

    @cached_property
    def integer(self) -> np.ndarray:
        return np.frombuffer(self.integer_bytes, bool)

    @cached_property
    def log(self) -> np.ndarray:
        return np.frombuffer(self.log_bytes, bool)

    @property
    def continuous(self) -> np.ndarray:
        return ~self.integer & (not self.permutation)

    def unflatten(self, values: Any) -> Any:
        """`(..., dim)` values in the user's structure, keeping the leading axes."""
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

    def name(self, coordinate: int) -> str:
        """How the user would write a coordinate, such as `x['rate'][2]`."""
        numbered = self.unflatten(np.arange(self.dim))
        for path, numbers in jax.tree.leaves_with_path(numbered):
            if np.any(numbers == coordinate):
                place = np.argwhere(numbers == coordinate)[0].tolist()
                return f"x{jax.tree_util.keystr(path)}{place or ''}"
        raise IndexError(coordinate)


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
    unit: Array | None  # powers of two that keep sums of huge coordinates finite
    layout: Layout = field(metadata={"static": True})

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
        if not is_traced((least, most)):
            huge = xp.maximum(abs(lower), abs(upper)) > np.finfo(least.dtype).max * 2.0**-20
            if huge.any():
                unit = np.where(huge, 2.0**20, 1).astype(least.dtype)
                lower, upper = lower / unit, upper / unit
        return cls(lower, upper, least, most, unit, layout)

    @property
    def valid(self) -> Array:
        """Traced limits cannot be checked before the run, so this goes into its status."""
        return jnp.all(jnp.isfinite(self.upper - self.lower) & (self.least <= self.most))

    def values(self, position: Array) -> Array:
        """The user's values, flat, for positions inside the box."""
        layout = self.layout
        if layout.permutation:
            order = jnp.vectorize(ranking.order, signature="(n)->(n)")(position)
            return order.astype(default_int())
        values = position if self.unit is None else position * self.unit
        if not (layout.log.any() or layout.integer.any()):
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
        return values if self.unit is None else values / self.unit[None]


def _logarithm(values: Any, mask: np.ndarray) -> Any:
    xp = namespace(values)
    return xp.where(mask, xp.log(xp.where(mask, values, 1)), values)
