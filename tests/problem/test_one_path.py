"""Every call of a function passes the gate: the first, and those for a fit's errors."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js
from jaxswarm.runtime import memo

pytestmark = pytest.mark.xdist_group("one gate")
T = np.linspace(0, 4, 12)
Y = 2 * np.exp(-0.7 * T) + 1 + 0.02 * np.random.default_rng(0).normal(size=len(T))
BOX, SMALL = js.Box(0, 5, 3), js.NSGA2(8)


def residuals(p):
    return p[0] * np.exp(-p[1] * T) + p[2] - Y


def noting(fun, calls):
    return js.host(lambda x: calls.append(x) or fun(x))


@pytest.mark.quick
def test_a_fronts_first_call_is_feasible_and_counted():
    calls = []
    fun = noting(lambda x: (math.log(x[0] - 3), x[1] - x[0]), calls)
    for key in range(4):
        calls.clear()
        options = {"inequality": lambda x: 3.1 - x[0], "evaluations": 40, "key": key}
        front = js.pareto(fun, js.Box(-5, 5, 2), SMALL, **options)
        assert front.success and len(calls) == front.runs.evaluations[0] == 40


def test_the_first_call_finds_a_small_feasible_region():
    calls, given = [], {"inequality": lambda x: jnp.sum((x - 2) ** 2) - 0.01, "evaluations": 30}
    js.fit(noting(lambda x: x - 1, calls), js.Box(-5, 5, 6), method="de", **given)
    assert calls and np.sum((np.array(calls) - 2) ** 2, axis=1).max() <= 0.01


def test_without_a_feasible_point_the_function_is_never_called():
    given = {"inequality": lambda x: 9 - x[0], "iterations": 2}
    front = js.pareto(js.host(pytest.fail), js.Box(-5, 5, 2), SMALL, **given)
    fit = js.fit(js.host(pytest.fail), js.Box(-5, 5, 2), method="de", **given)
    assert front.status == fit.status == js.Status.INFEASIBLE


def test_first_calls_that_fail_are_within_the_budget():
    calls = []

    def fun(x):
        calls.append(x)
        return [x[0], 1 / (len(calls) > 5) - x[0]]

    front = js.pareto(js.host(fun, errors="skip"), js.Box(-5, 5, 2), SMALL, evaluations=40)
    assert len(calls) == front.runs.evaluations[0] == 40 and front.failures == 5


@pytest.mark.parametrize("kind", ["inequality", "equality"])
def test_the_calls_for_the_errors_meet_the_constraints(kind, x64):
    calls, side = [], {kind: lambda p: p[0] + p[2] - 2.9}
    fit = js.fit(noting(residuals, calls), BOX, evaluations=2000, **side)
    missed = np.array(calls) @ [1, 0, 1] - 2.9
    assert len(calls) == fit.runs.evaluations[0] <= 2000
    assert missed.max() <= 0 if kind == "inequality" else np.abs(missed).max() <= 1e-4
    covariance = optimize.curve_fit(lambda _, a, k: residuals([a, k, 2.9 - a]), T, 0 * T)[1]
    np.testing.assert_allclose(fit.x_error, np.diag(covariance)[[0, 1, 0]] ** 0.5, rtol=0.02)


@pytest.mark.parametrize("under_jit", [False, True])
def test_a_host_function_may_trace_code_of_its_own(under_jit):
    """As a solver of differential equations does, which tells constants from traced values."""
    seen = []

    def simulate(x):
        jax.eval_shape(lambda _: seen.append((type(jnp.ones(()) + 1), jnp.ones(()).dtype)), 0.0)
        return x - 1

    def fitted():
        return js.fit(js.host(simulate), BOX, method="de", evaluations=9)

    jax.block_until_ready(jax.jit(fitted)() if under_jit else fitted())
    assert len(seen) == 9 and len(set(seen)) == 1


@pytest.mark.quick
def test_a_finished_fit_survives_an_exception_in_its_errors():
    calls, whole = [], []
    js.fit(noting(residuals, whole), BOX, method="de", evaluations=300)

    def simulate(p):
        if len(calls) == len(whole) - 1:
            raise OSError("the licence has run out")
        calls.append(p)
        return residuals(p)

    with pytest.raises(OSError, match="licence") as raised:
        js.fit(js.host(simulate), BOX, method="de", evaluations=300)
    assert raised.value.result.fun == min(np.sum(residuals(p) ** 2) for p in calls[:251])


def test_a_full_memory_still_knows_which_points_are_new(monkeypatch):
    monkeypatch.setattr(memo, "_MOST_NUMBERS", 50_000)
    calls = []
    fit = js.fit(noting(lambda p: np.repeat(p - 7, 500), calls), js.Box(1, 20, 2, integer=True))
    assert fit.status == js.Status.EXHAUSTED and len(np.unique(calls, axis=0)) == 400
    assert len(calls) == 401  # and once more for the residuals
