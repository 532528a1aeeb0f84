"""Several objectives: their signs, and the one number by which the gate knows a point."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.numerics.arrays import namespace
from jaxswarm.problem.evaluator import VectorEvaluator


@jax.tree_util.register_static
@dataclass(frozen=True)
class Objectives(VectorEvaluator):
    has_best: ClassVar[bool] = False

    maximize: tuple[bool, ...]  # one for each objective, or one for all
    points: int  # of the front that is wanted

    @classmethod
    def of(cls, maximize: Any, points: Any) -> "Objectives":
        flags = maximize if np.ndim(maximize) == 1 else [maximize]
        return cls(tuple(flag("maximize", one) for one in flags), whole_number("points", points, 1))

    @property
    def least_outputs(self) -> int:  # type: ignore[override]
        return max(len(self.maximize), 2)

    def check(self, count: int) -> None:
        if count < 2:
            raise ValueError("pareto needs two objectives or more; for one, use js.solve")
        if len(self.maximize) not in (1, count):
            raise ValueError(f"maximize has {len(self.maximize)} entries, for {count} objectives")

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.maximize

    def signed(self, values: Any) -> Any:
        """Between the user's signs and the minimised ones, either way."""
        return values * np.broadcast_to(np.where(self.maximize, -1, 1), values.shape).astype(
            values.dtype
        )

    def value(self, values: Any) -> Any:
        """It is finite only if all the values are."""
        xp = namespace(values)
        return xp.where(xp.isfinite(values).all(axis=-1), self.signed(values)[..., 0], np.inf)

    def kept(self, method: Any, memory: Any) -> tuple[Any, ...]:
        return method.front(memory)
