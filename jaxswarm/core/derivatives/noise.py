"""The noise floor of a black-box function, such as a simulator that prints six digits.

A difference over the usual tiny step is then 0 or noise, so the steps must be longer.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics.geometry import nonzero

_MOST_DIGITS = 11  # more are enough for the usual steps
_LEAST_SEEN = 3  # values; a smooth function is round too at a round point
_GUESS = 1e-5  # the relative noise of values that have every digit, but are not smooth
_MOST_CHANGE = 1e4  # of a step's square, as a long one may have met far more than a parabola
#: The linearity test goes this part of all the steps at once. No round share, to avoid a grid.
PART = 0.618
_MOST_MISSED, _ROUNDING = 1e-3, 1e-11  # of what the steps have changed; and of the signal


class Noise(NamedTuple):
    """What one local search has seen of it."""

    digits: Array  # the most significant ones in any value
    place: Array  # the finest decimal place of any
    is_single: Array  # whether float32 holds them all
    seen: Array  # the number of those values
    #: Whether differences are noise though the values have every digit, as for a loss that is
    #: computed from a printout. A plateau looks the same, so each local search tests it anew.
    is_rough: Array
    is_untested: Array
    curvature: Array  # along each variable, from the last central differences; or 0

    @classmethod
    def unknown(cls, zeros: Array) -> "Noise":
        zero = zeros[0]
        return cls(zero, zero + jnp.inf, zero == 0, zero, zero != 0, zero == 0, zeros)

    def at_new_start(self) -> "Noise":
        no = jnp.zeros_like(self.is_rough)
        return self._replace(is_rough=no, is_untested=~no, curvature=0 * self.curvature)

    @property
    def matters(self) -> Array:
        is_rounded = self.is_single | (self.digits <= _MOST_DIGITS)
        return ((self.seen >= _LEAST_SEEN) & is_rounded) | self.is_rough

    def floor(self, value: Array) -> Array:
        """The least change that shows in this value; 0 for a smooth function."""
        size = jnp.where(jnp.isfinite(value), jnp.abs(value), 0)
        is_seen = self.seen >= _LEAST_SEEN
        decimal = jnp.maximum(10 ** (_exponent(size) + 1 - self.digits), self.place)
        binary = size * jnp.where(is_seen & self.is_single, np.finfo(np.float32).eps, _GUESS)
        return self.matters * jnp.where(is_seen & (self.digits <= _MOST_DIGITS), decimal, binary)

    def with_values(self, values: Array) -> "Noise":
        """With the digits of more values."""
        size, limits = jnp.abs(values), jnp.finfo(values.dtype)
        counts = (size > limits.tiny**0.5) & (size < limits.max**0.5)
        size = jnp.where(counts, size, 1)
        tried = np.arange(1, _MOST_DIGITS + 1, dtype=size.dtype)
        scaled = size[:, None] * 10 ** (tried - 1 - _exponent(size)[:, None])
        is_whole = jnp.abs(scaled - jnp.round(scaled)) <= 16 * limits.eps * scaled
        digits = jnp.min(jnp.where(is_whole, tried, jnp.inf), axis=1)
        places = jnp.where(counts, 10 ** (_exponent(size) + 1 - digits), jnp.inf)
        return self._replace(
            digits=jnp.maximum(self.digits, jnp.max(digits)),
            place=jnp.minimum(self.place, jnp.min(places)),
            is_single=self.is_single & jnp.all(jnp.frexp(size)[0] * 2**24 % 1 == 0),
            seen=self.seen + jnp.sum(counts, dtype=size.dtype),
        )

    def with_curvature(self, second: Array, steps: Array, wanted: Array) -> tuple["Noise", Array]:
        """From `second` differences over these steps, which should be about as large as `wanted`.
        Also whether any step was far too long.
        """
        ratios = jnp.abs(second) / wanted
        known = (steps > 0) & jnp.isfinite(ratios)
        ratios = jnp.clip(ratios, _MOST_CHANGE**-0.5, _MOST_CHANGE)
        curvature = jnp.where(known, ratios * wanted / nonzero(steps**2), self.curvature)
        too_long = (ratios == _MOST_CHANGE) & (curvature > 2 * self.curvature)
        return self._replace(curvature=curvature), jnp.any(known & too_long)


def is_nonlinear(centre: Array, changes: Array, tested: Array) -> Array:
    """For each signal: whether its `changes` along the axes fail to predict its value after a
    `PART` of all those steps at once. Steps of the usual size leave only noise to blame.
    """
    missed = jnp.abs(tested - centre - PART * jnp.sum(changes, axis=-2))
    allowed = _MOST_MISSED * jnp.sum(jnp.abs(changes), axis=-2) + _ROUNDING * jnp.abs(centre)
    return (missed > allowed) & (missed < jnp.inf)


def _exponent(size: Array) -> Array:
    return jnp.floor(jnp.log10(size))
