"""What can be read at a point beside its value. Each kind has a type of its own."""

from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit.scoring.repair import along_surface, can_repair
from jaxswarm.problem.problem import ROLES, Problem

Found = TypeVar("Found")


@dataclass(frozen=True)
class Reading(Generic[Found]):
    """The value alone. Whatever else is read with it counts as the same evaluation."""

    #: Whether points are first moved onto the equalities.
    repairs: ClassVar[bool] = True
    #: The functions whose outputs it joins, if that is all it does. Then they may be on the host.
    joins: ClassVar[tuple[str, ...]] = ()

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Any]:
        """At one position: the value, the violation or None, and what is read."""
        outputs = problem.objective.outputs(problem.encoding.values(x), *noise)
        found = _constraints(problem, x)
        joined = self.joined(found | {"objective": outputs})
        return _value(problem, outputs), _violation(problem, found), joined

    def joined(self, outputs: dict[str, Array]) -> Any:
        parts = [outputs[role] for role in self.joins if role in outputs]
        return jnp.concatenate(parts, axis=-1) if parts else None

    def like(self, problem: Problem) -> Any:
        """The shapes of what is read at one position."""
        joined = [f.size for role in self.joins if (f := getattr(problem, role)) is not None]
        return numbers(problem, sum(joined)) if joined else None


VALUE: Reading[None] = Reading()


@dataclass(frozen=True)
class Outputs(Reading[Array]):
    joins: ClassVar[tuple[str, ...]] = ROLES[:1]


@dataclass(frozen=True)
class Constraints(Reading[Array]):
    """The inequalities and then the equalities, for a search that meets these itself."""

    repairs: ClassVar[bool] = False
    joins: ClassVar[tuple[str, ...]] = ROLES[1:]


@dataclass(frozen=True)
class Gradient(Reading[Array]):
    """Of the value, or of the violation where there is any."""

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Array]:
        value, slope = value_and_slope(problem, x, *noise)
        if not problem.constrained:
            return value, None, slope
        if can_repair(problem):
            slope = along_surface(problem, x, slope)
        violation, way_out = jax.value_and_grad(violation_at, 1)(problem, x)
        return value, violation, jnp.where(violation > 0, way_out, slope)

    def like(self, problem: Problem) -> Any:
        return numbers(problem, problem.dim)


class Linear(NamedTuple):
    gradient: Array
    constraints: Array
    jacobian: Array


@dataclass(frozen=True)
class Linearization(Reading[Linear]):
    """The value's gradient, and the `Constraints` with their Jacobian."""

    repairs: ClassVar[bool] = False

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Linear]:
        def constraints(x: Array) -> tuple[Array, tuple[Array, Array]]:
            outputs = _constraints(problem, x)
            joined = Constraints().joined(outputs)
            return joined, (joined, _violation(problem, outputs))

        value, slope = value_and_slope(problem, x, *noise)
        jacobian, (joined, violation) = jax.jacrev(constraints, has_aux=True)(x)
        return value, violation, Linear(slope, joined, jacobian)

    def like(self, problem: Problem) -> Any:
        rows, n = Constraints().like(problem), problem.dim
        return Linear(numbers(problem, n), rows, numbers(problem, len(rows), n))


@dataclass(frozen=True)
class Jacobian(Reading[tuple[Array, Array]]):
    """The objective's outputs, and a row of their derivatives for each variable."""

    forward: bool = False  # the mode that suits many outputs

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Any]:
        def outputs_at(x: Array) -> Array:
            return problem.objective.outputs(problem.encoding.values(x), guarded=self.forward)

        axes = jnp.eye(len(x), dtype=x.dtype)
        if not self.forward:
            outputs, back = jax.vjp(outputs_at, x)
            slopes = jax.vmap(back)(jnp.eye(len(outputs), dtype=x.dtype))[0].T
        elif problem.is_straight:
            # XLA would compute each sine again for each variable. A loop would store every step.
            outputs, along = jax.linearize(outputs_at, x)
            slopes = jax.vmap(lax.optimization_barrier(along))(axes)
        else:
            along = jax.vmap(lambda way: jax.jvp(outputs_at, (x,), (way,)), out_axes=(None, 0))
            outputs, slopes = along(axes)
        return _value(problem, outputs), violation_at(problem, x), (outputs, slopes)

    def like(self, problem: Problem) -> Any:
        size = problem.objective.size
        return numbers(problem, size), numbers(problem, problem.dim, size)


def numbers(problem: Problem, *shape: int) -> Any:
    return jax.ShapeDtypeStruct(shape, problem.dtype)


def _value(problem: Problem, outputs: Array) -> Array:
    return problem.signed(problem.evaluator.value(outputs).astype(problem.dtype))


def value_and_slope(problem: Problem, x: Array, *noise: Array) -> tuple[Array, Array]:
    forward = problem.evaluator.wants_forward_mode(problem.dim)
    forward = not problem.objective.differentiable or (
        forward and problem.objective.code.has_forward_mode
    )

    def value(x: Array) -> tuple[Array, Array]:
        outputs = problem.objective.outputs(problem.encoding.values(x), *noise, guarded=forward)
        return (_value(problem, outputs),) * 2

    return (jax.jacfwd if forward else jax.grad)(value, has_aux=True)(x)[::-1]


def violation_at(problem: Problem, x: Array) -> Any:
    return _violation(problem, _constraints(problem, x))


def _constraints(problem: Problem, x: Array) -> dict[str, Array]:
    return {role: getattr(problem, role)(problem.encoding.values(x)) for role in problem.roles[1:]}


def _violation(problem: Problem, outputs: dict[str, Array]) -> Any:
    excesses = [problem.excess(role, output) for role, output in outputs.items()]
    return sum(excesses[1:], excesses[0]) if excesses else None
