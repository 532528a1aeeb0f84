"""Populations on the map of their objective."""

from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes

from jaxswarm.core.method import Method
from jaxswarm.core.points import Points
from jaxswarm.engine.result import Result
from jaxswarm.methods.swarm.gwo import GWO
from jaxswarm.methods.swarm.perch import PSS
from jaxswarm.plot.axes import axes_or_new, literal
from jaxswarm.plot.landscape import Landscape, positions_of, score
from jaxswarm.solver.registry import as_method
from jaxswarm.suite.benchmark import Benchmark


class _Recording:
    """One run's populations, and the plane through its best point."""

    def __init__(
        self, result: Result, problem: Benchmark, run: int, pair: Any, method: Any
    ) -> None:
        history = result.runs.history
        if history is None or history.population is None:
            raise ValueError('this result kept no populations; pass history="population" to solve')
        if not 0 <= run < len(result.runs.fun):
            raise ValueError(f"run must be below {len(result.runs.fun)}, not {run}")
        self.last = int(result.runs.iterations[run])
        self._method = method and as_method(method)
        best, self._members = jax.tree.map(
            lambda rows: np.asarray(rows[run]), (result.runs.x, history.population)
        )
        encoding = jax.device_get(result._encoding)
        through = encoding.encode(encoding.layout.flatten(best)[None])[0]
        self.landscape = Landscape.of(problem, through, pair)

    def draw(self, ax: Axes, iteration: int) -> list[Any]:
        if not -self.last - 1 <= iteration <= self.last:
            raise ValueError(f"the run has iterations 0 to {self.last}, and not {iteration}")
        iteration %= self.last + 1
        problem = self.landscape.problem
        members = jax.tree.map(lambda rows: rows[iteration], self._members)
        points = score(problem, positions_of(problem, members))
        sliced = ", a slice through the best" if problem.dim > 2 else ""
        ax.set_title(f"iteration {iteration}{sliced}")
        return self.landscape.draw_members(ax, *grouped(points, self._method, iteration))


def grouped(points: Points, method: Method | None, iteration: int) -> tuple[Points, int]:
    """The points by school where the method has schools, and the number of leaders in each."""
    if isinstance(method, PSS) and iteration > 0:
        return points.reshape(method.schools, -1), 1
    return points, 3 if isinstance(method, GWO) else 1


def population(
    result: Result,
    problem: Benchmark,
    iteration: int = -1,
    *,
    method: str | Method | None = None,
    run: int = 0,
    coordinates: tuple[int, int] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """The population at one iteration on a contour map, with the leader and the true optima.

    Beyond two variables the map is a slice through the run's best point. The infeasible region is
    tinted red.

    Args:
        result: a result with `history="population"`.
        problem: a `js.suite.Benchmark`.
        iteration: which one; by default the last.
        method: the method that made the result, to colour Perch's schools or mark the three leading
            wolves.
        run: the index of the run.
        coordinates: the two variables to show.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> result = js.solve(problem.fun, problem.space, "pso", iterations=9, history="population")
        >>> ax = js.plot.population(result, problem)
    """
    recording = _Recording(result, problem, run, coordinates, method)
    ax = axes_or_new(ax)
    recording.landscape.draw(ax)
    recording.draw(ax, iteration)
    ax.legend(fontsize="x-small", loc="upper right", markerscale=0.7)
    return ax


def surface(
    problem: Benchmark,
    *,
    through: Any = None,
    coordinates: tuple[int, int] = (0, 1),
    ax: Axes | None = None,
) -> Axes:
    """The objective as a surface, on 3-D axes.

    Args:
        problem: a `js.suite.Benchmark`.
        through: the point at which the other variables are held.
        coordinates: the two variables to show.
        ax: the axes to draw on; by default new ones.

    Returns:
        The axes.

    Examples:
        >>> import jaxswarm as js
        >>> ax = js.plot.surface(js.suite.get("himmelblau"))
    """
    point = None if through is None else positions_of(problem.problem(), through)[0]
    landscape = Landscape.of(problem, point, coordinates)
    ax = axes_or_new(ax, projection="3d")
    if not hasattr(ax, "plot_surface"):
        raise ValueError('a surface needs axes made with projection="3d"')
    heights = np.ma.filled(landscape.values, np.nan)
    ax.plot_surface(*landscape.grid, heights, cmap="viridis", rcount=80, ccount=80, linewidth=0)
    landscape.label(ax)
    ax.locator_params(nbins=5)
    ax.set_title(literal(problem.name))
    return ax


class Animation(FuncAnimation):
    """It plays in a notebook, and `save("swarm.gif")` writes a file."""

    def _repr_html_(self) -> str:
        return self.to_jshtml()

    def save(self, filename: Any, writer: Any = None, *args: Any, **options: Any) -> None:
        if writer is None and str(filename).lower().endswith(".gif"):
            writer = "pillow"  # comes with Matplotlib; the default, ffmpeg, does not
        super().save(filename, writer, *args, **options)


def animate(
    result: Result,
    problem: Benchmark,
    *,
    method: str | Method | None = None,
    run: int = 0,
    coordinates: tuple[int, int] = (0, 1),
    frames: int = 60,
    ax: Axes | None = None,
) -> Animation:
    """`population` as an animation.

    Args:
        result: a result with `history="population"`.
        problem: a `js.suite.Benchmark`.
        method: the method that made the result, to colour Perch's schools or mark the three leading
            wolves.
        run: the index of the run.
        coordinates: the two variables to show.
        frames: the most iterations to show, evenly spaced.
        ax: the axes to draw on; by default new ones.

    Returns:
        A Matplotlib animation, which a notebook plays.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> result = js.solve(problem.fun, problem.space, "pso", iterations=9, history="population")
        >>> animation = js.plot.animate(result, problem)
    """
    recording = _Recording(result, problem, run, coordinates, method)
    canvas = axes_or_new(ax)
    if ax is None:
        plt.close(canvas.get_figure(root=True))  # or a notebook would show a still as well
    recording.landscape.draw(canvas)
    drawn: list[Any] = []

    def show(iteration: int) -> list[Any]:
        for artist in drawn:
            artist.remove()
        drawn[:] = recording.draw(canvas, iteration)
        return drawn

    shown = np.unique(np.linspace(0, recording.last, frames).round().astype(int)).tolist()
    return Animation(canvas.get_figure(root=True), show, shown, interval=250)  # type: ignore[arg-type]
