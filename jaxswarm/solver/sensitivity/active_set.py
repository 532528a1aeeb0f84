"""Which bounds and constraints hold a solution in place.

A search ends near a solution, and perhaps just short of a bound that holds there. So the question
is put to the problem's quadratic model at that point: what is active where the model is least?
Distance alone cannot tell, as it means nothing without the objective's gradient and curvature.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.numerics import quadratic
from jaxswarm.numerics.geometry import matmul, nonzero, norm
from jaxswarm.problem.problem import Problem

_STEPS = 60
_FAR = 1e8  # in Newton steps; a bound beyond it might as well be open


def in_x(fun: Callable[..., Array], problem: Problem, *rest: Array) -> Array:
    """The derivative in the point: in reverse mode, or forward for code that has only that."""
    return (jax.jacrev if problem.differentiable else jax.jacfwd)(fun, 1)(problem, *rest)


def constraints(problem: Problem, values: Array) -> Array:
    """The inequalities, then the equalities."""
    parts = [f(values) for f in (problem.inequality, problem.equality) if f is not None]
    return jnp.concatenate([jnp.zeros(0, problem.dtype), *parts])


def lagrangian(problem: Problem, values: Array, multipliers: Array) -> Array:
    value = problem.signed(problem.objective(values))
    return value + jnp.sum(multipliers * constraints(problem, values))


class Active(NamedTuple):
    at_lower: Array
    at_upper: Array
    free: Array
    binding: Array
    multipliers: Array

    def bounds(self, problem: Problem) -> Array:
        encoding = problem.encoding
        return jnp.where(self.at_lower, encoding.least, jnp.where(self.at_upper, encoding.most, 0))


def active_set(problem: Problem, values: Array) -> Active:
    encoding, dim, real = problem.encoding, problem.dim, problem.encoding.layout.continuous
    residual = constraints(problem, values)
    count = len(residual)
    equal = jnp.arange(count) >= (0 if problem.inequality is None else problem.inequality.size)
    gradient = in_x(lagrangian, problem, values, jnp.zeros_like(residual))
    # An infinite gradient, as of a square root at 0, needs no model.
    held = (encoding.least == encoding.most) | ~jnp.isfinite(gradient)
    moving = ~held & real
    gradient = jnp.where(moving, gradient, 0)
    jacobian = jnp.where(moving[None], jnp.nan_to_num(in_x(constraints, problem, values)), 0)
    width = jnp.minimum(encoding.most - encoding.least, 1e6 * (1 + jnp.abs(values)))

    def solve_model(multipliers: Array) -> tuple[Array, Array, Array]:
        """What is active, the rows' multipliers, and the variables' units."""
        hessian = jax.jacfwd(lambda x: in_x(lagrangian, problem, x, multipliers))(values)
        hessian = jnp.where(moving[:, None] & moving[None] & jnp.isfinite(hessian), hessian, 0)
        # Along a straight line the model must still have a minimizer, beyond the box.
        pushes = jnp.abs(gradient) + matmul(jnp.abs(multipliers), jnp.abs(jacobian))
        floor = pushes / nonzero(2 * width)
        curvature = jnp.abs(jnp.diagonal(hessian)) + floor
        least = jnp.max(curvature * width**2) * 1e-3 / nonzero(width) ** 2
        unit = nonzero(jnp.where(curvature > 0, curvature, least)) ** -0.5
        sizes, axes = jnp.linalg.eigh(hessian * jnp.outer(unit, unit))
        convex = matmul(axes * jnp.abs(sizes)[None], axes.T)
        own = jnp.where(curvature > 0, floor * unit**2, 1) + 10 * jnp.finfo(unit.dtype).eps
        rows = jacobian * unit[None]
        lengths = nonzero(norm(rows))
        missed = jnp.where(equal, jnp.abs(residual), jnp.maximum(residual, 0)) / lengths
        reach = jnp.maximum(norm(gradient * unit), jnp.max(missed, initial=0))
        reach = jnp.maximum(
            reach, jnp.finfo(unit.dtype).eps * norm(jnp.where(moving, values, 0) / unit)
        )
        reach = nonzero(reach)
        below, above = (
            jnp.where(moving, jnp.minimum(jnp.abs(bound - values) / unit / reach, _FAR), 1)
            for bound in (encoding.least, encoding.most)
        )
        found = quadratic.minimize(
            convex + jnp.diag(own),
            gradient * unit / reach,
            rows / lengths[:, None],
            jnp.maximum(residual / lengths / reach, -_FAR),
            equal,
            (-below, above),
            _STEPS,
        )
        return found.multipliers > found.slacks, found.multipliers[:count] * reach / lengths, unit

    holds, multipliers, unit = solve_model(jnp.zeros_like(residual))
    for _ in range(2 * problem.constrained):  # their curvature counts once their weight is known
        holds, multipliers, unit = solve_model(multipliers)
    binding = (equal | holds[:count]) & (norm(jacobian) > 0)
    at_upper, at_lower = (moving & side for side in holds[count:].reshape(2, dim))
    free = moving & ~at_lower & ~at_upper
    if problem.constrained:
        rows = jnp.where(binding[:, None] & free[None], jacobian * unit[None], 0)
        lengths = nonzero(norm(rows))
        inverse = jnp.linalg.pinv(rows / lengths[:, None]) / lengths[None]
        multipliers = jnp.where(binding, -matmul(jnp.where(free, gradient * unit, 0), inverse), 0)
    pushed_up = in_x(lagrangian, problem, values, multipliers) < 0
    nearer_top = encoding.most - values < values - encoding.least
    top = jnp.where(encoding.least == encoding.most, pushed_up, nearer_top)
    return Active(
        at_lower | (held & real & ~top), at_upper | (held & real & top), free, binding, multipliers
    )
