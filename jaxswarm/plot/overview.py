"""Pictures of a whole study: runtime distributions, mean ranks, and a panel for each problem."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxswarm.plot.axes import axes_or_new, literal
from jaxswarm.plot.curves import BAND, Curves, convergence
from jaxswarm.plot.styles import style_of
from jaxswarm.plot.tables import cells_of
from jaxswarm.study.cell import FLOOR, Cell
from jaxswarm.study.tables import comparisons, conditions
from jaxswarm.study.tables.pooling import floored
from jaxswarm.study.tables.table import Table


def ecdf(source: Table | Sequence[Cell], *, targets: Any = None, ax: Axes | None = None) -> Axes:
    """The runtime distribution: the share of targets reached, against the evaluations spent.

    The share is over all problems, runs and targets. A target counts at the end of the iteration
    that reaches it.

    Args:
        source: a table, or some of its cells.
        targets: errors; by default COCO's 51, from 100 down to 1e-8.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau", "skin"], iterations=9, history=True)
        >>> ax = js.plot.ecdf(study.run(progress=False))
    """
    targets = np.logspace(2, -8, 51) if targets is None else np.ravel(targets)
    hits: dict[str, list[np.ndarray]] = {}
    ends: dict[str, float] = {}
    for cell in (cells := cells_of(source)):
        curves, dim = Curves.of(cell), cell.about["dim"]
        if curves.errors is None:
            raise ValueError(f"targets are errors, and the minimum of {cell.problem} is unknown")
        # With constraints the best may be infeasible, and so lower, before it comes to rest.
        errors = np.maximum.accumulate(curves.errors[:, ::-1], axis=1)[:, ::-1]
        for error, spent, failed in zip(errors, curves.evaluations, curves.failed, strict=True):
            times = np.append(spent / dim, np.inf)[np.searchsorted(-error, -targets)]
            hits.setdefault(cell.contender, []).append(times + np.where(failed, np.inf, 0))
        ends[cell.contender] = max(ends.get(cell.contender, 0), curves.evaluations.max() / dim)
    ax = axes_or_new(ax)
    for label, parts in hits.items():
        times = np.sort(np.concatenate(parts))
        steps = np.unique(np.r_[1, times[np.isfinite(times)], ends[label]])
        shares = np.searchsorted(times, steps, "right") / len(times)
        ax.step(steps, shares, where="post", label=literal(label), **style_of(label))
    ax.set(xscale="log", ylim=(0, 1), xlabel="evaluations per variable")
    ax.set_ylabel(f"share of targets reached ({targets.max():g} to {targets.min():g})")
    ax.legend(fontsize="small", ncols=1 + len(hits) // 10)
    names = {cell.about["function"] + ", shifted" * cell.about["shifted"] for cell in cells}
    what = literal(min(names)) if len(names) == 1 else f"{len(names)} functions"
    dims = ", ".join(map(str, sorted({cell.about["dim"] for cell in cells})))
    title = f"Runtime distribution on {what} in {dims} variables"
    ax.set_title(title + _if_unequal(cells), fontsize="medium")
    return ax


def _if_unequal(cells: Sequence[Cell]) -> str:
    methods, problems = ({getattr(c, name) for c in cells} for name in ("contender", "problem"))
    is_unequal = conditions.inequalities(cells) or len(cells) != len(methods) * len(problems)
    return "\n(the methods had unequal budgets or problems)" * bool(is_unequal)


def critical_difference(
    source: Table | Sequence[Cell],
    *,
    alpha: float = 0.05,
    floor: float = FLOOR,
    ax: Axes | None = None,
) -> Axes:
    """The methods' mean ranks. A bar joins those that Nemenyi's test cannot tell apart.

    Args:
        source: a table, or some of its cells.
        alpha: the significance level.
        floor: errors below it count as equal.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau", "skin"], iterations=9, history=True)
        >>> ax = js.plot.critical_difference(study.run(progress=False))
    """
    rows = comparisons.friedman_ranks(cells := floored(cells_of(source), floor))
    count, ranks = len(rows), [row["mean_rank"] for row in rows]
    if count < 2:
        raise ValueError("a comparison needs at least two methods")
    gap = comparisons.critical_difference(count, rows[0]["problems"], alpha)
    reach = [max(j for j in range(count) if ranks[j] - rank < gap) for rank in ranks]
    bars = [(i, j) for i, j in enumerate(reach) if j > i and (i == 0 or j > reach[i - 1])]
    ax, half = axes_or_new(ax), math.ceil(count / 2)
    margin = 0.08 * (count - 1)
    for place, row in enumerate(rows):
        left = place < half
        depth = -len(bars) / 2 - 1 - (place if left else count - 1 - place)
        edge = 1 - margin if left else count + margin
        ax.plot([ranks[place], ranks[place], edge], [0, depth, depth], **style_of(row["method"]))
        label = f" {literal(row['method'])} ({ranks[place]:.2f}) "
        ax.text(edge, depth, label, ha="right" if left else "left", va="center", fontsize="small")
    for level, (i, j) in enumerate(bars):
        ax.plot(
            [ranks[i], ranks[j]], [-(level + 1) / 2] * 2, "k", linewidth=4, solid_capstyle="round"
        )
    ax.set(xlim=(1 - margin, count + margin), ylim=(-len(bars) / 2 - half - 0.5, 0), yticks=[])
    ax.set_xticks(range(1, count + 1))
    ax.xaxis.tick_top()
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    title = f"Mean rank over {rows[0]['problems']} problems; 1 is the best"
    ax.set_title(title + _if_unequal(cells), fontsize="medium")
    note = f"Bars join ranks within the critical difference, {gap:.2f} (Nemenyi, α = {alpha:g})"
    ax.set_xlabel(note, fontsize="small")
    return ax


def panels(
    source: Table | Sequence[Cell], *, floor: float | None = FLOOR, figure: Figure | None = None
) -> Figure:
    """A `convergence` plot for each problem, with one legend.

    Args:
        source: a table, or some of its cells.
        floor: errors below it are drawn at it.
        figure: the figure to draw on; by default a new one.

    Returns:
        The figure.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau", "skin"], iterations=9, history=True)
        >>> figure = js.plot.panels(study.run(progress=False))
    """
    cells = cells_of(source)
    problems = list(dict.fromkeys(cell.problem for cell in cells))
    columns = min(len(problems), 4)
    lines = math.ceil(len(problems) / columns)
    figure = figure or plt.figure(layout="constrained")
    figure.set_size_inches(max(3 * columns, 6), 2.3 * lines + 1)
    axes = figure.subplots(lines, columns, squeeze=False).ravel()
    legend: dict[str, Any] = {}
    for ax, problem in zip(axes, problems, strict=False):
        convergence([cell for cell in cells if cell.problem == problem], floor=floor, ax=ax)
        handles, labels = ax.get_legend_handles_labels()
        legend |= dict(zip(labels, handles, strict=True))
        ax.legend().remove()
        ax.set_title(literal(problem), fontsize="medium")
        ax.locator_params(axis="x", nbins=3)
    for ax in axes[len(problems) :]:
        ax.remove()
    figure.legend(
        legend.values(), legend, loc="outside lower center", ncols=min(len(legend), 5), title=BAND
    )
    return figure
