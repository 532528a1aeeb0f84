"""The numbers that a function returns as one vector, and back."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.numerics.arrays import AnyArray, namespace


class Arrangement(NamedTuple):
    """Where each of a vector of real outputs belongs in what the user's function returned."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], bool], ...]  # each one's shape, and whether it is complex

    @classmethod
    def of(cls, output: Any, as_array: Any) -> tuple["Arrangement", Any]:
        """The arrangement and the vector. A complex number counts as two real ones."""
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

    def restored(self, flat: AnyArray) -> Any:
        leaves, start = [], 0
        for shape, is_complex in self.leaves:
            stop = start + math.prod(shape) * (1 + is_complex)
            parts = flat[start:stop].reshape(1 + is_complex, *shape)
            leaves.append(parts[0] + 1j * parts[1] if is_complex else parts[0])
            start = stop
        return jax.tree.unflatten(self.tree, leaves)

    def name(self, index: int) -> str:
        """How the user would write the place of an output, such as `['phase'][2]`."""
        marked = self.restored((np.arange(self.size) == index) * 1.0)
        path, leaf = next(pair for pair in jax.tree.leaves_with_path(marked) if np.any(pair[1]))
        return f"{jax.tree_util.keystr(path)}{np.argwhere(leaf)[0].tolist() or ''}"
