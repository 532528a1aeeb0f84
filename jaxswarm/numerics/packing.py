"""Many small arrays as a few. A call from Python costs by the number of arrays that it returns."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.numerics.arrays import namespace

_LARGE = 4096  # numbers; copying a larger array costs more than passing it


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """A pytree whose small leaves lie end to end, in one buffer for each kind of number."""

    buffers: dict[str, Any]
    tree: Any = field(metadata={"static": True})
    types: tuple[Any, ...] = field(metadata={"static": True})

    @classmethod
    def of(cls, tree: Any) -> "Packed":
        leaves, structure = jax.tree.flatten(tree)
        types = tuple((jnp.shape(leaf), jnp.result_type(leaf)) for leaf in leaves)
        buffers = {}
        for name, (dtype, places) in _groups(types).items():
            parts = [leaves[place] for place in places]
            xp = namespace(parts)
            parts = [xp.asarray(part, dtype) for part in parts]
            buffers[name] = (
                parts[0] if name.isdigit() else xp.concatenate([p.ravel() for p in parts])
            )
        return cls(buffers, structure, types)

    def open(self) -> Any:
        leaves: list[Any] = [None] * len(self.types)
        for name, (_, places) in _groups(self.types).items():
            start = 0
            for place in places:
                (shape, dtype), part = self.types[place], self.buffers[name]
                if not name.isdigit():
                    part = lax.reshape(
                        lax.slice(part, (start,), (start + math.prod(shape),)), shape
                    )
                leaves[place], start = lax.convert_element_type(part, dtype), start + part.size
        return jax.tree.unflatten(self.tree, leaves)


def _groups(types: tuple[Any, ...]) -> dict[str, tuple[np.dtype, list[int]]]:
    """Each buffer's dtype and leaves. A large leaf has one of its own, named by its place."""
    groups: dict[str, tuple[np.dtype, list[int]]] = {}
    for place, (shape, dtype) in enumerate(types):
        if math.prod(shape) > _LARGE:
            groups[str(place)] = dtype, [place]
            continue
        if dtype.kind in "bi":
            dtype = np.dtype(jax.dtypes.canonicalize_dtype(np.int64))
        groups.setdefault("whole" if dtype.kind == "i" else dtype.name, (dtype, []))[1].append(
            place
        )
    return groups
