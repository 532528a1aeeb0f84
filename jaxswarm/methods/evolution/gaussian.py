"""The search distribution of CMA-ES and its update, after Hansen's tutorial (arXiv:1604.00772).

The covariance is kept as its Cholesky factor and updated by multiplication. That is the same
update, needs no eigendecomposition, and holds twice the digits of conditioning in float32.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.deadlock import in_small_batches
from jaxswarm.numerics.geometry import matmul, nonzero

_MARGIN = 0.05  # the share of the box at each bound in which the fold is a parabola


class Gaussian(NamedTuple):
    mean: Array
    sigma: Array
    factor: Array  # A with C = A A'; a vector where the covariance is diagonal
    sigma_path: Array
    covariance_path: Array
    generation: Array

    @classmethod
    def round(cls, mean: Array, sigma: Any, diagonal: bool) -> "Gaussian":
        zeros = jnp.zeros_like(mean)
        factor = zeros + 1 if diagonal else jnp.eye(len(mean), dtype=mean.dtype)
        return cls(mean, jnp.asarray(sigma, mean.dtype), factor, zeros, zeros, zeros[0])

    @property
    def diagonal(self) -> bool:
        return self.factor.ndim == 1

    @property
    def deviations(self) -> Array:
        """The standard deviation along each axis."""
        return self.sigma * (self.factor if self.diagonal else jnp.linalg.norm(self.factor, axis=1))

    @property
    def pivots(self) -> Array:
        return self.factor if self.diagonal else jnp.diagonal(self.factor)

    def shape(self, z: Array) -> Array:
        """Standard normal rows, with the covariance C."""
        return z * self.factor[None] if self.diagonal else matmul(z, self.factor.T)


class Rates(NamedTuple):
    """The tutorial's Table 1, for a population size that may be traced."""

    centre: Array  # ln((λ + 1) / 2)
    positive_scale: Array
    negative_scale: Array
    weight_sum: Array
    mu_eff: Array
    c_sigma: Array
    d_sigma: Array
    c_c: Array
    c_1: Array
    c_mu: Array

    @classmethod
    def of(cls, n: int, size: Any, capacity: int, active: bool, diagonal: bool) -> "Rates":
        xp = namespace(size)
        rank = xp.arange(1, capacity + 1, dtype=size.dtype)
        centre = xp.log((size + 1) / 2)
        raw = xp.where(rank <= size, centre - xp.log(rank), 0)
        good, bad = xp.maximum(raw, 0), xp.maximum(-raw, 0)
        good_sum, bad_sum, good_squares, bad_squares = xp.sum(
            xp.stack([good, bad, good**2, bad**2]), axis=1
        )
        mu_eff, mu_eff_bad = good_sum**2 / good_squares, bad_sum**2 / bad_squares
        faster = (n + 2) / 3 if diagonal else 1  # Ros and Hansen, 2008
        c_1 = xp.minimum(faster * 2 / ((n + 1.3) ** 2 + mu_eff), 0.5)
        c_mu = faster * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)
        c_mu = xp.minimum(c_mu, 0.99 - c_1)
        bounds = [1 + c_1 / c_mu, 1 + 2 * mu_eff_bad / (mu_eff + 2), (1 - c_1 - c_mu) / (n * c_mu)]
        negative = xp.min(xp.stack(bounds)) * active
        c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        d_sigma = 1 + 2 * xp.maximum(xp.sqrt((mu_eff - 1) / (n + 1)) - 1, 0) + c_sigma
        c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        scales = 1 / good_sum, negative / bad_sum
        return cls(centre, *scales, 1 - negative, mu_eff, c_sigma, d_sigma, c_c, c_1, c_mu)


def recombine(rates: Rates, z: Array, rank: Array, diagonal: bool) -> tuple[Array, Array]:
    """Some samples' parts of the weighted mean and scatter of z. Ranks start at 0."""
    raw = rates.centre - jnp.log(rank.astype(z.dtype) + 1)
    positive = jnp.maximum(raw, 0) * rates.positive_scale
    negative = jnp.minimum(raw, 0) * rates.negative_scale * z.shape[1] / jnp.sum(z**2, axis=1)
    if diagonal:
        # A product of matrices would store all the squares first.
        return matmul(positive, z), jnp.sum((positive + negative)[:, None] * z * z, axis=0)
    scatter = matmul(((positive + negative)[:, None] * z).T, z)
    return jnp.sum(positive[:, None] * z, axis=0), scatter


