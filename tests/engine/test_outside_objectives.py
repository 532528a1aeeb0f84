"""Stopping and keeping, screening, noise, infinite bounds and SciPy's constraints."""

import dataclasses
import math
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, SCHEDULES, Log, assert_same, bowl, wider
from scipy import optimize, stats

import jaxswarm as js


def squares(x):
    return float(np.sum((x - CENTRE) ** 2))


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_after_an_exception_nothing_paid_for_is_lost(name, error, tmp_path):
    seen, fails_at = [], [3, 23]

    def fun(x):
        if len(seen) in fails_at:
            fails_at.remove(len(seen))
            raise error
        seen.append(squares(x) + np.sin(9 * x[0]))
        return seen[-1]

    host, path = js.host(fun, version=1), tmp_path / "runs.npz"
    for count in fails_at.copy():
        with pytest.raises(error) as raised:
            js.solve(host, BOX, name, evaluations=400, checkpoint=path)
        so_far = raised.value.result
        assert (so_far.fun, so_far.runs.evaluations[0]) == (min(seen), count)
    resumed = js.solve(host, BOX, name, evaluations=400, checkpoint=path)
    assert len(seen) == resumed.runs.evaluations[0]
    assert_same(resumed, js.solve(host, BOX, name, evaluations=400))


def test_a_callback_sees_the_best_so_far_and_ends_the_solve(name):
    log, seen = Log(lambda x: np.sum(np.abs(x - CENTRE) ** 1.5, axis=1)), []

    def watch(result):
        seen.append(result)
        assert result.fun == log.values.min()
        return len(seen) == 2

    method = js.Grid(block=50) if name == "grid" else name
    result = js.solve(log.host, BOX, method, evaluations=9000, callback=watch)
    assert [r.runs.iterations[0] for r in seen] == [1, 2] and seen[0].status == js.Status.UNFINISHED
    assert (result.status, result.fun) == (js.Status.CALLBACK, seen[1].fun)


@pytest.mark.parametrize("method", ["pso", "auto"])
def test_time_and_callbacks_with_a_jax_objective(method):
    options = {"runs": 2, "evaluations": 2000}
    watched = js.solve(bowl, BOX, method, callback=lambda _: None, **options)
    assert_same(watched, js.solve(bowl, BOX, method, **options))
    timed = js.solve(bowl, BOX, method, runs=2, evaluations=2e9, stop=js.Stop(seconds=0.2))
    assert timed.status == js.Status.SECONDS and timed.success
    for option in ({"callback": print}, {"stop": js.Stop(seconds=1)}):
        with pytest.raises(ValueError, match="not under jit"):
            jax.jit(lambda option=option: js.solve(bowl, BOX, method, **option).x)()


def test_time_runs_out_between_two_calls_of_a_host_function(name, monkeypatch):
    clock = [0.0]

    def slow(x):
        clock[0] += 1
        return squares(x)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    result = js.solve(js.host(slow), BOX, name, evaluations=400, stop=js.Stop(seconds=6.5))
    assert (result.status, result.runs.evaluations[0], clock[0]) == (js.Status.SECONDS, 7, 7)


def test_a_checkpoint_goes_on_under_a_larger_budget(name, tmp_path):
    log = Log(lambda x: np.sum((x - CENTRE) ** 2 - np.cos(9 * x), axis=1))
    host = js.host(log, batched=True, version=1)
    options = {"checkpoint": tmp_path / "runs.npz"}
    options |= {"history": "best"} if name in SCHEDULES else {}
    first, more = (js.solve(host, BOX, name, evaluations=n, **options) for n in (410, 1000))
    assert more.runs.evaluations[0] == len(log.points) and more.fun == log.values.min()
    assert len(log.points) == 1000 or first.status == js.Status.CONVERGED
    with pytest.raises(ValueError, match="evaluations was 1000"):
        js.solve(host, BOX, name, evaluations=500, **options)


