"""What an evaluation can compute beside the value. Each kind has a result type of its own."""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.problem.problem import ROLES, Problem

Found = TypeVar("Found")


@dataclass(frozen=True)
class Quantity(Generic[Found]):
    """The value alone. Whatever is computed with it counts as the same evaluation."""

    #: Whether points are first moved onto the equalities.
    repairs: ClassVar[bool] = True
    #: The functions whose outputs it joins, if that is all it does. Then they may be on the host.
    joins: ClassVar[tuple[str, ...]] = ()

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Any]:
        """At one position: the value, the violation or None, and the quantity."""
        outputs = problem.objective.outputs(problem.encoding.values(x), *noise)
        found = constraints_at(problem, x)
        joined = self.joined(found | {"objective": outputs})
        return value_of(problem, outputs), violation_of(problem, found), joined

    def joined(self, outputs: dict[str, Array]) -> Any:
        parts = [outputs[role] for role in self.joins if role in outputs]
        return jnp.concatenate(parts, axis=-1) if parts else None

    def like(self, problem: Problem) -> Any:
        """The shapes of the quantity at one position."""
        joined = [f.size for role in self.joins if (f := getattr(problem, role)) is not None]
        return numbers(problem, sum(joined)) if joined else None


VALUE: Quantity[None] = Quantity()


@dataclass(frozen=True)
class Outputs(Quantity[Array]):
    joins: ClassVar[tuple[str, ...]] = ROLES[:1]


@dataclass(frozen=True)
class Constraints(Quantity[Array]):
    """The inequalities and then the equalities, for a search that meets these itself."""

    repairs: ClassVar[bool] = False
    joins: ClassVar[tuple[str, ...]] = ROLES[1:]


def numbers(problem: Problem, *shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, problem.dtype)


def value_of(problem: Problem, outputs: Array) -> Array:
    return problem.signed(problem.evaluator.value(outputs).astype(problem.dtype))


def violation_at(problem: Problem, x: Array) -> Array | None:
    return violation_of(problem, constraints_at(problem, x))


def constraints_at(problem: Problem, x: Array) -> dict[str, Array]:
    return {role: getattr(problem, role)(problem.encoding.values(x)) for role in problem.roles[1:]}


def violation_of(problem: Problem, outputs: dict[str, Array]) -> Any:
    excesses = [problem.excess(role, output) for role, output in outputs.items()]
    return sum(excesses[1:], excesses[0]) if excesses else None
