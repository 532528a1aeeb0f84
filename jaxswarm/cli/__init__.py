"""The `jaxswarm` command."""

import logging
import os
import sys
import warnings
from typing import Any

import click

from jaxswarm.cli.listing import list_command
from jaxswarm.cli.solving import solve_command
from jaxswarm.cli.tables import report_command, table_command
from jaxswarm.problem.host.failures import AllFailedError
from jaxswarm.problem.host.processes import WorkerDiedError

_TOLD = (ValueError, TypeError, OSError, MemoryError, ImportError, WorkerDiedError, AllFailedError)
_FLAGS = {
    "js.host(fun, version=...)": "--function-version",
    "name for what differs": "name for what differs, as in --method v2=FILE.py:CLASS",
}


def _with_flags(message: str) -> str:
    """The library's advice in the command's terms."""
    for advice, flag in _FLAGS.items():
        message = message.replace(advice, flag)
    return message


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    """Python's own form would quote a line of the command's code."""
    click.echo(f"Warning: {_with_flags(str(message))}", err=True)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except _TOLD as error:
            notes = [n for n in getattr(error, "__notes__", ()) if "`result`" not in n]
            raise click.ClickException(_with_flags("\n".join([str(error), *notes]))) from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted. Stored work is kept.", err=True)
            sys.stdout.flush()
            os._exit(130)  # a normal exit would wait for the compiler and the device


@click.group(cls=_Commands, commands=[table_command, solve_command, report_command, list_command])
@click.version_option(package_name="jaxswarm")
def main() -> None:
    """Swarm global optimizers in JAX."""
    logging.getLogger("jaxswarm").handlers = [logging.StreamHandler(sys.stderr)]
