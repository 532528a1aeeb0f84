"""The `jaxswarm` command."""

import logging
import os
import sys
from typing import Any

import click

from jaxswarm.cli.listing import list_command
from jaxswarm.cli.solving import solve_command
from jaxswarm.cli.tables import report_command, table_command
from jaxswarm.problem.hosted.failures import AllFailedError
from jaxswarm.problem.hosted.processes import WorkerDiedError

_TOLD = (ValueError, TypeError, OSError, MemoryError, ImportError, WorkerDiedError, AllFailedError)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except BrokenPipeError:
            raise
        except _TOLD as error:
            notes = [n for n in getattr(error, "__notes__", ()) if "`result`" not in n]
            raise click.ClickException("\n".join([str(error), *notes])) from error
        except KeyboardInterrupt:
            click.echo("\nInterrupted. Stored work is kept.", err=True)
            sys.stdout.flush()
            os._exit(130)  # a normal exit would wait for the compiler and the device


@click.group(cls=_Commands, commands=[table_command, solve_command, report_command, list_command])
@click.version_option(package_name="jaxswarm")
def main() -> None:
    """Swarm global optimizers in JAX."""
    logging.getLogger("jaxswarm").handlers = [logging.StreamHandler(sys.stderr)]