def test_infeasible_points_are_not_paid_for(name):
    calls = []

    def root(x):
        calls.append(x)
        return math.sqrt(x[0] - x[1]) + (x[0] - 1) ** 2

    options = {"inequality": lambda x: x[1] - x[0], "evaluations": 2000}
    result = js.solve(js.host(root), BOX, name, **options)
    assert result.success and len(calls) == result.runs.evaluations[0]
    assert name in ("bfgs", "grid") or (len(calls) == 2000 and result.fun < 0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"inequality": js.host(lambda x: float(x[1] - x[0]), cheap=True)},
        {"constraints": optimize.NonlinearConstraint(lambda x: float(x[0] - x[1]), 0, np.inf)},
    ],
)
def test_a_cheap_host_constraint_is_tested_first(options):
    result = js.solve(js.host(lambda x: math.sqrt(x[0] - x[1])), BOX, evaluations=500, **options)
    assert result.success and result.fun < 0.1


def test_with_no_feasible_point_the_objective_is_never_called():
    options = {"inequality": lambda x: 1 + x @ x, "evaluations": 100, "polish": True}
    result = js.solve(js.host(lambda x: 1 / 0), BOX, "de", **options)
    assert (result.status, result.fun, result.runs.evaluations[0]) == (
        js.Status.INFEASIBLE,
        np.inf,
        0,
    )


def test_a_noisy_value_is_unbiased_and_has_its_standard_error(name):
    def noisy(x, key, centre):
        return bowl(x, centre) + jax.random.normal(key)

    runs = js.solve(noisy, BOX, name, args=(CENTRE,), noisy=True, runs=100, evaluations=6000).runs
    truth = np.sum((np.asarray(runs.x) - CENTRE) ** 2, axis=1)
    assert stats.kstest((runs.fun - truth) / runs.standard_error, "norm").pvalue > 1e-4
    assert np.all(runs.evaluations <= 6000)
    assert name in ("bfgs", "multistart") or np.median(truth) < 0.3


def test_a_noisy_host_function_and_what_noise_rules_out():
    random = np.random.default_rng(0)
    host = js.host(lambda x: squares(x) + random.normal())
    result = js.solve(host, BOX, noisy=True, evaluations=3000)
    assert abs(result.fun - squares(result.x)) < 4 * result.standard_error < 0.8
    # A quarter of the noise's σ, which single values could not resolve.
    assert squares(result.x) < 0.25 and "standard error" in repr(result)
    for option in ({"polish": True}, {"stop": js.Stop(target=0)}):
        with pytest.raises(ValueError, match="not with noisy"):
            js.solve(host, BOX, noisy=True, **option)


def test_infinite_bounds_reach_an_answer_far_from_the_start(name, x64):
    goal = np.array([3e4, -200.0])

    def fun(x):
        return jnp.sum(jnp.log1p(((x - goal) / goal) ** 2))

    result = js.solve(
        fun, js.Box([0, -np.inf], np.inf), name, x0=[1, 1], runs=3, evaluations=20_000
    )
    # OpenES keeps its steps, as published, so the steeper variable hides the other from it.
    reached = slice(1 if name == "openes" else 0, None)
    np.testing.assert_allclose(result.x[reached], goal[reached], rtol=0.05)


def test_an_infinite_bound_needs_a_start_and_does_not_hide_an_unbounded_objective():
    with pytest.raises(ValueError, match="unless x0"):
        js.solve(bowl, js.Box(0, np.inf, 2))
    result = js.solve(jnp.sum, [(None, 1), (0, 1)], x0=[0, 0], evaluations=2000)
    assert result.status == js.Status.RAN_OFF and not result.success
    space = js.Box([1, 1e-3], np.inf, integer=[True, False], log=[False, True])
    found = js.solve(
        lambda x: jnp.abs(x[0] - 700) + jnp.log(x[1] / 1e5) ** 2, space, "de", x0=[1, 1]
    )
    np.testing.assert_allclose(found.x, [700, 1e5], rtol=1e-3)


