"""`jaxswarm solve`."""

import contextlib
import importlib.util
import json
import math
import re
import sys
import traceback
from pathlib import Path
from types import ModuleType
from typing import Any

import click
import numpy as np

import jaxswarm as js
from jaxswarm.cli import options
from jaxswarm.inputs.checks import unknown
from jaxswarm.methods import as_method


@click.command("solve")
@click.argument("target", metavar="FILE.py:FUNCTION")
@click.option("--lower", required=True, metavar="A[,B...]", help="One limit, or one per variable.")
@click.option("--upper", required=True, metavar="A[,B...]")
@click.option("--dim", type=int, help="The number of variables, if the limits do not show it.")
@click.option("--method", default="auto", show_default=True)
@click.option("--set", "assignments", multiple=True, metavar="NAME=VALUE", help="A setting.")
@click.option("--runs", type=int)
@click.option("--maximize", is_flag=True)
@click.option("--x0", metavar="A,B...", help="A starting point.")
@click.option("--integer", metavar="I,J...", help="Indices of the integer variables, from 0.")
@click.option("--inequality", metavar="FUNCTION", help="g(x) <= 0, in the same file.")
@click.option("--equality", metavar="FUNCTION", help="h(x) == 0, in the same file.")
@click.option("--host", is_flag=True, help="The functions are plain Python or NumPy, not JAX.")
@click.option(
    "--checkpoint", type=click.Path(path_type=Path), help="Save to this file, and resume."
)
@options.search_options
@click.option("--format", "style", type=click.Choice(["text", "json"]), default="text")
def solve_command(target: str, **given: Any) -> None:
    """Minimise a function of a vector. Exits with 1 if no finite, feasible point is found."""
    js.configure(float64=not given["float32"])
    space, method = _box(given), _method(given)
    file, _, name = target.rpartition(":")
    if not file or not name:
        raise ValueError(f"the objective is written FILE.py:FUNCTION, not {target!r}")
    # What the user's code prints must not end up in the result.
    with contextlib.redirect_stdout(sys.stderr), _blaming(Path(file)):
        module = _load(Path(file))
        result = js.solve(
            _function(module, name, given["host"]),
            space,
            method,
            key=given["seed"],
            x0=given["x0"] and _numbers("--x0", given["x0"]),
            inequality=_function(module, given["inequality"], given["host"]),
            equality=_function(module, given["equality"], given["host"]),
            progress=not given["quiet"],
            mesh="all",
            **{key: given[key] for key in _PASSED_ON},
        )
    click.echo(_as_json(result) if given["style"] == "json" else repr(result))
    if not result.success:
        sys.exit(1)


_PASSED_ON = ("runs", "iterations", "evaluations", "maximize", "polish", "checkpoint")


def _numbers(option: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise ValueError(f"{option} needs numbers separated by commas, not {text!r}") from None


def _refuse_decimal_commas(lower: str, upper: str, dim: int | None) -> None:
    """`-5,12` and `5,12` are two variables, or one with decimal commas."""
    pairs = [re.fullmatch(r"([+-]?\d+)(?:,(\d+))?", text.strip()) for text in (lower, upper)]
    if not (pairs[0] and pairs[1]) or not (pairs[0][2] or pairs[1][2]):
        return
    second = [int(pair[2] or pair[1]) for pair in pairs if pair]
    leading_zero = any(re.match(r"0\d", pair[2] or "") for pair in pairs if pair)
    if second[0] >= second[1] or leading_zero or dim not in (None, 2):
        points = (text.strip().replace(",", ".") for text in (lower, upper))
        raise ValueError(
            f"--lower {lower} --upper {upper} could mean two variables, the second from "
            f"{second[0]} to {second[1]}, or limits of {' and '.join(points)} with decimal commas. "
            "Write decimals with a point; to pin a variable, write its limits as 12.0."
        )


def _box(given: dict[str, Any]) -> js.Box:
    _refuse_decimal_commas(given["lower"], given["upper"], given["dim"])
    box = js.Box(
        _numbers("--lower", given["lower"]), _numbers("--upper", given["upper"]), given["dim"]
    )
    if box.dim == 1 and given["dim"] is None:
        raise ValueError("with one number for each limit, --dim must give the number of variables")
    if given["integer"] is None:
        return box
    chosen = _numbers("--integer", given["integer"])
    if not set(chosen) <= set(range(box.dim)):
        raise ValueError(f"--integer needs indices from 0 to {box.dim - 1}")
    return js.Box(box.lower, box.upper, integer=np.isin(np.arange(box.dim), chosen))


def _method(given: dict[str, Any]) -> js.Method:
    settings = options.settings(given["assignments"])
    if any(len(values) > 1 for values in settings.values()):
        raise ValueError("solve takes one value for each --set; `jaxswarm table` compares several")
    return type(as_method(given["method"]))(
        **{name: values[0] for name, values in settings.items()}
    )


def _load(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_jaxswarm_model_{file.stem}", file)
    if not file.is_file() or spec is None or spec.loader is None:
        raise FileNotFoundError(f"{file} is not a Python file")
    start = file.read_bytes()[:4096]
    if b"\0" in start:
        raise ValueError(f"{file} looks like UTF-16, which Python cannot run; save it as UTF-8")
    sys.path.insert(0, str(file.resolve().parent))  # so that it can import its neighbours
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _function(module: ModuleType, name: str | None, on_host: bool) -> Any:
    if name is None:
        return None
    known = [key for key, value in vars(module).items() if callable(value)]
    if name not in known:
        raise ValueError(unknown("function", name, [key for key in known if key[0] != "_"]))
    return js.host(getattr(module, name)) if on_host else getattr(module, name)


@contextlib.contextmanager
def _blaming(file: Path) -> Any:
    """Report an error from the user's file in one line, with its place."""
    try:
        yield
    except Exception as error:
        text = str(error).replace("js.solve(js.host(fun), ...)", "js.host(fun), or pass --host")
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        own = [frame for frame in frames if Path(frame.filename).resolve() == file.resolve()]
        if not own and not isinstance(error, SyntaxError):
            raise
        place = f"{file}, line {own[-1].lineno}: " if own else ""
        raise click.ClickException(f"{place}{type(error).__name__}: {text}") from error


def _as_json(result: js.Result) -> str:
    def finite(number: Any) -> float | None:
        return float(number) if math.isfinite(number) else None

    return json.dumps(
        {
            "x": result.x.tolist(),
            "fun": finite(result.fun),
            "violation": finite(result.violation),
            "success": bool(result.success),
            "status": js.Status(int(result.status)).name,
            "message": result.message,
            "runs": len(result.runs.fun),
            "evaluations": int(np.sum(result.runs.evaluations, dtype=np.int64)),
        }
    )
