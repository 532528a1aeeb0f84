"""What is static about a space: the form of `x`, and the kind of each variable."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxswarm.numerics.arrays import AnyArray, namespace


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
    periodic_bytes: bytes = b""  # likewise
    is_around: bool = False  # whether the space has a start and a step of its own
    has_bounds: bool = True  # False for such a space without bounds
    #: The place and the dtype of each leaf whose floats are narrower than the search's.
    dtypes: tuple[tuple[int, np.dtype], ...] = ()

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

    @cached_property
    def periodic(self) -> np.ndarray:
        return np.frombuffer(self.periodic_bytes or bytes(self.dim), bool)

    @property
    def has_start(self) -> bool:
        """Whether it has no box to sample, so that a search goes out from a start."""
        return self.is_around or self.is_open

    @property
    def continuous(self) -> np.ndarray:
        return ~self.integer & (not self.permutation)

    def unflatten(self, values: AnyArray) -> Any:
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
            if leaf.dtype == jax.dtypes.bfloat16:  # NumPy does not know it for a number
                leaf = leaf.astype(np.float32)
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