@pytest.mark.parametrize("method", ["auto", "de", "cmaes"])
@pytest.mark.parametrize("xp", [jnp, np])
def test_scipys_constraints_mean_what_they_mean_to_scipy(method, xp, x64):
    sides = [
        optimize.LinearConstraint([[1, 1, 1], [1, -1, 0]], [1, -np.inf], [1, 0.2]),
        optimize.NonlinearConstraint(lambda x: xp.sum(xp.square(x)), 0.5, 0.9),
        {"type": "ineq", "fun": lambda x, least: x[2] - least, "args": (-0.05,)},
    ]

    def fun(x):
        return ((x - np.array([2, 1, -1])) ** 2).sum()

    expected = optimize.minimize(fun, [0.5, 0.5, 0], constraints=sides, method="SLSQP", tol=1e-12)
    result = js.solve(fun, js.Box(-2, 2, 3), method, constraints=sides)
    assert result.success
    np.testing.assert_allclose(result.x, expected.x, atol=2e-3)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        (lambda x: x, "inequality="),
        (optimize.LinearConstraint([[1, 1, 1]], 0, 1), "3 columns"),
        (optimize.NonlinearConstraint(lambda x: x, [0, 0, 0], 1), "3 bounds and 2 values"),
        (optimize.NonlinearConstraint(lambda x: x, 1, 0), "above its ub"),
    ],
)
def test_a_bad_constraint_is_named(constraints, message):
    with pytest.raises((TypeError, ValueError), match=message):
        js.solve(bowl, BOX, constraints=constraints)


def test_noise_does_not_stall_the_default_in_a_curved_valley():
    def valley(z):
        return jnp.sum(100 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2)

    def noisy(x, key):
        return valley(x) + jax.random.normal(key)

    runs = js.solve(noisy, js.Box(-5, 5, 10), noisy=True, evaluations=20_000, runs=5).runs
    # Samples that are left to shrink stall near 8, where the valley's slope is below the noise.
    assert np.median(jax.vmap(valley)(runs.x)) < wider()


@pytest.mark.parametrize("fun", [js.host(squares), bowl], ids=["host", "JAX"])
def test_scipys_constraints_are_tested_before_an_expensive_one(fun):
    calls = []

    def dear(x):
        calls.append(x)
        return x[0] - 1

    def noted(x):
        calls.append(x)
        return fun(x)

    line = optimize.LinearConstraint([[1, 1]], 0, np.inf, keep_feasible=True)
    sides = {"inequality": js.host(dear), "constraints": line}
    result = js.solve(bowl if fun is bowl else js.host(noted), BOX, "de", evaluations=900, **sides)
    assert np.sum(calls, axis=1).min() > -1e-6
    np.testing.assert_allclose(result.x, [1, -1], atol=0.1)


def test_a_batched_host_function_in_scipys_constraint():
    side = optimize.NonlinearConstraint(js.host(lambda x: x[:, 0], batched=True), 2, np.inf)
    found = js.solve(js.host(squares), BOX, "de", constraints=side, evaluations=2000)
    np.testing.assert_allclose(found.x, [2, -2.5], atol=0.1)


@dataclasses.dataclass
class Design:
    size: float


@pytest.mark.parametrize(
    "make", [np.int64, np.float32, complex, Design, lambda n: {str(n): 0}, lambda n: Path(str(n))]
)
def test_a_version_does_not_hide_other_arguments(make, tmp_path):
    def solve(number):
        host, path = js.host(lambda x, _: x[0], version=1), tmp_path / "runs.npz"
        return js.solve(host, BOX, "de", evaluations=900, args=(make(number),), checkpoint=path)

    assert_same(solve(1), solve(1))
    with pytest.raises(ValueError, match="their data differ"):
        solve(3)
