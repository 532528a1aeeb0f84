"""The derivatives that can be asked for. JAX computes each with the value, as one evaluation."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.evaluation import has_value
from jaxswarm.core.points import Points
from jaxswarm.core.scoring.quantities import (
    VALUE,
    Constraints,
    Found,
    Outputs,
    Quantity,
    constraints_at,
    numbers,
    value_of,
    violation_at,
    violation_of,
)
from jaxswarm.core.scoring.repair import along_surface, can_repair
from jaxswarm.numerics.geometry import matmul, nonzero
from jaxswarm.numerics.quadratic import solve_definite
from jaxswarm.problem.problem import Problem


class Linear(NamedTuple):
    gradient: Array
    constraints: Array
    jacobian: Array


class Quadratic(NamedTuple):
    gradient: Array
    hessian: Array


def merit(points: Points, origin: Points) -> Array:
    """What a local search from `origin` lowers: the value, or the violation until that is 0."""
    if points.violation is None:
        return points.value
    value = jnp.where(points.feasible, points.value, jnp.inf)
    return jnp.where(origin.feasible, value, points.violation)


@dataclass(frozen=True)
class Derivative(Quantity[Found]):
    """A quantity that finite differences of some *signals* can give too."""

    #: What the signals need beside the value.
    outputs: ClassVar[Quantity[Any]] = VALUE
    #: Whether noisy values need central differences. A long forward one is mostly curvature.
    is_central_if_noisy: ClassVar[bool] = True
    #: By how many times the noise the curvature should change the value over one step.
    signal_to_noise: ClassVar[float] = 1000

    def signals(self, problem: Problem, points: Points, outputs: Any, centre: Points) -> Array:
        """Along a new last axis. They are not finite at a point that is of no use."""
        return merit(points, centre)[..., None]

    def from_differences(self, problem: Problem, outputs: Any, rows: Array) -> Any:
        """What `at` would give, from a row of the signals' derivatives for each variable."""
        return rows[:, 0]

    def is_noisy(self, signs: Array) -> Array:
        """From a sign of noise in each signal, along the last axis."""
        return signs[..., 0]


@dataclass(frozen=True)
class Gradient(Derivative[Array]):
    """Of the value, or of the violation where there is any."""

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Array]:
        value, gradient = _value_and_gradient(problem, x, *noise)
        if not problem.constrained:
            return value, None, gradient
        if can_repair(problem):
            gradient = along_surface(problem, x, gradient)
        violation, of_violation = jax.value_and_grad(violation_at, 1)(problem, x)
        return value, violation, jnp.where(violation > 0, of_violation, gradient)

    def like(self, problem: Problem) -> jax.ShapeDtypeStruct:
        return numbers(problem, problem.dim)


@dataclass(frozen=True)
class Linearization(Derivative[Linear]):
    """The value's gradient, and the `Constraints` with their Jacobian."""

    repairs: ClassVar[bool] = False
    outputs: ClassVar[Quantity[Any]] = Constraints()
    signal_to_noise: ClassVar[float] = 3

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Linear]:
        def constraints(x: Array) -> tuple[Array, tuple[Array, Array]]:
            outputs = constraints_at(problem, x)
            joined = Constraints().joined(outputs)
            return joined, (joined, violation_of(problem, outputs))

        value, gradient = _value_and_gradient(problem, x, *noise)
        jacobian, (joined, violation) = jax.jacrev(constraints, has_aux=True)(x)
        return value, violation, Linear(gradient, joined, jacobian)

    def like(self, problem: Problem) -> Linear:
        rows, n = Constraints().like(problem), problem.dim
        return Linear(numbers(problem, n), rows, numbers(problem, len(rows), n))

    def signals(self, problem: Problem, points: Points, outputs: Array, centre: Points) -> Array:
        """Where cheap constraints kept the objective from being called, only they count."""
        value = jnp.where(has_value(problem, points), points.value, jnp.inf)
        value = jnp.where(has_value(problem, centre) | ~points.scored, value, 0)
        return jnp.concatenate([value[..., None], outputs], axis=-1)

    def from_differences(self, problem: Problem, outputs: Array, rows: Array) -> Linear:
        return Linear(rows[:, 0], outputs, rows[:, 1:].T)

    def is_noisy(self, signs: Array) -> Array:
        return signs[..., 0] | jnp.all(signs[..., 1:], axis=-1)


