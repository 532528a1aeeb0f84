"""Computing the objective and the constraints at a batch of positions, for the gate."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit.repair import along_surface, can_repair, is_on_surface, repair
from jaxswarm.numerics.geometry import matmul
from jaxswarm.numerics.platforms import full_precision
from jaxswarm.problem.hosted.function import HostFunction
from jaxswarm.problem.problem import ROLES, Problem, StandIn
from jaxswarm.problem.requests import request


class Linearization(NamedTuple):
    """The constraints are the inequalities and then the equalities."""

    gradient: Array
    constraints: Array
    jacobian: Array


class GaussNewton(NamedTuple):
    """A fit's gradient, and its Hessian without the residuals' own curvature."""

    gradient: Array
    hessian: Array

    @classmethod
    def of(cls, loss: Any, residuals: Array, slopes: Array) -> "GaussNewton":
        """`slopes` has a row for each variable."""
        roots = jnp.sqrt(loss.weights(residuals)).astype(slopes.dtype)
        slopes *= roots[None]
        return cls(2 * matmul(slopes, roots * residuals), 2 * matmul(slopes, slopes.T))


def with_slopes(fun: Any, x: Array) -> tuple[Array, Array]:
    """A vector function's value, and a row of its derivatives for each variable."""
    along = jax.vmap(lambda way: jax.jvp(fun, (x,), (way,)), out_axes=(None, 0))
    return along(jnp.eye(len(x), dtype=x.dtype))


def _with_shared_slopes(fun: Any, x: Array) -> tuple[Array, Array]:
    """Like `with_slopes`, where XLA would compute each sine again for each variable. What the rows
    share is stored, and in a loop that would be every step.
    """
    value, along = jax.linearize(fun, x)
    return value, jax.vmap(lax.optimization_barrier(along))(jnp.eye(len(x), dtype=x.dtype))


@dataclass(frozen=True)
class Assessment:
    """What is wanted at each position of a problem in JAX.

    `derivatives` is None, "gradient" (of the value, or of the violation where there is any), the
    values of the "constraints", or their "linearization"; for a function with several outputs also
    "outputs", with their "jacobian", or a fit's "gauss_newton".
    `repairs` first moves the positions onto the equalities.
    """

    derivatives: str | None
    repairs: bool

    def __call__(self, problem: Problem, rows: Array, active: Array, *noise: Array) -> Any:
        """The moved rows or None, the values, the violations or None, and the derivatives."""
        if isinstance(problem.objective, StandIn):
            return request(self, self.like(problem, rows), rows, active, *noise)
        with full_precision():  # a custom derivative rule is traced only now
            return self._computed(problem, rows, active, noise)

    def _computed(self, problem: Problem, rows: Array, active: Array, noise: Any) -> Any:
        moved = problem.map_active(repair, rows, active) if self.repairs else None
        rows = rows if moved is None else moved
        if self.derivatives is not None:
            one = _KINDS[self.derivatives]
            value, violation, slopes = problem.map_active(one, (rows, *noise), active)
        else:
            values, slopes = problem.encoding.values(rows), None
            value, *excesses = (
                _traced_scores(problem, role, values, active, noise) for role in _roles(problem)
            )
            value, violation = problem.signed(value), _total(excesses)
        if problem.exact_equalities and can_repair(problem):
            loose = (violation == 0) & ~problem.map_active(is_on_surface, rows, active)
            violation = jnp.where(loose, inexact(problem), violation)
        return moved, value, violation, slopes

    def like(self, problem: Problem, rows: Array) -> Any:
        def each(*shape: int) -> Any:
            return jax.ShapeDtypeStruct((len(rows), *shape), rows.dtype)

        derivatives = each(problem.dim) if self.derivatives else None
        count = sum(function.size for function in problem.functions[1:])
        if self.derivatives == "constraints":
            derivatives = each(count)
        elif self.derivatives == "linearization":
            derivatives = Linearization(each(problem.dim), each(count), each(count, problem.dim))
        elif self.derivatives == "gauss_newton":
            derivatives = GaussNewton(each(problem.dim), each(problem.dim, problem.dim))
        elif self.derivatives == "outputs":
            derivatives = each(problem.objective.size)
        elif self.derivatives == "jacobian":
            derivatives = each(problem.objective.size), each(problem.objective.size, problem.dim)
        moved = each(problem.dim) if self.repairs else None
        return moved, each(), each() if problem.constrained else None, derivatives


def inexact(problem: Problem) -> Any:
    """The violation of a point that is within the tolerance, where equalities are to be exact."""
    return 4 * jnp.finfo(problem.dtype).tiny


def within_tolerance(problem: Problem, violation: Array) -> Array:
    """The violation as the caller sees it, to whom a point within the tolerance is feasible."""
    return jnp.where(violation == inexact(problem), 0, violation)


def _roles(problem: Problem) -> list[str]:
    return [role for role in ROLES if getattr(problem, role) is not None]


def _total(excesses: list[Array]) -> Any:
    return sum(excesses[1:], excesses[0]) if excesses else None


def _traced_scores(problem: Problem, role: str, values: Array, active: Array, noise: Any) -> Array:
    def one(problem: Problem, point: tuple[Array, ...]) -> Array:
        if role == "objective":
            return problem.objective(*point)
        return problem.excess(role, getattr(problem, role)(point[0]))

    return problem.map_active(one, (values, *noise), active)


