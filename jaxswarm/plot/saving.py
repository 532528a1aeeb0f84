"""The pictures that `jaxswarm table` and `jaxswarm report` save."""

import functools
import logging
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from jaxswarm.inputs.spelling import file_names
from jaxswarm.plot.axes import literal
from jaxswarm.plot.curves import convergence
from jaxswarm.plot.overview import critical_difference, ecdf, panels
from jaxswarm.plot.tables import cells_of, errors, sweep
from jaxswarm.study.cell import Cell
from jaxswarm.study.tables.table import Table


def save_plots(table: Table, directory: Path, kind: str | None, floor: float) -> Iterator[Path]:
    """Write the pictures of the whole study, and those of each problem.

    With no `kind` they are PNG files, and each problem's are also there under its number.
    """
    directory.mkdir(parents=True, exist_ok=True)
    cells = cells_of(table)
    names = file_names(cell.problem for cell in cells)

    def saved(name: str, draw: Any, size: tuple[float, float] | None = None) -> Path:
        figure = Figure(size, layout="constrained")
        draw(figure)
        with rc_context({"pdf.fonttype": 42}):  # publishers refuse the default, Type 3
            figure.savefig(path := directory / f"{name}.{kind or 'png'}", dpi=120)
        return path

    has_curves = all(cell.history_best is not None for cell in cells)
    methods = {cell.contender for cell in cells}
    if not has_curves:
        logging.getLogger("jaxswarm").warning("no curves are drawn: the study needs --history")
    if has_curves and all(cell.error is not None for cell in cells):
        for dim in sorted({cell.about["dim"] for cell in cells}):
            own = [cell for cell in cells if cell.about["dim"] == dim]
            yield saved(f"ecdf-{dim}d", lambda figure, own=own: ecdf(own, ax=figure.subplots()))
    if has_curves and len(names) > 1:
        yield saved("convergence-panels", lambda figure: panels(cells, floor=floor, figure=figure))
    if len(names) > 1 and len(methods) > 1 and len(cells) == len(names) * len(methods):
        ranks = functools.partial(critical_difference, cells, floor=floor)
        yield saved(
            "critical-difference", lambda f: ranks(ax=f.subplots()), (7, 1.6 + 0.25 * len(methods))
        )
    for number, (problem, name) in enumerate(names.items(), 1):
        own = [cell for cell in cells if cell.problem == problem]
        for what, draw in _pictures(own, has_curves, floor).items():

            def titled(figure: Figure, draw: Any = draw, own: list[Cell] = own) -> None:
                draw(own, ax=figure.subplots()).set_title(literal(own[0].problem))

            yield (path := saved(f"{what}-{name}", titled))
            if kind is None:
                shutil.copyfile(path, directory / f"{what}-{number}.png")


def _pictures(cells: list[Cell], has_curves: bool, floor: float) -> dict[str, Any]:
    pictures: dict[str, Any] = {"errors": functools.partial(errors, floor=floor)}
    if has_curves:
        pictures["convergence"] = functools.partial(convergence, floor=floor)
    varied = {(cell.about["method"], *cell.about["varied"]) for cell in cells}
    if len(varied) == 1 and len(names := varied.pop()[1:]) == 2:
        figure = "value_median" if cells[0].error is None else "error_median"
        pictures["sweep"] = functools.partial(sweep, x=names[0], y=names[1], figure=figure)
    return pictures
