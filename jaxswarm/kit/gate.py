"""The one way to the objective.

The gate keeps each point in the box, decodes it, turns NaN into the last rank, scores the
constraints, counts the evaluation against the budget, and keeps the best point so far.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit.points import Points
from jaxswarm.kit.repair import along_surface, can_repair, repair
from jaxswarm.numerics.arrays import default_int
from jaxswarm.numerics.ranking import first_true, indices
from jaxswarm.problem.host import HostFunction
from jaxswarm.problem.problem import Problem


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tally:
    best: Points
    evaluations: Array

    @classmethod
    def empty(cls, problem: Problem) -> "Tally":
        centre = problem.encoding.lower / 2 + problem.encoding.upper / 2
        worst = jnp.asarray(jnp.inf, problem.dtype)
        best = Points(jnp.asarray(centre), worst, worst if problem.constrained else None)
        return cls(best, jnp.zeros((), default_int()))

    def add(self, best: Points, evaluations: Any) -> "Tally":
        return Tally(self.best.improved_by(best), self.evaluations + evaluations)


def confine(problem: Problem, x: Array) -> Array:
    """The nearest position in the box. NaN goes to the lower limit."""
    lower, upper = (
        jnp.broadcast_to(limit, x.shape)
        for limit in (problem.encoding.lower, problem.encoding.upper)
    )
    x = jnp.where(x > lower, x, lower)
    return jnp.where(x < upper, x, upper)


def evaluate(
    problem: Problem,
    tally: Tally,
    limit: Array | None,
    x: Array,
    where: Array | None = None,
    *,
    gradient: bool = False,
    as_given: bool = False,
) -> tuple[Tally, Points, Any]:
    """Score `(..., dim)` positions where `where` holds, in order, until the count reaches `limit`.

    The others rank last and are not counted. With `gradient`, also return the gradient of the
    value, or of the violation at an infeasible point; with its value it counts once. `as_given`
    leaves the points off the equality constraints.
    """
    if x.shape[-1:] != (problem.dim,):
        raise ValueError(f"positions must have shape (..., {problem.dim}), not {x.shape}")
    shape = x.shape[:-1]
    rows = confine(problem, x.astype(problem.dtype)).reshape(-1, problem.dim)
    active, count = _admit(tally, limit, where, shape)
    if can_repair(problem) and not as_given:
        rows = problem.map_active(repair, rows, active)
    if gradient:
        value, violation, slopes = problem.map_active(_score_with_gradient, rows, active)
    else:
        (value, violation, active), slopes = _score(problem, rows, active), None
    if problem.host_calls:
        # The next evaluation's mask depends on this count, so host calls keep their order.
        count = jnp.sum(active, dtype=tally.evaluations.dtype)
    usable = active & (value < jnp.inf)
    if violation is not None:
        usable &= violation < jnp.inf
    points = Points(rows, value, violation).only(usable)
    slopes = None if slopes is None else slopes.reshape(x.shape)
    return tally.add(points.best(), count), points.reshape(*shape), slopes


def _admit(
    tally: Tally, limit: Array | None, where: Array | None, shape: tuple[int, ...]
) -> tuple[Array, Any]:
    """Which lanes are evaluated, flat, and how many."""
    dtype, size = tally.evaluations.dtype, math.prod(shape)
    active = jnp.ones(shape, bool) if where is None else jnp.broadcast_to(where, shape)
    count = size if where is None else jnp.sum(active, dtype=jnp.int32).astype(dtype)
    if limit is None:
        return active.reshape(-1), count
    allowance = jnp.clip(limit - tally.evaluations, 0, size).astype(jnp.int32)
    admitted = (
        indices(size) < allowance if where is None else first_true(active, allowance).reshape(-1)
    )
    return admitted, jnp.minimum(count, allowance.astype(dtype))


def _score(problem: Problem, rows: Array, active: Array) -> tuple[Array, Array | None, Array]:
    """The values, the violations, and `active` after it has passed through each host function."""
    values, scores = problem.encoding.values(rows), {}

    def one(role: str, problem: Problem, point: Array) -> Array:
        function = getattr(problem, role)
        if role == "objective":
            return function(point, among=len(rows))
        return problem.excess(function, point)

    for role in ("objective", "inequality", "equality"):
        function = getattr(problem, role)
        if isinstance(function, HostFunction):
            scores[role], active = function.scores(values, active, problem.dtype)
        elif function is not None:
            scores[role] = problem.map_active(functools.partial(one, role), values, active)
    value, *excesses = scores.values()
    return problem.signed(value), sum(excesses[1:], excesses[0]) if excesses else None, active


def _score_with_gradient(problem: Problem, position: Array) -> tuple[Array, Array | None, Array]:
    functions: list[Any] = problem.functions  # all traced, or there would be no gradient
    objective, *constraints = functions
    decode = problem.encoding.values

    def value_at(position: Array) -> Array:
        return problem.signed(objective(decode(position)))

    def violation_at(position: Array) -> Any:
        return sum(problem.excess(c, decode(position)) for c in constraints)

    value, slope = jax.value_and_grad(value_at)(position)
    if not constraints:
        return value, None, slope
    if can_repair(problem):
        slope = along_surface(problem, position, slope)
    violation, way_out = jax.value_and_grad(violation_at)(position)
    return value, violation, jnp.where(violation > 0, way_out, slope)
