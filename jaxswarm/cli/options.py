"""Options that several commands share, and the reading of their values."""

import json
from collections.abc import Callable, Sequence
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def value(text: str) -> Any:
    """A number, true, false, none, a pair `a:b`, or else a word."""
    text = text.strip()
    if ":" in text:
        return tuple(map(value, text.split(":")))
    for read in (int, float):
        try:
            return read(text)
        except ValueError:
            continue
    if text.lower() in ("true", "false", "none"):
        return json.loads(text.lower().replace("none", "null"))
    return text


def settings(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """The values for each name in `--set name=a,b,c`."""
    found: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, values = assignment.partition("=")
        if not name.strip() or not values.strip():
            raise ValueError(f"--set needs NAME=VALUE, not {assignment!r}")
        found.setdefault(name.strip().replace("-", "_"), []).extend(map(value, values.split(",")))
    return found


search_options = combined(
    click.option("--iterations", type=value, metavar="N", help="Budget per run."),
    click.option("--evaluations", type=value, metavar="N", help="Budget per run; 1e5 is fine."),
    click.option("--seed", default=0, show_default=True, help="The key of the runs."),
    click.option("--float32", is_flag=True, help="Single precision; the default is double."),
    click.option("--polish/--no-polish", default=None, help="L-BFGS at the end; on for auto."),
    click.option("--quiet", is_flag=True, help="No progress on standard error."),
)
