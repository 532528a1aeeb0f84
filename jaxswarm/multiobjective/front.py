"""What `pareto` returns."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result, as_plain, spending
from jaxswarm.inputs.notices import warn
from jaxswarm.multiobjective.dominance import spread_front
from jaxswarm.multiobjective.objectives import Objectives
from jaxswarm.numerics.arrays import is_traced

_MOST_EXACT, _FEW_POINTS = 7, 20  # beyond both, an exact hypervolume takes many seconds


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class RunFronts:
    """Every run's own front. The leading axis is the run, and `mask` marks the rows in use."""

    x: Any
    fun: Array
    mask: Array
    status: Array
    iterations: Array
    evaluations: Array

    @property
    def success(self) -> Array:
        return self.status >= 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Front:
    """What `pareto` returns: feasible points of which none dominates another.

    Attributes:
        x: a row for each point, sorted by the first objective.
        fun: their objectives, in your signs.
        mask: the rows in use. Under `jit` and `vmap` there are always `points` rows, and the others
            hold NaN in `fun`.
        status: why the search ended, as the integer of a `Status`.
        runs: each run's own front, along the leading axis.

    Examples:
        >>> import jaxswarm as js
        >>> front = js.pareto(lambda x: [x[0], 1 - x[0]], [(0, 1)], "nsga2", iterations=20)
        >>> round(float(front.hypervolume([1, 1])[0]), 1)
        0.5
    """

    x: Any
    fun: Array
    mask: Array
    status: Array
    runs: RunFronts
    _objectives: Objectives
    failures: int = field(default=0, metadata={"static": True})
    first_failure: str | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, result: Result, objectives: Objectives, compiler_options: Any = None) -> "Front":
        runs, encoding = result.runs, result._encoding
        thinned = jax.jit(_thinned, compiler_options=compiler_options)
        each, (x, fun, mask) = thinned(objectives, *runs._kept)
        if not is_traced(mask):
            count = int(np.sum(np.asarray(mask)))
            x, fun, mask = (jax.device_put(np.asarray(rows)[:count]) for rows in (x, fun, mask))
        counts = runs.status, runs.iterations, runs.evaluations
        own = RunFronts(encoding.typed(each[0]), each[1], each[2], *counts)
        failed = result.failures, result.first_failure
        return cls(encoding.typed(x), fun, mask, result.status, own, objectives, *failed)

    @property
    def success(self) -> Array:
        """Whether any finite, feasible point was found."""
        return self.status >= 0

    @property
    def message(self) -> str:
        """The status in words. Not available under `jit` or `vmap`."""
        return Status(int(self.status)).message

    def hypervolume(self, reference: Any) -> np.ndarray:
        """The volume of the values that a front dominates. More is better.

        For a large front in more than seven objectives it is an estimate, and a warning says so.

        Args:
            reference: a point with your signs that is worse than the front.

        Returns:
            One volume for each run.

        Raises:
            ValueError: under `jit`, or if the reference is not finite.
        """
        import moocore

        if is_traced(self):
            raise ValueError("hypervolume() needs the front's numbers: call it outside jit")
        fun, mask = np.asarray(self.runs.fun, float), np.asarray(self.runs.mask)
        reference = np.asarray(reference, float)
        if reference.shape != fun.shape[-1:] or not np.isfinite(reference).all():
            raise ValueError(
                f"the reference must be {fun.shape[-1]} finite numbers, not {reference}"
            )
        signed, volumes = self._objectives.signed, np.zeros(mask.shape[:-1])
        measure: Any = moocore.hypervolume
        if len(reference) > _MOST_EXACT and mask.sum(axis=-1).max() > _FEW_POINTS:
            measure = moocore.hv_approx
            warn(f"the hypervolume in {len(reference)} objectives is an approximation, by sampling")
        for run in np.ndindex(volumes.shape):
            if mask[run].any():
                volumes[run] = measure(signed(fun[run][mask[run]]), signed(reference))
        return volumes

    def to_dict(self) -> dict[str, Any]:
        """The front in plain Python, for JSON and pandas."""
        if is_traced(self) or np.ndim(self.status) != 0:
            raise ValueError("to_dict() needs the front of one call, outside jit and vmap")
        rows = jax.tree.map(lambda a: np.asarray(a)[np.asarray(self.mask)], (self.x, self.fun))
        return as_plain(self, {"x": rows[0], "fun": rows[1]})

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.status) != 0 or not hasattr(self.fun, "shape"):
            return f"Front(x={self.x!r}, fun={self.fun!r}, mask={self.mask!r}, ...)"
        fun = np.asarray(self.fun)[np.asarray(self.mask)]
        rows = {"points": str(len(fun))}
        for place, values in enumerate(fun.T if len(fun) else ()):
            rows[f"objective {place}"] = f"from {values.min():.6g} to {values.max():.6g}"
        rows |= {"status": self.message, "runs": str(len(self.runs.status))}
        rows |= spending(self)
        return "\n".join(f"{name:>11}: {text}" for name, text in rows.items())


def _thinned(objectives: Objectives, *candidates: Array) -> tuple[Any, Any]:
    """Each run's front, and the front of them all."""

    def front(x: Array, values: Array, usable: Array) -> tuple[Array, Array, Array]:
        rows, mask = spread_front(values, usable, objectives.points)
        return x[rows], values[rows], mask

    def shown(x: Array, values: Array, mask: Array) -> tuple[Array, Array, Array]:
        return x, jnp.where(mask[..., None], objectives.signed(values), jnp.nan), mask

    each = jax.vmap(front)(*candidates)
    joined = [rows.reshape(-1, *rows.shape[2:]) for rows in each]
    return shown(*each), shown(*(joined if len(each[0]) == 1 else front(*joined)))
