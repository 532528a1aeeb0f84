"""Residuals: how they add up to the value that a fit minimises."""

import math
from dataclasses import dataclass, field
from types import ModuleType
from typing import Any, ClassVar

import jax
import numpy as np

from jaxswarm.inputs.checks import unknown
from jaxswarm.numerics.arrays import AnyArray, is_traced, namespace
from jaxswarm.problem.evaluator import VectorEvaluator

FEW_PARAMETERS = 16  # up to which a gradient in forward mode is cheap enough

#: SciPy's names. Each gives ρ(z) and its first two derivatives, for a squared residual z.
_SHAPES: dict[str, Any] = {
    "linear": lambda xp, z: (z, xp.ones_like(z), xp.zeros_like(z)),
    "soft_l1": lambda xp, z: (
        2 * z / (1 + (1 + z) ** 0.5),
        (1 + z) ** -0.5,
        -((1 + z) ** -1.5) / 2,
    ),
    "huber": lambda xp, z: _huber(xp, z, xp.maximum(z, 1)),
    "cauchy": lambda xp, z: (xp.log1p(z), 1 / (1 + z), -((1 + z) ** -2)),
    "arctan": lambda xp, z: (xp.arctan(z), 1 / (1 + z**2), -2 * z / (1 + z**2) ** 2),
}


def _huber(xp: ModuleType, z: AnyArray, outer: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
    return xp.where(z > 1, 2 * outer**0.5 - 1, z), outer**-0.5, (z > 1) * -(outer**-1.5) / 2


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Residuals(VectorEvaluator):
    """The sum of `scale² ρ((r / scale)²)` over the residuals r, along the last axis."""

    is_wide: ClassVar[bool] = True

    scale: Any
    name: str = field(metadata={"static": True})

    @classmethod
    def of(cls, name: Any, scale: Any) -> "Residuals":
        if not isinstance(name, str) or name not in _SHAPES:
            raise ValueError(unknown("loss", name, [*_SHAPES, "likelihood"]))
        if np.shape(scale) != () or not (is_traced(scale) or 0 < float(scale) < math.inf):
            raise ValueError(f"loss_scale must be one number above 0, not {scale!r}")
        return cls(scale if is_traced(scale) else float(scale), name)

    @property
    def identity(self) -> tuple[Any, ...]:
        return self.name, self.scale

    def value(self, residuals: Any) -> Any:
        if self.name == "linear":
            return (residuals**2).sum(axis=-1)
        xp = namespace((residuals, self))
        total = self.scale**2 * self._shape(residuals)[0].sum(axis=-1)
        return xp.where(xp.isfinite(residuals).all(axis=-1), total, np.inf)  # arctan would hide it

    def wants_forward_mode(self, dim: int) -> bool:
        return dim <= FEW_PARAMETERS

    def weights(self, residuals: AnyArray) -> Any:
        """Of each residual in a sum of squares that has the same gradient."""
        return self._shape(residuals)[1]

    def curvatures(self, residuals: AnyArray) -> AnyArray:
        """Of each residual's loss, over that of its square."""
        _, first, second = self._shape(residuals)
        return first + 2 * second * (residuals / self.scale) ** 2

    def _shape(self, residuals: AnyArray) -> tuple[AnyArray, AnyArray, AnyArray]:
        return _SHAPES[self.name](namespace((residuals, self)), (residuals / self.scale) ** 2)
