"""The tables that a study gives."""

import os
from collections.abc import Callable, Sequence

from jaxswarm.study.cell import FLOOR, Cell
from jaxswarm.study.matching import refuse_namesakes
from jaxswarm.study.store import Store
from jaxswarm.study.tables import comparisons, conditions, iohprofiler, pooling, statistics
from jaxswarm.study.tables.formats import WIDTH, Row, render, with_note
from jaxswarm.study.tables.sheet import Sheet
from jaxswarm.study.tables.summary import Summary

_TIMES = ("seconds", "compile_seconds")


class Table(Sheet):
    """A row of statistics for each of a study's `cells`.

    The rows hold the times too, but they are printed only when asked for, so that the same study
    always prints the same table. Every comparison takes errors below its `floor` for 0.

    Args:
        cells: those of `Study.run` or `Table.load`.

    References:
        J. Demšar, "Statistical comparisons of classifiers over multiple data sets", *Journal of
        Machine Learning Research* 7, 2006.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau"], runs=10, evaluations=5000)
        >>> table = study.run(progress=False)
        >>> [(test["method"], test["against"]) for test in table.compare("pso").rows]
        [('pso', 'de')]
    """

    def __init__(self, cells: Sequence[Cell]) -> None:
        self.cells = pooling.distinct(cells)
        rows = list(map(statistics.summarize, self.cells))
        if any(apart := conditions.distinctions(self.cells)):
            rows = [row | {"conditions": own} for row, own in zip(rows, apart, strict=True)]
        super().__init__(rows, conditions.caveats(self.cells))
        self.missing = 0

    @classmethod
    def load(cls, directory: str | os.PathLike[str], *more: str | os.PathLike[str]) -> "Table":
        """The finished cells that `Study.run` stored, in one directory or in several.

        Nothing is computed or changed. `missing` counts the cells that are damaged or not there.

        Args:
            directory: the `out` of a study.
            *more: further directories.

        Returns:
            The `Table`.

        Raises:
            FileNotFoundError: if a directory holds no study.
        """
        parts = [Store(path).read() for path in (directory, *more)]
        refuse_namesakes([[identity for _, identity in held] for held, _ in parts])
        table = cls([cell for held, _ in parts for cell, _ in held])
        table.missing = sum(missing for _, missing in parts)
        return table

    def __add__(self, other: "Table") -> "Table":
        """The cells of both. Of two that hold the same runs, the one with more is kept."""
        if not isinstance(other, Table):
            return NotImplemented
        return Table(self.cells + other.cells)

    def pooled(self) -> "Table":
        """The table with one row for all instances of a suite's function."""
        return Table(pooling.pooled(self.cells))

    def format(self, style: str = "text", columns: Sequence[str] | None = None) -> str:
        """The table as text.

        CSV and JSON have a row for each cell, and by default every column but the times. The others
        pool a function's instances, and by default show the main columns and explain them.

        Args:
            style: "text", "csv", "json", "markdown", "latex" or "html".
            columns: keys of a row.

        Returns:
            The text.
        """
        if style in ("csv", "json") or not self.rows:
            return super().format(style, columns or self._columns(style))
        table = self.pooled()
        if columns:
            return Sheet(table.rows, table.note).format(style, columns)
        shown, spare = table._columns(style), ["error_best", "value_best"]
        constant = [
            c for c in ("runs", "evaluations", "dim") if len({r[c] for r in table.rows}) == 1
        ]
        spare += [*constant, "error_median", "value_median", "successes", "value_std", "error_std"]
        spare += ["evaluations_to_target"]
        text = render(table.rows, shown, style, narrow=style == "text")
        while style == "text" and spare and max(map(len, text.splitlines())) > WIDTH:
            shown = [column for column in shown if column != spare[0]]
            text, spare = render(table.rows, shown, style, narrow=True), spare[1:]
        return with_note(text, table._note(shown, [c for c in constant if c not in shown]), style)

    def _columns(self, style: str) -> list[str]:
        if style in ("csv", "json"):
            return [
                column for column in (self.rows[0] if self.rows else ()) if column not in _TIMES
            ]

        def used(column: str) -> bool:
            return any(row.get(column) for row in self.rows)

        def known(column: str) -> bool:
            return any(row[column] is not None for row in self.rows)

        minima = [cell.error is not None for cell in self.cells]
        kinds = ["error"] * any(minima) + ["value"] * (not all(minima))
        return [
            *["method", "settings"][: 1 + used("settings")],
            *["function", "dim", "shifted"][: 2 + used("shifted")],
            *["conditions"] * used("conditions"),
            "runs",
            *(f"{kind}_{figure}" for kind in kinds for figure in ("mean", "std", "best", "median")),
            *["successes"] * known("successes"),
            *["target_hits"] * known("target_hits"),
            *["failures"] * used("failures"),
            "evaluations",
            *["evaluations_to_target"] * used("target_hits"),
        ]

    def _note(self, shown: list[str], left_out: list[str]) -> str:
        tolerances = dict.fromkeys(
            f"{c.about['tolerance']:g}" for c in self.cells if "tolerance" in c.about
        )
        notes = {
            "successes": "A success is a run that ends within 0.1% of the box of a known "
            "minimiser, or where none is known, a target hit.",
            "target_hits": f"A target hit came within {' or '.join(tolerances)} of the minimum.",
            "evaluations_to_target": "Evaluations to target are the expected runtime: all that "
            "were spent before a hit, for each hit.",
            "failures": "A failure found no finite, feasible point, and is left out of the means.",
        }
        same = ", ".join(f"{column} {self.rows[0][column]:.10g}" for column in left_out)
        return " ".join(
            [note for c, note in notes.items() if c in shown]
            + [f"In every row: {same}."] * bool(same)
            + [self.note] * bool(self.note)
        )

    def summary(
        self, reference: str | None = None, alpha: float = 0.05, floor: float = FLOOR
    ) -> Sheet:
        """The layout that papers use: functions down, methods across, mean ± standard deviation.

        The best is bold. Each other method is marked +, = or - against `reference`, by default the
        first. Wins, ties, losses and mean ranks follow. Errors below `floor` count as 0.

        Args:
            reference: the label of the method that the others are compared with.
            alpha: the significance level.
            floor: errors below it count as 0.

        Returns:
            A `Sheet` with a row for each function.
        """
        return Summary(self._compared(floor), reference, alpha, floor)

    def compare(
        self, reference: str | None = None, alpha: float = 0.05, floor: float = FLOOR
    ) -> Sheet:
        """Wilcoxon rank-sum tests on each problem: all pairs, or `reference` against the others.

        `p_holm` is corrected over the problem's tests. `effect` is Vargha and Delaney's A, the
        chance that a run of `method` beats one of `against`; `ties`, the chance of equal values,
        counts half.

        Args:
            reference: the label of the method that the others are compared with.
            alpha: the significance level.
            floor: errors below it count as 0.

        Returns:
            A `Sheet` with a row for each test.
        """
        return self._tested(statistics.rank_sum_tests, floor, reference, alpha)

    def ranks(self, floor: float = FLOOR) -> Sheet:
        """Each method's mean rank over the problems, with Friedman's test.

        Args:
            floor: errors below it count as 0.

        Returns:
            A `Sheet` with a row for each method.
        """
        return self._tested(comparisons.friedman_ranks, floor)

    def signed_rank(
        self, reference: str | None = None, alpha: float = 0.05, floor: float = FLOOR
    ) -> Sheet:
        """Wilcoxon signed-rank tests of the medians over all problems, with Holm's correction.

        `r_plus` is the sum of the ranks of the differences in which `method` is better.

        Args:
            reference: the label of the method that the others are compared with.
            alpha: the significance level.
            floor: errors below it count as 0.

        Returns:
            A `Sheet` with a row for each test.
        """
        return self._tested(comparisons.signed_rank_tests, floor, reference, alpha)

    def post_hoc(
        self, reference: str | None = None, alpha: float = 0.05, floor: float = FLOOR
    ) -> Sheet:
        """Which mean ranks differ, once Friedman's test has found that some do.

        The verdict is by a z-test with Holm's correction. `p_nemenyi` is for all pairs at once.

        Args:
            reference: the label of the method that the others are compared with.
            alpha: the significance level.
            floor: errors below it count as 0.

        Returns:
            A `Sheet` with a row for each pair.
        """
        return self._tested(comparisons.post_hoc_tests, floor, reference, alpha)

    def centre_bias(self, floor: float = FLOOR) -> Sheet:
        """The median error on shifted problems over that on centred ones; 1 means no bias.

        Args:
            floor: errors below it count as 0.

        Returns:
            A `Sheet` of those ratios.
        """
        return Sheet(statistics.centre_bias(self.cells, floor))

    def to_iohprofiler(self, directory: str | os.PathLike[str]) -> None:
        """Write the runs for IOHanalyzer, a folder for each method. The study needs its history.

        Args:
            directory: where the folders go.
        """
        iohprofiler.export(self.cells, directory)

    def _tested(self, test: Callable[..., list[Row]], floor: float, *options: object) -> Sheet:
        cells = self._compared(floor)
        return Sheet(*conditions.annotated(test(cells, *options), cells))

    def _compared(self, floor: float) -> list[Cell]:
        return pooling.floored(pooling.pooled(self.cells), floor)
