"""Studies that grow, suites, the summary, tests over problems, and the export."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers import BOX, CENTRE, ROOT, bowl, made_up
from scipy import stats

import jaxswarm as js

OWN = js.suite.Benchmark("bowl", bowl, BOX, 0, CENTRE)


def run(study, out=None):
    return study.run(out, progress=False)


def test_a_study_grows_by_what_is_missing_and_equals_a_fresh_one(tmp_path, computed, x64):
    base = {"methods": ["de"], "problems": [OWN], "runs": 4, "iterations": 5}
    for change, missing in (
        ({}, [("de", "bowl", 4)]),
        ({"methods": ["pso", "de"]}, [("pso", "bowl", 4)]),
        ({"problems": ["himmelblau", OWN]}, [("de", "himmelblau", 4)]),
        ({"settings": {"mutation": [0.7]}}, [("de", "bowl", 4)]),
        ({"runs": 8}, [("de", "bowl", 4)]),
        ({"history": True}, [("de", "bowl", 8)]),
        ({"methods": ["de", "pso"]}, []),
    ):
        computed.clear()
        grown = run(js.Study(**base | change), tmp_path)
        assert computed == missing
        for ours, fresh in zip(grown.rows, run(js.Study(**base | change)).rows, strict=True):
            for column in ours.keys() - {"seconds", "compile_seconds"}:
                assert ours[column] == fresh[column]
    assert [len(cell.fun) for cell in js.Table.load(tmp_path).cells] == [8, 4, 4, 4]
    changed = js.suite.Benchmark("bowl", lambda x: bowl(x) + 1e-3, BOX, 0, CENTRE)
    with pytest.raises(ValueError, match="their data differ"):
        run(js.Study("gwo", changed), tmp_path)


def test_format_1_grows(tmp_path, computed):
    stored = shutil.copytree(ROOT / "tests/stored/version-1/study", tmp_path / "study")
    before = js.Table.load(stored).cells[0]
    grown = run(js.Study(["de", "pso"], "himmelblau", runs=5, evaluations=2000), stored)
    assert computed == [("de", "himmelblau", 5), ("pso", "himmelblau", 2)]
    np.testing.assert_array_equal(grown.cells[1].x[:3], before.x)
    assert [cell.contender for cell in js.Table.load(stored).cells] == ["de", "pso", "pss"]


def test_directories_and_tables_combine(tmp_path):
    options = {"runs": 4, "iterations": 5}
    first = run(js.Study(["de", "pso"], OWN, **options), tmp_path / "a")
    second = run(js.Study(["pso", "gwo"], OWN, **options), tmp_path / "b")
    both = js.Table.load(tmp_path / "a", tmp_path / "b")
    assert [cell.contender for cell in both.cells] == ["de", "pso", "gwo"]
    assert both.format("csv") == (first + second).format("csv")
    run(js.Study("de", js.suite.Benchmark("bowl", sum, BOX), **options), tmp_path / "c")
    with pytest.raises(ValueError, match="differ in bowl"):
        js.Table.load(tmp_path / "a", tmp_path / "c")


def test_a_functions_instances_are_solves_and_one_row(x64):
    table = run(js.Study("DE", "BBOB_f08", dim=2, instances=3, evaluations=3000))
    assert len(table.rows) == 3 and len(table.pooled().rows) == 1
    for instance, cell in enumerate(table.cells, 1):
        problem = js.suite.bbob(8, 2, instance)
        alone = js.solve(problem.fun, problem.space, "de", evaluations=3000)
        assert cell.fun[0] == pytest.approx(float(alone.fun), abs=1e-7)
        assert (cell.evaluations_to_target[0] > 0) == (cell.error[0] <= 1e-4)
    assert table.pooled().rows[0]["error_mean"] == pytest.approx(
        np.mean([c.error for c in table.cells])
    )
    assert len(js.Study("perch", "bbob")) == 360


def test_the_default_table_is_narrow_and_says_what_a_success_is():
    def printed(tolerance):
        problems = ["ackley_minus_20", js.suite.Benchmark("unknown", bowl, BOX)]
        options = {
            "runs": 9,
            "iterations": 9,
            "settings": {"mutation": [0.55], "crossover": [0.85]},
        }
        return repr(
            run(js.Study({"a long name for DE": "de"}, problems, tolerance=tolerance, **options))
        )

    strict, lax = printed(1e-9), printed(5)
    assert max(map(len, (strict + "\n" + lax).splitlines())) <= 100
    assert (
        "within 1e-09" in " ".join(strict.split())
        and strict.split("\n\n")[0] != lax.split("\n\n")[0]
    )


def three_methods():
    runs = np.arange(1.0, 9)
    scales = {"f1": (1, 0.01, 100), "f_2": (1e-12, 1e-10, 1), "f3": (1, 100, 1.1)}
    return js.Table(
        [
            made_up(m, f, s * runs)
            for f, own in scales.items()
            for m, s in zip("abc", own, strict=True)
        ]
    )


def test_the_summary():
    summary = three_methods().summary("a")
    assert [row["sign"] for row in summary.rows] == ["", "+", "-", "", "=", "-", "", "-", "="]
    assert [int(row["is_best"]) for row in summary.rows] == [0, 1, 0, 1, 1, 0, 1, 0, 0]
    assert (summary.rows[0]["mean"], summary.rows[0]["std"]) == pytest.approx((4.5, 6**0.5))
    lines = [line.split() for line in summary.format().splitlines()]
    assert ["win/tie/loss", "reference", "1/1/1", "0/1/2"] in lines
    assert ["mean", "rank", "1.50", "1.83", "2.67"] in lines
    assert "**4.50e-02 ± 2.45e-02** +" in summary.format("markdown")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_the_summary_compiles_as_latex(tmp_path):
    table = three_methods().summary().format("latex")
    page = r"\documentclass{article}\usepackage{booktabs}\begin{document}" + f"\n{table}\n"
    (tmp_path / "page.tex").write_text(page + r"\end{document}")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "page.tex"], cwd=tmp_path, capture_output=True
    )
    assert done.returncode == 0 and r"\toprule" in table, done.stdout


def test_signed_ranks_and_the_post_hoc_test():
    medians = np.random.default_rng(0).random((14, 4)) + np.array([0, 0.1, 0.5, 1])
    table = js.Table([made_up("abcd"[m], f"f{p}", [v]) for (p, m), v in np.ndenumerate(medians)])
    for row, column in zip(table.signed_rank("a").rows, medians.T[1:], strict=True):
        expected = stats.wilcoxon(column, medians[:, 0], alternative="greater")
        assert (row["r_plus"], row["wins"]) == (expected.statistic, np.sum(column > medians[:, 0]))
        assert row["p"] == pytest.approx(stats.wilcoxon(column, medians[:, 0]).pvalue)
    ranks, last = stats.rankdata(medians, axis=1).mean(axis=0), table.post_hoc("a").rows[-1]
    assert last["z"] == pytest.approx((ranks[3] - ranks[0]) / 0.488, rel=1e-3)  # Demšar's example
    assert last["verdict"] == "better" and last["p"] < last["p_nemenyi"] < 0.05


def test_iohprofilers_own_reader_gets_the_runs_back(tmp_path, x64):
    iohinspector = pytest.importorskip("iohinspector")
    table = run(
        js.Study(["de", "pso"], "bbob_f08", dim=2, instances=3, evaluations=500, history=True)
    )
    table.to_iohprofiler(tmp_path)
    manager = iohinspector.DataManager()
    manager.add_folders([str(folder) for folder in tmp_path.iterdir()])
    read = manager.load(include_meta_data=True).to_pandas()
    assert set(read["function_id"]) == {8} and read["evaluations"].max() == 500
    for cell in table.cells:
        own = read[
            (read["algorithm_name"] == cell.contender)
            & (read["instance"] == cell.about["origin"]["instance"])
        ]
        assert own["raw_y"].min() == pytest.approx(cell.error[0])


@pytest.mark.parametrize("maximize", [False, True])
def test_iohprofiler_gets_only_feasible_values_in_their_own_direction(maximize, tmp_path):
    iohinspector = pytest.importorskip("iohinspector")
    sign = -1 if maximize else 1
    sides = {"inequality": lambda x: 8 - x.sum(), "maximize": maximize}
    corner = js.suite.Benchmark("corner", lambda x: sign * x.sum(), js.Box(-5, 5, 2), **sides)
    table = run(js.Study(js.DE(8), corner, runs=3, evaluations=800, history=True))
    table.to_iohprofiler(tmp_path)
    manager = iohinspector.DataManager()
    manager.add_folders([str(folder) for folder in tmp_path.iterdir()])
    read = manager.load(monotonic=True).to_pandas()
    best = (sign * read["raw_y"]).groupby(read["run_id"]).min()
    (cell,) = table.cells
    np.testing.assert_allclose(best, sign * cell.fun[~cell.failed], rtol=1e-6)
    assert js.plot.convergence(table).lines


def test_every_comparison_has_the_same_floor():
    cells = [
        made_up(name, f"f{problem}", (size + problem / 99) * np.linspace(1, 1.1, 9) * 1e-16)
        for problem in range(8)
        for name, size in zip("abc", (0.5, 1, 2), strict=True)
    ]
    table = js.Table(cells)
    assert {row["p"] for sheet in (table.compare(), table.post_hoc()) for row in sheet.rows} == {1}
    assert table.ranks().rows[0]["friedman_p"] == 1 > 1e-3 > table.ranks(0).rows[0]["friedman_p"]
    assert table.compare(floor=0).rows[0]["verdict"] == "better"


def test_the_summarys_csv_has_words_for_signs():
    sizes = {"=a": 2, "b": 1, "c": 3, "d": 2}
    table = js.Table([made_up(m, "f", size + np.arange(9) / 99) for m, size in sizes.items()])
    rows = [line.split(",") for line in table.summary().format("csv").splitlines()[1:]]
    assert [row[-1] for row in rows] == ["", "better", "worse", "tie"] and rows[0][1] == "'=a"
