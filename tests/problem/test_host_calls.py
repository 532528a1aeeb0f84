"""When, and how often, a `js.host` function is called."""

import time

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
