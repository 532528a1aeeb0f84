"""Residuals: how they are laid out, and how they add up to the value that a fit minimises."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.inputs.checks import unknown
from jaxswarm.numerics.arrays import is_traced, namespace

#: SciPy's names. Each gives ρ(z) and its first two derivatives, for a squared residual z.
_SHAPES: dict[str, Any] = {
    "linear": lambda xp, z: (z, xp.ones_like(z), xp.zeros_like(z)),
    "soft_l1": lambda xp, z: (
        2 * z / (1 + (1 + z) ** 0.5),
        (1 + z) ** -0.5,
        -((1 + z) ** -1.5) / 2,
    ),
    "huber": lambda xp, z: _huber(xp, z, xp.maximum(z, 1)),
    "cauchy": lambda xp, z: (xp.log1p(z), 1 / (1 + z), -((1 + z) ** -2)),
    "arctan": lambda xp, z: (xp.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


def _huber(xp: Any, z: Any, outer: Any) -> tuple[Any, Any, Any]:
    return xp.where(z > 1, 2 * outer**0.5 - 1, z), outer**-0.5, (z > 1) * -(outer**-1.5) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Loss:
    """The sum of `scale² ρ((r / scale)²)` over the residuals r, along the last axis."""

    scale: Any
    name: str = field(metadata={"static": True})

    @classmethod
    def of(cls, name: Any, scale: Any) -> "Loss":
        if not isinstance(name, str) or name not in _SHAPES:
            raise ValueError(unknown("loss", name, _SHAPES))
        if np.shape(scale) != () or not (is_traced(scale) or 0 < float(scale) < math.inf):
            raise ValueError(f"loss_scale must be one number above 0, not {scale!r}")
        return cls(scale if is_traced(scale) else float(scale), name)

    @property
    def identity(self) -> Any:
        return self.name, self.scale

    def __call__(self, residuals: Any) -> Any:
        if self.name == "linear":
            return (residuals**2).sum(axis=-1)
        xp = namespace((residuals, self))
        total = self.scale**2 * self._shape(residuals)[0].sum(axis=-1)
        return xp.where(xp.isfinite(residuals).all(axis=-1), total, np.inf)  # arctan would hide it

    def weights(self, residuals: Any) -> Any:
        """Of each residual in a sum of squares that has the same slope."""
        return self._shape(residuals)[1]

    def curvatures(self, residuals: Any) -> Any:
        """Of each residual's loss, over that of its square."""
        _, slope, bend = self._shape(residuals)
        return slope + 2 * bend * (residuals / self.scale) ** 2

    def _shape(self, residuals: Any) -> tuple[Any, Any, Any]:
        return _SHAPES[self.name](namespace((residuals, self)), (residuals / self.scale) ** 2)


class Arrangement(NamedTuple):
    """Where each of a vector of real residuals belongs in what the user's function returned."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], bool], ...]  # each one's shape, and whether it is complex

    @classmethod
    def of(cls, output: Any, as_array: Any) -> tuple["Arrangement", Any]:
        """The arrangement and the vector. A complex residual counts as two real ones."""
        leaves, tree = jax.tree.flatten(output, is_leaf=lambda node: node is None)
        try:
            arrays = [as_array(leaf) for leaf in leaves if leaf is not None]
        except (TypeError, ValueError):
            arrays = []
        if len(arrays) < len(leaves) or any(a.dtype.kind not in "iufc" for a in arrays):
            raise ValueError(f"the function must return arrays of numbers, not {output!r}")
        if sum(array.size for array in arrays) == 0:
            raise ValueError("the function returned no numbers")
        parts = [p for a in arrays for p in ((a.real, a.imag) if a.dtype.kind == "c" else (a,))]
        kinds = tuple((array.shape, array.dtype.kind == "c") for array in arrays)
        return cls(tree, kinds), namespace(parts).concatenate([part.ravel() for part in parts])

    @property
    def size(self) -> int:
        return sum(math.prod(shape) * (1 + is_complex) for shape, is_complex in self.leaves)

    def restored(self, flat: Any) -> Any:
        leaves, start = [], 0
        for shape, is_complex in self.leaves:
            stop = start + math.prod(shape) * (1 + is_complex)
            parts = flat[start:stop].reshape(1 + is_complex, *shape)
            leaves.append(parts[0] + 1j * parts[1] if is_complex else parts[0])
            start = stop
        return jax.tree.unflatten(self.tree, leaves)

    def name(self, index: int) -> str:
        """How the user would write a residual, such as `residuals['phase'][2]`."""
        marked = self.restored((np.arange(self.size) == index) * 1.0)
        path, leaf = next(pair for pair in jax.tree.leaves_with_path(marked) if np.any(pair[1]))
        return f"residuals{jax.tree_util.keystr(path)}{np.argwhere(leaf)[0].tolist() or ''}"
