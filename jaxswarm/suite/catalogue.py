"""Every test problem's box, minimum and minimisers."""

import dataclasses
import itertools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from jaxswarm.inputs.checks import unknown, whole_number
from jaxswarm.problem.spaces import Box
from jaxswarm.suite import designs, functions
from jaxswarm.suite.benchmark import Benchmark
from jaxswarm.suite.fronts import dtlz, zdt
from jaxswarm.suite.standard import SUITES, is_in_a_suite, whole

Objective = Callable[[Array], Array]

# name: (function, half width, minimum per variable, each coordinate of the minimiser, default dim)
_SCALABLE: dict[str, tuple[Objective, float, float, float, int]] = {
    "parabolic": (functions.sphere, 5, 0, 0, 2),
    "de_jong": (functions.sphere, 5.12, 0, 0, 2),
    "sphere": (functions.sphere, 100, 0, 0, 30),
    "schwefel_2_22": (functions.schwefel_2_22, 10, 0, 0, 30),
    "schwefel_1_2": (functions.schwefel_1_2, 100, 0, 0, 30),
    "rosenbrock": (functions.rosenbrock, 30, 0, 1, 30),
    "schwefel": (functions.schwefel, 500, -418.9828872724337, 420.9687463599821, 30),
    "rastrigin": (functions.rastrigin, 5.12, 0, 0, 30),
    "griewank": (functions.griewank, 600, 0, 0, 30),
    "ackley": (functions.ackley, 32.768, 0, 0, 30),
}

_HIMMELBLAU = [
    (3, 2),
    (-2.805118086952745, 3.131312518250573),
    (-3.779310253377747, -3.283185991286170),
    (3.584428340330492, -1.848126526964404),
]
_MULTI = list(itertools.product((-1.628884586, 1.628884586), repeat=2))
_ROOTS = [(math.cos(k * math.pi / 3), math.sin(k * math.pi / 3)) for k in range(6)]
_TRAPS = list(itertools.product(1 + np.pi * np.arange(-1, 2), -2 + np.pi * np.arange(3)))

# name: (function, half width, minimum, minimisers)
_PLANAR: dict[str, tuple[Objective, float, float, Any]] = {
    "skin": (functions.skin, 5, -14.0606069955, [(-3.3156991, -3.0724849)]),
    "ackley_minus_20": (functions.ackley_minus_20, 10, -20, [(0, 0)]),
    "multi": (functions.multi, 2, -4.2538884433, _MULTI),
    "root": (functions.root, 2, -1, _ROOTS),
    "schaffer": (functions.schaffer, 10, -1, [(0, 0)]),
    "trapfall": (functions.trapfall, 5, -1, _TRAPS),
    "himmelblau": (functions.himmelblau, 5, 0, _HIMMELBLAU),
}

# name: (lower, upper, integer, best known value, its point)
_DESIGNS: dict[str, tuple[Any, Any, Any, float, Any]] = {
    "spring": (
        [0.05, 0.25, 2],
        [2, 1.3, 15],
        None,
        0.012665232788,
        [0.051689061, 0.356717741, 11.28896574],
    ),
    "pressure_vessel": (
        [1, 1, 10, 10],
        [99, 99, 200, 200],
        [True, True, False, False],
        6059.714335048,
        [13, 7, 42.098445595, 176.63659585],
    ),
    "welded_beam": (
        [0.1, 0.1, 0.1, 0.1],
        [2, 10, 10, 2],
        None,
        1.724852308597,
        [0.20572963979, 3.47048866563, 9.03662391036, 0.20572963979],
    ),
}

# Beyond their boxes these hold points as good as the minimum, which a shift would bring inside.
_CONFINED = ("skin", "multi", "trapfall", "schwefel")


def names() -> list[str]:
    """The names that `get` knows.

    Returns:
        A list of them.

    Examples:
        >>> import jaxswarm as js
        >>> "rastrigin" in js.suite.names()
        True
    """
    return [*_SCALABLE, *_PLANAR, *_DESIGNS]


def is_scalable(name: str) -> bool:
    return name in _SCALABLE


def looked_up(name: str, dims: list[Any], instances: Any) -> list[Benchmark]:
    """A function or a suite in each of the dimensions. A function of a fixed size keeps its own."""
    name = f"bbob_{name}" if re.fullmatch(r"[fF]\d+", name) else name  # as COCO calls them
    if is_in_a_suite(name.lower()):
        return [member for dim in dims for member in whole(name, dim, instances)]
    return [get(name, dim) for dim in (dims if is_scalable(name.lower()) else [None])]


def get(name: str, dim: int | None = None, shift: Any = None) -> Benchmark:
    """A test problem by its name.

    Args:
        name: one of `names()`.
        dim: its number of variables, where that is free.
        shift: as in `Benchmark.shifted`.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    Examples:
        >>> import jaxswarm as js
        >>> js.suite.get("rastrigin", dim=2, shift=1.5).minimizers
        array([[1.5, 1.5]])
    """
    problem = _unshifted(name.lower() if isinstance(name, str) else name, dim)
    return problem if shift is None or shift is False else problem.shifted(shift)


def _unshifted(name: str, dim: int | None) -> Benchmark:
    if isinstance(name, str) and is_in_a_suite(name) and name not in SUITES:
        (problem,) = whole(name, dim, instances=1)
        return problem
    if several := re.fullmatch(r"(zdt|dtlz)(\d)", str(name)):
        return (zdt if several[1] == "zdt" else dtlz)(int(several[2]), dim=dim)
    if name not in names():
        raise ValueError(unknown("test function", name, names()))
    if dim is not None:
        dim = whole_number(f"dim of {name}", dim, 2 if name == "rosenbrock" else 1)
    problem = _centred(name, dim)
    if dim not in (None, problem.dim):
        raise ValueError(f"{name} has {problem.dim} variables, so dim cannot be {dim}")
    return dataclasses.replace(problem, confined=name in (*_CONFINED, *_DESIGNS))


def _centred(name: str, dim: int | None) -> Benchmark:
    if name in _DESIGNS:
        lower, upper, integer, minimum, point = _DESIGNS[name]
        fun, constraints = getattr(designs, name), getattr(designs, f"{name}_constraints")
        space = Box(lower, upper, integer=integer)
        return Benchmark(name, fun, space, minimum, np.array(point), inequality=constraints)
    if name in _PLANAR:
        fun, half, minimum, points = _PLANAR[name]
        return Benchmark(name, fun, Box(-half, half, 2), minimum, np.array(points, float))
    fun, half, minimum, coordinate, default = _SCALABLE[name]
    dim = dim or default
    point = np.full(dim, float(coordinate))
    return Benchmark(name, fun, Box(-half, half, dim), minimum * dim, point)
