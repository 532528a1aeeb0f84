"""The rules for a particle swarm's inertia weight."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.numerics.geometry import nonzero

RULES = ("linear", "nonlinear", "random", "fuzzy")
FIRST, LAST = 0.9, 0.4

# The supports of Low, Medium and High, and the change in w for each pair of them.
_VALUE_SETS = ((0.0, 0.06), (0.05, 0.4), (0.3, 1.0))
_WEIGHT_SETS = ((0.2, 0.6), (0.4, 0.9), (0.6, 1.1))
_FUZZY_CHANGES = np.array([[0, -0.02, -0.02], [0.05, 0, -0.02], [0.05, 0, 0]])


def next_inertia(search: Search, rule: Any, previous: Array, scaled_best: Array) -> Any:
    """This iteration's weight. `scaled_best`, in [0, 1], is read by the fuzzy rule alone."""
    if not isinstance(rule, str):
        return search.scheduled(rule)
    if rule == "linear":
        return search.scheduled((FIRST, LAST))
    if rule == "nonlinear":
        return (previous - LAST) * (1 - search.progress) + LAST
    if rule == "random":
        return jnp.clip(0.72 + 0.1 * search.draws.normal(), 0, 1)
    strengths = jnp.outer(
        _memberships(scaled_best, _VALUE_SETS), _memberships(previous, _WEIGHT_SETS)
    )
    changes = _FUZZY_CHANGES.astype(search.dtype)
    return previous + jnp.sum(strengths * changes) / nonzero(jnp.sum(strengths))


def _memberships(value: Array, sets: tuple[tuple[float, float], ...]) -> Array:
    low, medium, high = ((value - start) / (end - start) for start, end in sets)
    return jnp.clip(jnp.stack([1 - low, 1 - jnp.abs(2 * medium - 1), high]), 0, 1)
