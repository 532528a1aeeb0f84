"""Data that would not cross from NumPy into JAX unharmed."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.inputs.notices import warn

_SINGLE, _INT32 = np.finfo(np.float32), np.iinfo(np.int32)
_SAMPLE = 10_000
USE_X64 = 'Call js.configure() or jax.config.update("jax_enable_x64", True) first'


def refuse_masked(name: str, tree: Any) -> None:
    for leaf in jax.tree.leaves(tree):
        if isinstance(leaf, np.ma.MaskedArray) and np.ma.is_masked(leaf):
            raise ValueError(
                f"{name} holds a masked array, and JAX would ignore its mask. Pass "
                "array.compressed(), or array.filled(0) with the mask as a second array"
            )


class Loss(NamedTuple):
    """What single precision loses of the data that a function reads."""

    message: str
    is_certain: bool  # a lone 1e300 or 1e-300 may only stand for infinity or 0

    def report(self) -> None:
        """For a function that cannot get double precision."""
        if self.is_certain:
            raise ValueError(self.message)
        warn(self.message)


def loss_in_32_bits(role: str, arrays: Iterable[Any]) -> Loss | None:
    harmed = [
        (np.size(a) > 1, c)
        for a in arrays
        if not jax.enable_x64.value and (c := harm_in_32_bits(a))
    ]
    if not harmed:
        return None
    is_certain, cause = max(harmed)
    return Loss(
        f"the {role} reads {cause}, so the answer may be wrong. {USE_X64}, or rescale.", is_certain
    )


def harm_in_32_bits(data: Any) -> str | None:
    """What 32 bits would lose of the data, beyond the rounding that any float suffers."""
    array = np.asarray(data)
    if array.dtype.kind not in "iuf" or array.dtype.itemsize < 8 or array.size == 0:
        return None
    if array.dtype.kind != "f":
        unsigned = array.dtype.kind == "u"
        if array.max() > _INT32.max * (1 + unsigned) + unsigned or array.min() < _INT32.min:
            return f"{array.dtype} data of up to {np.abs(array).max():.3g}, beyond 32 bits"
    # The columns of a table may each have a scale of their own.
    table = array.ndim == 2 and array.shape[1] <= 32 and array.shape[0] > array.shape[1]
    largest = float(np.max(np.abs(array), where=np.isfinite(array), initial=0))
    if largest > float(_SINGLE.max) or 0 < largest < float(_SINGLE.tiny):
        return f"float64 data of size {largest:.3g}, which float32 cannot hold"
    for column in array.T if table else [array.ravel()]:
        values = np.unique(column[:_SAMPLE].astype(float))
        if cause := _blurred(values[np.isfinite(values)]):
            return f"{array.dtype} data {cause}"
    return None


def _blurred(values: np.ndarray) -> str | None:
    """Whether sorted values differ by so little of their size that rounding changes the picture."""
    if len(values) < 2:
        return None
    size, spread, gaps = np.abs(values).max(), values[-1] - values[0], np.diff(values)
    gaps = gaps[gaps > 1e-13 * size]  # smaller ones are float64's own rounding
    if len(gaps) == 0 or spread > 0.01 * size:
        return None
    error = np.abs(values.astype(np.float32) - values).max()
    if error > 1e-3 * spread or (error > 0.25 * np.median(gaps) and error > 1e-4 * spread):
        return f"that varies by only {spread:.3g} around {size:.3g}, which float32 blurs"
    return None
