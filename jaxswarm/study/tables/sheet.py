"""Rows that print in any format."""

from collections.abc import Sequence
from typing import Any

from jaxswarm.inputs.checks import unknown
from jaxswarm.study.tables.formats import UNEQUAL, Row, render, with_note


class Sheet:
    """Rows that print in any format.

    Args:
        rows: dicts with the same keys.
        note: what is printed below them.

    Examples:
        >>> import jaxswarm as js
        >>> js.Sheet([{"method": "de", "wins": 3}]).format("csv").split()
        ['method,wins', 'de,3']
    """

    def __init__(self, rows: Sequence[Row], note: str = "") -> None:
        self.rows, self.note = list(rows), note

    def format(self, style: str = "text", columns: Sequence[str] | None = None) -> str:
        """The rows as text.

        Args:
            style: "text", "csv", "json", "markdown", "latex" or "html".
            columns: keys of a row.

        Returns:
            The text.
        """
        for column in columns or ():
            if self.rows and column not in self.rows[0]:
                raise ValueError(unknown("column", column, self.rows[0]))
        shown = list(columns or (self.rows[0] if self.rows else ()))
        if self.note and not columns and style not in ("csv", "json"):
            shown = [column for column in shown if column != UNEQUAL]
        return with_note(render(self.rows, shown, style), self.note, style)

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
