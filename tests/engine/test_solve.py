"""`solve` itself: its errors, stopping rules, results and host functions."""

import math
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, Log, assert_same, bowl

import jaxswarm as js


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fun": lambda x: x}, r"scalar, shape \(\), but returned shape \(2,\)"),
        ({"fun": lambda x: None}, r"shape \(\), but returned None"),
        ({"fun": lambda x: x[0] * 1j}, "real"),
        ({"fun": lambda x: np.sin(x).sum()}, "js.host"),
        ({"fun": lambda x: float(x[0])}, "js.host"),
        ({"fun": lambda x: math.exp(x[0])}, "js.host"),
        ({"fun": lambda x: 1.0 if x[0] > 0 else 2.0}, "js.host"),
        ({"fun": 3}, "must be a function"),
        ({"inequality": lambda x: x[0] > 0}, "not booleans"),
        ({"runs": 0}, "runs must be at least 1"),
        ({"iterations": -1}, "iterations must be at least 0"),
        ({"evaluations": 2.5}, "evaluations must be a whole number"),
        ({"history": "all"}, "unknown history"),
        ({"stop": 1e-3}, "js.Stop"),
        ({"key": 0.5}, "key must be"),
        ({"mesh": 2}, "mesh must be"),
        ({"stop": js.Stop(memory=3)}, "such as CAB"),
    ],
)
def test_a_mistake_is_named_before_anything_compiles(options, message, compilations):
    js.Problem(js.host(sum), BOX)  # the one-off probe for an outer trace
    compilations.clear()
    with pytest.raises((ValueError, TypeError), match=message):
        js.solve(**{"fun": bowl, "space": BOX, "method": "pso"} | options)
    assert not compilations


def test_a_run_depends_only_on_the_key_and_its_index():
    few, many = (js.solve(bowl, BOX, "de", runs=n, iterations=5).runs for n in (3, 7))
    np.testing.assert_allclose(few.x, many.x[:3], rtol=1e-5)
    assert len(np.unique(many.fun)) == 7 and many.history is None


def test_a_stopped_run_is_frozen_and_says_when():
    options = {"runs": 16, "iterations": 10_000, "history": "best"}
    runs = js.solve(bowl, BOX, "pso", stop=js.Stop(target=1e-3), **options).runs
    free = js.solve(bowl, BOX, "pso", **options | {"iterations": 100}).runs.history.best
    np.testing.assert_array_equal(runs.iterations, np.argmax(np.asarray(free) <= 1e-3, axis=1))
    np.testing.assert_array_equal(runs.evaluations, 40 * (runs.iterations + 1))
    assert np.all(runs.status == js.Status.TARGET) and len(set(runs.iterations.tolist())) > 1
    for best, last in zip(np.asarray(runs.history.best), runs.iterations, strict=True):
        assert np.all(best[last:] == best[last])


def first_streak(holds, length):
    """The first iteration that ends `length` true ones in a row; `holds[0]` is iteration 1."""
    return int(np.argmax(np.convolve(holds, np.ones(length))[: len(holds)] >= length)) + 1


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (js.Stop(patience=4), js.Status.STAGNATION),
        (js.Stop(slope=1e-3, window=3), js.Status.SLOPE),
        (js.Stop(movement=1e-3, window=3), js.Status.MOVEMENT),
        (js.Stop(radius=1e-2), js.Status.RADIUS),
    ],
)
def test_each_rule_stops_where_its_definition_says(stop, status, x64):
    options = {"iterations": 400, "history": "population"}
    history = js.solve(lambda x: bowl(x) + 1, BOX, js.PSO(10), **options).runs.history
    best, x = np.asarray(history.best[0]), np.asarray(history.population[0])
    diameter = np.linalg.norm(x[0, :, None] - x[0], axis=2).max()
    values = np.sum((x - CENTRE) ** 2, axis=2)
    leader = np.array([x[: t + 1].reshape(-1, 2)[values[: t + 1].argmin()] for t in range(len(x))])
    expected = {
        js.Status.STAGNATION: first_streak(np.diff(best) == 0, 4),
        js.Status.SLOPE: first_streak(-np.diff(best) / best[1:] <= 1e-3, 3),
        js.Status.MOVEMENT: first_streak(
            np.linalg.norm(np.diff(x, axis=0), axis=2).mean(1) <= 1e-3 * diameter, 3
        ),
        js.Status.RADIUS: first_streak(
            np.linalg.norm(x - leader[:, None], axis=2).max(1)[1:] <= 1e-2 * diameter, 1
        ),
    }[status]
    result = js.solve(lambda x: bowl(x) + 1, BOX, js.PSO(10), stop=stop, **options)
    assert (result.status, result.runs.iterations[0]) == (status, expected)


def test_cab_stops_on_an_unchanged_memory():
    result = js.solve(bowl, BOX, js.CAB(perturbation=0.1), iterations=5000, stop=js.Stop(memory=5))
    assert result.status == js.Status.MEMORY and 5 <= result.runs.iterations[0] < 5000


def test_an_equality_constraint():
    for h in (lambda x: x[0] + x[1] - 2, js.host(lambda x: x[0] + x[1] - 2)):
        result = js.solve(lambda x: bowl(x, 0), BOX, "de", equality=h, iterations=600)
        np.testing.assert_allclose(result.x, 1, atol=2e-2)
        assert result.success and result.violation == 0


def test_the_least_violation_is_returned():
    result = js.solve(bowl, BOX, "de", inequality=lambda x: bowl(x, 0) + 1, iterations=100)
    assert result.status == js.Status.INFEASIBLE and abs(result.violation - 1) < 1e-5
    assert "no feasible point" in repr(result) and "violation: 1" in repr(result)


