"""Error bars mean what they say."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxswarm as js

pytestmark = [pytest.mark.xdist_group("fitted errors"), pytest.mark.usefixtures("x64")]
T, TRUTH, BOX = np.linspace(0, 10, 60), np.array([2, 0.5, 1]), js.Box([0, 0, -5], [9, 5, 5])
NOISE = 0.05 * np.random.default_rng(0).normal(size=60)
LOSSES = ["linear", "soft_l1", "huber", "cauchy", "arctan"]


def decay(p, t=T, xp=np):
    return p[0] * xp.exp(-p[1] * t) + p[2]


def peak(p, t=T, xp=np):
    return p[0] * xp.exp(-0.5 * ((t - p[1]) / p[2]) ** 2)


def errors_by_scipy(model, truth, t=T, noise=NOISE):
    y = model(truth, t) + noise
    with np.errstate(divide="ignore"):
        return np.diag(optimize.curve_fit(lambda t, *p: model(p, t), t, y, truth)[1]) ** 0.5


@pytest.mark.parametrize(
    ("model", "truth", "origin", "unit", "lower", "upper"),
    [
        (peak, [2, 5, 1], [0, 6561.3, 0], [1, 0.3, 0.3], [0, 0, 0.1], [9, 10, 5]),
        (peak, [2, 5, 1], [0, 6e9, 0], [1, 1e3, 1e3], [0, 0, 0.1], [9, 10, 5]),
        (decay, TRUTH, 0, [1, 1e-7, 1], [0, 0, -5], [9, np.inf, 5]),
        (decay, TRUTH, 0, 1, [0, 0, -1e8], [1e8, 1e8, 1e8]),
    ],
    ids=["a line at 6562.8", "a peak at 6 GHz", "a rate of 5e-8", "bounds of 1e8"],
)
@pytest.mark.filterwarnings("ignore:the answer is not confirmed")
def test_a_host_functions_errors_need_no_scale(model, truth, origin, unit, lower, upper):
    y, unit = model(truth) + NOISE, np.array(unit, float)
    box = js.Box(origin + unit * lower, origin + unit * upper)
    fit = js.fit(js.host(lambda p: model((p - origin) / unit) - y), box, x0=origin + unit * truth)
    np.testing.assert_allclose(fit.x_error / unit, errors_by_scipy(model, truth), rtol=1e-3)


def printed(values, digits=6):
    return np.array([float(f"{value:.{digits}g}") for value in values])


@pytest.mark.quick
def test_output_of_six_digits_on_a_large_offset():
    y = 300 + decay(TRUTH) + NOISE
    fit = js.fit(js.host(lambda p: printed(300 + decay(p)) - y), BOX)
    np.testing.assert_allclose(fit.x_error, errors_by_scipy(decay, TRUTH), rtol=0.03)


def test_output_too_coarse_for_gradients_is_flagged():
    y = 300 + decay(TRUTH) + NOISE
    with pytest.warns(UserWarning, match="derivatives.*more digits"):
        js.fit(js.host(lambda p: printed(300 + decay(p), 3) - y), BOX, evaluations=600)


def test_calls_that_fail_spoil_no_error():
    y, random = decay(TRUTH) + NOISE, np.random.default_rng(0)

    def flaky(p):
        if random.uniform() < 0.1:
            raise OSError("the disk is full")
        return decay(p) - y

    for key in range(6):
        fit = js.fit(js.host(flaky, errors="skip"), BOX, key=key)
        np.testing.assert_allclose(fit.x_error, errors_by_scipy(decay, TRUTH), rtol=1e-3)
        assert fit.status == js.Status.CONFIRMED and fit.failures > 0
        np.testing.assert_allclose(fit.residuals, decay(fit.x) - y)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (lambda p, t, xp=np: p[0] * xp.exp(-((t / p[1]) ** p[2])), [2, 3, 0.7]),
        (lambda p, t, xp=np: p[0] / (1 + (p[1] / t) ** 2) + p[2], [2, 3, 1]),
        (lambda p, t, xp=np: p[0] * xp.sqrt(xp.maximum(t - p[1], 0)) + p[2], [2, 3.12, 1]),
    ],
    ids=["stretched", "no dose", "threshold"],
)
@pytest.mark.filterwarnings("ignore:divide by zero")
def test_a_singular_point_on_the_way_to_a_finite_residual(model, truth):
    y, box = model(truth, T) + NOISE, js.Box(0.1, 9, 3)
    for call in (lambda f: f, jax.jit):
        fit = call(lambda y: js.fit(lambda p: model(p, jnp.asarray(T), jnp) - y, box))(y)
        np.testing.assert_allclose(fit.x_error, errors_by_scipy(model, truth), rtol=1e-3)
        assert fit.runs.evaluations[0] < 5000


@pytest.mark.quick
def test_missing_samples_count_for_nothing():
    valid = np.arange(60) % 4 == 0
    t, y = np.where(valid, T, np.nan), np.where(valid, decay(TRUTH) + NOISE, np.nan)
    expected = errors_by_scipy(decay, TRUTH, T[valid], NOISE[valid])
    for function, where in (
        (lambda p: decay(p, t, jnp) - y, valid),
        (lambda p: jnp.where(valid, decay(p, t, jnp) - y, 0), None),
        (js.host(lambda p: {"light": decay(p, t) - y}), {"light": valid.tolist()}),
    ):
        fit = js.fit(function, BOX, where=where)
        np.testing.assert_allclose(fit.x_error, expected, rtol=1e-3)
        assert "12 degrees of freedom" in repr(fit)


def test_each_data_set_has_its_own_gaps_under_vmap():
    valid = np.random.default_rng(0).uniform(size=(3, 60)) < 0.5
    signals = np.where(valid, decay(TRUTH) + NOISE, np.nan)
    fits = jax.vmap(lambda y: js.fit(lambda p: decay(p, T, jnp) - y, BOX, where=y == y))(signals)
    expected = [errors_by_scipy(decay, TRUTH, T[own], NOISE[own]) for own in valid]
    np.testing.assert_allclose(fits.x_error, expected, rtol=1e-3)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("where", "message"),
    [
        (np.ones(60), "True and False"),
        (np.ones(59, bool), r"shape \(59,\), and the residuals have \(60,\)"),
        ({"light": np.ones(60, bool)}, "form of the residuals"),
        (np.zeros(60, bool), "nothing to fit"),
    ],
)
def test_a_bad_mask_is_named(where, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.fit(lambda p: decay(p, T, jnp), BOX, where=where)


def assert_covers(fits, truth, freedom):
    """From both sides: one error holds the truth neither too seldom nor too often."""
    x, errors = (np.array([getattr(fit, name) for fit in fits]) for name in ("x", "x_error"))
    covered = np.abs(x - truth).reshape(-1, len(truth)) < errors.reshape(-1, len(truth))
    for hits in covered.sum(axis=0).tolist():
        assert stats.binomtest(hits, len(covered), 1 - 2 * stats.t.sf(1, freedom)).pvalue > 1e-4


@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("loss", LOSSES)
def test_errors_cover_the_truth(loss, absolute, optimized):
    signals = decay(TRUTH) + 0.05 * np.random.default_rng(1).normal(size=(1500, 60))

    def fit(y, xp=jnp):
        def residuals(p):
            return (decay(p, T, xp) - y) / 0.05

        function = residuals if xp is jnp else js.host(residuals)
        options = {"method": js.DE(8), "iterations": 0, "x0": found[tuple(y)]} if xp is np else {}
        return js.fit(function, BOX, (), loss, 1.5, absolute, **options)

    fits = jax.jit(jax.vmap(fit))(signals)
    assert_covers([fits], TRUTH, np.inf if absolute else 57)
    found = dict(zip(map(tuple, signals), np.asarray(fits.x), strict=True))
    on_host = [fit(y, np) for y in signals[:100]]
    np.testing.assert_allclose([f.x_error for f in on_host], fits.x_error[:100], rtol=1e-3)
    assert_covers(on_host, TRUTH, np.inf if absolute else 57)


def test_robust_errors_of_few_samples_have_hubers_factor(optimized):
    t, truth = np.linspace(-1, 1, 20), np.array([1.0, 2, 3, 4])
    signals = np.polyval(truth, t) + np.random.default_rng(2).normal(size=(3000, 20))

    def fit(y):
        return js.fit(lambda p: jnp.polyval(p, t) - y, js.Box(-20, 20, 4), (), "cauchy", 1.5)

    fits = jax.jit(jax.vmap(fit))(signals)
    ratios = np.mean(fits.x_error, axis=0) / np.std(fits.x, axis=0)
    np.testing.assert_allclose(ratios, 1, atol=4 / 6000**0.5)


def test_a_loss_scale_far_below_the_noise_is_flagged():
    y = decay(TRUTH) + NOISE
    with pytest.warns(UserWarning, match="loss_scale"):
        fit = js.fit(lambda p: decay(p, T, jnp) - y, BOX, loss="cauchy", loss_scale=0.005)
    assert fit.status != js.Status.CONFIRMED


def test_a_vague_parameter_at_its_upper_limit_is_printed_as_it_is():
    y = decay(TRUTH) + NOISE + 0.02 * (-1) ** np.arange(60)
    box = js.Box([0, 0, -5, 0], [9, 5, 5, 1e5])
    fit = js.fit(lambda p: decay(p, T, jnp) + 4e-11 * p[3] * (-1) ** np.arange(60) - y, box)
    value, error = repr(fit).splitlines()[3].split(": ")[1].split(" ± ")
    assert float(value) == pytest.approx(1e5, rel=1e-2) and error.endswith("(at its upper bound)")
