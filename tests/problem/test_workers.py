"""A host function in several processes."""

import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from helpers import BOX, assert_same

import jaxswarm as js

pytestmark = pytest.mark.xdist_group("workers")


def solve(method=js.DE(8), **options):  # noqa: B008
    fun = js.host(lambda x, c: float(np.sum((x - c) ** 2)), **options)
    return js.solve(fun, BOX, method, args=(1.5,), evaluations=80)


def test_processes_and_executors_give_the_serial_result():
    expected = solve()
    assert_same(solve(workers=2), expected)
    with ThreadPoolExecutor(3) as threads, ProcessPoolExecutor(2, get_context("spawn")) as pool:
        for executor in (threads, pool):
            assert_same(solve(workers=executor), expected)


def test_a_dask_cluster_on_loopback():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        assert_same(solve(workers=client.get_executor()), solve())
        assert (
            js.solve(js.host(lambda x: os.getpid(), workers=client), BOX, evaluations=8).fun
            != os.getpid()
        )


@pytest.mark.parametrize(("dim", "budget"), [(2, 200), (5, 400), (10, 3000)])
def test_the_default_keeps_eight_workers_busy(dim, budget):
    asker, turns = js.Asker(js.Box(-5, 5, dim), evaluations=budget, workers=8), 0
    while not asker.done:
        turns += -(-len(points := asker.ask()) // 8)
        asker.tell([np.sum(x**2 - np.cos(5 * x - 1)) for x in points])
    assert budget / turns > 6.8


def test_calls_run_at_once_and_a_batch_is_split():
    together, sizes = threading.Barrier(4, timeout=60), []

    def fun(x):
        sizes.append(len(x))
        together.wait()
        return x[:, 0]

    with ThreadPoolExecutor(4) as pool:
        js.solve(js.host(fun, batched=True, workers=pool), BOX, js.DE(8), evaluations=16)
    assert sizes == [2] * 8


def test_a_worker_that_dies_is_reported_and_the_rest_is_kept(tmp_path):
    fuse = tmp_path / "fuse"

    def fun(x):
        if fuse.exists():
            os._exit(1)
        return float(x[0])

    def watch(result):
        if result.runs.iterations[0] == 2:
            fuse.touch()

    host, options = (
        js.host(fun, workers=2, version=1),
        {"evaluations": 80, "checkpoint": tmp_path / "runs"},
    )
    with pytest.raises(RuntimeError, match="a worker died") as raised:
        js.solve(host, BOX, js.DE(8), callback=watch, **options)
    assert raised.value.result.runs.evaluations[0] == 24
    fuse.unlink()
    assert_same(
        js.solve(host, BOX, js.DE(8), **options), js.solve(host, BOX, js.DE(8), evaluations=80)
    )


def test_bad_workers_are_named():
    for workers, message in ((0, "at least 1"), ("many", "Executor")):
        with pytest.raises((TypeError, ValueError), match=message):
            js.host(sum, workers=workers)
