"""Pictures of a study's table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from jaxswarm.inputs.checks import unknown
from jaxswarm.plot.axes import axes_or_new, error_scale, is_beaten, literal, log_floor
from jaxswarm.plot.styles import style_of
from jaxswarm.study.cell import Cell
from jaxswarm.study.tables.pooling import pooled
from jaxswarm.study.tables.statistics import summarize
from jaxswarm.study.tables.table import Table


def cells_of(source: Table | Sequence[Cell]) -> list[Cell]:
    cells = source.cells if isinstance(source, Table) else list(source)
    if not cells:
        raise ValueError("there are no cells to draw")
    return pooled(cells)


def errors(
    source: Table | Sequence[Cell], *, floor: float | None = None, ax: Axes | None = None
) -> Axes:
    """Each cell's final errors as a box with its runs; or values, where the minimum is unknown.

    Args:
        source: a table, or some of its cells.
        floor: errors below it are drawn at it.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau", "skin"], iterations=9, history=True)
        >>> ax = js.plot.errors(study.run(progress=False))
    """
    cells = cells_of(source)
    known = all(cell.error is not None for cell in cells)
    samples = [
        (cell.fun if cell.error is None or not known else cell.error)[~cell.failed]
        for cell in cells
    ]
    chosen, floor = bool(floor), (floor or log_floor(*samples)) if known else -np.inf
    shown = samples if is_beaten(samples) else [np.maximum(sample, floor) for sample in samples]
    several = len({cell.problem for cell in cells}) > 1
    labels = [
        literal(cell.contender + f"\n{cell.problem}" * several)
        + f"\n({cell.failed.sum()} failed)" * bool(cell.failed.any())
        for cell in cells
    ]
    ax = axes_or_new(ax)
    ax.boxplot(shown, showfliers=False, whis=(0, 100), medianprops={"color": "black"})
    for place, (sample, cell) in enumerate(zip(shown, cells, strict=True), 1):
        colour = style_of(cell.contender)["color"]
        ax.plot(place + np.linspace(-0.15, 0.15, len(sample)), sample, ".", color=colour, alpha=0.4)
    ax.set_xticks(range(1, len(cells) + 1), labels, rotation=30, ha="right", rotation_mode="anchor")
    ax.set(ylabel="error" if known else "value", title="" if several else literal(cells[0].problem))
    if known and any(map(len, samples)):
        error_scale(ax, floor, chosen, samples)
    ax.set_xlabel("dots: runs; box: middle half, with the median; whiskers: all", fontsize="small")
    return ax


def sweep(
    source: Table | Sequence[Cell],
    x: str,
    y: str,
    *,
    figure: str = "error_median",
    ax: Axes | None = None,
) -> Axes:
    """A heat map of one column of the table over two settings that the study varied.

    Args:
        source: a table, or some of its cells.
        x: the setting across.
        y: the setting upwards.
        figure: the column to show.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> grid = {"inertia": [0.4, 0.7], "social": [1, 2]}
        >>> study = js.Study("pso", "himmelblau", settings=grid, iterations=9)
        >>> ax = js.plot.sweep(study.run(progress=False), "inertia", "social")
    """
    cells = cells_of(source)
    rows = [summarize(cell) for cell in cells]
    if figure not in rows[0]:
        raise ValueError(unknown("column", figure, rows[0]))
    places = [(cell.about["varied"].get(x), cell.about["varied"].get(y)) for cell in cells]
    if any(None in place for place in places):
        raise ValueError(f"every cell must come from settings={{{x!r}: [...], {y!r}: [...]}}")
    if len(set(places)) < len(places):
        raise ValueError("several cells share a square; pass those of one method and one problem")
    columns, lines = (list(dict.fromkeys(values)) for values in zip(*places, strict=True))
    heat = np.full((len(lines), len(columns)), np.nan)
    for (column, line), row in zip(places, rows, strict=True):
        heat[lines.index(line), columns.index(column)] = (
            np.nan if row[figure] is None else row[figure]
        )
    on_log = figure.startswith("error") and np.isfinite(heat).any() and not is_beaten([heat])
    ax = axes_or_new(ax)
    style: dict[str, Any] = {"norm": LogNorm()} if on_log else {}
    image = ax.imshow(
        np.maximum(heat, log_floor(heat)) if on_log else heat,
        origin="lower",
        aspect="auto",
        **style,
    )
    for (line, column), value in np.ndenumerate(heat):
        text = "-" if np.isnan(value) else f"{value:.2g}" if on_log else f"{value:.4g}"
        backing = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
        ax.text(column, line, text, ha="center", va="center", fontsize="small", bbox=backing)
    ax.set_xticks(range(len(columns)), map(literal, columns))
    ax.set_yticks(range(len(lines)), map(literal, lines))
    ax.set(xlabel=x, ylabel=y, title=literal(f"{cells[0].about['method']} on {cells[0].problem}"))
    ax.figure.colorbar(image, ax=ax, label=figure.replace("_", " "))
    return ax
