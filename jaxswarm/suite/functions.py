"""The test functions, as minimisation, each of one point."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def power(base: Array, exponent: Any) -> Array:
    """Of a base that is not negative. A CPU computes `**` one number at a time."""
    return jnp.exp(exponent * jnp.log(jnp.maximum(base, jnp.finfo(base.dtype).tiny))) * jnp.sign(
        base
    )


def first_or(first: float, others: float, x: Array) -> np.ndarray:
    """A weight for each variable. XLA is quicker with weights than with slices."""
    return np.where(np.arange(len(x)) == 0, first, others).astype(x.dtype)


def sphere(x: Array) -> Array:
    return jnp.sum(x**2)


def schwefel_2_22(x: Array) -> Array:
    return jnp.sum(jnp.abs(x)) + jnp.prod(jnp.abs(x))


def schwefel_1_2(x: Array) -> Array:
    return jnp.sum(jnp.cumsum(x) ** 2)


def rosenbrock(x: Array) -> Array:
    return jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (x[:-1] - 1) ** 2)


def schwefel(x: Array) -> Array:
    return -jnp.sum(x * jnp.sin(jnp.sqrt(jnp.abs(x))))


def rastrigin(x: Array) -> Array:
    return jnp.sum(x**2 + 10 * (1 - jnp.cos(2 * jnp.pi * x)))


def griewank(x: Array) -> Array:
    divisors = jnp.sqrt(jnp.arange(1, len(x) + 1, dtype=jnp.result_type(x, float)))
    return jnp.sum(x**2) / 4000 + (1 - jnp.prod(jnp.cos(x / divisors)))


def ackley(x: Array) -> Array:
    funnel = 1 - jnp.exp(-0.2 * jnp.sqrt(jnp.mean(x**2)))
    return 20 * funnel + (jnp.e - jnp.exp(jnp.mean(jnp.cos(2 * jnp.pi * x))))


def ackley_minus_20(x: Array) -> Array:
    return ackley(x) - 20


def himmelblau(x: Array) -> Array:
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def skin(x: Array) -> Array:
    ripples = (jnp.cos(2 * x**2) - 1.1) ** 2
    return ripples[1] - ripples[0] - jnp.sum((jnp.sin(x / 2) - 1.2) ** 2)


def multi(x: Array) -> Array:
    return -jnp.sum(x * jnp.sin(4 * jnp.pi * x)) - 1


def root(x: Array) -> Array:
    return -1 / (1 + jnp.abs((x[0] + 1j * x[1]) ** 6 - 1))


def schaffer(x: Array) -> Array:
    squared = jnp.sum(x**2)
    return -0.5 + (jnp.sin(jnp.sqrt(squared)) ** 2 - 0.5) / (1 + 0.001 * squared)


def trapfall(x: Array) -> Array:
    distances = jnp.sqrt(jnp.abs(jnp.sin(x[0] - 1))) + jnp.sqrt(jnp.abs(jnp.sin(x[1] + 2)))
    return jnp.sqrt(jnp.abs(jnp.sin(jnp.sin(distances)))) - 1
