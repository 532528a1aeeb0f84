"""Summaries and tests of cells. Failed runs are left out of means, and rank last in tests."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.inputs.checks import unknown
from jaxswarm.study.cell import Cell
from jaxswarm.study.tables.conditions import experiment

Row = dict[str, Any]
_NAMES = ("method", "settings", "function", "dim", "shifted", "runs")


def _moments(prefix: str, values: np.ndarray | None, best: Any) -> Row:
    row: Row = dict.fromkeys(f"{prefix}_{s}" for s in ("mean", "best", "median", "std", "variance"))
    if values is not None and len(values):
        # Squares of errors near 1e-200 or 1e200 are beyond float64, so they are scaled first.
        unit = 2.0 ** int(np.frexp(np.max(np.abs(values)))[1] - 1)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = float(np.var(values / unit, ddof=1)) if len(values) > 1 else None
            figures = [float(np.mean(values / unit)) * unit, float(np.median(values))]
        spread = [scaled and scaled**0.5 * unit, scaled and scaled * unit * unit]
        row.update(zip(row, [figures[0], float(best(values)), figures[1], *spread], strict=True))
    return row


def summarize(cell: Cell, confidence: float = 0.95) -> Row:
    """One row of a table. The interval of the successes is Clopper and Pearson's, as a count."""
    from scipy.special import betaincinv

    about, sound, runs = cell.about, ~cell.failed, len(cell.fun)
    row = {name: about[name] for name in _NAMES}
    row |= _moments("error", None if cell.error is None else cell.error[sound], np.min)
    row |= _moments("value", cell.fun[sound].astype(float), np.max if about["maximize"] else np.min)
    row |= dict.fromkeys(("successes", "successes_low", "successes_high"))
    if cell.solved is not None:
        solved, tail = int(cell.solved.sum()), (1 - confidence) / 2
        low = betaincinv(solved, runs - solved + 1, tail) if solved else 0
        high = betaincinv(solved + 1, runs - solved, 1 - tail) if solved < runs else 1
        row.update(
            successes=solved, successes_low=runs * float(low), successes_high=runs * float(high)
        )
    row["failures"] = int(cell.failed.sum())
    row["evaluations"] = float(np.mean(cell.evaluations))
    row["iterations"] = float(np.mean(cell.iterations))
    row |= {"target_hits": None, "evaluations_to_target": None}
    if (reached := cell.evaluations_to_target) is not None:
        # The expected running time: all that was spent before the hits, per hit.
        hits, spent = int(np.sum(reached > 0)), np.where(reached > 0, reached, cell.evaluations)
        row.update(
            target_hits=hits, evaluations_to_target=float(spent.sum()) / hits if hits else None
        )
    return row | {name: about[name] for name in ("seconds", "compile_seconds")}


def by_problem(cells: Sequence[Cell]) -> dict[str, dict[str, Cell]]:
    problems: dict[str, dict[str, Cell]] = {}
    for cell in cells:
        if problems.setdefault(cell.problem, {}).setdefault(cell.contender, cell) is not cell:
            raise ValueError(
                f"{cell.contender} appears twice on {cell.problem}, with other settings, budgets "
                "or keys; compare these apart, or give each a name of its own"
            )
    return problems


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment."""
    order = np.argsort(p_values)
    scaled = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(scaled), 1)[np.argsort(order)]


def rank_sum_tests(cells: Sequence[Cell], reference: str | None, alpha: float) -> list[Row]:
    """Wilcoxon's rank-sum test for pairs of methods, with Holm's correction on each problem."""
    from scipy.stats import mannwhitneyu, rankdata

    contenders = list(dict.fromkeys(cell.contender for cell in cells))
    if reference is not None and reference not in contenders:
        raise ValueError(unknown("reference", reference, contenders))
    if len(contenders) < 2:
        raise ValueError("a comparison needs at least two methods")
    rows = []
    for problem, own in by_problem(cells).items():
        pairs = itertools.combinations(sorted(own, key=lambda name: name != reference), 2)
        family: list[Row] = []
        for first, second in (pair for pair in pairs if reference in (None, pair[0])):
            ranks = rankdata(np.concatenate([own[first].loss, own[second].loss]))
            a, b = np.split(ranks, [len(own[first].loss)])
            test = mannwhitneyu(b, a)
            counts = [dict(zip(*np.unique(r, return_counts=True), strict=True)) for r in (a, b)]
            ties = sum(n * counts[1].get(rank, 0) for rank, n in counts[0].items())
            family.append(
                {
                    "problem": problem,
                    "method": first,
                    "against": second,
                    "effect": float(test.statistic) / (len(a) * len(b)),
                    "ties": float(ties) / (len(a) * len(b)),
                    "failures": int(own[first].failed.sum()),
                    "against_failures": int(own[second].failed.sum()),
                    "p": 1.0 if np.ptp(ranks) == 0 else float(test.pvalue),
                }
            )
        for row, adjusted in zip(family, holm([row["p"] for row in family]), strict=True):
            direction = "better" if row["effect"] > 0.5 else "worse"
            verdict = direction if adjusted < alpha else "no difference shown"
            rows.append(row | {"p_holm": float(adjusted), "verdict": verdict})
    return rows


def centre_bias(cells: Sequence[Cell], floor: float) -> list[Row]:
    """Median errors shifted over centred. Errors below `floor` count as equal."""
    medians: dict[tuple[Any, ...], dict[bool, float]] = {}
    for cell in cells:
        if cell.error is not None:
            names = cell.contender, cell.about["function"], cell.about["dim"], experiment(cell)
            medians.setdefault(names, {})[cell.about["shifted"]] = float(np.median(cell.error))
    rows = [
        {
            **dict(zip(("method", "function", "dim"), names[:3], strict=True)),
            "centred_error": pair[False],
            "shifted_error": pair[True],
            "ratio": max(pair[True], floor) / max(pair[False], floor),
        }
        for names, pair in medians.items()
        if len(pair) == 2
    ]
    if not rows:
        raise ValueError("no problem is here both centred and shifted; pass centre_bias=True")
    return rows
