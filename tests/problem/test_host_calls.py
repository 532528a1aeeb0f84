"""When, and how often, a `js.host` function is called."""

import math
import sqlite3
import time
import warnings

import jax
import numpy as np
import pytest
from helpers import BOX, Log

import jaxswarm as js


@pytest.mark.parametrize("method", [js.Auto(), js.Bees(), js.PSS(), js.Relaunch()])
def test_calls_come_one_at_a_time_and_in_one_order(method):
    def calls():
        events = []

        def slow(role):
            def fun(x):
                events.append((role, x.tolist()))
                time.sleep(0.002)  # lets another thread in, if XLA has started one
                events.append(None)
                return x[:, 0]

            return js.host(fun, batched=True)

        js.solve(slow("f"), BOX, method, inequality=slow("g"), runs=2, iterations=1, polish=False)
        return events

    first = calls()
    assert len(first) > 4 and not any(first[1::2])
    assert [role for role, _ in first[::2]] == ["f", "g"] * (len(first) // 4)
    assert calls() == first


def test_runs_split_for_memory_make_no_uncounted_calls(monkeypatch):
    monkeypatch.setenv("JAXSWARM_MEMORY_LIMIT", "2e6")
    log = Log(lambda x: x.sum(axis=1))
    result = js.solve(log.host, js.Box(0, 1, 50), js.PSO(200), runs=23, iterations=1)
    assert max(map(len, log.batches)) < 23 * 200
    assert len(log.points) == np.sum(result.runs.evaluations) == 23 * 400


def go(fun, method="de", **options):
    return js.solve(js.host(fun), [(0, 10)], method, **{"evaluations": 3000} | options)


def test_it_runs_in_the_calling_thread_with_ordinary_floating_point(name):
    database, tiny = sqlite3.connect(":memory:"), set()

    def fun(p):
        tiny.add((math.exp(-720 + 0 * p[0]), jax.enable_x64.value))
        return database.execute("select ?", (p[0],)).fetchone()[0]

    assert js.solve(js.host(fun), BOX, name, evaluations=400).success
    assert tiny == {(math.exp(-720), False)}


@pytest.mark.parametrize("method", ["de", "pso", "cmaes", "auto"])
def test_doubles_stay_doubles(method):
    result = go(lambda p: 1e-60 * (1 + (p[0] - 2) ** 2), method)
    assert abs(result.x[0] - 2) < 1e-3 and 1e-60 <= result.fun < 1.001e-60
    box = js.Box([1e9], [1e9 + 1])
    result = js.solve(js.host(lambda p: abs(p[0] - 1e9 - 0.25)), box, method, evaluations=3000)
    assert abs(result.x[0] - 1e9 - 0.25) < 1e-3
    assert type(result.x) is np.ndarray and result.x.dtype == np.float64


def test_under_jit_single_precision_gets_a_warning_where_it_matters():
    def solve(scale):
        return jax.jit(lambda: go(lambda p: scale * (1 + p[0]), evaluations=200).fun)()

    with pytest.warns(UserWarning, match="x64"):
        solve(1e-60).block_until_ready()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert solve(1.0) < 1.1


def test_under_jit_it_is_called_even_if_the_compiler_sees_no_use_for_its_answer():
    text = jax.jit(lambda: go(sum, evaluations=100).fun).lower().as_text()
    assert "has_side_effect = true" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inequality": js.host(lambda p: p[0] >= 2)}, "not booleans"),
        ({"equality": js.host(lambda p: [p[0], True])}, "not booleans"),
        ({"inequality": js.host(lambda p: p[:, 0] >= 2, batched=True)}, "not booleans"),
        ({"fun": lambda p: (p[0], p * np.ones(3))}, "Return the value alone"),
        ({"fun": lambda p: (p[0], "done")}, "must return a scalar"),
        ({"fun": lambda p: None}, "returned None"),
        ({"fun": lambda p: p[0] * 1j}, "complex"),
    ],
)
def test_its_returns_are_checked_like_a_jax_functions(options, message):
    with pytest.raises(ValueError, match=message):
        go(**{"fun": lambda p: p[0]} | options)
