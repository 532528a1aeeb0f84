"""The trade-offs that `pareto` has found."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxswarm.multiobjective.front import Front
from jaxswarm.plot.axes import axes_or_new, literal


def front(source: Any, names: Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """A Pareto front: as points in two or three objectives, and in parallel coordinates in more.

    Args:
        source: a `Front`, or a dict of them by label.
        names: the objectives' names.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> front = js.pareto(lambda x: [x[0], 1 - x[0]], [(0, 1)], "nsga2", iterations=20)
        >>> ax = js.plot.front(front, ["cost", "risk"])
    """
    fronts = source if isinstance(source, Mapping) else {"": source}
    if not all(isinstance(one, Front) and np.ndim(one.status) == 0 for one in fronts.values()):
        raise TypeError("expected the result of one js.pareto, or a dict of them")
    values = {str(k): np.asarray(one.fun)[np.asarray(one.mask)] for k, one in fronts.items()}
    joined = np.concatenate(list(values.values()))
    count = joined.shape[1]
    names = [f"objective {j}" for j in range(count)] if names is None else list(map(literal, names))
    if len(names) != count:
        raise ValueError(f"there are {len(names)} names for {count} objectives")
    ax = axes_or_new(ax, **({"projection": "3d"} if count == 3 else {}))
    least, most = joined.min(axis=0, initial=np.inf), joined.max(axis=0, initial=-np.inf)
    for place, (label, rows) in enumerate(values.items()):
        style: Any = {"color": f"C{place}", "label": literal(label) or None}
        if count <= 3:
            ax.plot(*rows.T, ".", **style)
        else:
            shares = (rows - least) / np.where(most > least, most - least, 1)
            # One line, broken by NaN between the points, has one entry in the legend.
            broken = np.column_stack([shares, np.full(len(rows), np.nan)]).ravel()
            ax.plot(np.tile(np.arange(count + 1), len(rows)), broken, alpha=0.4, lw=0.8, **style)
    if count <= 3:
        ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    else:
        ticks = [
            f"{name}\n{a:.3g} to {b:.3g}" for name, a, b in zip(names, least, most, strict=True)
        ]
        ax.set_xticks(range(count), ticks, fontsize="small")
        ax.set_yticks([0, 1], ["least", "greatest"])
    if any(values):
        ax.legend()
    return ax
