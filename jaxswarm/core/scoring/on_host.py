"""Scoring a batch of positions where some of the functions are on the host."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.scoring.quantities import VALUE, Quantity
from jaxswarm.problem.problem import Problem


class HostScores:
    """The scores are gathered one role at a time."""

    def __init__(
        self, problem: Problem, rows: Array, noise: Any = (), quantity: Quantity[Any] = VALUE
    ) -> None:
        self._problem, self._values, self._noise = problem, problem.encoding.values(rows), noise
        self._shown = quantity.joins
        self.value = self.violation = jnp.zeros(len(rows), problem.dtype)
        self.outputs: dict[str, Array] = {}  # by role
        self.new: Any = True  # false for a point that the host already knew
        #: The roles that are not screens. Traced ones come first, so that a point's score is
        #: complete when its last host function returns.
        self.paid = [role for role in problem.roles if role not in problem.screens]
        self.paid.sort(key=problem.host_roles.__contains__)

    def add(self, roles: list[str], active: Array) -> Array:
        """Score the active rows, and return `active` after it has passed each host function."""
        problem = self._problem
        for role in roles:
            if role in problem.host_roles:
                known, last = (self.value, self.violation), role == self.paid[-1]
                score, active, self.outputs[role], new = getattr(problem, role).scores(
                    role, last, self._values, active, known, problem.remembers, role in self._shown
                )
                self.new = new if last else self.new
            else:
                score = self._traced(role, active)
            if role == "objective":
                self.value = score
            else:
                self.violation += score
        return active

    def _traced(self, role: str, active: Array) -> Array:
        problem, is_objective = self._problem, role == "objective"
        self.outputs[role] = outputs = problem.map_active(
            lambda problem, point: getattr(problem, role).outputs(*point),
            (self._values, *self._noise * is_objective),
            active,
        )
        if is_objective:
            return problem.evaluator.value(outputs).astype(problem.dtype)
        return jax.vmap(functools.partial(problem.excess, role))(outputs)
