"""Test problems with several objectives, for `js.pareto`.

They are those of Zitzler, Deb and Thiele (2000), and of Deb, Thiele, Laumanns and Zitzler (2005).
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.inputs.checks import unknown, whole_number
from jaxswarm.problem.spaces import Box
from jaxswarm.suite.benchmark import Benchmark

_ZDT_DIMS = {1: 30, 2: 30, 3: 30, 4: 10, 6: 10}  # the fifth is on bits
_DTLZ_DISTANCES = {1: 5, 2: 10, 3: 10, 4: 10, 5: 10, 6: 10, 7: 20}


def zdt(number: int, dim: int | None = None) -> Benchmark:
    """A ZDT problem with two objectives, whose `fun` and `space` go to `js.pareto`.

    Args:
        number: 1, 2, 3, 4 or 6.
        dim: by default the paper's.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    References:
        E. Zitzler, K. Deb and L. Thiele, "Comparison of multiobjective evolutionary algorithms",
        *Evolutionary Computation* 8(2), 2000.

    Examples:
        >>> import jaxswarm as js
        >>> js.suite.zdt(1).space.dim
        30
    """
    if number not in _ZDT_DIMS:
        raise ValueError(unknown("ZDT problem", number, _ZDT_DIMS))
    dim = whole_number("dim", _ZDT_DIMS[number] if dim is None else dim, 2)
    lower, upper = np.full((2, dim), [[-5.0], [5]] if number == 4 else [[0.0], [1]])
    lower[0], upper[0] = 0, 1
    return Benchmark(f"zdt{number}", functools.partial(_zdt, number), Box(lower, upper))


def _zdt(number: int, x: Array) -> Array:
    first, rest = x[0], x[1:]
    g = 1 + 9 * jnp.mean(rest)
    if number == 4:
        g = 1 + jnp.sum(rest**2 + 10 - 10 * jnp.cos(4 * np.pi * rest))
    if number == 6:
        first = 1 - jnp.exp(-4 * first) * jnp.sin(6 * np.pi * first) ** 6
        g = 1 + 9 * jnp.mean(rest) ** 0.25
    h = 1 - (first / g) ** 2 if number in (2, 6) else 1 - jnp.sqrt(first / g)
    if number == 3:
        h -= first / g * jnp.sin(10 * np.pi * first)
    return jnp.stack([first, g * h])


def dtlz(number: int, objectives: int = 3, dim: int | None = None) -> Benchmark:
    """A DTLZ problem, whose `fun` and `space` go to `js.pareto`.

    Args:
        number: from 1 to 7.
        objectives: how many.
        dim: by default the paper's.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    References:
        K. Deb, L. Thiele, M. Laumanns and E. Zitzler, "Scalable test problems for evolutionary
        multiobjective optimization", 2005.

    Examples:
        >>> import jaxswarm as js
        >>> js.suite.dtlz(2, objectives=3).space.dim
        12
    """
    if number not in _DTLZ_DISTANCES:
        raise ValueError(unknown("DTLZ problem", number, _DTLZ_DISTANCES))
    objectives = whole_number("objectives", objectives, 2)
    dim = objectives - 1 + _DTLZ_DISTANCES[number] if dim is None else dim
    box = Box(0, 1, whole_number("dim", dim, objectives))
    return Benchmark(f"dtlz{number}", functools.partial(_dtlz, number, objectives), box)


def _dtlz(number: int, objectives: int, x: Array) -> Array:
    place, rest = x[: objectives - 1], x[objectives - 1 :]
    if number == 7:
        g = 2 + 9 * jnp.mean(rest)
        return jnp.append(
            place, g * (objectives - jnp.sum(place / g * (1 + jnp.sin(3 * np.pi * place))))
        )
    g = jnp.sum(rest**0.1) if number == 6 else jnp.sum((rest - 0.5) ** 2)
    if number in (1, 3):
        g = 100 * (g + jnp.sum(1 - jnp.cos(20 * np.pi * (rest - 0.5))))
    if number == 1:
        return (1 + g) / 2 * _products(place, 1 - place)
    if number in (5, 6):
        place = place.at[1:].set((1 + 2 * g * place[1:]) / (2 + 2 * g))
    angles = np.pi / 2 * (place**100 if number == 4 else place)
    return (1 + g) * _products(jnp.cos(angles), jnp.sin(angles))


def _products(onward: Array, closing: Array) -> Array:
    """Objective i has all but the last i of `onward`, and then one of `closing`."""
    return (jnp.cumprod(jnp.insert(onward, 0, 1)) * jnp.append(closing, 1))[::-1]
