"""Options that several commands share, and the reading of their values."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from jaxswarm.inputs.spelling import read_value

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def settings(assignments: Sequence[str]) -> dict[str, list[Any]]:
    """The values for each name in `--set name=a,b,c`."""
    found: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, values = assignment.partition("=")
        if not name.strip() or not values.strip():
            raise ValueError(f"--set needs NAME=VALUE, not {assignment!r}")
        found.setdefault(name.strip().replace("-", "_"), []).extend(
            map(read_value, values.split(","))
        )
    return found


def count(text: Any) -> Any:
    """A whole number. `100.000` is a hundred to some people, and a hundred thousand to others."""
    if isinstance(text, str) and re.fullmatch(r"\s*[1-9]\d{0,2}([.,]\d{3})+\s*", text):
        grouped, decimal = re.sub(r"\D", "", text), ".".join(re.split("[.,]", text.strip())[:2])
        raise ValueError(
            f"{text} could mean {grouped} or {float(decimal):g}; write it without a separator"
        )
    return read_value(text) if isinstance(text, str) else text


search_options = combined(
    click.option("--iterations", type=count, metavar="N", help="Budget per run."),
    click.option("--evaluations", type=count, metavar="N", help="Budget per run; 1e5 is fine."),
    click.option("--seed", default=0, show_default=True, help="The key of the runs."),
    click.option("--float32", is_flag=True, help="Single precision; the default is double."),
    click.option("--polish/--no-polish", default=None, help="L-BFGS at the end; on for auto."),
    click.option("--quiet", is_flag=True, help="No progress on standard error."),
)
