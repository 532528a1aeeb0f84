import jax
import numpy as np
import pytest

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("x64")
DESIGNS = {"spring": 0.012665, "pressure_vessel": 6059.714, "welded_beam": 1.724852}


@pytest.mark.parametrize("shift", [None, True])
@pytest.mark.parametrize("function", [name for name in js.suite.names() if name not in DESIGNS])
def test_the_minimisers_attain_the_minimum_and_nothing_is_lower(function, shift):
    problem = js.suite.get(function, 2, shift)
    assert len(problem.minimizers) == len(js.suite.get(function, 2).minimizers)
    axes = map(np.linspace, problem.space.lower, problem.space.upper, [400, 400])
    points = np.concatenate(
        [problem.minimizers, np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)]
    )
    values = np.asarray(jax.jit(jax.vmap(problem.fun))(points))
    # Trapfall's fourth root turns a rounding of 1e-16 in x into 1e-4.
    np.testing.assert_allclose(
        values[: len(problem.minimizers)],
        problem.minimum,
        atol=3e-4 if function == "trapfall" else 1e-8,
    )
    assert values.min() >= problem.minimum - 1e-8


@pytest.mark.parametrize(
    ("function", "x", "value"),
    [
        ("skin", [-3.31581608, -3.07450023], -14.06053734),  # the Perch paper's two examples
        ("ackley_minus_20", [0.00002203, -0.00001490], -19.99992561),
        ("schwefel_2_22", [1, -2, 3], 12),
        ("schwefel_1_2", [1, 2, 3], 46),
        ("rosenbrock", [-1.2, 1], 24.2),
        ("rastrigin", [0.5, 1], 21.25),
        ("griewank", [np.pi, 0], 2 + np.pi**2 / 4000),
    ],
)
def test_known_values(function, x, value):
    assert js.suite.get(function, len(x)).fun(np.array(x, float)) == pytest.approx(value, abs=5e-6)


@pytest.mark.parametrize("design", DESIGNS)
def test_the_designs_best_known_points(design):
    problem = js.suite.get(design)
    assert problem.fun(problem.minimizers[0]) == pytest.approx(DESIGNS[design], rel=2e-5)
    assert -1e-6 < problem.inequality(problem.minimizers[0]).max() < 1e-6


def test_mistakes():
    for arguments, message in [
        (("rastrigen",), "Did you mean 'rastrigin'"),
        (("skin", 3), "has 2 variables"),
        (("sphere", 2, 500), "out of the box"),
        (("sphere", 2, [1, 2, 3]), "one number or 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            js.suite.get(*arguments)
