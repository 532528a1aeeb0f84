"""Ordinary fits that once went wrong, with JAX in its default single precision."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js

pytestmark = pytest.mark.xdist_group("fitted values")
T = np.linspace(0, 10, 60)
NOISE = 0.05 * np.random.default_rng(0).normal(size=60)
Y = 2 * np.exp(-0.5 * T) + 1 + NOISE
BEST, COVARIANCE = optimize.curve_fit(lambda t, a, k, c: a * np.exp(-k * t) + c, T, Y, [2, 0.5, 1])
ERRORS, BOX = np.diag(COVARIANCE) ** 0.5, js.Box([0, 0, -5], [9, 5, 5])
YEARS = np.arange(1965.0, 2025)
WARMING = 1e-4 * (YEARS - 1965) ** 2 + 0.01 * (YEARS - 1965) + NOISE


def decay(p, y=Y, xp=jnp):
    return p[0] * xp.exp(-p[1] * T) + p[2] - y


def polynomial(p, t, y):
    return jnp.polyval(p, t) - y


@pytest.mark.parametrize(
    ("t", "degree"), [(YEARS, 2), (1.7e9 + np.linspace(0, 86_400, 60), 1)], ids=["years", "seconds"]
)
def test_a_polynomial_in_calendar_time_is_right_or_doubted(t, degree):
    best = np.polynomial.Polynomial.fit(t, WARMING, degree)
    least, box = np.sum((best(t) - WARMING) ** 2), js.Box(-1e6, 1e6, degree + 1)
    staged = jax.jit(lambda key: js.fit(polynomial, box, (t, WARMING), key=key))
    for key in range(3):
        fit = js.fit(polynomial, box, (t, WARMING), key=key)
        assert fit.status == js.Status.CONFIRMED
        assert np.sum((np.polyval(np.asarray(fit.x), t) - WARMING) ** 2) < 1.001 * least
        with warnings.catch_warnings(action="ignore"):
            fit = staged(key)
        misfit = np.sum((np.polyval(np.asarray(fit.x, float), t) - WARMING) ** 2)
        is_loud = fit.status != js.Status.CONFIRMED and "single precision" in fit.message
        assert is_loud or misfit < least * (1 + 0.25 / 57)


@pytest.mark.quick
def test_an_ordinary_fit_comes_back_in_the_callers_arrays():
    fit = js.fit(decay, js.Box([0, 0, -5], [9, 0.1, 5]))
    arrays = fit.x, fit.fun, fit.x_error, fit.covariance, fit.residuals, fit.runs.x
    assert all(isinstance(a, jax.Array) and a.dtype == np.float32 for a in arrays)
    assert 0.0999 < float(fit.x[1]) <= 0.1 and not jax.enable_x64.value


def test_exact_data_are_no_reason_for_doubles_or_doubt():
    def line(y):
        return js.fit(lambda p: p[0] * T + p[1] - y, js.Box(-5, 5, 2))

    for y in (2 * T, 2 * T + 1, 2 * jnp.asarray(T)):
        for fit in (line(y), jax.jit(line)(y)):
            assert fit.x.dtype == np.float32 and fit.status == js.Status.CONFIRMED


@pytest.mark.parametrize(
    "function",
    [
        lambda p: decay(p) + 0.05 * jax.random.normal(jax.random.key(0), (60,)),
        lambda p: decay(p.astype(jnp.float32)),
        lambda p: decay(jax.lax.add(p, np.zeros(3, np.float32))),
    ],
    ids=["draws", "cast", "strict"],
)
def test_code_that_needs_single_precision_keeps_it(function):
    fit = js.fit(function, BOX)
    np.testing.assert_allclose(fit.residuals, function(fit.x), atol=1e-5)
    assert fit.status == js.Status.CONFIRMED and fit.runs.evaluations[0] < 20_000


@pytest.mark.parametrize("used_before", [False, True])
def test_a_jitted_model_and_its_data_stay_in_the_callers_precision(used_before):
    t, start = 1.7e9 + np.linspace(0, 86_400, 60), jnp.ones(2)
    jitted = jax.jit(lambda p: jnp.polyval(p, t))
    if used_before:
        jitted(start)
    for model in (jitted, lambda p: jnp.polyval(p, t)):
        with pytest.warns(UserWarning):
            fit = js.fit(lambda p, model=model: model(p) - WARMING, js.Box(-1e6, 1e6, 2))
        assert fit.status != js.Status.CONFIRMED
    assert jax.jit(lambda p: p[0] * t + jitted(p))(start).dtype == np.float32


@pytest.mark.parametrize("upper", [[9, 1e6, 5], [1e6, 1e6, 1e6], [1e8, 1e8, 5]])
def test_bounds_that_mean_large(upper, optimized):
    box = js.Box([0, 0, -upper[2]], upper)
    ways = {
        "plain": lambda key: js.fit(decay, box, key=key),
        "host": lambda key: js.fit(js.host(lambda p: decay(p, xp=np)), box, key=key),
        "solve": lambda key: js.solve(lambda p: jnp.sum(decay(p) ** 2), box, key=key),
    }
    for name, way in ways.items():
        for key in range(3):
            with warnings.catch_warnings(action="ignore"):
                np.testing.assert_array_less(np.abs(way(key).x - BEST), 0.1 * ERRORS, name)


@pytest.mark.parametrize("unit", [1e-18, 1e-19, 1e20])
def test_data_whose_squares_leave_single_precision(unit):
    box = js.Box([0, 0, -5 * unit], [9 * unit, 5, 5 * unit])
    fit, units = js.fit(decay, box, (Y * unit,)), np.array([unit, 1, unit])
    np.testing.assert_allclose([fit.x / units, fit.x_error / units], [BEST, ERRORS], rtol=1e-3)
    assert fit.fun / unit**2 == pytest.approx(np.sum(decay(BEST, xp=np) ** 2))
    assert jax.jit(lambda y: js.fit(decay, box, (y,)).status)(Y * unit) != js.Status.CONFIRMED


@pytest.mark.quick
def test_a_column_of_data_against_a_row_of_the_model_is_flagged():
    with pytest.warns(UserWarning, match="square table.*ravel"):
        # The best line is flat. A flat decay would leave its rate idle, and might go unconfirmed.
        fit = js.fit(polynomial, js.Box(-5, 5, 2), (T, Y[:, None]))
    assert fit.status == js.Status.DOUBTFUL and "square table" in repr(fit)
    repeats = Y + 0.05 * np.random.default_rng(1).normal(size=(60, 60))
    assert js.fit(decay, BOX, (repeats,)).status == js.Status.CONFIRMED


def test_a_parameter_without_effect_is_flagged():
    with pytest.warns(UserWarning, match="no effect.*pin it"):
        assert js.fit(decay, js.Box(0, 5, 4)).status == js.Status.DOUBTFUL


def test_many_parameters_with_a_budget(optimized):
    random = np.random.default_rng(0)
    matrix, y = random.normal(size=(1500, 80)), random.normal(size=1500)
    fit = js.fit(lambda p: matrix @ p - y, js.Box(-5, 5, 80), evaluations=20_000)
    np.testing.assert_allclose(fit.x, np.linalg.lstsq(matrix, y)[0], atol=1e-5)


def test_a_badly_conditioned_bowl_with_infinite_bounds(x64, optimized):
    matrix = np.vander(T / 10, 7)
    box, least = js.Box(-np.inf, np.inf, 7), np.linalg.lstsq(matrix, Y)[1][0]
    for key in range(3):
        result = js.solve(lambda p: jnp.sum((matrix @ p - Y) ** 2), box, x0=np.ones(7), key=key)
        assert result.status == js.Status.CONFIRMED and result.runs.evaluations[0] < 30_000
        assert result.fun == pytest.approx(least, rel=1e-6)


def test_a_large_table_does_not_make_a_fit_heavy():
    grid = np.linspace(0, 50, 100_000)
    fit = js.fit(lambda p: jnp.interp(p[0] * T[:20], grid, np.exp(-grid)) - Y[:20] / 3, [(0, 5)])
    assert fit.runs.evaluations[0] >= 640
