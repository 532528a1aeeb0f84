"""Negative log-likelihoods: their sum is the value, and its own curvature gives the errors."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.evaluators.residuals import FEW_PARAMETERS, Quadratic
from jaxswarm.kit.scoring.readings import Reading, numbers, value_and_slope, violation_at
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.quadratic import solve_definite
from jaxswarm.problem.evaluator import VectorEvaluator
from jaxswarm.problem.problem import Problem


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


@dataclass(frozen=True)
class Curvature(Reading[Quadratic]):
    """The value's gradient and its Hessian."""

    convex: bool = False  # whether an indefinite Hessian gets a diagonal that makes it definite

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Quadratic]:
        def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
            found, slope = value_and_slope(problem, x)
            return slope, (slope, found)

        hessian, (slope, found) = jax.jacfwd(gradient, has_aux=True)(x)
        model = Quadratic(slope, _definite(hessian) if self.convex else hessian)
        return found, violation_at(problem, x), model

    def like(self, problem: Problem) -> Any:
        return Quadratic(numbers(problem, problem.dim), numbers(problem, problem.dim, problem.dim))


def _definite(hessian: Array) -> Array:
    """By Gershgorin's theorem, it is enough that each diagonal entry outweighs its row."""
    unit = jnp.sqrt(nonzero(jnp.abs(jnp.diagonal(hessian))))
    scaled, eye = hessian / jnp.outer(unit, unit), jnp.eye(len(unit), dtype=hessian.dtype)
    slack = jnp.finfo(hessian.dtype).eps ** 0.5
    is_definite = jnp.all(jnp.isfinite(solve_definite(scaled + slack * eye, unit)))
    outweighing = jnp.diag(jnp.sum(jnp.abs(scaled), axis=1) * unit**2)
    return jnp.where(is_definite, hessian, hessian * (1 - eye) + outweighing)
