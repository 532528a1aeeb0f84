"""The table that papers print: functions down, methods across."""

import functools
from collections.abc import Sequence

from jaxswarm.inputs.checks import unknown
from jaxswarm.study.cell import Cell
from jaxswarm.study.tables import comparisons, conditions, statistics
from jaxswarm.study.tables.formats import STYLES, Row, as_text, with_note
from jaxswarm.study.tables.sheet import Sheet

_SIGNS = {"worse": "+", "better": "-", "no difference shown": "="}  # from the reference's verdict
_WORDS = {"+": "better", "-": "worse", "=": "tie", "": ""}
_BOLD = {"text": "*{}", "markdown": "**{}**", "html": "<b>{}</b>", "latex": r"{{\boldmath{}}}"}


class Summary(Sheet):
    """`rows` hold one method on one problem each, and so do CSV and JSON. The other formats put
    the methods side by side.
    """

    def __init__(
        self, cells: Sequence[Cell], reference: str | None, alpha: float, floor: float
    ) -> None:
        names = list(dict.fromkeys(cell.contender for cell in cells))
        self._reference = names[0] if reference is None and names else reference
        if self._reference not in names:
            raise ValueError(unknown("reference", reference, names))
        self._names, self._alpha, self._floor = names, alpha, floor
        self._ranks = {row["method"]: row["mean_rank"] for row in comparisons.friedman_ranks(cells)}
        tests = statistics.rank_sum_tests(cells, self._reference, alpha) if len(names) > 1 else []
        signs = {(test["problem"], test["against"]): _SIGNS[test["verdict"]] for test in tests}
        rows = [row for own in statistics.by_problem(cells).values() for row in _rows(own, signs)]
        super().__init__(*conditions.annotated(rows, cells))

    def format(self, style: str = "text", columns: Sequence[str] | None = None) -> str:
        if style == "csv":  # a spreadsheet would take a sign for a formula
            rows = [row | {"sign": _WORDS[row["sign"]]} for row in self.rows]
            return Sheet(rows).format(style, columns)
        if columns or style not in _BOLD:
            return super().format(style, columns)
        from tabulate import tabulate

        layout, escape = STYLES[style][0], functools.partial(as_text, style=style)
        grid: dict[str, dict[str, str]] = {}
        for row in self.rows:
            grid.setdefault(row["problem"], {})[row["method"]] = _entry(row, style)
        body = [
            [escape(problem), *(own[name] for name in self._names)] for problem, own in grid.items()
        ]
        totals = [["win/tie/loss", *map(self._record, self._names)]] * (len(self._names) > 1)
        totals.append(["mean rank", *(f"{self._ranks[name]:.2f}" for name in self._names)])
        header = ["problem", *map(escape, self._names)]
        if style == "latex":
            return with_note(_booktabs(header, body, totals), self._note(style), style)
        align = ["left"] + ["right"] * len(self._names)
        text = tabulate(
            body + totals, header, tablefmt=layout, disable_numparse=True, colalign=align
        )
        return with_note(text, self._note(style), style)

    def _record(self, name: str) -> str:
        signs = [row["sign"] for row in self.rows if row["method"] == name]
        return (
            "reference" if name == self._reference else "/".join(str(signs.count(s)) for s in "+=-")
        )

    def _note(self, style: str) -> str:
        note = (
            "Mean ± standard deviation of the error, or of the value where the minimum is unknown. "
        )
        note += f"Errors below {self._floor:g} count as 0. " * (self._floor > 0)
        note += f"The best mean is {'marked *' if style == 'text' else 'in bold'}. "
        if len(self._names) > 1:
            note += (
                f"+ is better than {self._reference}, - worse, and = neither, by the rank-sum test "
                f"at {self._alpha:g} with Holm's correction. "
            )
        return f"{note}Ranks are of the medians. {self.note}".strip()


def _rows(cells: dict[str, Cell], signs: dict[tuple[str, str], str]) -> list[Row]:
    figures = {name: statistics.summarize(cell) for name, cell in cells.items()}
    first = next(iter(cells.values()))
    kind = "value" if first.error is None else "error"
    way = -1 if first.about["maximize"] and kind == "value" else 1
    # A mean leaves failed runs out, so fewer failures come first.
    order = {n: (row["failures"], way * (row[f"{kind}_mean"] or 0)) for n, row in figures.items()}
    return [
        {
            "problem": first.problem,
            "method": name,
            "mean": row[f"{kind}_mean"],
            "std": row[f"{kind}_std"],
        }
        | {"failures": row["failures"], "is_best": order[name] == min(order.values())}
        | {"sign": signs.get((first.problem, name), "")}
        for name, row in figures.items()
    ]


def _entry(row: Row, style: str) -> str:
    if row["mean"] is None:
        return "failed"
    numbers = [_number(value, style) for value in (row["mean"], row["std"]) if value is not None]
    text = "$" + r" \pm ".join(numbers) + "$" if style == "latex" else " ± ".join(numbers)
    text = _BOLD[style].format(text) if row["is_best"] else text
    text += f" ({row['failures']} failed)" * (row["failures"] > 0)
    if not row["sign"]:
        return text
    return f"{text} ${row['sign']}$" if style == "latex" else f"{text} {row['sign']}"


def _number(value: float, style: str) -> str:
    text = "0" if value == 0 else f"{value:.2e}"
    if style != "latex" or "e" not in text:
        return text
    digits, power = text.split("e")
    return digits if int(power) == 0 else rf"{digits}{{\cdot}}10^{{{int(power)}}}"


def _booktabs(header: list[str], body: list[list[str]], totals: list[list[str]]) -> str:
    def lines(rows: list[list[str]]) -> list[str]:
        return [" & ".join(row) + r" \\" for row in rows]

    opening = rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}"
    inside = [r"\toprule", *lines([header]), r"\midrule", *lines(body), r"\midrule", *lines(totals)]
    return "\n".join(
        [r"% \usepackage{booktabs}", opening, *inside, r"\bottomrule", r"\end{tabular}"]
    )
