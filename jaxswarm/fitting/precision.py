"""A fit that was made in double precision, for a caller whose JAX works in single."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.result import for_caller
from jaxswarm.fitting.result import Fit
from jaxswarm.fitting.uncertainty.covariance import Linearized
from jaxswarm.fitting.uncertainty.diagnostics import is_blurred, matters, rounding
from jaxswarm.numerics.arrays import AnyArray

_SINGLE = np.finfo(np.float32)


def narrowed(fit: Fit, at: Linearized, noise: AnyArray) -> Fit:
    """In the caller's own JAX arrays if these can hold it, and otherwise in NumPy's doubles."""
    fit, encoding = jax.device_get(fit), jax.device_get(fit._encoding)
    x = encoding.layout.flatten(fit.x)
    rounded, sizes = rounding(x, at, np.float32), np.abs(x * matters(x, at))
    if noise > 1e-3 * rounded:  # otherwise these are rounding errors, and may as well be 0
        sizes = np.abs([*sizes, fit.fun, *np.diagonal(fit.covariance)])
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    beyond = np.any((sizes > _SINGLE.max) | (sizes < _SINGLE.tiny))
    # Rounding would also take an answer off the constraints that hold it.
    if beyond or is_blurred(x, at, noise) or np.any(at.normals):
        return for_caller(fit)

    def inside(point: Any) -> Any:
        rows = encoding.layout.flatten(point).astype(np.float32)
        rows = np.where(rows < encoding.least, np.nextafter(rows, _SINGLE.max), rows)
        rows = np.where(rows > encoding.most, np.nextafter(rows, _SINGLE.min), rows)
        return encoding.typed(rows)

    if not encoding.layout.permutation:
        runs = dataclasses.replace(fit.runs, x=inside(fit.runs.x))
        fit = dataclasses.replace(fit, x=inside(fit.x), runs=runs)
    with np.errstate(over="ignore"):
        return jax.device_put(fit)
