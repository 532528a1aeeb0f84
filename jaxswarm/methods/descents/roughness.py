"""Whether a host function is too rough for the usual tiny differences.

It is if they fail to foretell what a part of all their steps at once changes. That no output
changes is no sure sign, as one variable that is far from 0 changes them all.
"""

import jax.numpy as jnp
from jax import Array

from jaxswarm.numerics.geometry import norm

_PART = 0.618
_MOST_MISSED = 1e-3  # of what the steps have changed
_ROUNDING = 1e-11  # of the outputs


def trials(x: Array, probes: Array) -> Array:
    """For a row of positions, each with one probe for each variable."""
    return x + _PART * jnp.sum(probes - x[:, None], axis=1)


def is_rough(here: Array, beside: Array, tested: Array) -> Array:
    """From the outputs at those three kinds of point, along the last axis."""
    changes = beside - here[:, None]
    missed = norm(tested - here - _PART * jnp.sum(changes, axis=1))
    allowed = _MOST_MISSED * jnp.sum(norm(changes), axis=1) + _ROUNDING * norm(here)
    return (missed > allowed) & (missed < jnp.inf)
