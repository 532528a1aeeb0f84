"""Options that several commands share, and the reading of their values."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import click

from jaxswarm.inputs.spelling import read_value
from jaxswarm.problem.spaces import Box

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def combined(*options: Decorator) -> Decorator:
    def apply(command: Callable[..., Any]) -> Callable[..., Any]:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def is_given(name: str) -> bool:
    source = click.get_current_context().get_parameter_source(name)
    return source is not click.core.ParameterSource.DEFAULT


def note_unused(name: str, is_used: Any, needs: str) -> None:
    """For an option that changes nothing here, though no result is wrong for it."""
    if is_given(name) and not is_used:
        click.echo(f"Warning: --{name.replace('_', '-')} has no effect without {needs}.", err=True)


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


def numbers(option: str, text: str) -> list[float]:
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
            f"{second[0]} to {second[1]}, or bounds of {' and '.join(points)} with decimal commas. "
            "Write decimals with a point; to pin a variable, write its bounds as 12.0."
        )


def whole(option: str, text: str) -> int:
    if not text.strip().isdigit():
        raise ValueError(f"{option} needs whole numbers, not {text!r}")
    return int(text)


def instances(text: str) -> int | list[int]:
    """How many, or which, as in `1-5,71-80`."""
    if text.strip().isdigit():
        return int(text)
    chosen: list[int] = []
    for part in text.split(","):
        first, dash, last = part.partition("-")
        least, most = whole("--instances", first), whole("--instances", last if dash else first)
        if least > most:
            raise ValueError(f"--instances {part} is an empty range")
        chosen += range(least, most + 1)
    return list(dict.fromkeys(chosen))


def box(lower: str, upper: str, dim: int | None) -> Box:
    _refuse_decimal_commas(lower, upper, dim)
    found = Box(numbers("--lower", lower), numbers("--upper", upper), dim)
    if found.dim == 1 and dim is None:
        raise ValueError("with one number for each bound, --dim must give the number of variables")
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
    click.option(
        "--polish/--no-polish", default=None, help="Refine each run's best by a local search."
    ),
    click.option("--quiet", is_flag=True, help="No progress on standard error."),
)
