"""The tables that a study gives."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.inputs.checks import unknown
from jaxswarm.study import statistics
from jaxswarm.study.cell import Cell
from jaxswarm.study.formats import Row, render
from jaxswarm.study.matching import refuse_namesakes
from jaxswarm.study.store import Store

_TIMES = ("seconds", "compile_seconds")


class Sheet:
    """Rows, each a dict with the same keys, that print in any format."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = list(rows)

    def _columns(self, style: str) -> list[str]:
        return list(self.rows[0]) if self.rows else []

    def format(self, style: str = "text", columns: Sequence[str] | None = None) -> str:
        """As "text", "csv", "json", "markdown", "latex" or "html"; `columns` are keys of a row."""
        for column in columns or ():
            if self.rows and column not in self.rows[0]:
                raise ValueError(unknown("column", column, self.rows[0]))
        return render(self.rows, list(columns or self._columns(style)), style)

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with every column."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.rows)

    def __repr__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        return self.format("html")


class Table(Sheet):
    """A row of statistics for each of a study's `cells`.

    The rows hold the times too, but they are printed only when asked for, so that the same study
    always prints the same table.
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        super().__init__([statistics.summarize(cell) for cell in cells])
        self.cells = list(cells)
        self.missing = 0

    @classmethod
    def load(cls, directory: str | os.PathLike[str], *more: str | os.PathLike[str]) -> "Table":
        """The finished cells that `Study.run` stored, in one directory or in several.

        Nothing is computed or changed. `missing` counts the cells that are damaged or not there.
        """
        parts = [Store(path).read() for path in (directory, *more)]
        refuse_namesakes([[identity for _, identity in held] for held, _ in parts])
        table = sum(
            (cls([cell for cell, _ in held]) for held, _ in parts[1:]),
            cls([cell for cell, _ in parts[0][0]]),
        )
        table.missing = sum(missing for _, missing in parts)
        return table

    def __add__(self, other: "Table") -> "Table":
        """The cells of both. Of two that hold the same runs, the one with more is kept."""
        if not isinstance(other, Table):
            return NotImplemented
        cells, places = (
            list(self.cells),
            {(c.contender, c.problem): i for i, c in enumerate(self.cells)},
        )
        for cell in other.cells:
            place = places.get((cell.contender, cell.problem))
            shared = 0 if place is None else min(len(cell.fun), len(cells[place].fun))
            if place is None or not np.array_equal(cell.x[:shared], cells[place].x[:shared]):
                cells.append(cell)
            elif len(cell.fun) > shared:
                cells[place] = cell
        return Table(cells)

    def _columns(self, style: str) -> list[str]:
        if style in ("csv", "json"):
            return [column for column in super()._columns(style) if column not in _TIMES]

        def used(column: str) -> bool:
            return any(row[column] for row in self.rows)

        known = [cell.error is not None for cell in self.cells]
        kinds = ["error"] * any(known) + ["value"] * (not all(known))
        return [
            *["method", "settings"][: 1 + used("settings")],
            *["function", "dim", "shifted"][: 2 + used("shifted")],
            "runs",
            *(f"{kind}_{figure}" for kind in kinds for figure in ("mean", "best", "median", "std")),
            *["successes", "successes_low", "successes_high"] * used("successes_high"),
            *["failures"] * used("failures"),
            "evaluations",
            *["evaluations_to_target"] * used("target_hits"),
        ]

    def compare(self, reference: str | None = None, alpha: float = 0.05) -> Sheet:
        """Wilcoxon rank-sum tests on each problem: all pairs, or `reference` against the others.

        `p_holm` is corrected over the problem's tests. `effect` is Vargha and Delaney's A, the
        chance that a run of `method` beats one of `against`; `ties`, the chance of equal values,
        counts half.
        """
        return Sheet(statistics.rank_sum_tests(self.cells, reference, alpha))

    def ranks(self) -> Sheet:
        """Each method's mean rank over the problems, with Friedman's test."""
        return Sheet(statistics.friedman_ranks(self.cells))

    def centre_bias(self, floor: float = 1e-8) -> Sheet:
        """The median error on shifted problems over that on centred ones; 1 means no bias."""
        return Sheet(statistics.centre_bias(self.cells, floor))
