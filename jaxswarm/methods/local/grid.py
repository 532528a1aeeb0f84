"""Grid and exhaustive search, the baselines of the bat paper."""

import dataclasses
import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.inputs.checks import whole_number
from jaxswarm.kit import Cost, Method, Points, Search, select, setting, size
from jaxswarm.numerics.arrays import ceil_divide, default_int
from jaxswarm.problem.problem import Problem

_AUTOMATIC_PASSES = 4


class Window(NamedTuple):
    lower: Array
    upper: Array


def _check_points(name: str, value: Any) -> int | tuple[int, ...]:
    if isinstance(value, tuple | list):
        return tuple(whole_number(name, entry, 1) for entry in value)
    return whole_number(name, value, 1)


class Grid(Method):
    """Every node of a regular grid, ends included. A fine grid is the exhaustive search.

    The nodes are made as they are needed, `block` in an iteration, so memory does not grow with the
    grid. The first block is the first population. The key plays no part.

    Args:
        points: the nodes along each axis, or a tuple of them. With no budget the whole grid is
            searched. None takes the finest grid that the budget pays for.
        passes: each further pass lays the grid over the cells around the best node. The default is
            1 if `points` is given, and 4 otherwise.
        block: the nodes in one iteration.
        shares: cut the grid into so many parts, of which run i searches part i. With `mesh="all"`
            the parts go to different devices. It needs `points` and one pass.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        A. D. Lagunova, "Bat algorithm (BA) in the problem of global unconstrained optimization".

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Grid(points=40, passes=3)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    terminates = True

    points: int | tuple[int, ...] | None = setting(None, _check_points)
    passes: int | None = size(None)
    block: int = size(4096)
    shares: int = size(1)
    _share: Any = dataclasses.field(default=None, repr=False, metadata={"traced": True})

    def _check_together(self) -> None:
        if self.shares > 1 and (self.points is None or (self.passes or 1) > 1):
            raise ValueError("shares needs a grid of given points, in one pass")

    def default_runs(self, problem: Problem) -> int:
        return self.shares

    def for_run(self, index: Array) -> Self:
        return self if self.shares == 1 else self._with(_share=index % self.shares)

    def _nodes(self, dim: int) -> int:
        """In one share."""
        return ceil_divide(math.prod(self._axes(dim)), self.shares)

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        if self.points is None:
            return super().default_budget(problem)
        return None, self._nodes(problem.dim) * (self.passes or 1)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        if self.points is not None:
            axes, passes = self._axes(problem.dim), self.passes or 1
        else:
            budget = min(
                evaluations or math.inf,
                math.inf if iterations is None else (iterations + 1) * self.block,
            )
            passes = self.passes or _AUTOMATIC_PASSES
            side = int((budget / passes) ** (1 / problem.dim) + 1e-9)
            if side < 4 and self.passes is None:  # too coarse for a second pass to be any smaller
                passes, side = 1, int(budget ** (1 / problem.dim) + 1e-9)
            axes = (max(side, 2),) * problem.dim
        return self._with(points=axes, passes=passes, block=min(self.block, math.prod(axes)))

    def _axes(self, dim: int) -> tuple[int, ...]:
        axes = self.points if isinstance(self.points, tuple) else (self.points or 1,) * dim
        if len(axes) != dim:
            raise ValueError(f"points has {len(axes)} entries, and the space {dim} variables")
        return axes

    def cost(self, problem: Problem) -> Cost:
        nodes = self._nodes(problem.dim)
        least = nodes // ceil_divide(nodes, self.block)  # over a pass, whose last block is short
        return Cost(least, least, self.block)

    def init(self, search: Search) -> tuple[Points, Window]:
        return self._visit(search, Window(*search.region), search.iteration)

    def step(self, search: Search, population: Points, memory: Window) -> tuple[Points, Window]:
        return self._visit(search, memory, search.iteration + 1)

    def _visit(self, search: Search, window: Window, turn: Array) -> tuple[Points, Window]:
        axes, most = self._axes(search.dim), int(np.iinfo(default_int()).max)
        nodes = min(self._nodes(search.dim), most)
        offset = 0 if self._share is None else self._share.astype(turn.dtype) * nodes
        blocks, passes = ceil_divide(nodes, self.block), self.passes or 1
        first = turn % blocks * self.block
        index = offset + first + lax.iota(turn.dtype, self.block)
        strides = [min(math.prod(axes[axis + 1 :]), most) for axis in range(search.dim)]
        digits = [
            lax.rem(lax.div(index, jnp.asarray(s, turn.dtype)), jnp.asarray(n, turn.dtype))
            for s, n in zip(strides, axes, strict=True)
        ]
        cells = np.maximum(np.array(axes) - 1, 1).astype(search.dtype)
        share = jnp.stack(digits, axis=1).astype(search.dtype) / cells[None]
        share = jnp.where(np.array(axes)[None] == 1, 0.5, share)
        x = window.lower[None] * (1 - share) + window.upper[None] * share
        real = lax.iota(turn.dtype, self.block) < jnp.where(
            turn // blocks < passes, nodes - first, 0
        )
        if self._share is not None:
            real &= index < math.prod(axes)
        points = search.evaluate(x, real)
        ends_pass = turn % blocks == blocks - 1
        search.converge(ends_pass & (turn // blocks >= passes - 1))
        cell = (window.upper - window.lower) / cells
        closer = Window(search.clip(search.best.x - cell), search.clip(search.best.x + cell))
        return points, select(ends_pass & search.best.scored, closer, window)