def test_minus_infinity_is_not_a_success():
    result = js.solve(lambda x: jnp.log(x[0]), js.Box(0, 1, 1), "pso", iterations=50)
    assert result.status == js.Status.UNBOUNDED and not result.success


@pytest.mark.parametrize("function", ["himmelblau", "root"])
def test_every_minimiser_is_listed_once(function):
    problem = js.suite.get(function)
    found = js.solve(problem.fun, problem.space, js.DE(10), runs=100, iterations=200).minimizers()
    distances = np.linalg.norm(found[:, None] - problem.minimizers, axis=2)
    assert sorted(distances.argmin(axis=1)) == list(range(len(problem.minimizers)))
    assert distances.min(axis=1).max() < 0.01


@pytest.mark.quick
def test_a_result_prints_in_words():
    result = js.solve(bowl, BOX, "de", runs=3, iterations=5)
    assert re.search(r"status: used all its iterations\s+runs: 3\s+evaluations: 900", repr(result))
    assert "<table>" in result._repr_html_()


@pytest.mark.quick
def test_a_host_function_gets_plain_points_and_its_own_arguments():
    seen = []

    def fun(x, table, name):
        seen.append((type(x["a"]), x["b"].shape, table, name))
        return float(x["a"] - table["a"]) ** 2 + float(np.sum(x["b"] ** 2))

    table, box = {"a": 0.1}, js.Box({"a": -1, "b": [-1, -1]}, 1)
    result = js.solve(js.host(fun), box, js.DE(30), args=(table, "text"), evaluations=1000)
    assert len(seen) == result.runs.evaluations[0] == 1000
    assert seen[0] == (np.ndarray, (2,), table, "text") and seen[0][2] is table
    assert result.fun < 1e-4


def test_a_stopped_run_makes_no_more_host_calls():
    log = Log(lambda x: np.sum((x - CENTRE) ** 2, axis=1))
    result = js.solve(log.host, BOX, "abc", runs=5, stop=js.Stop(target=1e-3), polish=True)
    assert len(log.points) == result.runs.evaluations.sum() < 5 * 1500


def test_a_host_functions_exception_is_raised_as_it_is():
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == 100:
            raise ZeroDivisionError("the simulator broke")
        return x[0]

    with pytest.raises(ZeroDivisionError, match="the simulator broke"):
        js.solve(js.host(fun), BOX, "pso")
    assert len(calls) == 100
    with pytest.raises(ValueError, match=r"must return shape \(\), but returned shape \(2,\)"):
        js.solve(js.host(lambda x: x), BOX, "pso")


def test_progress_shows_the_best_and_changes_nothing(capsys):
    quiet, shown = (
        js.solve(bowl, BOX, "gwo", runs=3, iterations=300, progress=p) for p in (False, True)
    )
    assert_same(quiet, shown)
    assert "300/300" in (text := capsys.readouterr().err) and f"best={float(shown.fun):.6g}" in text


@pytest.mark.quick
def test_a_checkpoint_resumes_an_interrupted_solve(tmp_path):
    calls = []

    def fun(x):
        calls.append(1)
        if len(calls) == 1500:
            raise KeyboardInterrupt
        return np.sum((x - CENTRE) ** 2)

    options = {"runs": 2, "iterations": 40, "history": "best", "checkpoint": tmp_path / "runs.npz"}
    host = js.host(fun, version=1)
    with pytest.raises(KeyboardInterrupt):
        js.solve(host, BOX, "gwo", **options)
    resumed = js.solve(host, BOX, "gwo", **options)
    assert len(calls) == 2 * 41 * 30 + 1  # only the call that was interrupted is made again
    assert_same(resumed, js.solve(host, BOX, "gwo", **options | {"checkpoint": None}))
    with pytest.raises(ValueError, match="key was"):
        js.solve(js.host(fun), BOX, "gwo", key=1, **options)


def test_a_state_is_refused_by_another_search_or_when_damaged(tmp_path):
    path, algorithm = tmp_path / "state.npz", js.PSO().build(js.Problem(bowl, BOX), 10)
    algorithm.save(path, algorithm.init(0))
    with pytest.raises(ValueError, match="inertia was"):
        js.PSO(inertia=0.5).build(js.Problem(bowl, BOX), 10).load(path)
    with pytest.raises(ValueError, match="objective"):
        js.PSO().build(js.Problem(bowl, BOX, args=(1.0,)), 10).load(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(ValueError, match="damaged"):
        algorithm.load(path)


def test_runs_that_do_not_fit_are_split_or_refused(monkeypatch):
    def solve(runs=101, population=200):
        return js.solve(jnp.sum, js.Box(0, 1, 50), js.PSO(population), runs=runs, iterations=3)

    whole = solve()
    monkeypatch.setenv("JAXSWARM_MEMORY_LIMIT", "1e7")
    launches = []
    run_chunk = js.runtime.launch.Launch._run
    monkeypatch.setattr(
        js.runtime.launch.Launch,
        "_run",
        lambda *a: launches.append(1) or run_chunk(*a),
    )
    np.testing.assert_allclose(solve().runs.x, whole.runs.x, atol=1e-6)
    assert len(launches) > 1
    for options in ({"runs": 10**9}, {"population": 10**7}, {"population": 20_000, "runs": 1}):
        with pytest.raises(MemoryError, match=r"needs about .* GB"):
            solve(**options)


def test_the_library_leaves_the_configuration_alone():
    js.solve(bowl, BOX, "de", runs=3, iterations=5)
    assert not jax.config.jax_enable_x64 and jax.device_count() == 1
