"""A study compiles each method once and each function once, and its cells stay independent."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, bowl, cpu_devices, python

import jaxswarm as js
from jaxswarm.study import batches, runner

FUNCTIONS = [js.suite.get(name, 3) for name in ("rastrigin", "ackley", "griewank", "rosenbrock")]


def run(methods, problems, out=None, **options):
    options = {"runs": 5, "iterations": 12} | options
    return js.Study(methods, problems, **options).run(out, progress=False)


def assert_equal_cells(first, second):
    for name in ("x", "fun", "evaluations", "evaluations_to_target", "history_best"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)


def never_seen(count, dim):
    """Functions whose operations differ, in a dimension that no other test compiles."""
    waves = [jnp.sin, jnp.cos, jnp.tanh, jnp.abs, jnp.arctan][:count]
    box = js.Box(-2, 2, dim)
    return [js.suite.Benchmark(f.__name__, lambda x, f=f: jnp.sum(f(x)), box) for f in waves]


class Shrink(js.Method):
    def init(self, search):
        return search.populate(8), None

    def step(self, search, members, memory):
        jump = search.draws.normal(members.x.shape) * (search.best.x - members.x)
        return members.improved_by(search.evaluate(members.x + jump)), None


@pytest.mark.quick
@pytest.mark.parametrize(("history", "dim"), [(False, 13), (True, 17)])
def test_compiling_grows_with_the_sum_of_methods_and_functions(history, dim, compilations):
    def compiled(methods, functions):
        compilations.clear()
        run(methods, never_seen(functions, dim), history=history)
        return len(compilations)

    first = compiled("pso", 2)
    assert compiled("pso", 5) == 3
    assert 0 < compiled(["pso", Shrink()], 5) <= first - 2
    assert compiled([Shrink(), "pso"], 4) == 0


@pytest.mark.parametrize("platform", ["cpu", "gpu"])
@pytest.mark.parametrize("method", ["pso", "abc", "lshade", "cmaes"])
def test_a_cell_does_not_depend_on_the_others(method, platform, monkeypatch, optimized):
    monkeypatch.setenv("JAXSWARM_PLATFORM", platform)
    options = {"iterations": None, "evaluations": 1500, "history": True}
    among = run(method, FUNCTIONS, runs=37, **options).cells
    for place in (0, 3):
        (alone,) = run(method, FUNCTIONS[place], runs=3, **options).cells
        assert_equal_cells(alone, among[place]._part(3, True))


def test_an_instance_does_not_depend_on_the_others(optimized):
    among = run("de", "bbob_f10", dim=3, instances=19, runs=1).cells
    for instance in (1, 18):
        (alone,) = run("de", js.suite.bbob(10, 3, instance), runs=1).cells
        assert_equal_cells(alone, among[instance - 1])


def test_a_study_that_grew_past_one_batch_equals_a_fresh_one(tmp_path, optimized):
    run("de", FUNCTIONS[1], tmp_path, runs=3)
    grown, fresh = (run(["pso", "de"], FUNCTIONS[:2], out, runs=131) for out in (tmp_path, None))
    for pair in zip(grown.cells, fresh.cells, strict=True):
        assert_equal_cells(*pair)


def test_the_cells_of_every_method_are_solves(name, x64):
    if name == "auto":
        pytest.skip("rounding decides which of its strategies gets a turn")
    problems, options = [FUNCTIONS[0], FUNCTIONS[3]], {"runs": 2, "iterations": 2}
    cell, problem = run(name, problems, **options).cells[1], problems[1]
    alone = js.solve(problem.fun, problem.space, name, **options).runs
    np.testing.assert_allclose(cell.x, alone.x, rtol=1e-6)
    np.testing.assert_allclose(cell.evaluations, alone.evaluations, rtol=0.02)  # a line search


def test_a_long_cell_gets_a_program_with_its_function_inside(as_on_a_cpu):
    own = js.suite.Benchmark("bowl", bowl, BOX)
    for iterations, kind in ((100, batches.Together), (100_000, batches.Alone)):
        study = js.Study("pso", own, runs=100, iterations=iterations)
        assert list(map(type, batches.batches(dict(enumerate(study._tasks)), 1, 1))) == [kind]


def test_progress_shows_the_compiling():
    notes, study = [], js.Study("gwo", never_seen(2, 19), runs=2, iterations=2)
    runner.compute(dict(enumerate(study._tasks)), None, lambda *_: notes.append(1), notes.append)
    assert notes[0].startswith("compiling") and notes[-2:] == [1, 1]


def test_several_devices_give_the_table_of_one():
    script = """
import jaxswarm as js
study = js.Study(["pso", "de"], ["rastrigin", "ackley"], dim=3, runs=3, iterations=5)
print(study.run(progress=False).format("csv"))
"""
    one, three = (python("-c", script, env=cpu_devices(count)) for count in (1, 3))
    assert one.stdout == three.stdout and one.stdout.count("ackley") == 2, three.stderr


def test_batches_stay_within_the_memory_limit(monkeypatch, as_on_a_cpu):
    study = js.Study("de", FUNCTIONS[:2], runs=50, iterations=3)
    tasks = dict(enumerate(study._tasks))
    (whole,) = batches.batches(tasks, 1, 1)
    monkeypatch.setattr(batches, "SURELY_FITS", 0)
    monkeypatch.setenv("JAXSWARM_MEMORY_LIMIT", str(limit := whole.bytes_needed() // 3))
    parts = list(batches.batches(tasks, 1, 2))
    assert all(2 * batch.bytes_needed() <= limit for batch in parts)
    assert [len(cell.fun) for cell in study.run(progress=False).cells] == [50, 50]
