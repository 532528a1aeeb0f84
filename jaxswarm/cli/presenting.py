"""What the command prints and saves of a table."""

import math
from pathlib import Path
from typing import Any

import click

import jaxswarm as js
from jaxswarm.cli import options
from jaxswarm.inputs.checks import unknown
from jaxswarm.solver.registry import full_name
from jaxswarm.storage.archive import write_atomically
from jaxswarm.study.cell import FLOOR, contender_of
from jaxswarm.study.tables.formats import FORMATS

ONE_TABLE = ("csv", "json")
_SHEETS = ("cells", "summary", "tests", "ranks", "signed-rank", "post-hoc", "centre-bias")
_DIRECTORY = click.Path(path_type=Path, file_okay=False)

output_options = options.combined(
    click.option(
        "--format", "style", type=click.Choice(FORMATS, case_sensitive=False), default="text"
    ),
    click.option(
        "--show",
        type=click.Choice(_SHEETS, case_sensitive=False),
        multiple=True,
        help="What to print; repeats. The default is the cells, or with --paper the summary.",
    ),
    click.option(
        "--columns", metavar="A,B...", help="The columns to print, by their names in CSV."
    ),
    click.option("--reference", help="Test this method against the others."),
    click.option(
        "--floor", default=FLOOR, show_default=True, help="Errors below it count as equal."
    ),
    click.option("--times", is_flag=True, help="Add the seconds of running and of compiling."),
    click.option("--plots", type=_DIRECTORY, help="Save pictures in this directory."),
    click.option("--plot-format", type=click.Choice(["png", "pdf", "svg"], case_sensitive=False)),
    click.option(
        "--paper", type=_DIRECTORY, help="Save the summary in LaTeX and CSV, and PDF pictures."
    ),
    click.option("--ioh", type=_DIRECTORY, help="Save the runs in IOHprofiler's format."),
)


def check_output(given: dict[str, Any]) -> None:
    """Report before the work what would fail after it."""
    if given["style"] in ONE_TABLE and len(given["show"]) > 1:
        raise ValueError(f"{given['style']} holds one table, so --show can be given only once")
    if given["columns"] and len(given["show"]) > 1:
        raise ValueError("--columns are those of one table, so --show can be given only once")
    if given["plots"] or given["paper"]:
        import jaxswarm.plot  # noqa: F401
    if not 0 <= given["floor"] < math.inf:
        raise ValueError(f"--floor must be 0 or more, not {given['floor']}")
    shown, pictures = set(_shown(given)), given["plots"] or given["paper"]
    options.note_unused("reference", _has_tests(given), "--paper, or a --show that tests methods")
    options.note_unused("floor", shown - {"cells"} or pictures, "pictures, or a --show of tests")
    options.note_unused("times", "cells" in shown, "--show cells")
    options.note_unused("plot_format", pictures, "--plots or --paper")


def _shown(given: dict[str, Any]) -> Any:
    return given["show"] or ["summary" if given["paper"] else "cells"]


def _has_tests(given: dict[str, Any]) -> bool:
    return bool(set(_shown(given)) - {"cells", "ranks", "centre-bias"} or given["paper"])


def present(table: js.Table, given: dict[str, Any]) -> None:
    style, floor = given["style"], given["floor"]
    reference = _reference([cell.about for cell in table.cells], given)
    sheets: dict[str, Any] = {
        "cells": lambda: table,
        "summary": lambda: table.summary(reference, floor=floor),
        "tests": lambda: table.compare(reference, floor=floor),
        "ranks": lambda: table.ranks(floor),
        "signed-rank": lambda: table.signed_rank(reference, floor=floor),
        "post-hoc": lambda: table.post_hoc(reference, floor=floor),
        "centre-bias": lambda: table.centre_bias(floor),
    }
    for place, name in enumerate(_shown(given)):
        columns = given["columns"] and [
            c.strip().replace(" ", "_") for c in given["columns"].split(",")
        ]
        if name == "cells" and given["times"]:
            columns = [*(columns or table._columns(style)), "seconds", "compile_seconds"]
        click.echo("\n" * (place > 0) + sheets[name]().format(style, columns))
    if paper := given["paper"]:
        paper.mkdir(parents=True, exist_ok=True)
        for name, kind in (("summary.tex", "latex"), ("summary.csv", "csv")):
            write_atomically(paper / name, f"{sheets['summary']().format(kind)}\n".encode())
            click.echo(f"saved {paper / name}", err=True)
    for directory, usual in ((given["plots"], None), (paper, "pdf")):
        if directory is not None:
            from jaxswarm.plot.saving import save_plots

            for path in save_plots(table, directory, given["plot_format"] or usual, floor):
                click.echo(f"saved {path}", err=True)
    if given["ioh"] is not None:
        table.to_iohprofiler(given["ioh"])


def check_reference(study: js.Study, given: dict[str, Any]) -> None:
    _reference([task.about() for task in study._tasks], given)


def _reference(cells: list[dict[str, Any]], given: dict[str, Any]) -> str | None:
    """The row's label, from any case or an alias. A method with one row needs no settings."""
    typed, methods = given["reference"], {contender_of(cell): cell["method"] for cell in cells}
    if typed is None or typed in methods or not _has_tests(given):
        return typed
    wanted = typed.lower(), full_name(typed)
    found = [label for label in methods if label.lower() in wanted]
    found = found or [label for label, method in methods.items() if method.lower() in wanted]
    if len(found) > 1:
        raise ValueError(f"--reference {typed} could be {' or '.join(map(repr, found))}")
    if not found:
        raise ValueError(unknown("reference", typed, methods))
    return found[0]
