"""`jaxswarm solve`."""

import dataclasses
import json
import math
import sys
import types
from pathlib import Path
from typing import Any

import click
import numpy as np
from jax import Array

import jaxswarm as js
from jaxswarm.cli import loading, options


@click.command("solve")
@click.argument("target", metavar="FILE.py:FUNCTION")
@click.option(
    "--lower",
    required=True,
    metavar="A[,B...]",
    help="One bound, or one per variable; -inf with --x0.",
)
@click.option("--upper", required=True, metavar="A[,B...]")
@click.option("--dim", type=int, help="The number of variables, if the bounds do not show it.")
@click.option("--method", default="auto", show_default=True)
@click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="A setting.")
@click.option("--runs", type=int)
@click.option("--maximize", is_flag=True)
@click.option("--x0", metavar="A,B...", help="A starting point.")
@click.option("--y0", type=float, help="Its value, if you know it.")
@click.option("--categorical", metavar="I,J...", help="Indices of whole numbers without an order.")
@click.option("--integer", metavar="I,J...", help="Indices of the integer variables, from 0.")
@click.option("--inequality", metavar="FUNCTION", help="g(x) <= 0, in the same file.")
@click.option("--equality", metavar="FUNCTION", help="h(x) == 0, in the same file.")
@click.option("--host", is_flag=True, help="The functions are plain Python or NumPy, not JAX.")
@click.option("--workers", type=int, help="Processes that share the calls; implies --host.")
@click.option("--timeout", type=float, help="End a call after so many seconds; implies --host.")
@click.option(
    "--errors", type=click.Choice(["raise", "skip"]), help="skip goes on after a call that fails."
)
@click.option("--function-version", help="Vouch for a host function, to resume it unchecked.")
@click.option("--noisy", is_flag=True, help="The values are noisy. In JAX: FUNCTION(x, key).")
@click.option("--seconds", type=float, help="Stop after this long, with the best so far.")
@click.option(
    "--checkpoint", type=click.Path(path_type=Path), help="Save to this file, and resume."
)
@options.search_options
@click.option("--format", "style", type=click.Choice(["text", "json"]), default="text")
def solve_command(target: str, **given: Any) -> None:
    """Minimise a function of a vector. Exits with 1 if no finite, feasible point is found."""
    js.configure(float64=not given["float32"])
    space, method = _box(given), _method(given)
    file, name = loading.split(target, "the objective is written FILE.py:FUNCTION")
    on_host = given["host"] or any(
        given[name] is not None for name in ("workers", "timeout", "errors")
    )
    options.note_unused("function_version", on_host, "--host")
    options.note_unused("float32", not on_host, "a function in JAX")

    def function(name: str | None, **options: Any) -> Any:
        if name is None:
            return None
        fun = loading.member(module, name, "function")
        options |= {"timeout": given["timeout"], "errors": given["errors"] or "raise"}
        if not on_host:
            return fun
        if type(fun) is types.FunctionType and not (options.get("workers") or 0) > 1:
            fun = loading.without_exit(fun)  # as a worker does by itself
        return js.host(fun, version=given["function_version"], **options)

    with loading.printing_aside(), loading.blaming(file):
        module = loading.load(file)
        try:
            result = js.solve(
                function(name, workers=given["workers"]),
                space,
                method,
                key=given["seed"],
                x0=given["x0"] and options.numbers("--x0", given["x0"]),
                inequality=function(given["inequality"]),
                equality=function(given["equality"]),
                stop=None if given["seconds"] is None else js.Stop(seconds=given["seconds"]),
                progress=not given["quiet"],
                mesh="all" if (given["runs"] or 1) > 1 else None,
                **{key: given[key] for key in _PASSED_ON},
            )
        except BaseException as error:
            if hasattr(error, "result") and error.result.success:
                click.echo(f"The best so far:\n{error.result!r}", err=True)
            raise
    click.echo(_as_json(result) if given["style"] == "json" else repr(result))
    if not result.success:
        sys.exit(1)


_PASSED_ON = (
    "runs",
    "iterations",
    "evaluations",
    "maximize",
    "polish",
    "checkpoint",
    "noisy",
    "y0",
)


def _box(given: dict[str, Any]) -> js.Box:
    box = options.box(given["lower"], given["upper"], given["dim"])
    masks = {}
    for name in (name for name in ("integer", "categorical") if given[name] is not None):
        chosen = options.numbers(f"--{name}", given[name])
        if not set(chosen) <= set(range(box.dim)):
            raise ValueError(f"--{name} needs indices from 0 to {box.dim - 1}")
        masks[name] = np.isin(np.arange(box.dim), chosen)
    return js.Box(box.lower, box.upper, **masks)


def _method(given: dict[str, Any]) -> js.Method:
    settings = options.settings(given["assignments"])
    if any(len(values) > 1 for values in settings.values()):
        raise ValueError("solve takes one value for each --set; `jaxswarm table` compares several")
    changes = {name: values[0] for name, values in settings.items()}
    return dataclasses.replace(loading.method(given["method"]), **changes)  # type: ignore[type-var]


def _as_json(result: js.Result) -> str:
    def finite(number: Array) -> float | None:
        return float(number) if math.isfinite(number) else None

    return json.dumps(
        {
            "x": result.x.tolist(),
            "fun": finite(result.fun),
            **(
                {}
                if result.standard_error is None
                else {"standard_error": finite(result.standard_error)}
            ),
            "violation": finite(result.violation),
            "success": bool(result.success),
            "status": js.Status(int(result.status)).name,
            "message": result.message,
            **(
                {"failures": result.failures, "first_failure": result.first_failure}
                if result.failures
                else {}
            ),
            "runs": len(result.runs.fun),
            "evaluations": int(np.sum(np.asarray(result.runs.evaluations), dtype=np.int64)),
        }
    )
