"""Negative log-likelihoods: their sum is the value, and its own curvature gives the errors."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax

from jaxswarm.fitting.residuals import FEW_PARAMETERS
from jaxswarm.problem.evaluator import VectorEvaluator


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likelihood(VectorEvaluator):
    name: ClassVar[str] = "likelihood"

    #: Whether terms are masked. A NaN among these would spoil a gradient in reverse mode.
    has_gaps: bool = field(default=False, metadata={"static": True})

    @property
    def identity(self) -> tuple[Any, ...]:
        return (self.name,)

    def value(self, terms: Any) -> Any:
        return terms.sum(axis=-1)

    def wants_forward_mode(self, dim: int) -> bool:
        return self.has_gaps or dim <= FEW_PARAMETERS
