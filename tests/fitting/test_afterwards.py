"""Refits, derived quantities, periodic variables, and results in plain Python."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, Log, bowl
from scipy import optimize

import jaxswarm as js

T = np.linspace(0, 4, 25)
Y = 2 * np.exp(-0.8 * T) + 0.05 * np.random.default_rng(0).normal(size=25)
LIMITS = js.Box({"a": 0, "k": 0}, {"a": 9, "k": 9})


def decay(p, t):
    return p["a"] * jnp.exp(-p["k"] * t)


def refit(y, **options):
    start = {"a": 1.0, "k": 1.0}
    return js.fit(lambda p: decay(p, T) - y, LIMITS, method="lm", x0=start, **options)


@pytest.mark.quick
def test_a_refit_and_what_is_derived_from_it_agree_with_scipy():
    (a, k), covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, Y)
    fit, slope = refit(Y), np.array([1 / k, -a / k**2])
    np.testing.assert_allclose([fit.x["a"], fit.x["k"]], [a, k], 1e-5)
    value, error = fit.derive(lambda p: {"area": p["a"] / p["k"], "curve": decay(p, T)})
    np.testing.assert_allclose(
        [value["area"], error["area"]], [a / k, (slope @ covariance @ slope) ** 0.5], 1e-3
    )
    np.testing.assert_allclose(error["curve"][0], fit.x_error["a"], 1e-5)
    assert fit.status == js.Status.CONVERGED and fit.runs.evaluations[0] < 30


def test_refits_derive_under_vmap_and_differentiate_beside_intervals():
    fits = jax.jit(jax.vmap(refit))(np.stack([Y, 3 * Y]))
    values, errors = fits.derive(lambda p: p["a"])
    np.testing.assert_allclose([values, errors], [fits.x["a"], fits.x_error["a"]], 1e-4)
    slope = jax.grad(lambda scale: refit(scale * Y, interval=0.9).x["a"])(1.0)
    np.testing.assert_allclose(slope, values[0], 1e-3)


def test_a_refit_meets_a_constraint():
    fit = refit(Y, inequality=lambda p: p["k"] - 0.5)
    shape = np.exp(-0.5 * T)
    np.testing.assert_allclose([fit.x["k"], fit.x["a"]], [0.5, shape @ Y / (shape @ shape)], 1e-4)


def test_the_band_and_the_profiles_are_drawn():
    fit = refit(Y, interval=0.9)
    band = js.plot.fit(fit, T, Y, decay).axes[0].collections[-1].get_paths()[0].vertices
    np.testing.assert_allclose(np.ptp(band[band[:, 0] == 0, 1]), 2 * fit.x_error["a"], 1e-4)
    for ax, name in zip(js.plot.profiles(fit).axes, "ak", strict=True):
        along, rise = ax.lines[0].get_data()
        np.testing.assert_allclose(along[[0, -1]], [fit.x_low[name], fit.x_high[name]], 1e-6)
        np.testing.assert_allclose(rise[[0, -1]], ax.lines[-1].get_ydata(), 0.03)


def test_every_result_is_plain_python():
    results = refit(Y, interval=0.9), js.solve(bowl, BOX, "de", iterations=5)
    results += (js.pareto(lambda x: x, BOX, "nsga2", iterations=3),)
    for result in results:
        plain = result.to_dict()
        assert json.loads(json.dumps(plain)) == plain and plain["success"] is True
        np.testing.assert_array_equal(plain["fun"], result.fun)
    assert results[0].to_dict()["x_low"].keys() == {"a", "k"}


def test_peaks_that_only_swap_places_take_one_line():
    t = np.linspace(0, 9, 90)

    def peaks(xp, places):
        return xp.exp(-((t[:, None] - places[None]) ** 2)).sum(axis=1)

    y = peaks(np, np.array([2, 4.5, 7])) + 0.02 * np.random.default_rng(0).normal(size=90)
    text = repr(js.fit(lambda p: peaks(jnp, p) - y, js.Box(0, 9, 3)))
    assert "and 4 with the same numbers in another order" in text and text.count(", with 0.0") == 1


def test_a_periodic_variable_has_no_bounds(name):
    log = Log(lambda x: 1 - np.cos(x[:, 0] - 3.1) + (x[:, 1] - 1) ** 2 / 9)
    box = js.Box([-np.pi, 0], [np.pi, 2], periodic=[True, False])
    result = js.solve(log.host, box, name, x0=[-3.0 - 2 * np.pi, 1], evaluations=1500)
    angles = np.abs(log.points[:, 0])  # a bound would gather points, and hold the search at -π
    assert angles.max() <= np.pi and np.mean(angles == np.pi) < 0.1
    assert result.fun < (0.01 if name == "ga" else 1 - np.cos(np.pi - 3.1))


def test_minima_a_period_apart_are_one():
    box = js.Box([0, 0], [2 * np.pi, 23], integer=[False, True], periodic=True)
    result = js.solve(lambda x: -jnp.cos(x[0]) - jnp.cos(x[1] * np.pi / 12), box)
    assert len(result.minimizers()) == 1 and result.x[1] == 0 and result.fun < -1.99999


@pytest.mark.parametrize("method", ["auto", "lm"])
def test_a_phase_is_fitted_across_the_seam(method):
    y = np.sin(3 * T + 3.13) + 0.1 * np.random.default_rng(1).normal(size=25)
    options = {"method": method, "x0": [-2.9], "interval": 0.99}
    fit = js.fit(
        lambda p: jnp.sin(3 * T + p[0]) - y, js.Box(-np.pi, np.pi, 1, periodic=True), **options
    )
    wide = js.fit(lambda p: jnp.sin(3 * T + p[0]) - y, [(2, 4)], interval=0.99)
    ends = [np.ravel([f.x, f.x_low, f.x_high]) % (2 * np.pi) for f in (fit, wide)]
    np.testing.assert_allclose(*ends, 1e-4)
    assert (
        fit.x_low < fit.x < fit.x_high and "limit" not in repr(fit) and "as well" not in repr(fit)
    )
