"""Rows of figures as text, CSV, JSON, Markdown, LaTeX or HTML. Users' names stay text in each."""

import csv
import html
import io
import json
import math
import re
import textwrap
from collections.abc import Callable
from typing import Any

from jaxswarm.inputs.checks import unknown

Row = dict[str, Any]
FORMATS = ("text", "csv", "json", "markdown", "latex", "html")
WIDTH = 100
UNEQUAL = "unequal"  # a column for the formats that have no note

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at a row's start it would be read as an option of the `\\` before it
    "]": "{]}",
    "*": "{*}",
}
STYLES: dict[str, tuple[str, Callable[[str], str]]] = {
    "text": ("simple", str),
    "markdown": ("pipe", lambda text: re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", text)),
    "latex": ("latex_raw", lambda text: "".join(_LATEX.get(c, c) for c in text)),
    "html": ("unsafehtml", html.escape),
}


def render(rows: list[Row], columns: list[str], style: str, narrow: bool = False) -> str:
    """CSV and JSON keep every digit; the other styles round to four.

    A `narrow` text table has a line for each word of a heading, and wraps long names.
    """
    if style == "json":
        records = [{column: _finite(row[column]) for column in columns} for row in rows]
        return json.dumps(records, indent=1, ensure_ascii=False)
    if style == "csv":
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row[column]) for column in columns] for row in rows)
        return text.getvalue().removesuffix("\n")
    if style not in STYLES:
        raise ValueError(unknown("format", style, FORMATS))
    from tabulate import tabulate

    layout, escape = STYLES[style]
    words = [any(isinstance(row[column], str) for row in rows) for column in columns]
    return tabulate(
        [[as_text(row[column], style) for column in columns] for row in rows],
        [escape(_readable(column).replace("_", "\n" if narrow else " ")) for column in columns],
        tablefmt=layout,
        disable_numparse=True,
        maxcolwidths=[24 if is_text else None for is_text in words] if narrow and rows else None,
        colalign=["left" if is_text else "right" for is_text in words] if rows else None,
    )


def as_text(value: Any, style: str) -> str:
    """On one line, and with nothing that the style would take for markup."""
    return STYLES[style][1](_readable(value))


def with_note(table: str, note: str, style: str) -> str:
    """The table with a sentence or two that say how to read it."""
    if not note or style in ("csv", "json"):
        return table
    note = _readable(note)
    if style == "html":
        return f"{table}\n<p>{html.escape(note)}</p>"
    if style == "latex":
        plain = note.replace("±", "+-")
        return (
            f"{table}\n{textwrap.fill(plain, WIDTH, initial_indent='% ', subsequent_indent='% ')}"
        )
    return f"{table}\n\n{textwrap.fill(STYLES[style][1](note), WIDTH)}"


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _inert(value: Any) -> Any:
    """A spreadsheet takes a cell that starts with one of these for a formula."""
    if not isinstance(value, str):
        return value
    text = value.replace("\r\n", "\n").replace("\r", "\n")
    return (
        f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] == "\t" else text
    )


def _readable(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"
    return "".join(c if c.isprintable() else " " for c in str(value))
