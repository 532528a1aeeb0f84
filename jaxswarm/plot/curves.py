"""Values against iterations or evaluations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxswarm.engine.result import Result
from jaxswarm.inputs.checks import unknown
from jaxswarm.plot.axes import axes_or_new, error_scale, is_beaten, literal, log_floor
from jaxswarm.plot.styles import style_of
from jaxswarm.study.cell import Cell, errors_of
from jaxswarm.study.tables.conditions import distinctions
from jaxswarm.study.tables.pooling import pooled
from jaxswarm.study.tables.table import Table

BAND = "line: median run; band: 10th to 90th percentile"


class Curves(NamedTuple):
    """Over (run, iteration), up to the longest run's end."""

    best: np.ndarray
    mean: np.ndarray
    evaluations: np.ndarray
    failed: np.ndarray
    errors: np.ndarray | None  # of the best, where the minimum is known

    @classmethod
    def of(cls, source: Result | Cell, minimum: float | None = None) -> "Curves":
        rows: Any
        errors = None
        if isinstance(source, Cell):
            if source.history_best is None:
                raise ValueError("this study kept no history; pass history=True, or --history")
            rows = source.history_best, source.history_mean, source.history_evaluations
            runs, maximize = source, source.about["maximize"]
            if source.error is not None:
                errors = source.errors_of(source.history_best)
        elif isinstance(source, Result):
            if (history := source.runs.history) is None:
                raise ValueError('this result has no history; pass history="best" to solve')
            rows = history.best, history.mean, history.evaluations
            runs, maximize = source.runs, source._maximize  # type: ignore[assignment]
        else:
            raise TypeError(f"expected a result of solve or a cell of a table, not {source!r}")
        if minimum is not None:
            errors = errors_of(np.asarray(rows[0]), minimum, maximize)
        made = np.s_[:, : int(runs.iterations.max()) + 1]
        best, mean, spent = (np.asarray(r, float)[made] for r in rows)
        failed = np.asarray(runs.status) < 0
        return cls(best, mean, spent, failed, None if errors is None else errors[made])


def _labelled(source: Result, minimum: float | None) -> list[tuple[str, str, Curves]]:
    """Each line's label, the name that chooses its style, and its curves."""
    if isinstance(source, Mapping):
        return [
            (str(label), str(label), Curves.of(item, minimum)) for label, item in source.items()
        ]
    if isinstance(source, Result):
        return [("", "", Curves.of(source, minimum))]
    cells = source.cells if isinstance(source, Table) else source
    cells = cells if isinstance(cells, Sequence) else [cells]
    if not all(isinstance(cell, Cell) for cell in cells):
        raise TypeError("expected a result, a dict of results by label, a table or its cells")
    cells = pooled(cells)
    several = len({cell.problem for cell in cells}) > 1
    labels = [
        cell.contender + f" on {cell.problem}" * several + f" ({own})" * bool(own)
        for cell, own in zip(cells, distinctions(cells), strict=True)
    ]
    return [
        (label, cell.contender, Curves.of(cell, minimum))
        for label, cell in zip(labels, cells, strict=True)
    ]


def convergence(
    source: Any,
    *,
    against: str = "evaluations",
    minimum: float | None = None,
    floor: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The best value so far: the median run, and a band from the 10th to the 90th percentile.

    Failed runs are left out, and counted in the legend.

    Args:
        source: a result with a history, a dict of them by label, a table or some of its cells.
        against: "evaluations" or "iterations".
        minimum: if it is known, the error is drawn, on a log axis.
        floor: errors below it are drawn at it.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> result = js.solve(problem.fun, problem.space, "pso", iterations=9, history="population")
        >>> ax = js.plot.convergence(result, minimum=0)
    """
    if against not in ("evaluations", "iterations"):
        raise ValueError(unknown("axis", against, ("evaluations", "iterations")))
    named = _labelled(source, minimum)
    as_errors = all(curves.errors is not None for *_, curves in named)
    bands = [_band(curves, against, as_errors) for *_, curves in named]
    ax = axes_or_new(ax)
    chosen = bool(floor)
    errors = [band for _, band in bands if as_errors]
    floor = (floor or log_floor(*errors)) if as_errors else -np.inf
    for (label, name, curves), (steps, band) in zip(named, bands, strict=True):
        low, median, high = band if is_beaten(errors) else np.maximum(band, floor)
        if failed := int(curves.failed.sum()):
            label = f"{label} ({failed} of {len(curves.failed)} runs failed)".strip()
        (line,) = ax.plot(steps, median, label=literal(label), **(style_of(name) if label else {}))
        ax.fill_between(steps, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    ax.set(xlabel=against, ylabel="error of the best" if as_errors else "best value")
    if any(np.isfinite(band).any() for band in errors):
        error_scale(ax, floor, chosen, errors)
    if ax.get_legend_handles_labels()[1]:
        ax.legend(
            fontsize="small", title=BAND, title_fontsize="x-small", ncols=1 + len(named) // 10
        )
    return ax


def _band(curves: Curves, against: str, as_errors: bool) -> tuple[np.ndarray, np.ndarray]:
    """The horizontal positions, and three percentiles at each."""
    values = curves.errors if as_errors and curves.errors is not None else curves.best
    values, spent = values[~curves.failed], curves.evaluations[~curves.failed]
    if len(values) == 0:
        return np.zeros(0), np.zeros((3, 0))
    steps = np.arange(values.shape[1])
    if against == "evaluations":
        steps = np.linspace(spent[:, 0].max(), spent.max(), 400)
        latest = [np.searchsorted(row, steps, "right") - 1 for row in spent]
        values = np.take_along_axis(values, np.array(latest), axis=1)
    band = np.quantile(values, [0.1, 0.5, 0.9], axis=0, method="nearest")
    band[1] = np.median(values, axis=0)  # as in the table: of an even number, the middle two's mean
    return steps, np.where(np.isfinite(band), band, np.nan)


def best_and_mean(source: Result | Cell, *, run: int = 0, ax: Axes | None = None) -> Axes:
    """One run's best value so far and its population's mean, as the Perch paper draws them.

    Args:
        source: a result with a history, or a cell.
        run: the index of the run.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> result = js.solve(problem.fun, problem.space, "pso", iterations=9, history="population")
        >>> ax = js.plot.best_and_mean(result)
    """
    curves = Curves.of(source)
    return draw_best_and_mean(axes_or_new(ax), curves.best[run], curves.mean[run])


def draw_best_and_mean(ax: Axes, best: Any, mean: Any) -> Axes:
    marker = "." if len(best) < 40 else None
    ax.plot(mean, color="tab:green", marker=marker, label="mean")
    ax.plot(best, color="tab:blue", marker=marker, label="best")
    ax.set(xlabel="iteration", ylabel="value")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.legend(fontsize="small")
    return ax
