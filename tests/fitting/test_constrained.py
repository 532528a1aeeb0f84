"""Refits under constraints, against SciPy's answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js

T = np.linspace(0, 10, 40)
TRUTH = np.array([2, 3, 0.7])
LOWER, UPPER = np.array([0, 0.01, 0.1]), np.array([9, 20, 3.0])


def stretched(xp, p):
    """At t = 0 the chain rule meets 0 times infinity."""
    return p[0] * xp.exp(-((T / p[1]) ** p[2]))


Y = stretched(np, TRUTH) + 0.02 * np.random.default_rng(0).normal(size=len(T))
FREE = optimize.least_squares(lambda p: stretched(np, p) - Y, TRUTH)


def residuals(p):
    return stretched(jnp, p) - Y


@pytest.mark.quick
@pytest.mark.parametrize("looseness", [1, [1e7, 1, 1e3]])
def test_a_constraint_that_is_slack_changes_nothing(looseness):
    box = js.Box(LOWER, UPPER * looseness)
    fit = js.fit(residuals, box, method="lm", x0=TRUTH, inequality=lambda p: 1 - p[0])
    np.testing.assert_allclose(fit.x, FREE.x, 1e-4)
    assert fit.status == js.Status.CONVERGED


@pytest.mark.parametrize("role", ["inequality", "equality"])
@pytest.mark.parametrize("loss", ["linear", "likelihood"])
def test_a_refit_from_the_free_answer_reaches_the_constrained_one(role, loss):
    def on_circle(p):
        return np.array([p[0], np.sqrt(11 - p[0] ** 2), p[1]])

    def terms(p):
        return residuals(p) if loss == "linear" else (residuals(p) / 0.02) ** 2 / 2

    best = optimize.least_squares(lambda p: stretched(np, on_circle(p)) - Y, [2, 0.7]).x
    options = {"method": "lm", "x0": FREE.x, role: lambda p: p[0] ** 2 + p[1] ** 2 - 11}
    fit = js.fit(terms, js.Box(LOWER, UPPER), loss=loss, **options)
    np.testing.assert_allclose(fit.x, on_circle(best), 1e-3)
    assert fit.status == js.Status.CONVERGED


def test_a_slack_constraint_far_from_0_leaves_the_errors_alone():
    """The time of a peak in seconds since 1970, which is 14 seconds after the earliest allowed."""
    start = 1.7e9
    y = np.exp(-((T - 4) ** 2)) + 0.02 * np.random.default_rng(1).normal(size=len(T))
    covariance = optimize.curve_fit(lambda t, at: np.exp(-((t - at) ** 2)), T, y, [4])[1]
    with jax.enable_x64():
        options = {"method": "lm", "x0": [start + 4.2], "inequality": lambda p: start - 10 - p[0]}
        box = [(start - 100, start + 100)]
        fit = js.fit(lambda p: jnp.exp(-((T - (p[0] - start)) ** 2)) - y, box, **options)
        np.testing.assert_allclose(fit.x_error, np.sqrt(covariance[0]), 1e-2)


def test_a_local_search_that_stops_short_says_so():
    """The code's own derivatives point uphill, so no step is ever taken."""

    def misleading(p):
        return residuals(2 * jax.lax.stop_gradient(p) - p)

    with pytest.warns(UserWarning, match="still seems to improve"):
        fit = js.fit(misleading, js.Box(LOWER, UPPER), method="lm", x0=1.2 * TRUTH)
    assert fit.status == js.Status.DOUBTFUL
