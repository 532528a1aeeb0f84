"""The state of one run."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.evaluation import Tally, unpaid
from jaxswarm.core.points import Points
from jaxswarm.problem.problem import Problem


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Best:
    """A point as the user sees it: in the space's structure, with the value in the user's sign."""

    x: Any
    fun: Array
    violation: Array

    @classmethod
    def of(cls, problem: Problem, point: Points) -> "Best":
        violation = jnp.zeros_like(point.value) if point.violation is None else point.violation
        value = point.value
        if problem.screens:
            value = jnp.where(value == unpaid(problem), jnp.inf, value)
        return cls(problem.encoding.decode(point.x), problem.signed(value), violation)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class State:
    """Everything that a run carries from one step to the next."""

    points: Points
    memory: Any
    tally: Tally
    iteration: Array
    converged: Array
    best: Best = None  # type: ignore[assignment]  # inner loops do not pay for decoding it

    @property
    def evaluations(self) -> Array:
        return self.tally.evaluations

    @property
    def population(self) -> Array:
        """The members' positions, `(members, dim)`, in search coordinates: a log-scaled variable
        is its logarithm, an integer is not yet rounded, and a permutation is its sort keys.
        """
        return self.points.x
