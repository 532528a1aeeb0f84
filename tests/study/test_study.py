import csv
import errno
import io
import json
import os
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, ROOT, bowl, made_up
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxswarm as js
from jaxswarm.study.store import Store
from jaxswarm.study.tables.statistics import holm

OWN = js.suite.Benchmark("bowl", bowl, BOX, 0, CENTRE)


def small(problem=OWN, **options):
    options = {"runs": 12, "evaluations": 1200, "settings": {"inertia": [0.4, 0.7]}} | options
    return js.Study(["pso", "de"], problem, **options)


def run(study, out=None):
    return study.run(out, progress=False)


@pytest.mark.quick
def test_a_cell_is_a_solve_and_its_row_is_its_statistics():
    table = run(small())
    runs = js.solve(bowl, BOX, js.PSO(inertia=0.7), runs=12, evaluations=1200, history="best").runs
    row, errors = table.rows[1], np.asarray(runs.fun, float)
    assert (row["method"], row["settings"], row["evaluations"]) == ("pso", "inertia=0.7", 1200)
    for column, figure in (
        ("mean", np.mean),
        ("median", np.median),
        ("best", np.min),
        ("std", stats.tstd),
    ):
        assert row[f"error_{column}"] == pytest.approx(figure(errors), rel=1e-2)
    assert row["successes"] == np.sum(np.abs(runs.x - CENTRE).max(axis=1) <= 0.01)
    interval = stats.binomtest(row["successes"], 12).proportion_ci()
    assert (row["successes_low"], row["successes_high"]) == pytest.approx(12 * np.array(interval))
    hit = np.asarray(runs.history.best) <= 1e-4
    spent = np.where(hit.any(axis=1), 40 * (hit.argmax(axis=1) + 1), 1200)
    assert row["evaluations_to_target"] == pytest.approx(spent.sum() / hit.any(axis=1).sum())


def test_unknown_optima_and_failures_are_shown():
    broken = js.suite.Benchmark("broken", lambda x: jnp.nan * x[0], BOX, 0)
    table = run(
        js.Study("de", [js.suite.Benchmark("open", bowl, BOX), broken], runs=4, iterations=3)
    )
    assert table.rows[0]["error_mean"] is None and table.rows[0]["value_mean"] > 0
    assert (table.rows[1]["failures"], table.rows[1]["successes"]) == (4, 0)
    assert "failures" in repr(table) and json.loads(table.format("json"))[1]["error_mean"] is None


def test_rank_tests_with_ties_and_failures():
    samples = {
        "a": [0, 0, 0, 1, 1, 2, 2, 2],
        "b": [2, 3, 4, 5, 6, 7, np.inf, np.inf],
        "c": [0, 1, 2] * 3,
    }
    table = js.Table([made_up(name, "f", values) for name, values in samples.items()])
    first, second = table.compare("a").rows
    assert first["p"] == pytest.approx(
        stats.mannwhitneyu(samples["a"], [2, 3, 4, 5, 6, 7, 9, 9]).pvalue
    )
    assert (first["effect"], first["ties"]) == (1 - 1.5 / 64, 3 / 64)
    assert (first["p_holm"], first["verdict"], first["against_failures"]) == (
        2 * first["p"],
        "better",
        2,
    )
    assert second["verdict"] == "no difference shown" and len(table.compare().rows) == 3
    assert js.Table([made_up(name, "f", [0, 0]) for name in "ab"]).compare().rows[0]["p"] == 1
    np.testing.assert_allclose(holm([0.01, 0.04, 0.03, 0.005]), [0.03, 0.06, 0.06, 0.02])


@pytest.mark.parametrize("unit", [1e-196, 1e200])
def test_the_spread_neither_underflows_nor_overflows(unit):
    (row,) = js.Table([made_up("a", "f", [unit, 2 * unit, 3 * unit])]).rows
    assert row["error_std"] / unit == pytest.approx(1)


def test_friedman_ranks():
    medians = np.array([[1, 2, 3], [1, 3, 2], [1, 1, 5], [2, 4, np.inf]])
    cells = [made_up("abc"[m], f"f{p}", [value]) for (p, m), value in np.ndenumerate(medians)]
    rows = js.Table(cells).ranks().rows
    assert [row["mean_rank"] for row in rows] == [1.125, 2.125, 2.75]
    assert rows[0]["friedman_p"] == pytest.approx(
        stats.friedmanchisquare(*np.minimum(medians, 9).T).pvalue
    )