@dataclass(frozen=True)
class Jacobian(Quantity[tuple[Array, Array]]):
    """The objective's outputs, and a row of their derivatives for each variable."""

    forward: bool = False  # the mode that suits many outputs

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Any]:
        def outputs_at(x: Array) -> Array:
            return problem.objective.outputs(problem.encoding.values(x), guarded=self.forward)

        axes = jnp.eye(len(x), dtype=x.dtype)
        if not self.forward:
            outputs, back = jax.vjp(outputs_at, x)
            rows = jax.vmap(back)(jnp.eye(len(outputs), dtype=x.dtype))[0].T
        elif problem.is_straight:
            # XLA would compute each sine again for each variable. A loop would store every step.
            outputs, along = jax.linearize(outputs_at, x)
            rows = jax.vmap(lax.optimization_barrier(along))(axes)
        else:
            along = jax.vmap(lambda axis: jax.jvp(outputs_at, (x,), (axis,)), out_axes=(None, 0))
            outputs, rows = along(axes)
        return value_of(problem, outputs), violation_at(problem, x), (outputs, rows)

    def like(self, problem: Problem) -> tuple[jax.ShapeDtypeStruct, ...]:
        size = problem.objective.size
        return numbers(problem, size), numbers(problem, problem.dim, size)


@dataclass(frozen=True)
class GaussNewton(Derivative[Quadratic]):
    """The gradient of a loss of residuals, and its Hessian without their second derivatives."""

    outputs: ClassVar[Quantity[Any]] = Outputs()
    is_central_if_noisy: ClassVar[bool] = False
    signal_to_noise: ClassVar[float] = 2000

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Quadratic]:
        value, violation, (residuals, rows) = Jacobian(forward=True).at(problem, x)
        return value, violation, self.from_differences(problem, residuals, rows)

    def like(self, problem: Problem) -> Quadratic:
        return Hessian().like(problem)

    def signals(self, problem: Problem, points: Points, outputs: Array, centre: Points) -> Array:
        return jnp.where(has_value(problem, points)[..., None], outputs, jnp.inf)

    def from_differences(self, problem: Problem, outputs: Array, rows: Array) -> Quadratic:
        roots = jnp.sqrt(problem.evaluator.weights(outputs)).astype(rows.dtype)
        rows *= roots[None]
        return Quadratic(2 * matmul(rows, roots * outputs), 2 * matmul(rows, rows.T))

    def is_noisy(self, signs: Array) -> Array:
        return jnp.mean(signs, axis=-1) > 0.5


@dataclass(frozen=True)
class Hessian(Quantity[Quadratic]):
    """The value's gradient and its Hessian."""

    convex: bool = False  # whether an indefinite Hessian gets a diagonal that makes it definite

    def at(self, problem: Problem, x: Array, *noise: Array) -> tuple[Array, Any, Quadratic]:
        def gradient_at(x: Array) -> tuple[Array, tuple[Array, Array]]:
            value, gradient = _value_and_gradient(problem, x)
            return gradient, (gradient, value)

        hessian, (gradient, value) = jax.jacfwd(gradient_at, has_aux=True)(x)
        model = Quadratic(gradient, _definite(hessian) if self.convex else hessian)
        return value, violation_at(problem, x), model

    def like(self, problem: Problem) -> Quadratic:
        return Quadratic(numbers(problem, problem.dim), numbers(problem, problem.dim, problem.dim))


def _value_and_gradient(problem: Problem, x: Array, *noise: Array) -> tuple[Array, Array]:
    forward = problem.evaluator.wants_forward_mode(problem.dim)
    forward = not problem.objective.differentiable or (
        forward and problem.objective.code.has_forward_mode
    )

    def value(x: Array) -> tuple[Array, Array]:
        outputs = problem.objective.outputs(problem.encoding.values(x), *noise, guarded=forward)
        return (value_of(problem, outputs),) * 2

    return (jax.jacfwd if forward else jax.grad)(value, has_aux=True)(x)[::-1]


def _definite(hessian: Array) -> Array:
    """By Gershgorin's theorem, it is enough that each diagonal entry outweighs its row."""
    unit = jnp.sqrt(nonzero(jnp.abs(jnp.diagonal(hessian))))
    scaled, eye = hessian / jnp.outer(unit, unit), jnp.eye(len(unit), dtype=hessian.dtype)
    slack = jnp.finfo(hessian.dtype).eps ** 0.5
    is_definite = jnp.all(jnp.isfinite(solve_definite(scaled + slack * eye, unit)))
    outweighing = jnp.diag(jnp.sum(jnp.abs(scaled), axis=1) * unit**2)
    return jnp.where(is_definite, hessian, hessian * (1 - eye) + outweighing)
