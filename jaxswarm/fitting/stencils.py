"""Gradients and Hessians by central differences, at several points at once."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.evaluators.residuals import Quadratic
from jaxswarm.numerics.arrays import namespace


class Stencil(NamedTuple):
    """Its probes are the point; a centre, which is the point unless a wall is near; a step from
    there to each side along each variable; and if it `has_pairs`, along each pair of variables.
    """

    axes: np.ndarray
    has_pairs: bool

    @property
    def ways(self) -> np.ndarray:
        single = np.eye(len(self.axes), dtype=np.float32)[self.axes]
        pairs = [a + b for a, b in itertools.combinations(single, 2)] * self.has_pairs
        return np.array([*single, *pairs], np.float32).reshape(-1, len(self.axes))

    @property
    def size(self) -> int:
        return 2 + 2 * len(self.ways)

    def probes(self, x: Any, steps: Any, walls: Any) -> Any:
        """`(points, size, dim)`, for rows `x`."""
        xp = namespace((x, steps, walls))
        centre = xp.clip(x, (walls[0] + steps)[None], (walls[1] - steps)[None])[:, None]
        offsets = (self.ways * steps[None])[None]
        return xp.concatenate([x[:, None], centre, centre + offsets, centre - offsets], axis=1)

    def slopes(self, probes: Any, outputs: Any) -> Any:
        """`(points, dim, outputs)`."""
        xp, count, ways = namespace((probes, outputs)), int(self.axes.sum()), len(self.ways)
        changes = outputs[:, 2 : 2 + count] - outputs[:, 2 + ways : 2 + ways + count]
        changes = changes / (2 * self._steps(probes))[..., None]
        rows = np.maximum(np.cumsum(self.axes) - 1, 0)
        return xp.where(self.axes[None, :, None], changes[:, rows], 0)

    def of_values(self, probes: Any, values: Any) -> Quadratic:
        xp, ways, steps = namespace((probes, values)), len(self.ways), self._steps(probes)
        bends = values[:, 2 : 2 + ways] + values[:, 2 + ways :] - 2 * values[:, 1:2]
        count, rows = steps.shape[1], np.maximum(np.cumsum(self.axes) - 1, 0)
        places = np.diag(np.arange(count))
        places[np.triu_indices(count, 1)] = np.arange(count, ways)
        places = np.maximum(places, places.T)
        own = bends[:, :count]
        mixed = (bends[:, places] - own[:, :, None] - own[:, None]) / 2
        hessian = xp.where(np.eye(count, dtype=bool)[None], own[:, None], mixed)
        hessian = (hessian / steps[:, :, None] / steps[:, None])[:, rows][:, :, rows]
        hessian = xp.where(np.outer(self.axes, self.axes)[None], hessian, 0)
        shift = xp.sum(hessian * (probes[:, 0] - probes[:, 1])[:, None], axis=-1)
        return Quadratic(self.slopes(probes, values[..., None])[..., 0] + shift, hessian)

    def _steps(self, probes: Any) -> Any:
        """As rounding has left them; 1 for a variable that is pinned."""
        xp, rows = namespace(probes), 2 + np.arange(self.axes.sum())
        columns = np.flatnonzero(self.axes)
        steps = (probes[:, rows, columns] - probes[:, rows + len(self.ways), columns]) / 2
        return xp.where(steps > 0, steps, 1)