def test_the_audit_exposes_the_wolves():
    study = js.Study(
        ["gwo", "de"], js.suite.get("sphere", 5), runs=10, evaluations=3000, centre_bias=True
    )
    wolves, evolution = run(study).centre_bias().rows
    assert wolves["ratio"] > 1e4 and 0.1 < evolution["ratio"] < 10


@given(
    st.text(min_size=1, max_size=12)
    | st.sampled_from(["=1+1", "a|b\nc", r"\input{x}_$", "<b>", "1e5"])
)
def test_names_stay_text_in_every_format(label):
    sheet = js.Sheet([{"name": label, "value": -1.5}])
    (record,) = csv.DictReader(io.StringIO(sheet.format("csv")))
    assert (
        not record["name"].lstrip().startswith(("=", "+", "-", "@")) and record["value"] == "-1.5"
    )
    assert json.loads(sheet.format("json"))[0]["name"] == label
    assert len(lines := sheet.format("markdown").split("\n")) == 3
    assert lines[2].replace("\\\\", "").replace("\\|", "").count("|") == 3
    assert (
        r"\input" not in (latex := sheet.format("latex"))
        and latex.replace(r"\&", "").count("&") == 2
    )
    assert "<b>" not in sheet._repr_html_()


def test_a_dataframe():
    pytest.importorskip("pandas")
    assert run(small()).to_dataframe()["seconds"].gt(0).all()


@pytest.mark.parametrize("damage", ["cut", "flip", "delete"])
def test_a_damaged_cell_is_reported_and_recomputed(damage, tmp_path, computed, caplog):
    first = run(small(), tmp_path)
    path = tmp_path / "cell-0001.npz"
    content = bytearray(path.read_bytes())
    content[200] ^= 1
    path.write_bytes(content[: 300 if damage == "cut" else None])
    if damage == "delete":
        path.unlink()
    assert len(js.Table.load(tmp_path).rows) == 2 and "1 of 3 cells are missing" in caplog.text
    computed.clear()
    assert run(small(), tmp_path).format("csv") == first.format("csv")
    assert len(computed) == 1 and (damage == "delete" or "cell-0001.npz is damaged" in caplog.text)


def test_a_damaged_manifest_loses_nothing(tmp_path, computed):
    first = run(small(), tmp_path).format("csv")
    (tmp_path / "study.json").write_text("{")
    computed.clear()
    assert js.Table.load(tmp_path).format("csv") == run(small(), tmp_path).format("csv") == first
    assert not computed


@pytest.mark.parametrize(
    "other",
    [
        {"key": 1},
        {"evaluations": 1300},
        {"tolerance": 0.1},
        {"problem": js.suite.Benchmark("bowl", lambda x: bowl(x) + (x[0] > 4.99), BOX, 0, CENTRE)},
        {"problem": js.suite.Benchmark("bowl", bowl, BOX, 0, CENTRE, args=(np.zeros(2),))},
    ],
)
def test_another_study_is_refused_and_nothing_changes(other, tmp_path):
    run(small(), tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ValueError, match="holds a different study"):
        run(small(**other), tmp_path)
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}


def test_a_second_writer_and_a_full_disk(tmp_path, monkeypatch):
    with Store(tmp_path).locked(), pytest.raises(OSError, match="another process is writing"):
        run(small(), tmp_path)
    room, sync = iter(range(2)), os.fsync

    def filling(descriptor):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        sync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.raises(OSError, match=r"cannot write .*cell-000\d.npz: No space left"):
        run(small(), tmp_path)
    assert len(js.Table.load(tmp_path).rows) == 1 and not list(tmp_path.glob(".*partial"))


