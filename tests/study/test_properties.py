"""What a table says, against SciPy and NumPy, and under changes that must not matter."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import made_up
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxswarm as js

METHODS = "abc"


@st.composite
def errors(draw):
    """By problem, method and run. They are eighths, so sums are exact, and some tie or are < 0."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    problems, runs = draw(st.integers(2, 7)), draw(st.integers(2, 12))
    return (rng.integers(-3, 9, (problems, 3, 1)) + rng.integers(0, 12, (problems, 3, runs))) / 8


def table_of(errors, offset=0.0, sign=1, known=True, dtype=float):
    cells = []
    for problem, method in np.ndindex(errors.shape[:2]):
        cell = made_up(METHODS[method], f"f{problem}", errors[problem, method])
        about = cell.about | {"minimum": offset if known else None, "maximize": sign < 0}
        fun = (offset + sign * cell.fun).astype(dtype)
        cells.append(dataclasses.replace(cell, about=about, fun=fun))
    return js.Table(cells)


def conclusions(table):
    def without(sheet, *columns):
        rows = [{k: v for k, v in row.items() if k not in columns} for row in sheet.rows]
        return sorted(rows, key=lambda row: [row.get(k) for k in ("problem", "method", "against")])

    tests = table.compare("a"), table.ranks(), table.signed_rank("a"), table.post_hoc("a")
    return [without(table.summary("a"), "mean", "std"), *map(without, tests)]


@pytest.mark.quick
@given(errors())
def test_the_figures_are_numpys_and_the_tests_scipys(errors):
    table, medians = table_of(errors, 100.0), np.median(errors, axis=2)
    for column, figure in (("mean", np.mean), ("median", np.median), ("best", np.min)):
        found = [row[f"error_{column}"] for row in table.rows]
        np.testing.assert_allclose(found, figure(errors, axis=2).ravel(), atol=1e-12)
    pairs = [(own[0], other) for own in errors for other in own[1:]]
    for row, (first, second) in zip(table.compare("a").rows, pairs, strict=True):
        wins = np.mean((first[:, None] < second) + (first[:, None] == second) / 2)
        assert row["effect"] == pytest.approx(wins)
        if np.ptp([first, second]):
            assert row["p"] == pytest.approx(stats.mannwhitneyu(first, second).pvalue)
        assert row["verdict"] in ("no difference shown", "better" if wins > 0.5 else "worse")
    ranks = {row["method"]: row for row in table.ranks().rows}
    expected = stats.rankdata(medians, axis=1).mean(axis=0)
    assert [ranks[name]["mean_rank"] for name in METHODS] == pytest.approx(expected)
    if np.ptp(medians, axis=1).any():
        assert ranks["a"]["friedman_p"] == pytest.approx(stats.friedmanchisquare(*medians.T).pvalue)
    for row, gains in zip(table.signed_rank("a").rows, medians.T[1:] - medians[:, 0], strict=True):
        assert (row["wins"], row["losses"]) == (np.sum(gains > 0), np.sum(gains < 0))
        if gains.any():
            assert row["p"] == pytest.approx(stats.wilcoxon(gains[gains != 0]).pvalue)


@given(errors(), st.sampled_from([-64.0, 0.5, 3000.0]), st.sampled_from([1, -1]), st.booleans())
def test_no_conclusion_depends_on_the_offset_sign_or_precision(errors, offset, sign, known):
    expected = conclusions(table_of(errors))
    for dtype in (np.float64, np.float32):
        assert conclusions(table_of(errors, offset, sign, known, dtype)) == expected


@given(errors(), st.randoms())
def test_no_conclusion_depends_on_the_order_of_cells_or_on_repeats(errors, random):
    cells = (table := table_of(errors)).cells
    cells = random.sample(cells + random.sample(cells, 3), len(cells) + 3)
    cut = random.randrange(len(cells))
    assert conclusions(js.Table(cells[:cut]) + js.Table(cells[cut:])) == conclusions(table)


@pytest.mark.parametrize(
    ("offset", "sign", "x64"), [(3000, 1, False), (-7.5, -1, False), (0, -1, True)]
)
def test_a_study_of_a_moved_objective_has_the_same_conclusions(offset, sign, x64):
    def table(offset, sign):
        def problem(name, fun):
            moved = lambda x: offset + sign * fun(x - 1)  # noqa: E731
            return js.suite.Benchmark(name, moved, js.Box(-5, 5, 3), offset, maximize=sign < 0)

        problems = [problem("bowl", lambda x: x @ x), problem("cone", lambda x: jnp.abs(x).sum())]
        methods = {"a": js.DE(12), "b": js.PSO(12), "c": js.DE(12, mutation=0.9)}
        return js.Study(methods, problems, runs=15, evaluations=900).run(progress=False)

    with jax.enable_x64():
        expected = table(0, 1)
    with jax.enable_x64(x64):
        found = table(offset, sign)
    assert conclusions(found) == conclusions(expected)
    for column in ("error_median", "target_hits", "evaluations_to_target"):
        for ours, theirs in zip(found.rows, expected.rows, strict=True):
            assert (ours[column] or 0) == pytest.approx(theirs[column] or 0, rel=1e-3, abs=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_directories_that_were_split_merge_into_the_whole(seed, tmp_path, x64):
    def run(methods, instances, out):
        methods = {name: js.DE(8, mutation=0.3 + 0.2 * METHODS.index(name)) for name in methods}
        study = js.Study(methods, ["f1", "f8"], dim=2, instances=instances, runs=2, iterations=9)
        return study.run(out, progress=False)

    rng = np.random.default_rng(seed)
    methods, instances = (
        rng.permutation(list(METHODS)).tolist(),
        rng.permutation([1, 2, 3]).tolist(),
    )
    parts = [(methods[:2], instances), (methods[1:], instances[:2]), (methods[2:], instances[1:])]
    for place, part in enumerate(parts):
        run(*part, tmp_path / str(place))
    merged = js.Table.load(*rng.permutation(sorted(tmp_path.iterdir())))
    assert conclusions(merged) == conclusions(run(METHODS, 3, None))
