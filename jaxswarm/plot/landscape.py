"""A plane through a problem's box, and the drawing of points on it."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array
from matplotlib.axes import Axes

from jaxswarm.core import evaluation
from jaxswarm.core.points import Points
from jaxswarm.problem.problem import Problem
from jaxswarm.suite.benchmark import Benchmark


@jax.jit
def score(problem: Problem, positions: Array) -> Points:
    """The points as a search would score them, outside any run's budget."""
    return evaluation.evaluate(
        problem, evaluation.Tally.empty(problem), None, positions, as_given=True
    )[1]


@dataclass(frozen=True)
class Landscape:
    """Values over two coordinates, with the others held at a point. Axes are search coordinates."""

    benchmark: Benchmark
    problem: Problem
    pair: tuple[int, int]
    grid: tuple[np.ndarray, np.ndarray]
    values: np.ndarray
    infeasible: np.ndarray

    @classmethod
    def of(cls, benchmark: Any, through: Any = None, pair: tuple[int, int] = (0, 1)) -> "Landscape":
        """`through` is a position; by default a minimiser, or else the box's centre."""
        problem = problem_of(benchmark)
        if problem.encoding.layout.permutation or problem.dim < 2:
            raise ValueError("a map needs a box of two variables or more")
        if len(set(pair)) != 2 or not all(0 <= axis < problem.dim for axis in pair):
            raise ValueError(f"coordinates must be two indices below {problem.dim}, not {pair}")
        lower, upper = map(np.asarray, problem.encoding.region)
        if through is None:
            known = benchmark.minimizers
            through = (lower + upper) / 2 if known is None else positions_of(problem, known)[0]
        side = 40 if problem.on_host else 160  # host calls may be slow
        first, second = np.meshgrid(*(np.linspace(lower[axis], upper[axis], side) for axis in pair))
        positions = np.tile(np.asarray(through, problem.dtype), (side, side, 1))
        positions[..., pair[0]], positions[..., pair[1]] = first, second
        points = score(problem, positions)
        values = np.ma.masked_invalid(np.asarray(problem.signed(points.value), float))
        infeasible = np.asarray(points.scored & ~points.feasible)
        return cls(benchmark, problem, pair, (first, second), values, infeasible)

    def label(self, ax: Axes) -> None:
        layout = self.problem.encoding.layout
        names = [f"ln {layout.name(a)}" if layout.log[a] else layout.name(a) for a in self.pair]
        ax.set(xlabel=names[0], ylabel=names[1])

    def draw(self, ax: Axes) -> None:
        """Contours at equal shares of the area, so that the valleys show at any scale."""
        known = np.ma.compressed(self.values)
        levels: Any = (
            np.unique(np.quantile(known, np.linspace(0, 1, 15) ** 1.5)) if len(known) else []
        )
        if len(levels) > 1:
            shades = np.linspace(0.55, 0.98, len(levels) - 1)[:, None] * np.ones(3)
            ax.contourf(
                *self.grid,
                self.values,
                levels,
                colors=shades[:: -1 if self.problem.maximize else 1],
            )
        if self.infeasible.any():
            ax.contourf(*self.grid, self.infeasible, [0.5, 1.5], colors="tab:red", alpha=0.15)
        if self.benchmark.minimizers is not None:
            optima = positions_of(self.problem, self.benchmark.minimizers)
            self.mark(ax, optima, marker="x", color="red", s=90, label="true optimum", zorder=5)
        self.label(ax)

    def mark(self, ax: Axes, positions: Any, **style: Any) -> Any:
        return ax.scatter(*np.asarray(positions)[:, self.pair].T, clip_on=False, **style)

    def draw_members(self, ax: Axes, points: Points, leaders: int = 1) -> list[Any]:
        """`(members,)` points, or `(schools, members)` with a colour and leader for each."""
        points = jax.device_get(points)
        schools = points if points.value.ndim == 2 else points[None]
        drawn = []
        for index in range(len(schools)):
            school = schools[index]
            ahead = school.x[np.lexsort(school.keys[::-1])[:leaders]]
            style = {"color": f"C{(0, 1, 2, 4, 9, 8, 6, 5)[index % 8]}", "edgecolor": "black"}
            label = "leader" if index == 0 else None
            drawn.append(self.mark(ax, school.x, s=22, linewidth=0.3, zorder=3, **style))
            drawn.append(self.mark(ax, ahead, marker="*", s=170, zorder=4, label=label, **style))
        return drawn


def problem_of(benchmark: Benchmark) -> Problem:
    if not isinstance(benchmark, Benchmark):
        raise TypeError("a map needs js.suite.get(name) or js.suite.Benchmark(name, fun, space)")
    return benchmark.problem()


def positions_of(problem: Problem, x: Any) -> np.ndarray:
    """Search positions, `(n, dim)`, of points in the user's form."""
    return problem.encoding.encode(problem.encoding.layout.flatten(x).reshape(-1, problem.dim))
