"""The 24 noiseless BBOB functions (Hansen, Finck, Ros and Auger, INRIA report RR-6829, 2009).

Each takes a point and an instance's data, and is 0 at the optimum. `R` and `Q` are its rotations.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics.geometry import matmul
from jaxswarm.suite.functions import first_or, power

Data = dict[str, Any]


def _ramp(x: Array) -> np.ndarray:
    """From 0 to 1 over the variables."""
    return np.linspace(0, 1, len(x), dtype=x.dtype)


def _conditioned(x: Array, condition: float) -> Array:
    return x * condition ** (_ramp(x) / 2)


def _oscillated(x: Array) -> Array:
    log = jnp.log(jnp.abs(jnp.where(x == 0, 1, x)))
    first, second = jnp.where(x > 0, 10, 5.5), jnp.where(x > 0, 7.9, 3.1)
    return x * jnp.exp(0.049 * (jnp.sin(first * log) + jnp.sin(second * log)))


def _skewed(x: Array, strength: float) -> Array:
    """It has no `where`, which would keep a CPU from vectorising what comes before."""
    log = jnp.log(jnp.maximum(x, jnp.finfo(x.dtype).tiny))
    return x * jnp.exp(strength * _ramp(x) * jnp.exp(log / 2) * log)


def _penalty(x: Array) -> Array:
    return jnp.sum(jnp.maximum(jnp.abs(x) - 5, 0) ** 2)


def _turned(x: Array, d: Data) -> Array:
    return matmul(d["R"], x - d["optimum"])


def _rastrigin(z: Array) -> Array:
    return jnp.sum(10 * (1 - jnp.cos(2 * np.pi * z)) + z**2)


def _valley(z: Array) -> Array:
    return 100 * (z[:-1] ** 2 - z[1:]) ** 2 + (z[:-1] - 1) ** 2


def valley_scale(dim: int) -> float:
    return max(1, dim**0.5 / 8)


def sphere(x: Array, d: Data) -> Array:
    return jnp.sum((x - d["optimum"]) ** 2)


def ellipsoid(x: Array, d: Data) -> Array:
    return jnp.sum(_conditioned(_oscillated(x - d["optimum"]), 1e6) ** 2)


def rastrigin(x: Array, d: Data) -> Array:
    return _rastrigin(_conditioned(_skewed(_oscillated(x - d["optimum"]), 0.2), 10))


def bueche_rastrigin(x: Array, d: Data) -> Array:
    z = _conditioned(_oscillated(x - d["optimum"]), 10)
    steeper = np.where(np.arange(len(x)) % 2 == 0, 9, 0).astype(x.dtype)
    return _rastrigin(z + steeper * jnp.maximum(z, 0)) + 100 * _penalty(x)


def linear_slope(x: Array, d: Data) -> Array:
    return jnp.sum(10 ** _ramp(x) * jnp.maximum(5 - x * d["optimum"] / 5, 0))


def attractive_sector(x: Array, d: Data) -> Array:
    z = matmul(d["Q"], _conditioned(_turned(x, d), 10))
    return _oscillated(jnp.sum(jnp.where(z * d["optimum"] > 0, 100 * z, z) ** 2)) ** 0.9


def step_ellipsoid(x: Array, d: Data) -> Array:
    z = _conditioned(_turned(x, d), 10)
    steps = jnp.where(jnp.abs(z) > 0.5, jnp.floor(0.5 + z), jnp.floor(0.5 + 10 * z) / 10)
    bowl = jnp.sum(_conditioned(matmul(d["Q"], steps), 100) ** 2)
    return 0.1 * jnp.maximum(jnp.abs(z[0]) / 1e4, bowl) + _penalty(x)


def rosenbrock(x: Array, d: Data) -> Array:
    return jnp.sum(_valley(valley_scale(len(x)) * (x - d["optimum"]) + 1))


def rotated_rosenbrock(x: Array, d: Data) -> Array:
    return jnp.sum(_valley(valley_scale(len(x)) * matmul(d["R"], x) + 0.5))


def rotated_ellipsoid(x: Array, d: Data) -> Array:
    return jnp.sum(_conditioned(_oscillated(_turned(x, d)), 1e6) ** 2)


def discus(x: Array, d: Data) -> Array:
    return jnp.sum(first_or(1e6, 1, x) * _oscillated(_turned(x, d)) ** 2)


def bent_cigar(x: Array, d: Data) -> Array:
    return jnp.sum(first_or(1, 1e6, x) * matmul(d["R"], _skewed(_turned(x, d), 0.5)) ** 2)


def sharp_ridge(x: Array, d: Data) -> Array:
    z = matmul(d["Q"], _conditioned(_turned(x, d), 10))
    along = math.ceil(len(x) / 40)  # COCO widens the ridge in many variables
    return jnp.sum(z[:along] ** 2) / along + 100 * jnp.sqrt(jnp.sum(z[along:] ** 2) / along)


def different_powers(x: Array, d: Data) -> Array:
    return jnp.sqrt(jnp.sum(power(jnp.abs(_turned(x, d)), 2 + 4 * _ramp(x))))


def rotated_rastrigin(x: Array, d: Data) -> Array:
    z = matmul(d["Q"], _skewed(_oscillated(_turned(x, d)), 0.2))
    return _rastrigin(matmul(d["R"], _conditioned(z, 10)))


def weierstrass(x: Array, d: Data) -> Array:
    z = matmul(d["R"], _conditioned(matmul(d["Q"], _oscillated(_turned(x, d))), 0.01))
    sizes, rates = (np.power(base, np.arange(12), dtype=x.dtype)[None] for base in (0.5, 3))
    waves = jnp.sum(sizes * (1 + jnp.cos(2 * np.pi * (z[:, None] + 0.5) * rates))) / len(x)
    return 10 * waves**3 + 10 / len(x) * _penalty(x)


def _schaffer(x: Array, d: Data, condition: float) -> Array:
    z = _conditioned(matmul(d["Q"], _skewed(_turned(x, d), 0.5)), condition)
    squares = z[:-1] ** 2 + z[1:] ** 2
    return jnp.mean(
        power(squares, 0.25) * (1 + jnp.sin(50 * power(squares, 0.1)) ** 2)
    ) ** 2 + 10 * _penalty(x)


def schaffer(x: Array, d: Data) -> Array:
    return _schaffer(x, d, 10)


def ill_conditioned_schaffer(x: Array, d: Data) -> Array:
    return _schaffer(x, d, 1000)


def griewank_rosenbrock(x: Array, d: Data) -> Array:
    terms = _valley(valley_scale(len(x)) * matmul(d["R"], x) + 0.5)
    return 10 * jnp.mean(terms / 4000 - jnp.cos(terms)) + 10


def schwefel(x: Array, d: Data) -> Array:
    best = 2 * jnp.abs(d["optimum"])
    away = 2 * jnp.sign(d["optimum"]) * x - best
    z = 100 * (_conditioned(away + 0.25 * jnp.pad(away[:-1], (1, 0)), 10) + best)
    return (
        4.189828872724339
        - jnp.mean(z * jnp.sin(jnp.sqrt(jnp.abs(z)))) / 100
        + 100 * _penalty(z / 100)
    )


def gallagher(x: Array, d: Data) -> Array:
    squares = jnp.sum(d["scales"] * (matmul(d["R"], x)[None] - d["places"]) ** 2, axis=1)
    highest = jnp.exp(jnp.max(jnp.log(d["heights"]) - squares / (2 * len(x))))
    return _oscillated(10 - highest) ** 2 + _penalty(x)


def katsuura(x: Array, d: Data) -> Array:
    z, n = matmul(d["Q"], _conditioned(_turned(x, d), 100)), len(x)
    powers = np.power(2, np.arange(1, 33), dtype=x.dtype)[None]
    rests = jnp.sum(jnp.abs(powers * z[:, None] - jnp.round(powers * z[:, None])) / powers, axis=1)
    product = jnp.sum(jnp.log1p(np.arange(1, n + 1, dtype=x.dtype) * rests)) * 10 / n**1.2
    return 10 / n**2 * jnp.expm1(product) + _penalty(x)


def lunacek(x: Array, d: Data) -> Array:
    n, y = len(x), 2 * jnp.sign(d["optimum"]) * x
    depth = 1 - 1 / (2 * (n + 20) ** 0.5 - 8.2)
    other = -(((2.5**2 - 1) / depth) ** 0.5)
    funnels = jnp.minimum(jnp.sum((y - 2.5) ** 2), n + depth * jnp.sum((y - other) ** 2))
    z = matmul(d["Q"], _conditioned(matmul(d["R"], y - 2.5), 100))
    return funnels + 10 * jnp.sum(1 - jnp.cos(2 * np.pi * z)) + 1e4 * _penalty(x)
