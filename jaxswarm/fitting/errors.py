"""The covariance of fitted parameters, from the residuals and their slopes at the answer.

The same code runs in NumPy after a plain call, and in JAX under a transformation.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxswarm.evaluators.residuals import Residuals
from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.geometry import matmul


class Linearized(NamedTuple):
    residuals: Any
    slopes: Any  # a row for each parameter; 0 for one that cannot move
    sides: Any  # a row of slopes for each constraint that holds the answer, and 0 for the others


class Errors(NamedTuple):
    covariance: Any
    variance: Any  # of one residual
    freedom: Any  # the residuals, less the directions that they determine


def errors_of(
    at: Linearized, free: Any, loss: Residuals, absolute: bool, accuracy: float
) -> Errors:
    """`accuracy` is the slopes' relative error. A direction in which the residuals change by less
    is not determined, and no parameter that moves along it has a finite error.
    """
    xp, count = namespace((at, free, loss)), len(at.residuals)
    sound = xp.isfinite(at.slopes).all(axis=1)
    slopes = xp.where((sound & free)[:, None], at.slopes, 0)
    curvatures = loss.curvatures(at.residuals)
    if absolute:
        slopes = slopes * xp.sqrt(xp.maximum(xp.nan_to_num(curvatures), 0))[None]
    units = _inverse(xp, _lengths(xp, slopes), 1)
    allowed = xp.diag(free * xp.ones_like(units))
    if len(at.sides):
        sides = xp.nan_to_num(at.sides) * (units * free)[None]
        _, sizes, held = xp.linalg.svd(sides * _inverse(xp, _lengths(xp, sides), 0)[:, None], False)
        allowed -= matmul(held.T * (sizes > accuracy**0.5)[None], held)
    scaled = matmul((slopes * units[:, None]).T, allowed)
    _, sizes, axes = xp.linalg.svd(scaled, full_matrices=False)
    determined = sizes > accuracy * xp.maximum(xp.max(sizes), 1)
    roots = axes * (determined * _inverse(xp, sizes, 0))[:, None]
    rest = xp.diagonal(allowed) - xp.sum(determined[:, None] * axes**2, axis=0)
    lost = rest > max(accuracy, 100 * np.finfo(slopes.dtype).eps)
    freedom = count - xp.sum(determined)
    # Huber's estimate, which for the linear loss is the sum of squares over the degrees of freedom.
    pulls = loss.weights(at.residuals) * at.residuals
    variance = xp.sum(pulls**2) / xp.maximum(freedom, 1) / xp.mean(curvatures) ** 2
    if absolute:
        variance = xp.ones_like(variance)
    else:
        lost |= free & (count <= xp.round(xp.trace(allowed)))
    covariance = matmul(roots.T, roots) * variance * units[:, None] * units[None]
    covariance = xp.where(free[:, None] & free[None], covariance, 0)
    unknown = xp.where(xp.eye(len(free), dtype=bool), np.inf, np.nan).astype(covariance.dtype)
    return Errors(xp.where(lost[:, None] | lost[None], unknown, covariance), variance, freedom)


def _lengths(xp: Any, rows: Any) -> Any:
    largest = xp.max(xp.abs(rows), axis=1)
    return largest * xp.linalg.norm(rows * _inverse(xp, largest, 0)[:, None], axis=1)


def _inverse(xp: Any, sizes: Any, otherwise: float) -> Any:
    usable = sizes > np.finfo(sizes.dtype).tiny
    return xp.where(usable, 1 / xp.where(usable, sizes, 1), otherwise)
