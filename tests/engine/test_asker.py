"""Ask and tell."""

import collections

import jax
import numpy as np
import optax
import pytest
from helpers import BOX, CENTRE, SCHEDULES, assert_same, python

import jaxswarm as js


def measure(x):
    return np.nan if x[0] < -4 else float(np.sum((x - CENTRE) ** 2 - np.cos(5 * x)))


def finish(asker, fun=measure):
    while not asker.done:
        asker.tell([fun(x) for x in asker.ask()])
    return asker.result


def test_it_equals_solve_even_if_saved_and_loaded_on_the_way(name, tmp_path):
    options = {"key": 3, "evaluations": 400}
    options |= {"x0": [1, 1], "maximize": True} if name in SCHEDULES else {}
    expected = js.solve(js.host(measure), BOX, name, **options)
    asker, told = js.Asker(BOX, name, **options), 0
    while not asker.done:
        points = asker.ask()
        if told < 4 or told % 7 == 0:
            asker.save(tmp_path / "asker.npz")
            asker = js.Asker.load(tmp_path / "asker.npz")
            assert_same(asker.ask(), points)
        asker.tell([measure(x) for x in points])
        told += 1
    assert_same(asker.result.runs, expected.runs)
    asker.save(tmp_path / "asker.npz")
    ended = js.Asker.load(tmp_path / "asker.npz")
    assert ended.done and ended.ask() == []
    assert_same(ended.result.runs, expected.runs)


def test_another_process_goes_on_with_a_nested_space_and_method(tmp_path):
    space = js.Box(
        {"n": 1, "w": ([1e-3, 1e-3], 0.0)},
        {"n": 9, "w": ([1, 1], np.inf)},
        integer={"n": True},
        log={"w": (True, False)},
    )
    code = "lambda x: (x['n'] - 4) ** 2 + x['w'][0].sum() + abs(x['w'][1] - 50)"
    options = {"x0": {"n": 2, "w": ([0.1, 0.1], 1.0)}, "stop": js.Stop(patience=50)}
    asker = js.Asker(space, js.Relaunch(js.PSO(8, inertia=(0.9, 0.4))), evaluations=200, **options)
    for _ in range(5):
        asker.tell(list(map(eval(code), asker.ask())))
    asker.save(path := tmp_path / "asker.npz")
    done = python(
        "-c",
        f"import jaxswarm as js; a = js.Asker.load({str(path)!r})\n"
        f"while not a.done: a.tell(list(map({code}, a.ask())))\nprint(float(a.result.fun))",
    )
    assert float(done.stdout) == pytest.approx(finish(asker, eval(code)).fun, rel=1e-9), done.stderr
    assert np.load(path, allow_pickle=False)


@pytest.mark.quick
def test_a_wrong_tell_loses_nothing_and_the_best_is_always_there():
    asker = js.Asker(BOX, js.DE(10), evaluations=100)
    assert asker.result.status == js.Status.NO_FINITE_VALUE
    values = [measure(x) for x in asker.ask()]
    for wrong, message in ((values[:9], "10 points were asked for, and 9"), ([None] * 10, "None")):
        with pytest.raises(ValueError, match=message):
            asker.tell(wrong)
    asker.tell(values)
    assert (asker.result.fun, asker.result.status) == (np.nanmin(values), js.Status.UNFINISHED)
    assert_same(finish(asker), finish(js.Asker(BOX, js.DE(10), evaluations=100)))
    with pytest.raises(ValueError, match="has ended"):
        asker.tell([])


def test_code_is_not_stored_and_must_be_given_again(tmp_path):
    pair = collections.namedtuple("Pair", "a b")
    space, method = js.Box(pair(0, 0), 1), js.PSO(5, inertia=optax.linear_schedule(0.9, 0.4, 9))
    js.Asker(space, method).save(path := tmp_path / "asker.npz")
    for given, message in (({}, "space="), ({"space": space}, "method=")):
        with pytest.raises(ValueError, match=message):
            js.Asker.load(path, **given)
    with pytest.raises(ValueError, match="another search"):
        js.Asker.load(path, space=space, method=js.PSO(6))
    assert isinstance(js.Asker.load(path, space=space, method=method).ask()[0], pair)
    with pytest.raises(ValueError, match="not under jit"):
        jax.jit(lambda: js.Asker(BOX))()


def test_a_larger_budget_goes_on(tmp_path):
    first = js.Asker(BOX, evaluations=60)
    finish(first)
    first.save(tmp_path / "asker.npz")
    more = finish(js.Asker.load(tmp_path / "asker.npz", evaluations=200))
    assert more.runs.evaluations[0] == 200 and more.fun <= first.result.fun
