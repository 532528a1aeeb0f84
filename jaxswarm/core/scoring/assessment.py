"""Scoring a batch of positions where all the functions are in JAX."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.scoring.quantities import VALUE, Quantity, numbers
from jaxswarm.core.scoring.repair import can_repair, is_on_surface, repair
from jaxswarm.numerics.platforms import full_precision
from jaxswarm.problem.problem import Problem, StandIn
from jaxswarm.problem.requests import request


@dataclass(frozen=True)
class Assessment:
    quantity: Quantity[Any] = VALUE
    repairs: bool = False  # whether the positions are first moved onto the equalities

    def __call__(self, problem: Problem, rows: Array, active: Array, *noise: Array) -> Any:
        """The moved rows or None, the values, the violations or None, and what was read."""
        if isinstance(problem.objective, StandIn):
            return request(self, self.like(problem, rows), rows, active, *noise)
        with full_precision():  # a custom derivative rule is traced only now
            moved = problem.map_active(repair, rows, active) if self.repairs else None
            rows = rows if moved is None else moved
            # What is drawn from a key that all points share is then drawn once.
            own, shared = ((), [n[0] for n in noise]) if problem.shares_noise else (noise, [])
            value, violation, found = problem.map_active(
                lambda problem, row: self.quantity.at(problem, *row, *shared), (rows, *own), active
            )
            if problem.exact_equalities and can_repair(problem):
                loose = (violation == 0) & ~problem.map_active(is_on_surface, rows, active)
                violation = jnp.where(loose, inexact(problem), violation)
        return moved, value, violation, found

    def like(self, problem: Problem, rows: Array) -> Any:
        moved = numbers(problem, problem.dim) if self.repairs else None
        violation = numbers(problem) if problem.constrained else None
        one = moved, numbers(problem), violation, self.quantity.like(problem)
        return jax.tree.map(lambda leaf: numbers(problem, len(rows), *leaf.shape), one)


def inexact(problem: Problem) -> Any:
    """The violation of a point that is within the tolerance, where equalities are to be exact."""
    return 4 * jnp.finfo(problem.dtype).tiny


def within_tolerance(problem: Problem, violation: Array) -> Array:
    """The violation as the caller sees it, to whom a point within the tolerance is feasible."""
    return jnp.where(violation == inexact(problem), 0, violation)
