"""`jaxswarm table` and `jaxswarm report`."""

import sys
from pathlib import Path
from typing import Any

import click

import jaxswarm as js
from jaxswarm.cli import options
from jaxswarm.study.formats import FORMATS
from jaxswarm.study.table import Sheet

output_options = options.combined(
    click.option("--format", "style", type=click.Choice(FORMATS), default="text"),
    click.option(
        "--show",
        type=click.Choice(["cells", "tests", "ranks", "centre-bias"]),
        multiple=True,
        help="What to print; repeats. The default is the cells.",
    ),
    click.option("--reference", help="Test this method against the others, not all pairs."),
    click.option("--times", is_flag=True, help="Add the seconds of running and of compiling."),
    click.option(
        "--plots", type=click.Path(path_type=Path), help="Save pictures in this directory."
    ),
)


@click.command("table")
@click.option("--method", "methods", multiple=True, required=True, help="A name; repeats.")
@click.option("--function", "functions", multiple=True, required=True, help="A name; repeats.")
@click.option(
    "--set", "assignments", multiple=True, metavar="NAME=A,B", help="Values of a setting."
)
@click.option("--runs", default=100, show_default=True)
@click.option("--dim", type=int, help="The number of variables.")
@click.option("--shift", is_flag=True, help="Move each minimum off its usual place.")
@click.option("--centre-bias", is_flag=True, help="Run each function centred and shifted.")
@click.option("--tolerance", default=1e-4, show_default=True, help="The error that is on target.")
@click.option("--history", is_flag=True, help="Store the curves too; --plots implies it.")
@click.option("--out", type=click.Path(path_type=Path), help="Store cells here, and resume.")
@options.search_options
@output_options
def table_command(**given: Any) -> None:
    """Run methods x settings x functions, and print a row for each."""
    given["show"] = given["show"] or ("cells",)
    if given["centre_bias"] and given["show"] == ("cells",) and given["style"] not in _SINGLE:
        given["show"] += ("centre-bias",)
    _check_output(given)
    js.configure(float64=not given["float32"])
    study = js.Study(
        given["methods"],
        [js.suite.get(name, given["dim"], given["shift"]) for name in given["functions"]],
        settings=options.settings(given["assignments"]),
        key=given["seed"],
        centre_bias=given["centre_bias"] or "centre-bias" in given["show"],
        history=given["history"] or given["plots"] is not None,
        **{
            name: given[name]
            for name in ("runs", "iterations", "evaluations", "tolerance", "polish")
        },
    )
    _present(study.run(given["out"], progress=not given["quiet"]), given)


@click.command("report")
@click.argument("directory", type=click.Path(path_type=Path))
@output_options
def report_command(directory: Path, **given: Any) -> None:
    """Print a stored study again. Exits with 1 if a cell is damaged or missing."""
    _check_output(given)
    table = js.Table.load(directory)
    _present(table, given)
    if table.missing:
        sys.exit(1)


_SINGLE = ("csv", "json")


def _check_output(given: dict[str, Any]) -> None:
    if given["style"] in _SINGLE and len(given["show"]) > 1:
        raise ValueError(f"{given['style']} holds one table, so --show can be given only once")
    if given["plots"] is not None:
        import jaxswarm.plot  # noqa: F401  # a missing matplotlib is reported before the work


def _present(table: js.Table, given: dict[str, Any]) -> None:
    style = given["style"]
    for place, name in enumerate(given["show"] or ("cells",)):
        sheet: Sheet = table
        columns = None
        if name == "tests":
            sheet = table.compare(given["reference"])
        elif name == "ranks":
            sheet = table.ranks()
        elif name == "centre-bias":
            sheet = table.centre_bias()
        elif given["times"]:
            columns = [*table._columns(style), "seconds", "compile_seconds"]
        click.echo("\n" * (place > 0) + sheet.format(style, columns))
    if given["plots"] is not None:
        from jaxswarm.plot.saving import save_plots

        for path in save_plots(table, given["plots"]):
            click.echo(f"saved {path}", err=True)
