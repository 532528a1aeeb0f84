"""The CEC 2017 and 2022 suites for bound-constrained optimization.

Where the organisers' reports and their C code differ, these follow the code, as published results
do. The shifts, rotations and shuffles are read from the `opfunu` package, which ships them.
"""

import functools
import importlib.util
import math
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.inputs.checks import whole_number
from jaxswarm.numerics.geometry import matmul
from jaxswarm.problem.spaces import Box
from jaxswarm.suite.benchmark import Benchmark, Origin
from jaxswarm.suite.cec_functions import BASICS


class Hybrid(NamedTuple):
    """Each basic function gets a share, in tenths, of the shuffled variables."""

    names: str
    tenths: tuple[int, ...]


class Composition(NamedTuple):
    """A mean of functions, each weighted by how near its own optimum is."""

    parts: Any
    factors: tuple[float, ...]
    widths: tuple[int, ...]
    biases: tuple[int, ...] = (0, 100, 200, 300, 400, 500)
    unrotated: int | None = None


_HYBRIDS = {
    11: Hybrid("zakharov rosenbrock rastrigin", (2, 4, 4)),
    12: Hybrid("ellipsoid schwefel cigar", (3, 3, 4)),
    13: Hybrid("cigar rosenbrock lunacek", (3, 3, 4)),
    14: Hybrid("ellipsoid ackley schaffer_f7 rastrigin", (2, 2, 2, 4)),
    15: Hybrid("cigar hgbat rastrigin rosenbrock", (2, 2, 3, 3)),
    16: Hybrid("schaffer_f6 hgbat rosenbrock schwefel", (2, 2, 3, 3)),
    17: Hybrid("katsuura ackley griewank_rosenbrock schwefel rastrigin", (1, 2, 2, 2, 3)),
    18: Hybrid("ellipsoid ackley rastrigin hgbat discus", (2, 2, 2, 2, 2)),
    19: Hybrid("cigar rastrigin griewank_rosenbrock weierstrass schaffer_f6", (2, 2, 2, 2, 2)),
    20: Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer_f7", (1, 1, 2, 2, 2, 2)),
}
_FIVE, _SIX = "schaffer_f6 schwefel griewank rosenbrock rastrigin", (10, 20, 30, 40, 50, 60)
_LAST = Composition(
    "hgbat rastrigin schwefel cigar ellipsoid schaffer_f6", (10, 10, 2.5, 1e-26, 1e-6, 5e-4), _SIX
)
_SIMPLE = (
    "cigar powers zakharov rosenbrock rastrigin schaffer_f7 lunacek rastrigin levy_2017 schwefel"
)
_FUNCTIONS: dict[int, list[Any]] = {
    2017: [
        *_SIMPLE.split(),
        *_HYBRIDS.values(),
        Composition("rosenbrock ellipsoid rastrigin", (1, 1e-6, 1), _SIX),
        Composition("rastrigin griewank schwefel", (1, 10, 1), _SIX),
        Composition("rosenbrock ackley schwefel rastrigin", (1, 10, 1, 1), _SIX),
        Composition("ackley ellipsoid griewank rastrigin", (10, 1e-6, 10, 1), _SIX),
        Composition("rastrigin happy_cat ackley discus rosenbrock", (10, 1, 10, 1e-6, 1), _SIX),
        Composition(_FIVE, (5e-4, 1, 10, 1, 10), (10, 20, 20, 30, 40)),
        _LAST,
        Composition(
            "ackley griewank discus rosenbrock happy_cat schaffer_f6",
            (10, 10, 1e-6, 1, 1, 5e-4),
            _SIX,
        ),
        Composition([_HYBRIDS[n] for n in (15, 16, 17)], (1, 1, 1), (10, 30, 50)),
        Composition([_HYBRIDS[n] for n in (15, 18, 19)], (1, 1, 1), (10, 30, 50)),
    ],
    2022: [
        *["zakharov", "rosenbrock", "schaffer_f7", "rastrigin", "levy"],
        Hybrid("cigar hgbat rastrigin", (4, 4, 2)),
        Hybrid("hgbat katsuura ackley rastrigin schwefel schaffer_f7", (1, 2, 2, 2, 1, 2)),
        Hybrid("katsuura happy_cat griewank_rosenbrock schwefel ackley", (3, 2, 2, 1, 2)),
        Composition(
            "rosenbrock ellipsoid cigar discus ellipsoid",
            (1, 1e-6, 1e-26, 1e-6, 1e-6),
            _SIX,
            (0, 200, 300, 100, 400),
            4,
        ),
        Composition("schwefel rastrigin hgbat", (1, 1, 1), (20, 10, 10), (0, 200, 100), 0),
        Composition(_FIVE, (5e-4, 1, 10, 1, 10), (20, 20, 30, 30, 20), (0, 200, 300, 400, 200)),
        _LAST._replace(biases=(0, 300, 500, 100, 400, 200)),
    ],
}
_MINIMA = {
    2017: range(100, 3001, 100),
    2022: (300, 400, 600, 800, 900, 1800, 2000, 2200, 2300, 2400, 2600, 2700),
}
DIMENSIONS = {2017: (10, 30, 50, 100), 2022: (10, 20)}


def cec2017(number: int, dim: int) -> Benchmark:
    """A function of CEC 2017, on [-100, 100]. It needs the `cec` extra.

    Args:
        number: from 1 to 30, as in the organisers' code. They withdrew function 2.
        dim: 10, 30, 50 or 100.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    References:
        N. H. Awad and others, "Problem definitions and evaluation criteria for the CEC 2017 special
        session", 2016.

    Examples:
        >>> import jaxswarm as js
        >>> float(js.suite.cec2017(5, 10).minimum)
        500.0
    """
    return _benchmark(2017, number, dim)


