"""The minima that `js.minima` has found."""

from operator import itemgetter
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxswarm.multimodal.result import Minima
from jaxswarm.plot.axes import axes_or_new
from jaxswarm.plot.landscape import Landscape, positions_of, problem_of


def minima(
    found: Minima,
    problem: Any = None,
    coordinates: tuple[int, int] = (0, 1),
    *,
    ax: Axes | None = None,
) -> Axes:
    """The minima's values in order, or their places on a contour map.

    A mark's area grows with its hits, so the small marks are the minima that are easy to miss.

    Args:
        found: a `Minima`.
        problem: a `js.suite.Benchmark`, for the map.
        coordinates: the two variables to show.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> found = js.minima(lambda x: jnp.cos(x[0]), [(2, 11)])
        >>> ax = js.plot.minima(found)
    """
    if not isinstance(found, Minima) or np.ndim(found.status) != 0:
        raise TypeError("expected the result of one js.minima")
    x, fun, hits = itemgetter("x", "fun", "hits")(found._in_use())
    ax, sizes = axes_or_new(ax), 12 + 120 * hits / np.max(hits, initial=1)
    if problem is None:
        ax.scatter(np.arange(len(fun)), fun, sizes)
        ax.set(xlabel="minimum", ylabel="value")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return ax
    places = positions_of(problem_of(problem), x)
    landscape = Landscape.of(problem, places[0] if len(places) else None, coordinates)
    landscape.draw(ax)
    marks = landscape.mark(ax, places, s=sizes, c=fun, edgecolor="black", zorder=4)
    ax.figure.colorbar(marks, ax=ax, label="value")
    return ax