@pytest.mark.quick
@pytest.mark.parametrize(("version", "second"), [(1, "pss"), (2, "auto"), (3, "auto"), (4, "pss")])
def test_files_of_each_format_still_open(version, second, tmp_path, computed):
    stored = shutil.copytree(ROOT / f"tests/stored/version-{version}", tmp_path / "stored")
    expected = (stored / "table.csv").read_text().strip()
    edition = {2: "second", 3: "third"}.get(version)
    expected = expected.replace("auto,", f"auto ({edition} portfolio),") if edition else expected
    assert js.Table.load(stored / "study").format("csv") == expected
    methods = ["pso"] if second == "auto" else ["pso", second]  # today's `auto` would run anew
    expected = "\n".join(expected.splitlines()[: 1 + len(methods)])
    study = js.Study(methods, "himmelblau", runs=3, evaluations=2000, history=True)
    assert run(study, stored / "study").format("csv") == expected and not computed
    problem = js.suite.get("himmelblau")
    states = list(stored.glob("states/*.npz"))
    assert len(states) >= 19
    for path in states:
        algorithm = js.METHODS[path.stem]().build(problem.problem(), evaluations=400)
        state = algorithm.load(path)
        assert state.iteration == 1 and state.best.fun == pytest.approx(
            float(problem.fun(state.best.x)), abs=1e-3
        )
    resumed = js.solve(
        problem.fun,
        problem.space,
        "pso",
        runs=2,
        iterations=5,
        checkpoint=stored / "checkpoint.npz",
    )
    assert resumed.runs.evaluations.tolist() == [240, 240]


@pytest.mark.quick
@pytest.mark.parametrize("version", [2, 3, 4])
def test_a_stored_asker_goes_on(version):
    asker = js.Asker.load(ROOT / f"tests/stored/version-{version}/asker.npz")
    before, told = int(asker.result.runs.evaluations[0]), 0
    while not asker.done:
        told += len(points := asker.ask())
        asker.tell([np.sum((x - 1) ** 2) for x in points])
    assert before > 0 and before + told == 60 and asker.result.fun < 1e-6


def test_host_runs_that_format_1_stored_in_single_precision_go_on(tmp_path, computed):
    stored = shutil.copytree(ROOT / "tests/stored/version-1/host", tmp_path / "stored")

    def both(centre, runs=2):
        host = js.host(lambda x: float(np.sum((x - centre) ** 2)))
        study = js.Study("pso", js.suite.Benchmark("own", host, BOX, 0), runs=runs, iterations=5)
        yield lambda: run(study, stored / "study")
        yield lambda: js.solve(host, BOX, "pso", iterations=5, checkpoint=stored / "checkpoint.npz")

    for go_on in both(2):
        with pytest.raises(ValueError, match="their data differ"):
            go_on()
    for go_on in both(1, runs=3):
        with pytest.warns(UserWarning, match="agrees at"):
            go_on()
    assert len(computed) == 1 and len(js.Table.load(stored / "study").cells[0].fun) == 3


@pytest.mark.quick
def test_a_newer_format_is_refused(tmp_path):
    (tmp_path / "study.json").write_text('{"format": "jaxswarm-study", "version": 99}')
    with pytest.raises(ValueError, match="upgrade jaxswarm"):
        run(small(), tmp_path)


@pytest.mark.quick
def test_a_front_of_format_3_keeps_its_points_and_goes_on(tmp_path):
    def two_bowls(x):
        return jnp.stack([jnp.sum(x**2), jnp.sum((x - 1) ** 2)])

    path, seen = shutil.copy(ROOT / "tests/stored/version-3/front.npz", tmp_path), []
    stored = np.load(path)[".runs.state.memory.stock.members.x"][0]
    options = {"evaluations": 600, "checkpoint": path, "callback": seen.append}
    front = js.pareto(two_bowls, js.Box(-2, 2, 2), **options)
    assert seen[0].runs.iterations[0] == 3 and np.isin(seen[0].x, stored).mean() > 0.3
    assert front.runs.evaluations[0] == 600 and len(front.x) > 78


def test_a_fit_of_format_3_goes_on_without_its_first_call(tmp_path):
    t, calls = np.linspace(0, 4, 9), []
    host = js.host(
        lambda p: calls.append(p) or p[0] * np.exp(-p[1] * t) - 3 * np.exp(-0.8 * t), version=1
    )
    path = shutil.copy(ROOT / "tests/stored/version-3/fit.npz", tmp_path)
    fit = js.fit(host, js.Box(0, 9, 2), checkpoint=path)
    assert fit.runs.evaluations[0] == 40 + len(calls) and fit.fun == 0
