"""Small convex quadratic programs, in a fixed number of steps."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import cho_solve

from jaxswarm.numerics.deadlock import in_small_batches
from jaxswarm.numerics.geometry import matmul
from jaxswarm.numerics.ranking import indices, take

_MOST_ELIMINATED = 8


class Solution(NamedTuple):
    """Multipliers and slacks are those of the rows, then the upper bounds, then the lower."""

    step: Array
    multipliers: Array
    slacks: Array


def minimize(
    hessian: Array,
    gradient: Array,
    rows: Array,
    values: Array,
    equal: Array,
    limits: tuple[Array, Array],
    iterations: int,
) -> Solution:
    """The least of `d'Hd / 2 + g'd` with `rows @ d + values <= 0` (0 where `equal`), within bounds.

    It is a primal-dual interior-point method, for a problem that is scaled to be of order 1. Its
    multipliers are damped as in the proximal method, so rows that contradict each other give a
    compromise, and no failure.
    """
    n, m, dtype = len(gradient), len(values), gradient.dtype
    offsets = jnp.concatenate([values, -limits[1], limits[0]])
    sided = jnp.concatenate([~equal, jnp.ones(2 * n, bool)])
    damping, tiny = jnp.finfo(dtype).eps ** 0.6, jnp.finfo(dtype).tiny ** 0.4

    def forward(step: Array) -> Array:
        return jnp.concatenate([jnp.sum(rows * step[None], axis=1), step, -step])

    def backward(forces: Array) -> Array:
        return jnp.sum(rows * forces[:m, None], axis=0) + forces[m : m + n] - forces[m + n :]

    def improve(_: Array, carry: tuple[Solution, Array]) -> tuple[Solution, Array]:
        (step, pull, slack), centring = carry
        goal = jnp.maximum(centring * jnp.sum(pull * slack) / jnp.sum(sided, dtype=dtype), tiny)
        divisor = jnp.where(sided, pull, 1)
        weight = 1 / (slack / divisor + damping)
        miss = forward(step) + offsets + jnp.where(sided, goal / divisor, 0)
        normal = hessian + matmul(rows.T * weight[None, :m], rows)
        normal += jnp.diag(weight[m : m + n] + weight[m + n :])
        force = jnp.sum(hessian * step[None], axis=1) + gradient + backward(pull + weight * miss)
        move = -solve_definite(normal, force)
        more_pull = weight * (forward(move) + miss)
        more_slack = jnp.where(sided, (goal - slack * more_pull) / divisor - slack, 0)
        falls = jnp.maximum(-more_pull / divisor, -more_slack / jnp.where(sided, slack, 1))
        length = 1 / jnp.maximum(jnp.max(jnp.where(sided, falls, 0)) / 0.995, 1)
        changes = zip((step, pull, slack), (move, more_pull, more_slack), strict=True)
        sound = jnp.isfinite(jnp.sum(move) + length)
        moved = Solution(*(jnp.where(sound, old + length * by, old) for old, by in changes))
        return moved, jnp.clip((1 - length) ** 2, 0.01, 0.5)

    slack = jnp.where(sided, jnp.maximum(jnp.abs(offsets), 1), 0)
    start = Solution(
        jnp.zeros_like(gradient), jnp.where(sided, 1 / jnp.maximum(slack, 1), 0), slack
    )
    return lax.fori_loop(0, iterations, improve, (start, jnp.asarray(0.1, dtype)))[0]


def solve_definite(matrix: Array, vector: Array) -> Array:
    """If rounding has left the matrix indefinite, it gives NaN.

    For a few unknowns, Gauss and Jordan's elimination is quicker than LAPACK's three calls.
    """
    count = len(vector)
    if count > _MOST_ELIMINATED:
        return in_small_batches(_by_cholesky, matrix, vector)

    def eliminate(place: Array, rows: Array) -> Array:
        pivot = take(rows, place)
        pivot /= jnp.where(take(pivot, place) > 0, take(pivot, place), jnp.nan)
        others = rows - take(rows.T, place)[:, None] * pivot[None]
        return jnp.where(indices(count)[:, None] == place, pivot[None], others)

    return lax.fori_loop(0, count, eliminate, jnp.column_stack([matrix, vector]))[:, count]


def _by_cholesky(matrix: Array, vector: Array) -> Array:
    return cho_solve((lax.linalg.cholesky(matrix, symmetrize_input=False), True), vector)