def _value_at(problem: Problem, position: Array, *noise: Array) -> Array:
    values = problem.encoding.values(position)
    return problem.signed(problem.objective(values, *noise))


def _outputs_at(problem: Problem, position: Array) -> dict[str, Array]:
    values = problem.encoding.values(position)
    return {role: getattr(problem, role)(values) for role in _roles(problem)[1:]}


def _violation(problem: Problem, outputs: dict[str, Array]) -> Array:
    return _total([problem.excess(role, output) for role, output in outputs.items()])


def _with_gradient(problem: Problem, point: tuple[Array, ...]) -> tuple[Array, Any, Array]:
    value, slope = jax.value_and_grad(_value_at, 1)(problem, *point)
    if not problem.constrained:
        return value, None, slope
    if can_repair(problem):
        slope = along_surface(problem, point[0], slope)
    violation, way_out = jax.value_and_grad(lambda x: _violation(problem, _outputs_at(problem, x)))(
        point[0]
    )
    return value, violation, jnp.where(violation > 0, way_out, slope)


def _with_constraints(problem: Problem, point: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    value, outputs = _value_at(problem, *point), _outputs_at(problem, point[0])
    return value, _violation(problem, outputs), jnp.concatenate(list(outputs.values()))


def _linearized(problem: Problem, point: tuple[Array, ...]) -> tuple[Array, Array, Linearization]:
    def constraints(position: Array) -> tuple[Array, tuple[Array, Array]]:
        outputs = _outputs_at(problem, position)
        joined = jnp.concatenate(list(outputs.values()))
        return joined, (joined, _violation(problem, outputs))

    value, slope = jax.value_and_grad(_value_at, 1)(problem, *point)
    jacobian, (joined, violation) = jax.jacrev(constraints, has_aux=True)(point[0])
    return value, violation, Linearization(slope, joined, jacobian)


def _outputs(problem: Problem, point: tuple[Array, ...]) -> tuple[Array, Any, Array]:
    outputs = problem.objective.outputs(problem.encoding.values(point[0]))
    violation = _violation(problem, _outputs_at(problem, point[0]))
    return problem.objective.loss(outputs).astype(problem.dtype), violation, outputs


def _jacobian(problem: Problem, point: tuple[Array, ...]) -> Any:
    def twice(x: Array) -> tuple[Array, Any]:
        found = _outputs(problem, (x,))
        return found[2], found

    jacobian, (value, violation, outputs) = jax.jacrev(twice, has_aux=True)(point[0])
    return value, violation, (outputs, jacobian)


def _gauss_newton(problem: Problem, point: tuple[Array, ...]) -> Any:
    linearized = _with_shared_slopes if problem.is_straight else with_slopes
    residuals, slopes = linearized(lambda x: _outputs(problem, (x,))[2], point[0])
    value = problem.objective.loss(residuals).astype(problem.dtype)
    return value, None, GaussNewton.of(problem.loss, residuals, slopes)


_KINDS: dict[str, Any] = {"gradient": _with_gradient, "linearization": _linearized}
_KINDS |= {"constraints": _with_constraints}
_KINDS |= {"outputs": _outputs, "jacobian": _jacobian, "gauss_newton": _gauss_newton}


class HostScores:
    """The scores of a batch that has host functions among its own, gathered one role at a time."""

    def __init__(self, problem: Problem, rows: Array, noise: tuple[Array, ...]) -> None:
        self._problem, self._values, self._noise = problem, problem.encoding.values(rows), noise
        self.value = self.violation = jnp.zeros(len(rows), problem.dtype)
        self.outputs: dict[str, Array] = {}  # by role
        self.new: Any = True  # false for a point that the host already knew
        on_host = functools.partial(_is_on_host, problem)
        #: The roles that are not screens. Traced ones come first, so that a point's score is
        #: complete when its last host function returns.
        self.paid = sorted((r for r in _roles(problem) if r not in problem.screens), key=on_host)

    def add(self, roles: list[str], active: Array) -> Array:
        """Score the active rows, and return `active` after it has passed each host function."""
        problem = self._problem
        for role in roles:
            if _is_on_host(problem, role):
                known, last = (self.value, self.violation), role == self.paid[-1]
                score, active, self.outputs[role], new = getattr(problem, role).scores(
                    role, last, self._values, active, known, problem.remembers
                )
                self.new = new if last else self.new
            elif role != "objective":
                self.outputs[role] = problem.map_active(
                    lambda p, x, role=role: getattr(p, role)(x), self._values, active
                )
                score = jax.vmap(functools.partial(problem.excess, role))(self.outputs[role])
            elif problem.objective.loss is not None:
                self.outputs[role] = problem.map_active(
                    lambda p, x: p.objective.outputs(x), self._values, active
                )
                score = problem.objective.loss(self.outputs[role]).astype(problem.dtype)
            else:
                score = _traced_scores(problem, role, self._values, active, self._noise)
            if role == "objective":
                self.value = score
            else:
                self.violation += score
        return active

    def shown(self, derivatives: str | None) -> Array | None:
        """The "outputs" or the "constraints", as in `Assessment`."""
        if derivatives == "constraints":
            return jnp.concatenate([self.outputs[role] for role in _roles(self._problem)[1:]], 1)
        return self.outputs["objective"] if derivatives else None


def _is_on_host(problem: Problem, role: str) -> bool:
    return isinstance(getattr(problem, role), HostFunction)
