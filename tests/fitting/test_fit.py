"""Fits, and their errors."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxswarm as js

pytestmark = [pytest.mark.xdist_group("fits"), pytest.mark.usefixtures("x64")]
T, BOX = np.linspace(0, 5, 40), js.Box([0, 0, -5], [100, 10, 5])
TRUTH = np.array([3.0, 0.8, 1.0])


def decay(p, xp=jnp):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def residuals(p, y, sigma=1.0):
    return (decay(p) - y) / sigma


def measured(seed=0, truth=TRUTH, sigma=0.05):
    return decay(truth, np) + sigma * np.random.default_rng(seed).normal(size=len(T))


def by_scipy(y, start=TRUTH, **options):
    return optimize.curve_fit(lambda _, *p: decay(p, np), T, y, start, xtol=1e-13, **options)


@pytest.mark.quick
@given(seed=st.integers(0, 2**31), absolute=st.booleans(), noise=st.floats(0.001, 0.1))
def test_values_and_errors_are_those_of_curve_fit(seed, absolute, noise):
    random = np.random.default_rng(seed)
    truth, sigma = TRUTH * random.uniform(0.7, 2, 3), noise * random.uniform(0.5, 2, len(T))
    y = measured(seed, truth, sigma)
    x, covariance = by_scipy(y, truth, sigma=sigma, absolute_sigma=absolute, ftol=1e-13)
    fit = js.fit(residuals, BOX, (y, sigma), absolute=absolute, key=seed)
    np.testing.assert_allclose(fit.x, x, rtol=1e-5)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-3, atol=1e-5 * covariance.max())
    np.testing.assert_allclose(fit.x_error**2, np.diag(covariance), rtol=1e-3)
    assert fit.fun == pytest.approx(np.sum(fit.residuals**2)) and fit.status == js.Status.CONFIRMED


@pytest.mark.parametrize("loss", ["soft_l1", "huber", "cauchy", "arctan"])
def test_robust_losses_are_scipys(loss):
    y = measured() + 2 * (np.arange(len(T)) % 9 == 4)
    options = {"loss": loss, "f_scale": 0.1, "xtol": 1e-14, "ftol": 1e-14}
    expected = optimize.least_squares(lambda p: decay(p, np) - y, TRUTH, **options)
    fit = js.fit(residuals, BOX, (y, 1.0), loss, 0.1)
    np.testing.assert_allclose(fit.x, expected.x, rtol=1e-4)
    assert fit.fun == pytest.approx(2 * expected.cost)
    np.testing.assert_array_less(fit.x_error, 2 * np.diag(by_scipy(measured())[1]) ** 0.5)


def test_errors_cover_the_truth_under_jit_and_vmap(optimized):
    signals = np.array([measured(seed) for seed in range(400)])
    signals[0, 3] = np.nan
    fits = jax.jit(jax.vmap(lambda y: js.fit(residuals, BOX, (y,))))(signals)
    assert not fits.success[0] and np.isnan(fits.x_error[0]).all() and fits.success[1:].all()
    np.testing.assert_allclose(fits.covariance[1], by_scipy(signals[1])[1], rtol=1e-3)
    covered = np.sum(np.abs(fits.x - TRUTH)[1:, 1] < 2 * fits.x_error[1:, 1])
    assert stats.binomtest(int(covered), 399, 1 - 2 * stats.t.sf(2, 37)).pvalue > 1e-3


def test_the_answer_has_derivatives():
    def slope(scale):
        return js.fit(lambda p, y: p * T - y, [(-9, 9)], (scale * T,), method="de").x[0]

    assert jax.grad(slope)(2.0) == pytest.approx(1)


def test_what_the_data_do_not_determine_has_no_error():
    y, box = measured(), js.Box({"a": 1, "b": 1, "k": 0, "c": -5, "idle": 0}, 5)
    with pytest.warns(UserWarning, match="no effect"):
        fit = js.fit(lambda p: decay([p["a"] * p["b"], p["k"], p["c"]]) - y, box)
    assert fit.x_error["a"] == fit.x_error["b"] == fit.x_error["idle"] == np.inf
    expected = np.diag(by_scipy(y)[1])[1:] ** 0.5
    np.testing.assert_allclose([fit.x_error["k"], fit.x_error["c"]], expected, rtol=1e-3)
    named = [line for line in repr(fit).splitlines() if "not determined" in line]
    assert [line.split(":")[0].strip() for line in named] == ["x['a']", "x['b']", "x['idle']"]


def test_bounds_pins_and_too_few_residuals_are_reported():
    y = measured()
    fit = js.fit(residuals, js.Box([0, 0, 1], [2.5, 10, 1]), (y, 1.0))
    assert fit.x[0] == pytest.approx(2.5) and fit.x_error[2] == 0 < fit.x_error[1]
    assert all(text in repr(fit) for text in ("at its upper bound", "1 (pinned)", "38 degrees"))
    few = js.fit(lambda p: residuals(p, y)[::14], BOX)
    assert few.fun < 1e-12 and np.all(few.x_error == np.inf) and "too few" in repr(few)


@pytest.mark.quick
def test_the_report_has_errors_correlations_and_other_minima():
    y = 3 * np.exp(-0.5 * T) + 2 * np.exp(-4 * T) + measured() - decay(TRUTH, np)
    fit = js.fit(lambda p: decay([*p[:2], 0]) + decay([*p[2:], 0]) - y, js.Box(0, 10, 4))
    np.testing.assert_allclose(*(np.sort(point) for point in fit.minimizers()), rtol=1e-3)
    assert all(text in repr(fit) for text in ("x[3]: ", " ± ", "correlation", "fits as well"))
    assert "fits as well" not in repr(js.fit(residuals, BOX, (measured(), 1.0)))
    assert len(js.plot.fit(fit, T, y).axes) == 2


def test_log_scales_and_infinite_bounds_leave_the_errors_in_the_users_units():
    box = js.Box([1e-3, 0, -np.inf], [1e3, np.inf, np.inf], log=[True, False, False])
    fit = js.fit(residuals, box, (measured(),), x0=[50, 5, 0])
    np.testing.assert_allclose(fit.covariance, by_scipy(measured())[1], rtol=1e-3)


def test_complex_residuals_in_a_pytree():
    y = measured() + 1j * measured(1)

    def both(p):
        return {"early": (decay(p) * (1 + 1j) - y)[:20], "late": [(decay(p) * (1 + 1j) - y)[20:]]}

    fit = js.fit(both, BOX)
    jax.tree.map(np.testing.assert_allclose, fit.residuals, both(fit.x))
    stacked = js.fit(lambda p: jnp.tile(decay(p), 2) - np.r_[y.real, y.imag], BOX)
    np.testing.assert_allclose(fit.covariance, stacked.covariance, rtol=1e-5)


def test_an_equality_ties_the_errors_together():
    y = measured()
    fit = js.fit(residuals, BOX, (y,), equality=lambda p, _: p[0] + p[2] - 4)
    x, covariance = optimize.curve_fit(lambda _, a, k: decay([a, k, 4 - a], np), T, y, TRUTH[:2])
    np.testing.assert_allclose(fit.x[:2], x, rtol=1e-5)
    np.testing.assert_allclose(fit.x_error, np.diag(covariance)[[0, 1, 0]] ** 0.5, rtol=1e-3)


@pytest.mark.quick
def test_nan_in_the_data_is_named_unless_it_is_masked():
    y = np.where(np.arange(len(T)) == 17, np.nan, measured())
    with pytest.raises(ValueError, match=r"residuals\[17\].*args\[0\]\[17\]"):
        js.fit(residuals, BOX, (y, 1.0))
    for hidden in (lambda p: decay(p) - y, js.host(lambda p: decay(p, np) - y)):
        with pytest.raises(ValueError, match=r"residuals\[17\] is NaN"):
            js.fit(hidden, BOX)
    assert js.fit(lambda p: jnp.where(np.isnan(y), 0, decay(p) - y), BOX).fun < 0.2


def test_a_host_function_needs_half_the_calls_and_loses_none(tmp_path):
    calls, y, fails_at = [], measured(), [57]

    def simulate(p):
        if len(calls) in fails_at:
            raise KeyboardInterrupt(fails_at.pop())
        calls.append(p)
        return decay(p, np) - y

    host, path = js.host(simulate, version=1), tmp_path / "fit.npz"
    with pytest.raises(KeyboardInterrupt):
        js.fit(host, BOX, checkpoint=path)
    fit = js.fit(host, BOX, checkpoint=path)
    assert len(calls) == fit.runs.evaluations[0]
    assert_same(fit, js.fit(host, BOX))
    np.testing.assert_allclose(fit.covariance, by_scipy(y)[1], rtol=1e-3)
    squares = js.solve(js.host(lambda p: np.sum(simulate(p) ** 2)), BOX)
    assert fit.runs.evaluations[0] <= squares.runs.evaluations[0] / 2


def test_local_searches_that_converge_slowly_through_noise_still_confirm_each_other():
    y = measured(2, np.array([1.0, 0.8, 0.1]), sigma=0.5)
    for key in range(3):
        fit = js.fit(residuals, js.Box([0, 0.1, -1], [3, 3, 1]), (y, np.ones(len(T))), key=key)
        hits, ended = np.ravel(fit.runs.evidence)
        assert hits == ended >= 8 and fit.status == js.Status.CONFIRMED


def test_a_local_search_goes_on_when_its_own_probe_is_the_best_point():
    t = np.linspace(0.5, 6, 30)

    def model(p):
        return np.exp(-p[0] * t) / (p[1] + p[2] * t)

    y = model([0.17, 0.005, 0.012]) + 3 * np.random.default_rng(0).normal(size=30)
    least = 2 * optimize.least_squares(lambda p: model(p) - y, [0.17, 0.005, 0.012]).cost
    for key in range(3):
        fit = js.fit(js.host(lambda p: model(p) - y), js.Box(0, [0.5, 0.03, 0.06]), key=key)
        assert fit.fun <= least * (1 + 1e-6) and fit.runs.evaluations[0] < 500


def test_batches_on_workers_within_a_budget_and_with_six_digits():
    sizes, y = [], measured()

    def simulate(points):
        sizes.append(len(points))
        return np.array([[float(f"{v:g}") for v in decay(p, np)] for p in points]) - y

    with ThreadPoolExecutor(4) as pool:
        fit = js.fit(js.host(simulate, batched=True, workers=pool), BOX, evaluations=300)
    assert sum(sizes) == fit.runs.evaluations[0] <= 300
    x, covariance = by_scipy(y)
    np.testing.assert_allclose(fit.x, x, rtol=1e-3)
    np.testing.assert_allclose(fit.x_error, np.diag(covariance) ** 0.5, rtol=0.05)


def test_a_loop_without_a_forward_mode_gets_differences():
    @jax.custom_vjp
    def opaque(p):
        return decay(p)

    opaque.defvjp(lambda p: (decay(p), p), lambda p, pull: jax.vjp(decay, p)[1](pull))
    fit = js.fit(lambda p: opaque(p) - measured(), BOX)
    np.testing.assert_allclose(fit.covariance, by_scipy(measured())[1], rtol=1e-3)


def test_a_million_residuals(optimized):
    t = np.linspace(0, 5, 10**6)
    y = 3 * np.exp(-0.8 * t) + 0.1 * np.random.default_rng(0).normal(size=len(t))
    fit = js.fit(lambda p: p[0] * jnp.exp(-p[1] * t) - y, js.Box(0, 10, 2))
    assert np.all(np.abs(fit.x - TRUTH[:2]) < 4 * fit.x_error) and fit.runs.evaluations[0] < 500


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "hubber"}, "Did you mean 'huber'"),
        ({"loss_scale": 0}, "above 0"),
        ({"maximize": True}, "no maximize"),
        ({"evaluation": 5}, "Did you mean 'evaluations'"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.fit(residuals, BOX, (measured(),), **options)
    with pytest.raises(ValueError, match=r"use js\.fit"):
        js.solve(residuals, BOX, args=(measured(),))
