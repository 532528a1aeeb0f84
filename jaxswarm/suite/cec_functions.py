"""The basic functions of the CEC competitions, of a shifted, scaled and rotated point."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.suite.functions import first_or, power


class Basic(NamedTuple):
    fun: Callable[..., Array]
    scale: float  # from the box of ±100 to the function's own
    #: For a function of each variable and the next: whether the last one has the first as its next.
    is_cyclic: bool | None = None

    def rows(self, matrix: np.ndarray) -> tuple[np.ndarray, ...]:
        """A matrix for each argument. XLA is quicker with another product than with a slice."""
        matrix = self.scale * matrix
        if self.is_cyclic is None:
            return (matrix,)
        return (
            (matrix, np.roll(matrix, -1, axis=0)) if self.is_cyclic else (matrix[:-1], matrix[1:])
        )


def _counting(z: Array) -> np.ndarray:
    return np.arange(1, len(z) + 1, dtype=z.dtype)


def _zakharov(z: Array) -> Array:
    moment = jnp.sum(_counting(z) * z) / 2
    return jnp.sum(z**2) + moment**2 + moment**4


def _valley(z: Array, following: Array) -> Array:
    return 100 * ((z + 1) ** 2 - (following + 1)) ** 2 + z**2


def _schaffer_f6(z: Array, following: Array) -> Array:
    squares = z**2 + following**2
    return jnp.sum(0.5 + (jnp.sin(jnp.sqrt(squares)) ** 2 - 0.5) / (1 + 0.001 * squares) ** 2)


def _schaffer_f7(z: Array, following: Array) -> Array:
    radii = jnp.sqrt(z**2 + following**2)
    return jnp.mean(jnp.sqrt(radii) * (1 + jnp.sin(50 * power(radii, 0.2)) ** 2)) ** 2


def levy(z: Array) -> Array:
    """Each variable has one of two ripples, and the first has a further one."""
    w, is_last = 1 + z / 4, first_or(1, 0, z)[::-1]
    ripples = (10 - 9 * is_last) * jnp.sin(np.pi * (1 + is_last) * w + (1 - is_last)) ** 2
    return jnp.sum((w - 1) ** 2 * (1 + ripples) + first_or(1, 0, z) * jnp.sin(np.pi * w) ** 2)


def _schwefel(z: Array) -> Array:
    z = z + 420.9687462275036
    size = jnp.abs(z)
    beyond, periods = jnp.maximum(size - 500, 0), jnp.floor(size / 500)
    # Beyond 500 the code folds a size back, to 500 - size % 500. XLA's remainder is slow.
    folded = size + jnp.minimum(periods, 1) * (500 * (periods + 1) - 2 * size)
    waves = jnp.sign(z) * folded * jnp.sin(jnp.sqrt(jnp.abs(folded)))
    return jnp.sum(418.9828872724338 - waves + (beyond / 100) ** 2 / len(z))


def _ackley(z: Array) -> Array:
    funnel = 20 * jnp.exp(-0.2 * jnp.sqrt(jnp.mean(z**2)))
    return np.e + 20 - funnel - jnp.exp(jnp.mean(jnp.cos(2 * np.pi * z)))


def _weierstrass(z: Array) -> Array:
    sizes, rates = (np.power(base, np.arange(21), dtype=z.dtype)[None] for base in (0.5, 3))
    return jnp.sum(sizes * (1 + jnp.cos(2 * np.pi * rates * (z[:, None] + 0.5))))


def _griewank(z: Array) -> Array:
    return 1 + jnp.sum(z**2) / 4000 - jnp.prod(jnp.cos(z / np.sqrt(_counting(z))))


def _katsuura(z: Array) -> Array:
    powers, n = np.power(2, np.arange(1, 33), dtype=z.dtype)[None], len(z)
    rests = jnp.sum(
        jnp.abs(powers * z[:, None] - jnp.round(powers * z[:, None])) * (1 / powers), axis=1
    )
    return 10 / n**2 * jnp.expm1(jnp.sum(jnp.log1p(_counting(z) * rests)) * 10 / n**1.2)


def _happy_cat(z: Array) -> Array:
    squares, total = jnp.sum((z - 1) ** 2), jnp.sum(z - 1)
    return jnp.abs(squares - len(z)) ** 0.25 + (squares / 2 + total) / len(z) + 0.5


def _hgbat(z: Array) -> Array:
    squares, total = jnp.sum((z - 1) ** 2), jnp.sum(z - 1)
    return jnp.sqrt(jnp.abs(squares**2 - total**2)) + (squares / 2 + total) / len(z) + 0.5


def _griewank_rosenbrock(z: Array, following: Array) -> Array:
    terms = _valley(z, following)
    return jnp.sum(terms**2 / 4000 - jnp.cos(terms) + 1)


def _lunacek(z: Array, turned: Array) -> Array:
    """The funnels are in `z`, and the ripples in `turned`."""
    n = len(z)
    depth = 1 - 1 / (2 * (n + 20) ** 0.5 - 8.2)
    apart = 2.5 + ((2.5**2 - 1) / depth) ** 0.5
    funnels = jnp.minimum(jnp.sum(z**2), n + depth * jnp.sum((z + apart) ** 2))
    return funnels + 10 * jnp.sum(1 - jnp.cos(2 * np.pi * turned))


BASICS = {
    "cigar": Basic(lambda z: jnp.sum(first_or(1, 1e6, z) * z**2), 1),
    "powers": Basic(lambda z: jnp.sum(power(jnp.abs(z), _counting(z))), 1),
    "zakharov": Basic(_zakharov, 1),
    "rosenbrock": Basic(lambda *pairs: jnp.sum(_valley(*pairs)), 0.02048, False),
    "rastrigin": Basic(lambda z: jnp.sum(z**2 + 10 * (1 - jnp.cos(2 * np.pi * z))), 0.0512),
    "schaffer_f6": Basic(_schaffer_f6, 1, True),
    "schaffer_f7": Basic(_schaffer_f7, 1, False),
    "lunacek": Basic(_lunacek, 1),
    "levy": Basic(levy, 1),
    "levy_2017": Basic(lambda z: levy(z - 1), 1),
    "schwefel": Basic(_schwefel, 10),
    "ellipsoid": Basic(lambda z: jnp.sum(np.logspace(0, 6, len(z), dtype=z.dtype) * z**2), 1),
    "discus": Basic(lambda z: jnp.sum(first_or(1e6, 1, z) * z**2), 1),
    "ackley": Basic(_ackley, 1),
    "weierstrass": Basic(_weierstrass, 0.005),
    "griewank": Basic(_griewank, 6),
    "katsuura": Basic(_katsuura, 0.05),
    "happy_cat": Basic(_happy_cat, 0.05),
    "hgbat": Basic(_hgbat, 0.05),
    "griewank_rosenbrock": Basic(_griewank_rosenbrock, 0.05, True),
}
