"""Estimates of the inverse Hessian for one local search: BFGS, or L-BFGS for many variables."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.numerics.geometry import nonzero

_DENSE_LIMIT = 40
_PAIRS = 6
# BFGS soon corrects an estimate that is too large, and takes long over one that is too small.
_FIRST_SCALE = 1e4


def secant_terms(step: Array, change: Array, product: Array) -> tuple[Array, Array]:
    """The u and v with which BFGS's update is H + uv' + vu', from s, y and Hy, for s'y above 0.

    Written out, it is H + (1 + y'Hy / s'y) ss' / s'y - (Hy s' + s y'H) / s'y.
    """
    curvature = jnp.sum(step * change)
    return (1 + jnp.sum(change * product) / curvature) / 2 * step - product, step / curvature


class Dense(NamedTuple):
    matrix: Array

    def restarted(self) -> "Dense":
        return Dense(jnp.eye(len(self.matrix), dtype=self.matrix.dtype) * _FIRST_SCALE)

    def updated(self, step: Array, change: Array) -> "Dense":
        return self.plus(*secant_terms(step, change, self.times(change)))

    def plus(self, one: Array, other: Array) -> "Dense":
        return Dense(self.matrix + (jnp.outer(one, other) + jnp.outer(other, one)))

    def times(self, vector: Array) -> Array:
        """It is symmetric, and a sum down the columns is the one that a CPU vectorises."""
        return jnp.sum(self.matrix * vector[:, None], axis=0)


class Limited(NamedTuple):
    """The latest pairs first. An empty place has the weight 0."""

    steps: tuple[Array, ...]
    changes: tuple[Array, ...]
    weights: tuple[Array, ...]

    def restarted(self) -> "Limited":
        return self._replace(weights=tuple(jnp.zeros_like(weight) for weight in self.weights))

    def updated(self, step: Array, change: Array) -> "Limited":
        newest = step, change, 1 / jnp.sum(step * change)
        return Limited(*((new, *old[:-1]) for new, old in zip(newest, self, strict=True)))

    def times(self, vector: Array) -> Array:
        """Nocedal's two loops."""
        pairs, parts = list(zip(*self, strict=True)), []
        for step, change, weight in pairs:
            parts.append(weight * jnp.sum(step * vector))
            # Without the barrier XLA would compute every earlier vector again for each later one.
            vector = lax.optimization_barrier(vector - parts[-1] * change)
        vector /= nonzero(self.weights[0] * jnp.sum(self.changes[0] ** 2))
        for (step, change, weight), part in zip(pairs[::-1], parts[::-1], strict=True):
            vector = lax.optimization_barrier(
                vector + (part - weight * jnp.sum(change * vector)) * step
            )
        return vector


def empty_estimate(zeros: Array) -> Dense | Limited:
    if len(zeros) <= _DENSE_LIMIT:
        return Dense(jnp.diag(zeros))
    return Limited((zeros,) * _PAIRS, (zeros,) * _PAIRS, (zeros[0],) * _PAIRS)
