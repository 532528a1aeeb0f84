"""Derivatives of a solution with respect to `args`, closed-over values and the box's bounds.

The search is never differentiated. The value follows the envelope theorem, and the point the
implicit function theorem on the optimality conditions, with the active bounds and constraints.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jax.typing import DTypeLike

from jaxswarm.engine.result import Result
from jaxswarm.inputs.advice import USE_ASK_AND_TELL
from jaxswarm.numerics.geometry import matmul, nonzero
from jaxswarm.numerics.platforms import full_precision
from jaxswarm.problem.problem import Problem
from jaxswarm.solver.sensitivity.active_set import active_set, constraints, in_x, lagrangian


@jax.jit
def make_differentiable(problem: Problem, result: Result) -> Result:
    """The same numbers, with derivatives. The best run is apart, so no failed run can taint it."""

    def attach(
        x: Array, fun: Array, violation: Array, success: Array
    ) -> tuple[Array, Array, Array]:
        layout = problem.encoding.layout
        values = layout.flatten(x)
        if not layout.permutation:
            values = _minimizer(problem, values.astype(problem.dtype), success)
        fun = _minimum(problem, values, fun, success)
        return problem.encoding.typed(values), fun, _unsupported(problem, violation, ~success)

    runs, history = result.runs, result.runs.history
    if history is not None:
        history = jax.tree.map(
            lambda leaf: _unsupported(problem, leaf, True) if _is_float(leaf) else leaf, history
        )
    x, fun, violation = jax.vmap(attach)(runs.x, runs.fun, runs.violation, runs.success)
    runs = dataclasses.replace(runs, x=x, fun=fun, violation=violation, history=history)
    x, fun, violation = attach(result.x, result.fun, result.violation, result.success)
    return dataclasses.replace(result, x=x, fun=fun, violation=violation, runs=runs)


@jax.custom_jvp
def refusing_search_derivatives(of_problem: Any, of_search: Any, fun: Array) -> Array:
    """`fun`. The optimum does not depend on how it was found, but a search's progress does."""
    return fun


def _refusing_jvp(primals: Any, tangents: Any) -> Any:
    moves = [any(not isinstance(t, SymbolicZero) for t in jax.tree.leaves(p)) for p in tangents[:2]]
    if moves == [False, True]:
        raise TypeError(USE_ASK_AND_TELL)
    tangent = tangents[2]
    return primals[2], jnp.zeros_like(primals[2]) if isinstance(tangent, SymbolicZero) else tangent


refusing_search_derivatives.defjvp(_refusing_jvp, symbolic_zeros=True)


def _is_float(leaf: Array) -> bool:
    return bool(jnp.issubdtype(jax.typeof(leaf).dtype, jnp.floating))


def _along(problem: Problem, tangent: Problem) -> Callable[[Callable[[Problem], Any]], Any]:
    """The derivative of a function of the problem, along the leaves that really move."""
    if problem.on_host:
        raise TypeError("a solve with js.host cannot be differentiated: JAX cannot see into it")
    if problem.noisy:
        raise TypeError("a solve with noisy=True cannot be differentiated")
    leaves, structure = jax.tree.flatten(problem)
    moving = {
        index: leaf
        for index, leaf in enumerate(jax.tree.leaves(tangent))
        if not isinstance(leaf, SymbolicZero) and _is_float(leaves[index])
    }

    def derivative(fun: Callable[[Problem], Any]) -> Any:
        def moved(chosen: dict[int, Any]) -> Any:
            return fun(
                jax.tree.unflatten(
                    structure, [chosen.get(i, leaf) for i, leaf in enumerate(leaves)]
                )
            )

        at = {index: leaves[index] for index in moving}
        if problem.objective.differentiable and jax.eval_shape(moved, at).shape == ():
            gradients = jax.grad(moved)(at)  # code with a `custom_vjp` has no forward mode
            return jnp.asarray(
                sum(jnp.sum(gradients[i] * moving[i]) for i in moving), problem.dtype
            )
        return jax.jvp(moved, (at,), (moving,))[1]

    return derivative


def _refused(success: Array, dtype: DTypeLike) -> Array:
    """A factor for derivatives: 1, or NaN where there is no true answer."""
    return jnp.where(success, 1, jnp.nan).astype(dtype)


