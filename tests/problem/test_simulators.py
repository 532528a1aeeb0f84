"""Host functions that hang, crash, print few digits, report late, or were run before."""

import itertools
import json
import os
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
from helpers import BOX, CENTRE, QUICK_COMPILER, Log, assert_same, python
from scipy import stats

import jaxswarm as js
from jaxswarm.problem.host.processes import Processes

pytestmark = pytest.mark.xdist_group("simulators")
SMALL = js.DE(8)


def squares(x):
    return np.sum((x - CENTRE) ** 2, axis=-1)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_hang_is_ended_with_what_it_started(tmp_path):
    def fun(x):
        if x[0] < -3:
            program = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (tmp_path / str(program.pid)).touch()
            program.wait()
        return float(np.sum((x - 1) ** 2))

    options = {"evaluations": 16, "x0": [-4, 0]}
    result = js.solve(js.host(fun, timeout=0.7, errors="skip"), BOX, SMALL, **options)
    started = [int(path.name) for path in tmp_path.iterdir()]
    assert result.success and result.failures == len(started) > 0
    assert "timeout=0.7" in result.first_failure and not any(map(is_running, started))
    with pytest.raises(TimeoutError, match=r"timeout=0\.7"):
        js.solve(js.host(fun, timeout=0.7), BOX, SMALL, **options)


def test_a_program_that_is_slow_to_die_is_waited_for(tmp_path):
    large = "import os, time; held = b'x' * 2**28; open(str(os.getpid()), 'w'); time.sleep(600)"
    pool = Processes()
    pool.load(lambda _: subprocess.run([sys.executable, "-c", large], cwd=tmp_path), (), 1)
    call = pool.submit(None)
    while not (started := list(tmp_path.iterdir())):
        assert not pool.wait([call], 0.01)
    pool.abandon(call)
    assert not is_running(int(started[0].name))


def test_starting_a_new_worker_is_no_part_of_a_calls_time():
    class SlowToLoad:
        def __reduce__(self):
            return time.sleep, (1,)

    def fun(x, _=SlowToLoad()):  # noqa: B008
        time.sleep(600 if x[0] == -4 and x[1] == 0.5 else 0.05)
        return float(np.sum(x**2))

    host = js.host(fun, timeout=0.7, errors="skip")
    assert js.solve(host, BOX, SMALL, evaluations=16, x0=[-4, 0.5]).failures == 1


def test_a_crash_or_an_exception_is_a_failed_point_and_harms_no_other(tmp_path):
    def fun(x):
        if x[0] < -4:
            os._exit(1)
        time.sleep(0.01)
        return float(np.sum((x - 1) ** 2)) if x[1] < 3 else 1 / 0

    def with_nan(x):
        return np.nan if x[0] < -4 or x[1] >= 3 else np.sum((x - 1) ** 2)

    options, log = (
        {"evaluations": 40, "x0": [-4.5, 0]},
        Log(lambda x: np.array([*map(with_nan, x)])),
    )
    host = js.host(fun, workers=3, errors="skip", version=1)
    result = js.solve(host, BOX, SMALL, checkpoint=tmp_path / "runs", **options)
    assert_same(result.runs, js.solve(log.host, BOX, SMALL, **options).runs)
    assert result.failures == np.isnan(log.values).sum() > 1 and "died" in repr(result)
    assert_same(js.solve(host, BOX, SMALL, checkpoint=tmp_path / "runs", **options), result)


def test_if_all_fail_that_is_an_error():
    for budget in (16, 10_000):
        with pytest.raises(RuntimeError, match=f"all {min(budget, 200)} .*ZeroDivisionError"):
            js.solve(js.host(lambda x: 1 / 0, errors="skip"), BOX, SMALL, evaluations=budget)
    for options, message in (({"errors": "ignore"}, "skip"), ({"timeout": 0}, "above 0")):
        with pytest.raises(ValueError, match=message):
            js.host(squares, **options)


