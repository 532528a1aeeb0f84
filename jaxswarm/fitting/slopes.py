"""The residuals and their slopes at one point, in the user's units."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.doors.visits import Visit
from jaxswarm.fitting.errors import Linearized
from jaxswarm.kit.scoring.readings import Jacobian, Outputs
from jaxswarm.numerics import differences
from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.geometry import matmul
from jaxswarm.problem.problem import Problem

_STEP = 1e-4  # of a parameter's size; long enough for a simulator that prints six digits
_ROUNDINGS = 30


class Slopes:
    """Making one starts the compiler, which then works beside the search."""

    def __init__(self, problem: Problem, settings: Any) -> None:
        self._on_host = "objective" in problem.host_roles
        self._axes = problem.encoding.layout.continuous
        self._in_jax = problem.replace(**dict.fromkeys(problem.host_roles))
        # Only a host function must be kept from infeasible points.
        problem = problem if self._on_host else problem.without_constraints()
        self._problem = problem = problem.replace(encoding=problem.encoding.of_values())
        self._is_exact = not self._on_host and problem.objective.code.has_forward_mode
        self._is_exact &= bool(self._axes.any())
        self._step = max(_STEP, float(np.finfo(problem.dtype).eps) ** (1 / 3))
        self._count = 1 if self._is_exact else 1 + 2 * int(self._axes.sum())
        reading: Any = Jacobian(forward=True) if self._is_exact else Outputs()
        self._visit = Visit(problem, reading, self._count, settings)
        #: The calls of a host function so far.
        self.calls: Any = 0

    @property
    def accuracy(self) -> float:
        """The relative error to expect of the slopes."""
        eps = float(np.finfo(self._problem.dtype).eps)
        return _ROUNDINGS * eps if self._is_exact else 10 * self._step**2

    def residuals_at(self, x: np.ndarray) -> Any:
        """None where a constraint keeps the function from being called."""
        _, found, paid = self._visit(np.tile(x, (self._count, 1)), most=1)
        self.calls += paid * self._on_host
        return jax.tree.leaves(found)[0][0] if paid else None

    def at(self, x: Any) -> Linearized:
        sides, equal = _sides(self._in_jax, x)
        if self._is_exact:
            residuals, slopes = self._visit(x[None]).found
            return Linearized(residuals[0], slopes[0], sides)
        encoding, xp = self._problem.encoding, namespace((self._problem, x, sides))
        width = encoding.most - encoding.least
        floor = xp.where(self._in_jax.encoding.layout.log, 0, 1e-3 * xp.nan_to_num(width, posinf=1))
        steps = xp.minimum(self._step * xp.maximum(xp.abs(x), floor), width / 2) * self._axes
        inward, allowed = _within(xp, sides * steps[None], equal)
        probes = differences.around(x + inward * steps, allowed[self._axes] * steps[None])
        points, outputs, paid = self._visit(xp.concatenate([x[None], probes]).astype(x.dtype))
        self.calls += paid * self._on_host
        usable, units = xp.isfinite(outputs[1:]).all(axis=1), xp.where(steps > 0, steps, 1)
        moves, changes = (differences.across(a[0], a[1:], usable) for a in (points.x, outputs))
        inverse = xp.linalg.pinv(moves / units[None], rtol=1e-3) / units[:, None]
        return Linearized(outputs[0], matmul(inverse, changes), sides)


def _within(xp: Any, sides: Any, equal: np.ndarray) -> tuple[Any, Any]:
    """In units of the steps: a move that keeps every probe within the inequalities that hold the
    answer, and the projection onto the equalities.
    """
    lengths = xp.linalg.norm(sides, axis=1, keepdims=True)
    rows = xp.nan_to_num(sides / xp.where(lengths > 0, lengths, 1))
    inward = -2 * xp.sum(xp.linalg.pinv(rows) * ~equal[None], axis=1)
    across = matmul(xp.linalg.pinv(rows[equal]), rows[equal])
    return inward, xp.eye(len(across), dtype=across.dtype) - across


def _sides(problem: Problem, x: Any) -> tuple[Any, np.ndarray]:
    """The slopes of the constraints that JAX can differentiate, and which are equalities."""
    known = [f if f and f.differentiable else None for f in (problem.inequality, problem.equality)]
    equal = np.repeat([False, True], [f.size if f else 0 for f in known])
    return _holding(*known, x) if any(known) else np.zeros((0, len(x)), x.dtype), equal


@jax.jit
def _holding(inequality: Any, equality: Any, x: Array) -> Array:
    rows = []
    if inequality is not None:
        slopes = jax.jacrev(inequality)(x)
        reach = np.finfo(x.dtype).eps ** 0.5 * jnp.sum(jnp.abs(slopes * x[None]), axis=1)
        rows.append(jnp.where((inequality(x) >= -reach)[:, None], slopes, 0))
    return jnp.concatenate(rows if equality is None else [*rows, jax.jacrev(equality)(x)])
