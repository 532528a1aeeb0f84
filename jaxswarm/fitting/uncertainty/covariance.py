"""The covariance of fitted parameters, from the residuals and their derivatives at the answer.

The same code runs in NumPy after an eager call, and in JAX under a transformation.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.fitting.residuals import Residuals
from jaxswarm.numerics.arrays import AnyArray, namespace
from jaxswarm.numerics.geometry import lengths, matmul

_OUTLYING = 3.5  # standard deviations
_MOST_DOUBT = 0.15  # of a direction's slope


class Linearized(NamedTuple):
    residuals: AnyArray
    jacobian: Any  # a row for each parameter; 0 for one that cannot move
    errors: AnyArray | None  # an estimate of their errors, if they are differences
    # A row of derivatives for each constraint that holds the answer, and 0 for the others.
    normals: AnyArray
    accuracy: float  # the least relative error of the derivatives
    terms: Any = None  # of a likelihood, for which the residuals only stand in
    steps: Any = 0  # of each parameter, over which its differences were clearest

    @property
    def samples(self) -> AnyArray:
        """Which residuals count. One that is 0 whatever the parameters has been masked."""
        return (self.residuals != 0) | namespace(self).any(self.jacobian != 0, axis=0)


class Errors(NamedTuple):
    errors: AnyArray
    correlations: AnyArray
    noise: Any  # the standard deviation of one residual
    freedom: AnyArray  # the residuals, less the directions that they determine
    has_idle: AnyArray  # whether a free parameter has no effect
    is_degenerate: AnyArray  # whether parameters that have an effect make up for each other
    is_unsure: AnyArray  # whether an error is infinite because the derivatives are poor
    #: It turns derivatives of the value into the change of the residuals on the direction to the
    #: minimum.
    whitening: AnyArray
    #: Its rows span the changes of the parameters that the data do not see.
    unseen: AnyArray

    @property
    def covariance(self) -> AnyArray:
        return self.correlations * self.errors[:, None] * self.errors[None]


def errors_of(at: Linearized, free: AnyArray, loss: Residuals, absolute: bool) -> Errors:
    """A direction in which the residuals change by less than the derivatives' own error is not
    determined, and no parameter that moves along it has a finite error.
    """
    xp, count = namespace((at, free, loss)), at.samples.sum()
    sound = xp.isfinite(at.jacobian if at.errors is None else at.jacobian + at.errors).all(axis=1)
    jacobian = xp.where((sound & free)[:, None], at.jacobian, 0)
    units = _inverse(xp, lengths(jacobian), 1)
    allowed = xp.diag(free * xp.ones_like(units))
    if len(at.normals):
        normals = xp.nan_to_num(at.normals) * (units * free)[None]
        _, sizes, held = xp.linalg.svd(normals * _inverse(xp, lengths(normals), 0)[:, None], False)
        allowed -= matmul(held.T * (sizes > at.accuracy**0.5)[None], held)
    _, sizes, axes = xp.linalg.svd(matmul((jacobian * units[:, None]).T, allowed), False)
    determined = sizes > at.accuracy * xp.maximum(xp.max(sizes), 1)
    is_unsure = xp.any(free & ~sound)
    if at.errors is not None:
        doubts = xp.where(sound[:, None], at.errors, 0) * units[:, None]
        drowned = determined & (lengths(matmul(axes, doubts)) > _MOST_DOUBT * sizes)
        determined, is_unsure = determined & ~drowned, is_unsure | xp.any(drowned)
    roots = axes * (determined * _inverse(xp, sizes, 0))[:, None]
    rest = xp.diagonal(allowed) - xp.sum(determined[:, None] * axes**2, axis=0)
    lost = rest > max(at.accuracy, 100 * np.finfo(jacobian.dtype).eps)
    has_effect = xp.any(jacobian != 0, axis=1)
    is_degenerate = xp.any(lost & has_effect) & (count > xp.sum(free))
    rank = xp.sum(determined)
    noise = noise_of(at, loss, absolute, rank)
    if not absolute:
        lost |= free & (count <= xp.round(xp.trace(allowed)))
    spreads = lengths(roots.T)
    shares = roots * _inverse(xp, spreads, 0)[None]
    unknown = xp.where(xp.eye(len(free), dtype=bool), 1, np.nan).astype(shares.dtype)
    return Errors(
        xp.where(lost, np.inf, spreads * noise * units * free),
        xp.where(lost[:, None] | lost[None], unknown, matmul(shares.T, shares)),
        noise,
        count - rank,
        xp.any(free & sound & ~has_effect),
        is_degenerate,
        is_unsure,
        roots * units[None],
        (allowed - matmul(axes.T * determined[None], axes)) * (units * lost)[None] * lost[:, None],
    )


def noise_of(at: Linearized, loss: Residuals, absolute: bool, rank: AnyArray) -> AnyArray:
    """The noise with which least squares would scatter as this loss does, by Huber (1981).

    For the linear loss, its square is the sum of squares over the degrees of freedom.
    """
    xp, r, counts = namespace((at, loss, rank)), at.residuals, at.samples.astype(at.residuals.dtype)
    count = xp.maximum(counts.sum(), 1)
    if loss.name == "linear":
        return xp.ones_like(count) if absolute else lengths(r) / xp.maximum(count - rank, 1) ** 0.5
    if absolute:  # the noise is known to be normal, so only the outliers need to be looked at
        normal = np.linspace(-_OUTLYING, _OUTLYING, 701, dtype=r.dtype)
        density, outlying = np.exp(-(normal**2) / 2), xp.abs(r) > _OUTLYING
        inliers = density / density.sum() * xp.sum(counts * ~outlying)
        r, counts = xp.concatenate([r, normal]), xp.concatenate([counts * outlying, inliers])
    pulls, curvatures = loss.weights(r) * r * counts**0.5, loss.curvatures(r)
    mean = xp.sum(counts * curvatures) / count
    correction = 1 + rank / count * xp.sum(counts * (curvatures - mean) ** 2) / count / mean**2
    if absolute:
        return correction**0.5 * lengths(pulls) / count**0.5 / mean
    return correction * lengths(pulls) / xp.maximum(count - rank, 1) ** 0.5 / mean


def _inverse(xp: ModuleType, sizes: AnyArray, otherwise: float) -> AnyArray:
    usable = sizes > np.finfo(sizes.dtype).tiny
    return xp.where(usable, 1 / xp.where(usable, sizes, 1), otherwise)
