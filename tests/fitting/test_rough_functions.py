"""Fits of host functions that fail or print few digits, and answers that rounding would spoil."""

import itertools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js

T, NOISE = np.linspace(0, 10, 60), 0.05
TRUTH, BOX = np.array([2, 0.5, 1]), [(0, 9), (0, 5), (-5, 5)]
SCATTER = NOISE * np.random.default_rng(0).normal(size=len(T))


def decay(p, xp=np):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def printed(values):
    return np.array([float(f"{value:.6g}") for value in values])


def errors_off(x, residuals, start):
    best = optimize.least_squares(residuals, start, xtol=1e-14, ftol=1e-14)
    return np.linalg.norm(best.jac @ (np.asarray(x, float) - best.x)) / NOISE


def misses(p):
    return decay(p) - decay(TRUTH) - SCATTER


@pytest.mark.quick
def test_a_refit_outlasts_calls_that_fail_at_its_start():
    calls = itertools.count()

    def simulator(p):
        if 1 <= next(calls) <= 6:
            raise RuntimeError("busy")
        return misses(p)

    fit = js.fit(js.host(simulator, errors="skip"), BOX, method="lm", x0=1.2 * TRUTH)
    assert fit.status == js.Status.CONVERGED and errors_off(fit.x, misses, TRUTH) < 0.01


@pytest.mark.parametrize("key", range(3))
@pytest.mark.filterwarnings("error")
def test_searches_agree_on_a_likelihood_of_printed_outputs(key):
    def terms(p):
        return ((printed(decay(p)) - decay(TRUTH) - SCATTER) / NOISE) ** 2 / 2

    fit = js.fit(js.host(terms), BOX, loss="likelihood", key=key)
    assert fit.runs.evidence[0] >= 3 and errors_off(fit.x, misses, TRUTH) < 0.1


@pytest.mark.quick
def test_an_answer_that_single_precision_cannot_hold_is_right_or_doubted():
    origin, truth = np.array([45, -7.9e3, 9e3]), np.array([2, 0.5, -0.1])
    box = js.Box(origin - 9, origin + 9)

    def residuals(q, xp=np):
        return xp.polyval((q - truth)[::-1], T) - SCATTER

    def refit():
        return js.fit(lambda p: residuals(p - origin, jnp), box, method="lm", x0=origin + truth)

    assert errors_off(np.asarray(refit().x, float) - origin, residuals, truth) < 0.01
    assert jax.jit(refit)().status == js.Status.DOUBTFUL


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_a_likelihood_of_printed_outputs_are_right(seed):
    def hill(p):
        return p[0] * T ** p[2] / (T ** p[2] + p[1] ** p[2])

    truth = np.array([2, 3, 2.0])
    seen = hill(truth) + NOISE * np.random.default_rng(seed).normal(size=len(T))

    def terms(p):
        return ((printed(hill(p)) - seen) / NOISE) ** 2 / 2

    best = optimize.least_squares(lambda p: (hill(p) - seen) / NOISE, truth)
    errors = np.diag(np.linalg.inv(best.jac.T @ best.jac)) ** 0.5
    fit = js.fit(js.host(terms), js.Box(truth / 2, truth * 2), loss="likelihood", evaluations=2000)
    np.testing.assert_allclose(fit.x_error, errors, rtol=0.08)


@pytest.mark.quick
@pytest.mark.filterwarnings("error")
def test_a_parameter_far_from_zero_does_not_hide_that_outputs_are_printed():
    origin = np.array([0, 0, 6e3])
    box = [(0, 9), (0, 5), (-5e4, 5e4)]

    def simulator(p):
        return printed(decay(p - origin)) - decay(TRUTH) - SCATTER

    fit = js.fit(js.host(simulator), box, method="lm", x0=origin + 1.3 * TRUTH)
    assert errors_off(fit.x - origin, misses, TRUTH) < 0.1


def test_profiles_of_outputs_as_coarse_as_the_noise_are_doubted():
    def growth(p):
        return p[0] * np.exp(p[1] * T) + p[2]

    truth, box = np.array([0.5, 0.2, 1]), [(0, 9), (0, 1), (-5, 5)]
    seen = growth(truth) + NOISE * np.random.default_rng(1).normal(size=len(T))
    best = optimize.least_squares(lambda p: growth(p) - seen, truth)
    simulator = js.host(lambda p: printed(1000 + growth(p)) - 1000 - seen)
    with pytest.warns(UserWarning, match="intervals may be too short"):
        js.fit(simulator, box, method="lm", x0=best.x, interval=0.9)


def test_a_perfect_fit_is_not_taken_for_a_coarse_one():
    simulator = js.host(lambda p: decay(p) - decay(TRUTH) - 1e-14 * SCATTER)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        js.fit(simulator, BOX, method="lm", x0=TRUTH, interval=0.9)
    assert not [each for each in caught if "coarse" in str(each.message)]


def test_a_likelihood_that_single_precision_cannot_hold_is_doubted():
    origin, truth = np.array([6.5e3, 0, -4.7e3]), np.array([2, 0.5, -0.1])

    def terms(p):
        return ((jnp.polyval((p - origin - truth)[::-1], T) - SCATTER) / NOISE) ** 2 / 2

    def refit():
        box = js.Box(origin - 9, origin + 9)
        return js.fit(terms, box, loss="likelihood", method="lm", x0=origin + truth)

    assert "single precision" in jax.jit(refit)().message


def test_a_simulator_whose_parameters_make_up_for_each_other_is_doubtful():
    """Far out on a peak's tail, its height, place and width give only a level and a rate."""
    t = np.linspace(0, 10, 60)
    y = 2 * np.exp(-(((t - 4) / 0.8) ** 2) / 2) + 1 + np.random.default_rng(0).normal(0, 0.05, 60)
    misses = js.host(lambda p: p[0] * np.exp(-(((t - p[1]) / p[2]) ** 2) / 2) + p[3] - y)
    with pytest.warns(UserWarning, match="no effect of its own"):
        fit = js.fit(misses, js.Box([-2700, 1000, 300, -9], [0, 3000, 1500, 9]))
    assert np.isinf(fit.x_error[:3]).all()
