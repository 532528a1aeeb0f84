"""`jaxswarm table` and `jaxswarm report`."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import Any

import click

import jaxswarm as js
from jaxswarm.cli import loading, options
from jaxswarm.cli.presenting import (
    ONE_TABLE,
    check_output,
    check_reference,
    output_options,
    present,
)
from jaxswarm.solver.registry import name_of
from jaxswarm.suite.catalogue import looked_up


@click.command("table")
@click.option(
    "--method",
    "methods",
    multiple=True,
    required=True,
    help="A name or FILE.py:CLASS, after LABEL= if you like; repeats.",
)
@click.option(
    "--function",
    "functions",
    multiple=True,
    required=True,
    help="A name, a suite, BBOB's f1 to f24, or [LABEL=]FILE.py:FUNCTION; repeats.",
)
@click.option(
    "--set", "assignments", multiple=True, metavar="NAME=A,B", help="Values of a setting."
)
@click.option("--runs", type=int, help="Per cell: 100, or 1 for each instance of a BBOB function.")
@click.option(
    "--dim", "dims", multiple=True, metavar="N[,N...]", help="Numbers of variables; repeats."
)
@click.option(
    "--instances",
    default="15",
    metavar="N|A-B,...",
    show_default=True,
    help="How many of each BBOB function, or which.",
)
@click.option(
    "--evaluations-per-variable", type=options.count, metavar="N", help="Budget per run, times dim."
)
@click.option("--lower", metavar="A[,B...]", help="The bounds of your own function.")
@click.option("--upper", metavar="A[,B...]")
@click.option("--minimum", type=float, help="Its minimum, if you know it.")
@click.option("--host", is_flag=True, help="It is plain Python or NumPy, not JAX.")
@click.option("--function-version", help="Vouch for a host function, to resume it unchecked.")
@click.option("--shift", is_flag=True, help="Move each minimum off its usual place.")
@click.option("--centre-bias", is_flag=True, help="Run each function centred and shifted.")
@click.option("--tolerance", default=1e-4, show_default=True, help="The error that is on target.")
@click.option("--history", is_flag=True, help="Store the curves too; pictures imply it.")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    help="Store cells here; only what is missing is computed.",
)
@options.search_options
@output_options
def table_command(**given: Any) -> None:
    """Run methods x settings x functions, and print a row for each."""
    if (
        given["centre_bias"]
        and given["show"] in ((), ("cells",))
        and given["style"] not in ONE_TABLE
    ):
        given["show"] = ("cells", "centre-bias")
    check_output(given)
    js.configure(float64=not given["float32"])
    dims: Any = [options.whole("--dim", part) for text in given["dims"] for part in text.split(",")]
    with contextlib.ExitStack() as held:
        targets = loading.named((*given["methods"], *given["functions"]))
        for target in filter(loading.is_own, (target for _, target in targets)):
            held.enter_context(loading.blaming(Path(target.rpartition(":")[0] or target)))
        held.enter_context(loading.printing_aside())
        study = js.Study(
            _methods(given["methods"]),
            _problems(dims, given),
            settings=options.settings(given["assignments"]),
            key=given["seed"],
            centre_bias=given["centre_bias"] or "centre-bias" in given["show"],
            history=any(given[name] for name in ("history", "plots", "paper", "ioh")),
            **{name: given[name] for name in _PASSED_ON},
        )
        check_reference(study, given)
        table = study.run(given["out"], progress=not given["quiet"])
    present(table, given)


_PASSED_ON = (
    "runs",
    "iterations",
    "evaluations",
    "evaluations_per_variable",
    "tolerance",
    "polish",
)


def _methods(typed: list[str]) -> dict[str, js.Method]:
    given = dict.fromkeys(loading.named(typed))
    methods = {target: loading.method(target) for _, target in given}
    own = {t: t.rpartition(":")[2] for t in methods if loading.is_own(t)}
    labels = loading.labels({t: name_of(method) for t, method in methods.items()} | own)
    found: dict[str, js.Method] = {}
    for name, target in given:
        label = name or labels[target]
        if found.setdefault(label, methods[target]) != methods[target]:
            raise ValueError(f"two methods are called {label}")
    return found


def _problems(dims: list[int], given: dict[str, Any]) -> list[js.suite.Benchmark]:
    """Each function in each of the dimensions. One of a fixed size keeps its own."""
    typed = loading.named(given["functions"])
    own = {t: loading.own(t, "function") for _, t in typed if loading.is_own(t)}
    known = {t: f for t, f in own.items() if isinstance(f, js.suite.Benchmark)}
    for flag in ("lower", "upper", "minimum", "host"):
        if options.is_given(flag) and len(own) == len(known):
            raise ValueError(
                f"--{flag} describes a plain function of your own, --function FILE.py:NAME. "
                f"{', '.join(given['functions'])} cannot be changed by it"
            )
    labels = loading.labels(
        {t: known[t].name if t in known else t.rpartition(":")[2] for _, t in typed}
    )
    sizes: Any = list(dict.fromkeys(dims)) or [None]
    found: list[js.suite.Benchmark] = []
    for name, target in dict.fromkeys(typed):
        label = name or labels[target]
        if target in known:
            found.append(dataclasses.replace(known[target], name=label))
        elif target in own:
            found += _own_problems(label, own[target], sizes, given)
        elif name:
            raise ValueError(f"{target} keeps its name; only a function of your own takes another")
        else:
            found += looked_up(target, sizes, options.instances(given["instances"]))
    _note_unused(found, dims, given)
    return [problem.shifted() if given["shift"] else problem for problem in found]


def _own_problems(name: str, fun: Any, dims: Any, given: dict[str, Any]) -> list[Any]:
    if given["lower"] is None or given["upper"] is None:
        raise ValueError(f"{name} needs --lower and --upper, or must be a js.suite.Benchmark")
    dims = [None] if "," in given["lower"] + given["upper"] else dims
    fun = js.host(fun, version=given["function_version"]) if given["host"] else fun
    boxes = [options.box(given["lower"], given["upper"], dim) for dim in dims]
    return [js.suite.Benchmark(name, fun, box, given["minimum"]) for box in boxes]


def _note_unused(problems: list[Any], dims: list[int], given: dict[str, Any]) -> None:
    if missing := sorted(set(dims) - {problem.dim for problem in problems}):
        click.echo(f"Warning: --dim {missing[0]} fits none of these functions.", err=True)
    in_bbob = any(problem.origin and problem.origin.suite == "bbob" for problem in problems)
    options.note_unused("instances", in_bbob, "a BBOB function")
    options.note_unused("tolerance", any(p.minimum is not None for p in problems), "--minimum")
    options.note_unused("float32", not given["host"], "a function in JAX")
    options.note_unused("function_version", given["host"], "--host")
    kept = any(given[name] for name in ("out", "plots", "paper", "ioh"))
    options.note_unused("history", kept, "--out")


@click.command("report")
@click.argument("directories", nargs=-1, required=True, type=click.Path(path_type=Path))
@output_options
def report_command(directories: tuple[Path, ...], **given: Any) -> None:
    """Print stored studies again, as one. Exits with 1 if a cell is damaged or missing."""
    check_output(given)
    table = js.Table.load(*directories)
    present(table, given)
    if table.missing:
        sys.exit(1)