@jax.custom_jvp
def _minimum(problem: Problem, values: Array, fun: Array, success: Array) -> Array:
    return fun


def _minimum_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    problem, values, _, success = primals
    along = _along(problem, tangents[0])
    bounds_move = not all(
        isinstance(t, SymbolicZero) for t in jax.tree.leaves(tangents[0].encoding)
    )
    if problem.encoding.layout.continuous.any() and (problem.constrained or bounds_move):
        active = active_set(problem, values)
        push = in_x(lagrangian, problem, values, active.multipliers)
        push = jnp.where(active.at_lower | active.at_upper, push, 0)
        change = along(lambda p: lagrangian(p, values, active.multipliers))
        if bounds_move:
            change += jnp.sum(push * along(active.bounds))
        change = problem.signed(change)
    else:
        change = along(lambda p: p.objective(values))
    return _minimum(*primals), change * _refused(success, change.dtype)


@jax.custom_jvp
def _minimizer(problem: Problem, values: Array, success: Array) -> Array:
    return values


def _minimizer_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    problem, _, success = primals
    along, values = _along(problem, tangents[0]), _minimizer(*primals)
    active = active_set(problem, values)
    dim, kept = problem.dim, jnp.concatenate([active.free, active.binding])

    def conditions(problem: Problem, unknowns: Array) -> Array:
        point, multipliers = unknowns[:dim], unknowns[dim:]
        gradient = in_x(lagrangian, problem, point, multipliers)
        return jnp.concatenate([gradient, constraints(problem, point)])

    unknowns = jnp.concatenate([values, active.multipliers])
    matrix = jnp.where(kept[:, None], jax.jacfwd(conditions, 1)(problem, unknowns), 0)
    dragged = along(active.bounds)
    forcing = jnp.where(kept, along(lambda p: conditions(p, unknowns)), 0)
    forcing += matmul(jnp.nan_to_num(matrix[:, :dim], posinf=0.0, neginf=0.0), dragged)
    identity = jnp.eye(len(kept), dtype=matrix.dtype)
    inverse, regular = _invert(jnp.where(kept[:, None] & kept[None], matrix, identity))
    change = dragged - matmul(inverse[:dim], forcing)
    return values, change * _refused(success & regular, change.dtype)


def _invert(matrix: Array) -> tuple[Array, Array]:
    """The inverse of a symmetric matrix, and whether it is far enough from singular to trust."""
    scale = jnp.ones(len(matrix), matrix.dtype)
    for _ in range(4):  # equilibrate, so that the variables' units do not count as singularity
        scale /= jnp.sqrt(nonzero(jnp.max(jnp.abs(matrix * jnp.outer(scale, scale)), axis=1)))
    scaling = jnp.outer(scale, scale)
    inverse = jnp.linalg.inv(matrix * scaling)
    return inverse * scaling, jnp.max(jnp.abs(inverse)) < 0.1 / jnp.finfo(matrix.dtype).eps


@jax.custom_jvp
def _unsupported(problem: Problem, output: Array, where: Array) -> Array:
    """An output whose derivative is NaN where `where` holds, and 0 elsewhere."""
    return output


def _unsupported_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    problem, output, where = primals
    moved = _along(problem, tangents[0])(
        lambda p: sum(jnp.sum(leaf) for leaf in jax.tree.leaves(p) if _is_float(leaf))
    )
    factor = jnp.broadcast_to(jnp.where(where, jnp.nan, 0), output.shape).astype(output.dtype)
    return output, factor * moved.astype(output.dtype)


def _in_full_precision(rule: Callable[..., Any]) -> Callable[..., Any]:
    """The objective's own derivative rules are traced only inside ours."""

    def precise(primals: Any, tangents: Any) -> Any:
        with full_precision():
            return rule(primals, tangents)

    return precise


_minimum.defjvp(_in_full_precision(_minimum_jvp), symbolic_zeros=True)
_minimizer.defjvp(_in_full_precision(_minimizer_jvp), symbolic_zeros=True)
_unsupported.defjvp(_unsupported_jvp, symbolic_zeros=True)