def test_a_hang_does_not_defeat_the_time_limit():
    js.solve(js.host(squares, workers=2), BOX, SMALL, evaluations=80)  # to compile
    hangs = js.host(lambda x: time.sleep(600) if x[0] == 4 else x[0], workers=2)
    options = {"x0": [[4, 4], [1, 1]], "evaluations": 80, "stop": js.Stop(seconds=0.1)}
    result = js.solve(hangs, BOX, SMALL, **options)
    assert (result.status, result.fun) == (js.Status.SECONDS, 1)


def test_a_thread_cannot_be_ended_and_is_given_up():
    release = threading.Event()

    def solve(pool, hangs):
        host = js.host(lambda x: (hangs(x) and release.wait()) or x[0], workers=pool)
        host = js.host(host, timeout=0.3, errors="skip")
        return js.solve(host, BOX, SMALL, x0=[4, 4], evaluations=8)

    with ThreadPoolExecutor(2) as pool, ThreadPoolExecutor(2) as doomed:
        try:
            assert solve(pool, lambda x: x[0] == 4).failures == 1
            with pytest.raises(TimeoutError, match="cannot be ended"):
                solve(doomed, lambda x: True)
        finally:
            release.set()


def test_known_values_are_not_paid_for(name):
    points = np.r_[np.random.default_rng(0).uniform(-5, 5, (5, 2)), [CENTRE + 0.01]]
    log, values = Log(lambda x: -squares(x)), [np.nan, *-squares(points[1:])]
    options = {"x0": points, "y0": values, "evaluations": 100, "maximize": True}
    result = js.solve(log.host, BOX, name, **options)
    assert result.runs.evaluations[0] == len(log.points) and result.fun >= values[-1]
    if name not in ("bfgs", "multistart", "grid"):  # which need a slope there, or end sooner
        assert len(log.points) == 100
    assert name != "auto" or not (log.points[:, None] == points).all(axis=2).any()


def test_the_default_builds_on_earlier_data(tmp_path):
    def well(x):
        return -np.exp(-50 * squares(x))

    points = np.r_[np.random.default_rng(0).uniform(-5, 5, (200, 2)), [CENTRE + 0.1]]
    asker = js.Asker(BOX, x0=points, y0=well(points), evaluations=40)
    while not asker.done:
        asker.tell(list(map(well, asker.ask())))
        asker.save(tmp_path / "asker")
    assert js.Asker.load(tmp_path / "asker").result.fun == asker.result.fun < -0.999
    sides = {"inequality": lambda x: x[0] - 1, "x0": [[2, 0], [0, 0]], "evaluations": 1}
    assert js.solve(lambda x: jnp.sum(x**2), BOX, SMALL, y0=[-9, -7], **sides).fun == -7
    for options, message in (({"y0": 1}, "needs x0"), ({"x0": points, "y0": [1]}, "201 points")):
        with pytest.raises(ValueError, match=message):
            js.solve(js.host(well), BOX, **options)


@pytest.mark.parametrize("method", ["auto", SMALL])
def test_results_may_come_late_and_in_any_order(method, tmp_path):
    random, options = np.random.default_rng(0), {"evaluations": 60, "workers": 4}
    prompt, late = (js.Asker(BOX, method, **options) for _ in range(2))
    while not prompt.done:
        prompt.tell(list(map(squares, prompt.ask())))
    for turn in itertools.count():
        if not (points := late.ask()):
            break
        some = random.permutation(points)[: random.integers(1, 4)]
        with pytest.raises(ValueError, match="not among the open points"):
            late.tell(np.zeros(len(some) + 1), points=[*some, some[0] + 1e-3])
        late.tell(squares(some), points=[[float(f"{v:.15g}") for v in x] for x in some])
        assert len(points) == len(some) or len(late.ask()) == len(points) - len(some)
        if turn % 5 == 0:
            late.save(tmp_path / "asker")
            late = js.Asker.load(tmp_path / "asker")
    assert_same(late.result, prompt.result)


