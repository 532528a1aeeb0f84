"""Several objectives: their signs, and the one number that stands for each point."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import numpy as np

from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.numerics.arrays import AnyArray, namespace
from jaxswarm.problem.arrangement import Arrangement
from jaxswarm.problem.evaluator import VectorEvaluator


@jax.tree_util.register_static
@dataclass(frozen=True)
class Objectives(VectorEvaluator):
    has_best: ClassVar[bool] = False

    maximize: tuple[bool, ...]  # one for each objective, or one for all
    points: int  # of the front that is wanted
    keys: tuple[Any, ...] = ()  # where `maximize` has dicts: each flag's keys in them

    @classmethod
    def of(cls, maximize: Any, points: Any) -> "Objectives":
        found = [
            (_keys(path), flag("maximize", one))
            for path, leaf in jax.tree.leaves_with_path(maximize, lambda node: node is None)
            for one in (leaf if np.ndim(leaf) == 1 else [leaf])
        ]
        keys, flags = tuple(keys for keys, _ in found), tuple(one for _, one in found)
        return cls(flags, whole_number("points", points, 1), keys if any(keys) else ())

    def arranged(self, returned: Any, as_array: Any) -> tuple[Arrangement, AnyArray]:
        """JAX sorts a dict's keys, so flags in a list would reach other objectives than meant."""
        arrangement, outputs = super().arranged(returned, as_array)
        if self.keys or len(set(self.maximize)) > 1:
            leaves = jax.tree.leaves_with_path(arrangement.restored(np.zeros(len(outputs))))
            keys = tuple(_keys(path) for path, leaf in leaves for _ in range(leaf.size))
            if keys != self.keys and (self.keys or len(set(keys)) > 1):
                form = arrangement.restored(np.zeros(len(outputs), bool))
                raise ValueError(
                    "maximize must have the form of the objectives, as in "
                    f"maximize={jax.tree.map(lambda flags: flags.tolist(), form)}"
                )
        return arrangement, outputs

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

    def signed(self, values: AnyArray) -> Any:
        """Between the user's signs and the minimised ones, either way."""
        return values * np.broadcast_to(np.where(self.maximize, -1, 1), values.shape).astype(
            values.dtype
        )

    def value(self, values: Any) -> Any:
        """It is finite only if all the values are."""
        xp = namespace(values)
        return xp.where(xp.isfinite(values).all(axis=-1), self.signed(values)[..., 0], np.inf)

    def witnessed(self, method: Any, memory: Any) -> Any:
        x, values, feasible = method.report(memory).kept
        return x[feasible], np.column_stack([values[feasible][:, 0], self.signed(values[feasible])])


def _keys(path: Any) -> tuple[Any, ...]:
    return tuple(step.key for step in path if isinstance(step, jax.tree_util.DictKey))
