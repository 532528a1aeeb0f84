"""Evaluation: the one path to the objective.

It keeps each point in the box, decodes it, turns NaN into the last rank, scores the
constraints, counts the evaluation against the budget, and keeps the best point so far.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.points import Points
from jaxswarm.core.scoring.assessment import Assessment
from jaxswarm.core.scoring.on_host import HostScores
from jaxswarm.core.scoring.quantities import VALUE, Quantity
from jaxswarm.core.scoring.repair import can_repair, repair
from jaxswarm.numerics.arrays import default_int
from jaxswarm.numerics.random import Draws
from jaxswarm.numerics.ranking import first_true, indices
from jaxswarm.problem.host.function import HostFunction
from jaxswarm.problem.problem import Problem


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tally:
    best: Points
    evaluations: Array

    @classmethod
    def empty(cls, problem: Problem) -> "Tally":
        lower, upper = problem.encoding.region
        centre = lower / 2 + upper / 2
        worst = jnp.asarray(jnp.inf, problem.dtype)
        best = Points(jnp.asarray(centre), worst, worst if problem.constrained else None)
        return cls(best, jnp.zeros((), default_int()))

    def add(self, best: Points, evaluations: ArrayLike) -> "Tally":
        return Tally(self.best.improved_by(best), self.evaluations + evaluations)


def unpaid(problem: Problem) -> Any:
    """The value of a point that a constraint ruled out before the objective was called."""
    return jnp.finfo(problem.dtype).max


def has_value(problem: Problem, points: Points) -> Array:
    """Whether the objective was called there, and did not fail."""
    return points.value < unpaid(problem)


def has_failed(problem: Problem, points: Points) -> Array:
    """Whether a point may lack its value by chance, so that this says nothing of its place."""
    return problem.may_fail & ~points.scored


def confine(problem: Problem, x: Array) -> Array:
    """The nearest position in the box. NaN goes to the lower bound; a periodic variable wraps."""
    lower, upper = (
        jnp.broadcast_to(bound, x.shape)
        for bound in (problem.encoding.lower, problem.encoding.upper)
    )
    if (cycle := problem.encoding.cycle) is not None:
        x = jnp.where((x > lower) & (x < upper), x, cycle.wrapped(x))
    x = jnp.where(x > lower, x, lower)
    return jnp.where(x < upper, x, upper)


def evaluate(
    problem: Problem,
    tally: Tally,
    limit: Array | None,
    x: Array,
    where: Array | None = None,
    *,
    quantity: Quantity[Any] = VALUE,
    as_given: bool = False,
    draws: Draws | None = None,
) -> tuple[Tally, Points, Any]:
    """Score `(..., dim)` positions where `where` holds, in order, until the count reaches `limit`.

    The others rank last and are not counted. The `quantity` comes back last. `as_given` leaves the
    points off the equality constraints. `draws` give a noisy objective its keys.
    """
    if x.shape[-1:] != (problem.dim,):
        raise ValueError(f"positions must have shape (..., {problem.dim}), not {x.shape}")
    shape = x.shape[:-1]
    rows = confine(problem, x.astype(problem.dtype)).reshape(-1, problem.dim)
    active, count = _admit(tally, limit, where, shape)
    repairs = can_repair(problem) and not as_given and quantity.repairs
    noise: tuple[Array, ...] = ()
    if problem.noisy and not isinstance(problem.objective, HostFunction):
        keys = 1 if problem.shares_noise else len(rows)
        words = (draws or Draws.from_key(0, problem.dtype)).words((keys, 2))
        noise = (jnp.broadcast_to(words, (len(rows), 2)),)
    if problem.on_host:
        rows = problem.map_active(repair, rows, active) if repairs else rows
        scores = HostScores(problem, rows, noise, quantity)
        active, paid = _score_on_host(problem, scores, tally, limit, where, active, shape)
        value, violation = problem.signed(scores.value), scores.violation
        value = jnp.where(paid, value, unpaid(problem))
        found = quantity.joined(scores.outputs)
        count = jnp.sum(paid & scores.new, dtype=tally.evaluations.dtype)
    else:
        moved, value, violation, found = Assessment(quantity, repairs)(
            problem, rows, active, *noise
        )
        rows = rows if moved is None else moved
    usable = active & (value < jnp.inf)
    if violation is not None:
        usable &= violation < jnp.inf
    points = Points(rows, value, violation if problem.constrained else None).only(usable)
    found = jax.tree.map(lambda rows: rows.reshape(*shape, *rows.shape[1:]), found)
    # A method often asks for the best of each row too, and XLA then finds those only once.
    leaders = points.reshape(*shape).best().reshape(-1) if len(shape) > 1 else points
    return tally.add(leaders.best(), count), points.reshape(*shape), found


def recall(problem: Problem, tally: Tally, x: Array, values: Array) -> tuple[Tally, Points]:
    """Points whose values the caller knows. They cost nothing, and only constraints are called."""
    rows, active, violation = confine(problem, x), jnp.ones(len(x), bool), None
    if problem.on_host and problem.constrained:
        scores = HostScores(problem, rows)
        scores.add([*problem.screens, *(r for r in scores.paid if r != "objective")], active)
        violation = scores.violation
    elif problem.constrained:
        noise = (jnp.zeros((len(x), 2), jnp.uint32),) * problem.noisy
        violation = Assessment()(problem, rows, active, *noise)[2]
    points = Points(rows, problem.signed(values), violation)
    points = points.only(
        points.scored if violation is None else points.scored & (violation < jnp.inf)
    )
    return tally.add(points.best(), 0), points


def _score_on_host(
    problem: Problem,
    scores: HostScores,
    tally: Tally,
    limit: Array | None,
    where: Array | None,
    active: Array,
    shape: tuple[int, ...],
) -> tuple[Array, Array]:
    """Which rows have a score, and which were paid for.

    The next evaluation's mask depends on the count of these, so host calls keep their order.
    """
    if not problem.screens:
        paid = scores.add(scores.paid, active)
        return paid, paid
    wanted = jnp.broadcast_to(True if where is None else where, shape).reshape(-1) & jnp.any(active)
    wanted = scores.add(problem.screens, wanted)
    screened = scores.violation
    passed = wanted & (screened == 0)
    paid = scores.add(scores.paid, _admit(tally, limit, passed, passed.shape)[0])
    rejected = wanted & ~passed
    scores.violation = jnp.where(rejected, screened, scores.violation)
    return paid | rejected, paid


def _admit(
    tally: Tally, limit: Array | None, where: Array | None, shape: tuple[int, ...]
) -> tuple[Array, ArrayLike]:
    """Which rows are evaluated, flat, and how many."""
    dtype, size = tally.evaluations.dtype, math.prod(shape)
    active = jnp.ones(shape, bool) if where is None else jnp.broadcast_to(where, shape)
    count = size if where is None else jnp.sum(active, dtype=jnp.int32).astype(dtype)
    if limit is None:
        return active.reshape(-1), count
    allowance = jnp.clip(limit - tally.evaluations, 0, size).astype(jnp.int32)
    if where is None or jnp.ndim(where) == 0:  # all or none
        admitted = active.reshape(-1) & (indices(size) < allowance)
    else:
        admitted = first_true(active, allowance).reshape(-1)
    return admitted, jnp.minimum(count, allowance.astype(dtype))