def test_no_point_is_paid_for_twice(tmp_path):
    log = Log(lambda x: np.sum(np.abs(x - 40), axis=1))
    box, host = js.Box(0, [99, 99, 99], integer=True), js.host(log, batched=True, version=1)
    for budget in (150, 400):
        result = js.solve(host, box, evaluations=budget, checkpoint=tmp_path / "runs")
    assert (
        len(np.unique(log.points, axis=0)) == len(log.points) == result.runs.evaluations[0] == 400
    )


@pytest.mark.parametrize(
    ("space", "size"), [(js.Box(-2, 2, 2, integer=True), 25), (js.Permutation(4), 24)]
)
def test_a_small_space_is_exhausted(space, size):
    log = Log(lambda x: np.sin(9 * x @ np.arange(1, space.dim + 1)))
    on_host = js.solve(log.host, space)
    assert len(np.unique(log.points, axis=0)) == len(log.points) == size
    in_jax = js.solve(lambda x: jnp.sin(9 * x @ np.arange(1, space.dim + 1)), space)
    assert on_host.status == in_jax.status == js.Status.EXHAUSTED
    assert in_jax.fun == pytest.approx(log.values.min(), abs=1e-4)


@pytest.mark.parametrize(("spelt", "error"), [("{:g}", 1e-12), ("{:.3f}", 2e-3)])
def test_a_program_that_prints_few_digits(spelt, error):
    def bowl(x):
        return (x - [1.1, -2.3, 0.7]) ** 2 @ [1, 2, 3]

    def printed(x):
        return float(subprocess.check_output(["echo", spelt.format(bowl(x))]))

    for key, x0 in enumerate([None, None, [0, 0, 0]]):
        found = js.solve(js.host(printed), js.Box(-5, 5, 3), evaluations=100, key=key, x0=x0)
        assert bowl(found.x) < error


def test_the_numbering_of_labels_does_not_matter():
    """Costs that rise with the number would help a search that took the labels for integers."""
    box = js.Box([0, 0, -5], [29, 29, 5], categorical=[True, True, False])

    def errors(costs):
        def fun(x):
            return costs[x[:, :2].astype(int)].sum(axis=1) + x[:, 2] ** 2

        return js.solve(js.host(fun, batched=True), box, evaluations=80, runs=60).runs.fun

    costs = np.linspace(0, 9, 30)
    shuffled = np.random.default_rng(0).permutation(costs)
    assert stats.mannwhitneyu(errors(costs), errors(shuffled)).pvalue > 1e-3


def test_categories_in_jax_and_their_bounds():
    costs = jnp.array([3.0, 1, 4, 0, 5, 2])
    box = js.Box(
        {"kind": [0, 0], "size": -5}, {"kind": [5, 5], "size": 5}, categorical={"kind": True}
    )

    def fun(x):
        return costs[x["kind"].astype(int)].sum() + (x["size"] - x["kind"][0]) ** 2

    result = js.solve(fun, box)
    assert result.status == js.Status.CONFIRMED and result.x["kind"].tolist() == [3, 3]
    with pytest.raises(ValueError, match="a category has finite bounds"):
        js.Box(0, np.inf, categorical=True)


def test_the_command_has_a_flag_for_each(tmp_path):
    (tmp_path / "model.py").write_text(
        "def cost(x):\n    return [5, 0, 9][int(x[0])] + x[1] ** 2 / (int(x[0]) != 2 or None)\n"
    )
    options = "--lower 0,-1.0 --upper 2,1.0 --categorical 0 --timeout 60 --errors skip"
    options += " --x0 0,0 --y0 -1 --method de --evaluations 50 --format json"
    done = python(
        "-m",
        "jaxswarm",
        "solve",
        "model.py:cost",
        *options.split(),
        cwd=tmp_path,
        env=QUICK_COMPILER,
    )
    found = json.loads(done.stdout)
    assert found["fun"] == -1 and found["failures"] > 0 and "TypeError" in found["first_failure"]