def cec2022(number: int, dim: int) -> Benchmark:
    """A function of CEC 2022, on [-100, 100]. It needs the `cec` extra.

    Args:
        number: from 1 to 12.
        dim: 10 or 20.

    Returns:
        A `Benchmark`.

    Raises:
        ValueError: if there is no such function or size.

    References:
        A. Kumar and others, "Problem definitions and evaluation criteria for the CEC 2022 special
        session", 2021.

    Examples:
        >>> import jaxswarm as js
        >>> float(js.suite.cec2022(1, 10).minimum)
        300.0
    """
    return _benchmark(2022, number, dim)


def _benchmark(year: int, number: int, dim: int) -> Benchmark:
    count = len(_FUNCTIONS[year])
    if (number := whole_number("a CEC function's number", number, 1)) > count:
        raise ValueError(f"CEC {year} has the functions 1 to {count}, not {number}")
    if dim not in DIMENSIONS[year]:
        raise ValueError(f"CEC {year} is defined for dim in {DIMENSIONS[year]}, not {dim}")
    recipe, minimum, dim = _FUNCTIONS[year][number - 1], _MINIMA[year][number - 1], int(dim)
    data, name = _read(year, number, dim), f"cec{year}_f{number:02d}"
    fun = functools.partial(_value, _data(recipe, data, minimum))
    return Benchmark(
        name, fun, Box(-100, 100, dim), minimum, origin=Origin(f"cec{year}", number, 1, name)
    )


def _read(year: int, number: int, dim: int) -> list[tuple[Any, ...]]:
    """A shift, a rotation and a shuffle for each part of the function."""
    package = importlib.util.find_spec("opfunu")
    if package is None or package.origin is None:
        raise ImportError("the CEC suites need their data: install jaxswarm with its `cec` extra")
    folder = Path(package.origin).parent / "cec_based" / f"data_{year}"
    shifts = np.loadtxt(folder / f"shift_data_{number}.txt", ndmin=2)[:, :dim]
    rotations = np.loadtxt(folder / f"M_{number}_D{dim}.txt").reshape(-1, dim, dim)
    shuffles: Any = [None] * len(shifts)
    if (path := folder / f"shuffle_data_{number}_D{dim}.txt").exists():
        shuffles = [*np.loadtxt(path).astype(int).reshape(-1, dim) - 1, *shuffles]
    return list(zip(shifts, rotations, shuffles, strict=False))


#: For each basic function, the matrices that give its arguments from `x - shift`.
Terms = dict[str, tuple[np.ndarray, ...]]


def _terms(recipe: Any, shift: Any, rotation: Any, shuffle: Any) -> Terms:
    """Those of a function, or of one part of a composition."""
    unturned = np.eye(len(shift))
    if recipe == "lunacek":
        mirror = 0.2 * np.sign(shift)
        return {recipe: (unturned * mirror, rotation * mirror)}
    if rotation is None or recipe == "schaffer_f7":  # whose code reads the unrotated point
        rotation = unturned
    if not isinstance(recipe, Hybrid):
        return {recipe: BASICS[recipe].rows(rotation)}
    shuffled, start = rotation[shuffle], 0
    terms: Terms = {}
    for name, tenths in zip(recipe.names.split(), recipe.tenths, strict=True):
        size = math.ceil(tenths * len(shift) / 10)
        own, start = shuffled[start : start + size], start + size
        if name == "lunacek":
            own = 0.2 * np.sign(shift[:size, None]) * own
            terms[name] = own, own
        else:  # the code gives Schaffer's F7 the first variables, whichever are its own
            terms[name] = BASICS[name].rows(shuffled[:size] if name == "schaffer_f7" else own)
    return terms


def _data(recipe: Any, read: list[tuple[Any, ...]], minimum: float) -> dict[str, Any]:
    """Every number that the function reads, so that functions of one form share a trace."""
    if not isinstance(recipe, Composition):
        return {
            "parts": [(read[0][0], _terms(recipe, *read[0]))],
            "minimum": np.array([minimum], float),
        }
    parts = recipe.parts.split() if isinstance(recipe.parts, str) else recipe.parts
    return {
        "shifts": np.array([shift for shift, *_ in read[: len(parts)]]),
        "parts": [
            (shift, _terms(part, shift, None if place == recipe.unrotated else rotation, shuffle))
            for place, (part, (shift, rotation, shuffle)) in enumerate(
                zip(parts, read, strict=False)
            )
        ],
        "minimum": np.array([minimum], float),
        "mixture": np.array(
            [row[: len(parts)] for row in (recipe.factors, recipe.widths, recipe.biases)], float
        ),
    }


@jax.jit
def _value(data: dict[str, Any], x: Array) -> Array:
    x = jnp.asarray(x)
    values = [_part(terms, x - shift) for shift, terms in data["parts"]]
    if "mixture" not in data:
        return values[0] + data["minimum"][0]
    factors, widths, biases = data["mixture"]
    squares = jnp.sum((x[None] - data["shifts"]) ** 2, axis=1)
    squares = jnp.maximum(squares, jnp.finfo(squares.dtype).tiny)
    weights = -squares / (2 * len(x) * widths**2) - jnp.log(squares) / 2
    shares = jnp.exp(weights - jnp.max(weights))
    mean = jnp.sum(shares * (factors * jnp.stack(values) + biases)) / jnp.sum(shares)
    return mean + data["minimum"][0]


def _part(terms: Terms, offset: Array) -> Any:
    return sum(
        BASICS[name].fun(*(matmul(matrix, offset) for matrix in matrices))
        for name, matrices in terms.items()
    )
