"""The pictures that `jaxswarm table` and `jaxswarm report` save."""

import functools
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from jaxswarm.plot.axes import literal
from jaxswarm.plot.curves import convergence
from jaxswarm.plot.tables import errors, sweep
from jaxswarm.study.cell import Cell
from jaxswarm.study.table import Table


def save_plots(table: Table, directory: Path) -> Iterator[Path]:
    """Write each problem's pictures. Files are numbered, as a problem's name is not a safe path."""
    directory.mkdir(parents=True, exist_ok=True)
    for number, problem in enumerate(dict.fromkeys(cell.problem for cell in table.cells), 1):
        cells = [cell for cell in table.cells if cell.problem == problem]
        for kind, draw in _pictures(cells).items():
            figure = Figure(layout="constrained")
            draw(cells, ax=figure.subplots()).set_title(literal(problem))
            figure.savefig(path := directory / f"{kind}-{number}.png", dpi=120)
            yield path


def _pictures(cells: list[Cell]) -> dict[str, Any]:
    pictures: dict[str, Any] = {"errors": errors}
    if all(cell.history_best is not None for cell in cells):
        pictures["convergence"] = convergence
    else:
        logging.getLogger("jaxswarm").warning("no convergence plot: the study needs --history")
    varied = {(cell.about["method"], *cell.about["varied"]) for cell in cells}
    if len(varied) == 1 and len(names := varied.pop()[1:]) == 2:
        figure = "value_median" if cells[0].error is None else "error_median"
        pictures["sweep"] = functools.partial(sweep, x=names[0], y=names[1], figure=figure)
    return pictures