def adapt(old: Gaussian, rates: Rates, mean_z: Array, scatter: Array) -> Gaussian:
    n, generation = len(old.mean), old.generation + 1
    c_sigma, c_c, c_1, c_mu = rates.c_sigma, rates.c_c, rates.c_1, rates.c_mu
    step = old.shape(mean_z[None])[0]
    gain = jnp.sqrt(c_sigma * (2 - c_sigma) * rates.mu_eff)
    sigma_path = (1 - c_sigma) * old.sigma_path + gain * mean_z
    expected = math.sqrt(n) * (1 - 1 / (4 * n) + 1 / (21 * n**2))
    length = jnp.linalg.norm(sigma_path) / expected
    steady = length / jnp.sqrt(1 - (1 - c_sigma) ** (2 * generation)) < 1.4 + 2 / (n + 1)
    gain = steady * jnp.sqrt(c_c * (2 - c_c) * rates.mu_eff)
    path = (1 - c_c) * old.covariance_path + gain * step
    kept = 1 + c_1 * ~steady * c_c * (2 - c_c) - c_1 - c_mu * rates.weight_sum
    if old.diagonal:
        change = kept + c_1 * (path / nonzero(old.factor)) ** 2 + c_mu * scatter
        factor = old.factor * jnp.sqrt(change)
    else:
        rest = kept * jnp.eye(n, dtype=path.dtype) + c_mu * scatter
        factor = matmul(old.factor, in_small_batches(_root_of_change, old.factor, path, c_1, rest))
    sigma = old.sigma * jnp.exp(jnp.minimum(c_sigma / rates.d_sigma * (length - 1), 1))
    # Only sigma * A matters; keeping A near 1 stops the two from drifting out of range.
    scale = jnp.max(jnp.abs(factor))
    mean = old.mean + old.sigma * step
    return Gaussian(mean, sigma * scale, factor / scale, sigma_path, path / scale, generation)


def _root_of_change(factor: Array, path: Array, c_1: Array, rest: Array) -> Array:
    white = lax.linalg.triangular_solve(factor, path[:, None], left_side=True, lower=True)
    return lax.linalg.cholesky(rest + c_1 * white * white.T, symmetrize_input=False)


def fold(y: Array) -> Array:
    """The real line onto [0, 1]: the identity inside, mirrored at the bounds, and smooth."""
    period = 2 + 4 * _MARGIN
    y = y - period * jnp.floor((y + _MARGIN) / period)
    y = jnp.where(y > 1 + _MARGIN, 2 + 2 * _MARGIN - y, y)
    return _bent(y, 0, 1)


def fold_once(y: Array, low: Array, high: Array) -> Array:
    """The same for bounds that are so far apart that one mirror each will do."""
    y = jnp.where(y < low - _MARGIN, 2 * (low - _MARGIN) - y, y)
    return _bent(jnp.where(y > high + _MARGIN, 2 * (high + _MARGIN) - y, y), low, high)


def _bent(y: Array, low: Any, high: Any) -> Array:
    lower = low + (y - low + _MARGIN) ** 2 / (4 * _MARGIN)
    upper = high - (high + _MARGIN - y) ** 2 / (4 * _MARGIN)
    return jnp.where(y < low + _MARGIN, lower, jnp.where(y > high - _MARGIN, upper, y))


def unfold(share: Array, low: Any = 0, high: Any = 1) -> Array:
    lower = low + jnp.sqrt(4 * _MARGIN * jnp.maximum(share - low, 0)) - _MARGIN
    upper = high + _MARGIN - jnp.sqrt(4 * _MARGIN * jnp.maximum(high - share, 0))
    return jnp.where(share < low + _MARGIN, lower, jnp.where(share > high - _MARGIN, upper, share))
