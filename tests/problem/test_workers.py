"""A host function in several processes."""

import contextlib
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import BOX, assert_same, python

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
        noisy = js.host(lambda x: np.random.default_rng().normal(), workers=client.get_executor())
        # The last calls are all at one point, and none of them may stand for another.
        assert js.solve(noisy, BOX, js.DE(8), noisy=True, evaluations=64).standard_error > 0.05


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


def test_workers_have_the_directory_and_environment_of_their_own_solve(tmp_path, monkeypatch):
    fun = js.host(lambda x: float(Path("value").read_text()) + int(os.environ["MORE"]), workers=2)
    for value in (1, 2):
        (folder := tmp_path / str(value)).mkdir()
        (folder / "value").write_text(str(value))
        monkeypatch.chdir(folder)
        monkeypatch.setenv("MORE", str(10 * value))
        assert js.solve(fun, BOX, js.DE(8), evaluations=8).fun == 11 * value


def test_calls_that_return_together_are_all_saved(tmp_path):
    path, calls, saved = tmp_path / "runs.npz", itertools.count(), []

    def fun(x):
        if next(calls) < 8:
            time.sleep(1.5)
        elif not saved:
            saved.append(True)
            time.sleep(1)
            saved.append(len(np.load(path)["journal.score"]))
        else:
            time.sleep(1.5)
        return x[0]

    with ThreadPoolExecutor(8) as pool:
        js.solve(js.host(fun, workers=pool), BOX, js.DE(16), evaluations=16, checkpoint=path)
    assert saved[1] == 8


def test_no_call_begins_after_the_time_limit(tmp_path):
    def fun(x):
        (tmp_path / str(x[0])).touch()
        time.sleep(0.4)
        return x[0]

    js.solve(js.host(lambda x: x[0], workers=2), BOX, js.DE(40), evaluations=400)  # to compile
    options = {"evaluations": 400, "stop": js.Stop(seconds=1.5)}
    result = js.solve(js.host(fun, workers=2), BOX, js.DE(40), **options)
    time.sleep(1)
    assert result.status == js.Status.SECONDS
    assert len(list(tmp_path.iterdir())) == result.runs.evaluations[0] < 40


LONG_SOLVE = """
import os, sys, time, jaxswarm as js
def fun(x):
    with open("calls", "a") as log:
        print(os.getpid(), x[0], file=log)
    time.sleep(float(sys.argv[2]))
    return x[0]
host = js.host(fun, workers=int(sys.argv[1]), version=1)
js.solve(host, js.Box(0, 1, 2), js.DE(8), evaluations=200, checkpoint="runs.npz")
"""


def signalled(folder, sent, workers, seconds, after):
    """The exit status and the calls of a solve that gets a signal `after` so many."""
    log, arguments = folder / "calls", ["-c", LONG_SOLVE, str(workers), str(seconds)]
    with subprocess.Popen([sys.executable, *arguments], cwd=folder) as process:
        while not (log.exists() and len(log.read_text().splitlines()) >= after):
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(sent)
    return process.returncode, log.read_text().splitlines()


def test_sigterm_saves_as_ctrl_c_does(tmp_path):
    status, _ = signalled(tmp_path, signal.SIGTERM, 1, 0.02, after=30)
    assert python("-c", LONG_SOLVE, 1, 0, cwd=tmp_path).returncode == 0
    assert len((tmp_path / "calls").read_text().splitlines()) <= 201 and status == 143


def test_workers_end_with_a_solve_that_is_killed(tmp_path):
    _, calls = signalled(tmp_path, signal.SIGKILL, 2, 60, after=2)
    workers = []
    for call in calls:
        with contextlib.suppress(psutil.NoSuchProcess):
            workers.append(psutil.Process(int(call.split()[0])))
    _, alive = psutil.wait_procs(workers, timeout=10)
    alive = [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    for worker in alive:
        worker.kill()
    assert not alive


@pytest.mark.parametrize("workers", [None, 2])
def test_stop_iteration_reaches_the_caller_unchanged(workers):
    with pytest.raises(StopIteration):
        js.solve(js.host(lambda x: next(iter(())), workers=workers), BOX, js.DE(8), evaluations=8)
