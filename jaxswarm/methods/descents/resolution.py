"""How coarse a host function's values are, as when a simulator prints six digits.

A difference over the usual tiny step is then 0 or noise, so the steps must be longer.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Points
from jaxswarm.numerics.geometry import nonzero

_MOST_DIGITS = 11  # more are enough for the usual steps
_LEAST_SEEN = 3  # values; a smooth function is round too at a round point
_CLEAR = 1000  # times the resolution, which a step's curvature should add
_MOST_CHANGE = 1e4  # of a step's square, as a long one may have met far more than a parabola
_STEP = 1e-5  # of such a value, as a guess


class Resolution(NamedTuple):
    digits: Array  # the most significant ones in any value
    place: Array  # the finest decimal place of any
    is_single: Array  # whether float32 holds them all
    seen: Array
    #: Whether the values move in steps though they have every digit, as a loss does that is
    #: computed from a simulator's printout. A plateau looks the same, so it holds for one descent.
    has_steps: Array
    bends: Array  # each variable's curvature at a descent's last point, or 0

    @classmethod
    def of(cls, points: Points) -> "Resolution":
        zero = jnp.zeros((), points.value.dtype)
        flat = jnp.zeros(points.x.shape[-1], zero.dtype)
        return cls(zero, zero + jnp.inf, zero == 0, zero, zero != 0, flat).noting(points)

    def noting(self, points: Points) -> "Resolution":
        size, limits = jnp.abs(points.value), jnp.finfo(points.value.dtype)
        telling = (size > limits.tiny**0.5) & (size < limits.max**0.5)
        size = jnp.where(telling, size, 1)
        counts = np.arange(1, _MOST_DIGITS + 1, dtype=size.dtype)
        scaled = size[:, None] * 10 ** (counts - 1 - _power(size)[:, None])
        whole = jnp.abs(scaled - jnp.round(scaled)) <= 16 * limits.eps * scaled
        digits = jnp.min(jnp.where(whole, counts, jnp.inf), axis=1)
        places = jnp.where(telling, 10 ** (_power(size) + 1 - digits), jnp.inf)
        single = jnp.frexp(size)[0] * 2**24 % 1 == 0
        return self._replace(
            digits=jnp.maximum(self.digits, jnp.max(digits)),
            place=jnp.minimum(self.place, jnp.min(places)),
            is_single=self.is_single & jnp.all(single),
            seen=self.seen + jnp.sum(telling, dtype=size.dtype),
        )

    @property
    def is_coarse(self) -> Array:
        is_rounded = self.is_single | (self.digits <= _MOST_DIGITS)
        return ((self.seen >= _LEAST_SEEN) & is_rounded) | self.has_steps

    def at(self, value: Array) -> Array:
        """The least change that shows in this value; 0 for a smooth function."""
        size = jnp.where(jnp.isfinite(value), jnp.abs(value), 0)
        decimal = jnp.maximum(10 ** (_power(size) + 1 - self.digits), self.place)
        binary = size * jnp.where(self.is_single, np.finfo(np.float32).eps, _STEP)
        return self.is_coarse * jnp.where(
            self.is_coarse & (self.digits <= _MOST_DIGITS), decimal, binary
        )

    def longest_steps(self, value: Array) -> Array:
        """Longer ones add no clarity, and in a loose box they would step over every feature."""
        steps = jnp.sqrt(_CLEAR * self.at(value) / nonzero(self.bends))
        return jnp.where((self.bends > 0) & (steps > 0), steps, jnp.inf)

    def bent(self, centre: Points, probed: Points) -> tuple["Resolution", Array]:
        """After probes to both sides along the axes; and whether any was far too long."""
        one, other = jnp.split(probed.value - centre.value, 2)
        steps = jnp.maximum(*jnp.split(jnp.abs(probed.x - centre.x[None]), 2))
        wanted = _CLEAR * self.at(centre.value)
        shares = jnp.abs(one + other) / wanted
        known = (steps > 0) & jnp.isfinite(shares)[:, None]
        shares = jnp.clip(shares, 1 / _MOST_CHANGE**0.5, _MOST_CHANGE)[:, None]
        bends = jnp.max(jnp.where(known, shares * wanted / nonzero(steps**2), 0), axis=0)
        new = self._replace(bends=jnp.where(jnp.any(known, axis=0), bends, self.bends))
        return new, jnp.any(known & (shares == _MOST_CHANGE) & (bends > 2 * self.bends)[None])


def _power(size: Array) -> Array:
    return jnp.floor(jnp.log10(size))
