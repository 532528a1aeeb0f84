"""The BBOB suite of the COCO platform: 24 functions, in any dimension and instance."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.inputs.checks import whole_number
from jaxswarm.problem.spaces import Box
from jaxswarm.suite import bbob_draws as draws
from jaxswarm.suite import bbob_functions as functions
from jaxswarm.suite.benchmark import Benchmark, Origin

_NAMES = """sphere ellipsoid rastrigin bueche_rastrigin linear_slope attractive_sector
    step_ellipsoid rosenbrock rotated_rosenbrock rotated_ellipsoid discus bent_cigar sharp_ridge
    different_powers rotated_rastrigin weierstrass schaffer ill_conditioned_schaffer
    griewank_rosenbrock schwefel gallagher gallagher katsuura lunacek"""
_SHARES_SEED_WITH = {4: 3, 18: 17}
_FAR = 1_000_000  # between the seeds of an instance's two rotations
# Which rotations a function has, and which of the two seeds COCO's code gives the first.
_ONE_ROTATION = {9: 0, 10: _FAR, 11: _FAR, 12: _FAR, 14: _FAR, 19: 0, 21: 0, 22: 0}
_TWO_ROTATIONS = {6: 0, 7: 0, 13: 0, 15: _FAR, 16: _FAR, 17: _FAR, 18: _FAR, 23: 0, 24: 0}


def bbob(number: int, dim: int, instance: int = 1) -> Benchmark:
    """A function of BBOB, the suite of the COCO platform, on [-5, 5].

    The minimum is up to 1000 from 0, so errors below 1e-4 need double precision.

    Args:
        number: from 1 to 24.
        dim: 2 or more.
        instance: which shift and rotation. It is data, so instances share a program.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    References:
        N. Hansen, S. Finck, R. Ros and A. Auger, INRIA report RR-6829, 2009.

    Examples:
        >>> import jaxswarm as js
        >>> js.suite.bbob(1, 2).minimum
        79.48
    """
    if whole_number("a BBOB function's number", number, 1) > 24:
        raise ValueError(f"BBOB has the functions 1 to 24, not {number}")
    number, dim = int(number), whole_number("dim of a BBOB function", dim, 2)
    instance = whole_number("instance", instance, 1)
    data = _data(number, dim, _SHARES_SEED_WITH.get(number, number) + 10_000 * instance)
    name = f"bbob_f{number:02d}"
    return Benchmark(
        f"{name}_i{instance}",
        functools.partial(_with_offset, getattr(functions, _NAMES.split()[number - 1]), data),
        Box(-5, 5, dim),
        data["offset"][0],
        data["optimum"],
        origin=Origin("bbob", number, instance, name),
    )


@functools.partial(jax.jit, static_argnums=0)  # so that the instances share one trace
def _with_offset(function: Any, data: dict[str, Any], x: Array) -> Array:
    return function(jnp.asarray(x), data) + jnp.sum(jnp.asarray(data["offset"]))


def _data(number: int, dim: int, seed: int) -> dict[str, Any]:
    least = draws.least_value(seed)
    best = draws.optimum(dim, seed + _FAR * (number == 12))
    # As an array of one number the offset is an input of the program, and not a constant in it.
    data: dict[str, Any] = {"offset": np.array([least])}
    if number in _ONE_ROTATION:
        data["R"] = draws.rotation(dim, seed + _ONE_ROTATION[number])
    if number in _TWO_ROTATIONS:
        first = _TWO_ROTATIONS[number]
        data["R"], data["Q"] = (draws.rotation(dim, seed + s) for s in (first, _FAR - first))
    if number == 4:
        best = np.where(np.arange(dim) % 2 == 0, np.abs(best), best)
    elif number == 5:
        best = 5 * np.sign(best)
    elif number == 8:
        best = 0.75 * best
    elif number in (9, 19):
        best = data["R"].T @ np.full(dim, 0.5 / functions.valley_scale(dim))
    elif number == 20:
        best = np.where(draws.uniform(dim, seed) < 0.5, -1, 1) * 4.2096874637 / 2
    elif number == 24:
        best = np.where(draws.normal(dim, seed) < 0, -1.25, 1.25)
    elif number in (21, 22):
        return data | draws.peaks(101 if number == 21 else 21, dim, seed, data["R"])
    return data | {"optimum": best}
