"""Moving points onto equality constraints.

A random point never lands on a surface, and ranking by violation alone freezes a swarm wherever it
first touches one. So each point is projected first, by Gauss-Newton steps of least length in
units of the box. This calls the constraint and its Jacobian, never the objective.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.points import select
from jaxswarm.numerics.geometry import matmul, nonzero, norm
from jaxswarm.problem.problem import Problem

_STEPS = 8


def can_repair(problem: Problem) -> bool:
    return problem.equality is not None and problem.equality.differentiable


def _residual(problem: Problem, position: Array) -> Array:
    return problem.equality(problem.encoding.values(position))


def _least_step(jacobian: Array, residual: Array) -> Array:
    """The shortest `step` with `jacobian @ step == residual`, by Gram-Schmidt on the rows.

    A library solver would be called once for each point, which costs far more than the sums.
    """
    lengths = nonzero(norm(jacobian))
    rows, residual = jacobian / lengths[:, None], residual / lengths
    if len(rows) == 1:
        return rows[0] * residual[0]

    def meet(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rows, residual, step = carry
        row, square = rows[index], jnp.sum(rows[index] ** 2)
        # Next to nothing is left of a row that repeats the earlier ones.
        towards = jnp.where(square > 10 * jnp.finfo(row.dtype).eps, row / nonzero(square), 0)
        overlaps = jnp.sum(rows * towards[None], axis=1)
        rest = rows - overlaps[:, None] * row[None], residual - overlaps * residual[index]
        return *rest, step + towards * residual[index]

    return lax.fori_loop(0, len(rows), meet, (rows, residual, jnp.zeros_like(rows[0])))[2]


def repair(problem: Problem, position: Array) -> Array:
    """The iterate with the least residual, which is the start if no step helps."""
    lower, upper = problem.encoding.lower, problem.encoding.upper
    width = problem.encoding.width

    def improve(_: Array, carry: tuple[Array, tuple[Array, Array]]) -> tuple[Array, tuple]:
        x, kept = carry
        residual = _residual(problem, x)
        error = jnp.sum(jnp.abs(residual))
        kept = select(error < kept[1], (x, error), kept)
        jacobian = jnp.nan_to_num(jax.jacrev(_residual, 1)(problem, x) * width[None], posinf=0.0)
        step = _least_step(jacobian, residual)
        blocked = ((x <= lower) & (step > 0)) | ((x >= upper) & (step < 0))
        step = _least_step(jnp.where(blocked[None], 0, jacobian), residual)
        return jnp.clip(x - jnp.nan_to_num(step) * width, lower, upper), kept

    unknown = jnp.asarray(jnp.inf, position.dtype)
    return lax.fori_loop(0, _STEPS + 1, improve, (position, (position, unknown)))[1][0]


def along_surface(problem: Problem, position: Array, gradient: Array) -> Array:
    """The part of a gradient that is tangent to the equality constraints."""
    jacobian = jax.jacrev(_residual, 1)(problem, position)
    return gradient - _least_step(jacobian, matmul(jacobian, gradient))


def is_on_surface(problem: Problem, position: Array) -> Array:
    """Whether the equalities hold as well as the rounding of the position lets them."""
    jacobian = jax.jacrev(_residual, 1)(problem, position)
    sizes = jnp.sum(jnp.abs(jnp.nan_to_num(jacobian) * position[None]), axis=1)
    return jnp.all(
        jnp.abs(_residual(problem, position)) <= 16 * jnp.finfo(position.dtype).eps * sizes
    )
