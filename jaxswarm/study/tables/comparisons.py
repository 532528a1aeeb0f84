"""Tests that compare methods over many problems, by their medians on each."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.inputs.checks import unknown
from jaxswarm.study.cell import Cell
from jaxswarm.study.tables.statistics import Row, by_problem, holm


def medians(cells: Sequence[Cell]) -> tuple[list[str], np.ndarray]:
    """The methods, and a row of their medians for each problem. Lower is better."""
    problems = list(by_problem(cells).values())
    names = list(dict.fromkeys(cell.contender for cell in cells))
    if not problems or any(len(own) != len(names) for own in problems):
        raise ValueError("ranks need every method on every problem")
    return names, np.array([[np.median(own[name].loss) for name in names] for own in problems])


def friedman_ranks(cells: Sequence[Cell]) -> list[Row]:
    """Mean ranks of the methods' medians over the problems; ties share a rank."""
    from scipy.stats import friedmanchisquare, rankdata

    names, table = medians(cells)
    ranks, p = rankdata(table, axis=1), None
    if len(names) > 2 and len(table) > 1:
        p = float(friedmanchisquare(*ranks.T).pvalue) if np.ptp(ranks) else 1.0
    rows: list[Row] = [
        {
            "method": name,
            "mean_rank": float(ranks[:, column].mean()),
            "problems": len(table),
            "failures": sum(int(cell.failed.sum()) for cell in cells if cell.contender == name),
            "friedman_p": p,
        }
        for column, name in enumerate(names)
    ]
    return sorted(rows, key=lambda row: row["mean_rank"])


def _pairs(names: list[str], reference: str | None) -> list[tuple[int, int]]:
    if reference is not None and reference not in names:
        raise ValueError(unknown("reference", reference, names))
    if len(names) < 2:
        raise ValueError("a comparison needs at least two methods")
    if reference is None:
        return list(itertools.combinations(range(len(names)), 2))
    return [
        (names.index(reference), other) for other, name in enumerate(names) if name != reference
    ]


def _with_verdicts(rows: list[Row], ahead: list[bool], alpha: float) -> list[Row]:
    adjusted = holm([row["p"] for row in rows])
    return [
        row
        | {
            "p_holm": float(p),
            "verdict": ("better" if better else "worse") if p < alpha else "no difference shown",
        }
        for row, p, better in zip(rows, adjusted, ahead, strict=True)
    ]


def signed_rank_tests(cells: Sequence[Cell], reference: str | None, alpha: float) -> list[Row]:
    """Wilcoxon's signed-rank test. Problems on which two methods tie are left out of their test."""
    from scipy.stats import rankdata, wilcoxon

    names, table = medians(cells)
    rows: list[Row] = []
    for first, second in _pairs(names, reference):
        differ = table[:, first] != table[:, second]
        gains = table[differ, second] - table[differ, first]
        signed = np.sign(gains) * rankdata(np.abs(gains))  # ranks also bear infinite gains
        rows.append(
            {"method": names[first], "against": names[second]}
            | {
                "wins": int(np.sum(gains > 0)),
                "ties": int(np.sum(~differ)),
                "losses": int(np.sum(gains < 0)),
            }
            | {
                "r_plus": float(signed[signed > 0].sum()),
                "r_minus": abs(float(signed[signed < 0].sum())),
            }
            | {"p": float(wilcoxon(signed).pvalue) if len(signed) else 1.0}
        )
    return _with_verdicts(rows, [row["r_plus"] > row["r_minus"] for row in rows], alpha)


def _rank_error(methods: int, problems: int) -> float:
    """The standard error of a difference of two mean ranks, if the methods are alike."""
    return float(np.sqrt(methods * (methods + 1) / (6 * problems)))


def post_hoc_tests(cells: Sequence[Cell], reference: str | None, alpha: float) -> list[Row]:
    """Which mean ranks differ, after Friedman's test (Demšar, JMLR 7, 2006, section 3.2.2)."""
    from scipy.stats import norm, rankdata, studentized_range

    names, table = medians(cells)
    ranks, rows = rankdata(table, axis=1).mean(axis=0), []
    for first, second in _pairs(names, reference):
        z = (ranks[second] - ranks[first]) / _rank_error(len(names), len(table))
        row: dict[str, Any] = {"method": names[first], "against": names[second]}
        row |= {"rank_lead": float(ranks[second] - ranks[first]), "z": float(z)}
        row["p_nemenyi"] = float(studentized_range.sf(abs(z) * 2**0.5, len(names), np.inf))
        rows.append(row | {"p": float(2 * norm.sf(abs(z)))})
    return _with_verdicts(rows, [row["z"] > 0 for row in rows], alpha)


def critical_difference(methods: int, problems: int, alpha: float) -> float:
    """The least difference of mean ranks that Nemenyi's test calls significant."""
    from scipy.stats import studentized_range

    return (
        float(studentized_range.ppf(1 - alpha, methods, np.inf))
        / 2**0.5
        * _rank_error(methods, problems)
    )
