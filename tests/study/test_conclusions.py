"""Inputs for which a table could draw a wrong conclusion."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from click.testing import CliRunner
from helpers import made_up

import jaxswarm as js
from jaxswarm.cli import main
from jaxswarm.suite import Benchmark

BOX = js.Box(-5, 5, 4)


def bowl(x):
    return jnp.sum((x - 1) ** 2)


def run(*given, out=None, **options):
    return js.Study(*given, **options).run(out, progress=False)


def words(sheet):
    return " ".join(sheet.format().split())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_run_that_beats_the_best_known_value_is_better(sign):
    beaten = Benchmark("b", lambda x: sign * (bowl(x) - 1), BOX, sign * -0.9, maximize=sign < 0)
    table = run(["cmaes", "pso"], beaten, runs=30, evaluations=900, history=True)
    assert table.rows[0]["error_mean"] == pytest.approx(-0.1, abs=1e-3)
    assert table.compare().rows[0]["verdict"] == "better"
    assert table.ranks().rows[0]["method"] == "cmaes" and table.summary().rows[0]["is_best"]
    assert all("was beaten" in words(s) for s in (table, table.summary(), table.compare()))
    ends = [line.get_ydata()[-1] for line in js.plot.convergence(table).lines[:2]]
    assert ends[0] < ends[1] < 0 and js.plot.errors(table).get_ylim()[0] < -0.09
    assert [line.get_ydata()[-1] for line in js.plot.ecdf(table).lines] == [1, 1]


def test_two_budgets_are_two_rows(tmp_path):
    for name, budget in (("a", 300), ("b", 3000)):
        run("de", "f1", dim=2, evaluations=budget, out=tmp_path / name)
    arguments = ["report", str(tmp_path / "a"), str(tmp_path / "b")]
    printed = CliRunner().invoke(main, [*arguments, "--columns", "runs,evaluations"]).output
    assert [line.split() for line in printed.splitlines()[2:]] == [["15", "300"], ["15", "3000"]]
    with pytest.raises(ValueError, match="appears twice"):
        js.Table.load(*arguments[1:]).summary()


@pytest.mark.parametrize(
    "other", [{"stop": js.Stop(patience=99)}, {"tolerance": 0.5}, {"polish": True}], ids=str
)
def test_only_equal_conditions_are_pooled(other):
    given = {"dim": 2, "iterations": 3}
    both = run("de", "f1", instances=[1, 2], **given) + run(
        "de", "f1", instances=[3], **given | other
    )
    assert [row["runs"] for row in both.pooled().rows] == [2, 1]
    assert next(iter(other)) in words(both)


def test_two_methods_of_one_label_are_not_pooled():
    one, other = (
        run({"mine": js.DE(mutation=size)}, "f1", dim=2, iterations=3, instances=[instance])
        for instance, size in ((1, 0.5), (2, 0.9))
    )
    assert len((one + other).pooled().rows) == 2


def test_runs_that_are_asked_for_twice_count_once():
    given = {"iterations": 2, "instances": 3}
    twice = js.Study(["de", "DE"], ["f1", "bbob_f01"], dim=[2, 2], **given)
    assert len(twice) == len(twice + twice) == 3
    table = twice.run(progress=False)
    assert [row["runs"] for row in js.Table(2 * table.cells).pooled().rows] == [3]


def test_other_keys_are_other_runs_even_if_they_end_alike():
    flat = Benchmark("corner", lambda x: x[0], js.Box(0, 1, 1, integer=True))
    assert (
        len(sum((run("de", flat, runs=2, iterations=3, key=k) for k in (1, 2)), js.Table([])).rows)
        == 2
    )


@pytest.mark.parametrize(
    ("other", "expected"),
    [
        ({"evaluations": 400}, "evaluations 200 for de, 400 for pso"),
        ({"instances": [1, 4, 5]}, "instances 1-3 for de, 1,4-5 for pso"),
    ],
)
def test_unequal_conditions_are_shown(other, expected):
    given = {"dim": 2, "evaluations": 200, "instances": 3}
    table = run("de", "f1", **given) + run("pso", "f1", **given | other)
    for sheet in (table.summary(), table.compare(), table.ranks(), table.signed_rank()):
        assert (
            expected in words(sheet) and expected in json.loads(sheet.format("json"))[0]["unequal"]
        )
    assert "unequal" in js.plot.critical_difference(table).get_title()
    assert "nequal" not in words(run(["de", "pso"], "f1", **given).summary())


def test_equal_iterations_show_what_they_cost():
    table = run([js.DE(10), js.PSO(40)], "himmelblau", runs=2, iterations=4)
    assert "evaluations 50 for de(population=10), 200 for pso" in words(table.summary())


@pytest.mark.parametrize("problem", ["f1", Benchmark("high", lambda x: bowl(x) + 3000, BOX, 3000)])
def test_errors_beside_a_large_minimum_are_true(problem):
    given = {"dim": 5, "instances": 3, "runs": 4, "evaluations": 900, "tolerance": 1e-8}
    table = run("cmaes", problem, history=True, **given)
    assert jnp.zeros(1).dtype == np.float32
    for cell in table.cells:
        known = js.suite.get(cell.about["function"], 5) if problem == "f1" else problem
        truth = np.sum((cell.x.astype(float) - getattr(known.minimizers, "real", 1)) ** 2, axis=1)
        np.testing.assert_allclose(cell.error, truth, atol=1e-11)
        np.testing.assert_array_equal(cell.evaluations_to_target > 0, truth <= 1e-8)
        np.testing.assert_allclose(cell.history_best[:, -1] - known.minimum, truth, atol=1e-11)


def test_a_tolerance_that_single_precision_cannot_show_is_refused():
    single = Benchmark("single", lambda x: bowl(x).astype("float32") + 3000, BOX, 3000)
    with pytest.raises(ValueError, match="single precision"):
        run("de", single, runs=2, iterations=2)
    assert "single precision" in words(run("de", single, runs=2, iterations=2, tolerance=0.1))


def test_a_pooled_row_has_the_functions_own_values():
    table = run("de", "f1", dim=2, instances=2, iterations=3)
    values = np.concatenate([cell.fun for cell in table.cells])
    assert table.pooled().rows[0]["value_mean"] == pytest.approx(values.mean())


def test_a_success_around_a_start_is_near_the_minimiser():
    problem = Benchmark("around", bowl, js.Around(np.full(4, 4.0), 1.0), 0, np.ones(4))
    assert run("snes", problem, runs=5, iterations=1).rows[0]["successes"] == 0
    assert run("snes", problem, runs=5, iterations=300).rows[0]["successes"] == 5
    with pytest.raises(ValueError, match="Around"):
        problem.shifted()


def drift(pull):
    class Drift(js.Method):
        def init(self, search):
            return search.populate(8), None

        def step(self, search, members, memory):
            return search.evaluate(members.x + pull * (search.best.x - members.x)), None

    return Drift()


@pytest.mark.parametrize("make", [drift, lambda rate: js.OpenES(8, optax.adam(rate))])
def test_a_method_that_changed_during_an_upgrade_gives_no_old_results(make, tmp_path, monkeypatch):
    def study(number, out=tmp_path / "study"):
        return run({"own": make(number)}, "himmelblau", runs=2, iterations=4, out=out).cells[0].x

    def solve(number):
        return js.solve(bowl, BOX, make(number), iterations=4, checkpoint=tmp_path / "runs.npz").x

    study(0.001), (stored := solve(0.001))
    monkeypatch.setattr(jax, "__version__", "9.9")
    np.testing.assert_array_equal(study(0.5), study(0.5, None))
    assert len(list(tmp_path.glob("study/*.earlier"))) == 1
    with pytest.raises(ValueError, match="method's code"):
        solve(0.5)
    np.testing.assert_array_equal(solve(0.001), stored)


def test_a_study_keeps_no_populations():
    with pytest.raises(ValueError, match="history must be True or False"):
        js.Study("de", "sphere", history="population")


def test_headers_stay_text():
    table = js.Table([made_up(name, "f", [1, 2]) for name in ("two\nlines", "b")])
    header, rule = table.summary().format("markdown").splitlines()[:2]
    assert "two lines" in header and set(rule) <= set("|:-")
    assert js.Sheet([{"=1+1": 2}]).format("csv") == "'=1+1\n2"
    assert len(js.Sheet([{"a\nb": 2}]).format("markdown").splitlines()) == 3


def test_methods_that_differ_in_code_get_distinct_labels():
    methods = [js.OpenES(8, optax.adam(0.1)), js.OpenES(8, optax.sgd(0.1))]
    ranks = run(methods, "himmelblau", runs=2, iterations=2).ranks()
    assert len({row["method"] for row in ranks.rows}) == 2


def test_every_function_of_a_suite_gets_double_precision_by_itself():
    for suite in ("cec2022", "cec2017", "bbob"):
        for task in js.Study("de", suite, dim=10, instances=1, iterations=1)._tasks:
            assert task.job.algorithm.problem.dtype == np.float64, task.benchmark.name
