"""`jaxswarm list`."""

import textwrap

import click

import jaxswarm as js
from jaxswarm.inputs.spelling import spell
from jaxswarm.solver.registry import ALIASES, TITLES
from jaxswarm.study.tables.sheet import Sheet
from jaxswarm.suite.catalogue import is_scalable
from jaxswarm.suite.standard import SUITES


@click.command("list")
def list_command() -> None:
    """Show the methods with their settings, and the test functions."""
    click.echo("Methods (None: chosen from the problem, or off)\n")
    for name, method in js.METHODS.items():
        defaults = (f"{k}={spell(v)}" for k, v in vars(method()).items() if k[0] != "_")
        text = " ".join(defaults) or "no settings"
        aliases = ", ".join(alias for alias, full in ALIASES.items() if full == name)
        click.echo(f"{name:16}{TITLES[name]}" + f" (also {aliases})" * bool(aliases))
        click.echo(textwrap.fill(text, 100, initial_indent=" " * 18, subsequent_indent=" " * 18))
    rows = []
    for name in js.suite.names():
        problem = js.suite.get(name)
        bounds = list(zip(problem.space.lower, problem.space.upper, strict=True))
        intervals = [f"[{lower:g}, {upper:g}]" for lower, upper in bounds]
        rows.append(
            {
                "function": name,
                "dim": f"{problem.dim}{' (any)' if is_scalable(name) else ''}",
                "box": " x ".join(intervals) if len(set(bounds)) > 1 else f"{intervals[0]} each",
                "minimum": f"{problem.minimum:.10g}",
                "minimisers": len(problem.minimizers),
            }
        )
    click.echo(f"\nFunctions\n\n{Sheet(rows).format()}")
    click.echo("\nSuites (one function is named like bbob_f08)\n")
    for name, title in SUITES.items():
        click.echo(f"{name:16}{title}")
