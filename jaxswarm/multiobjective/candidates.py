"""Points with several values, and the base of the methods that search for a front of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.hooks import Report
from jaxswarm.core.scoring.quantities import Outputs
from jaxswarm.core.status import Status
from jaxswarm.kit import Method, Points, Search
from jaxswarm.multiobjective import dominance
from jaxswarm.numerics.ranking import take
from jaxswarm.problem.problem import Problem


class Candidates(NamedTuple):
    """A failed or masked one has an infinite violation."""

    x: Array
    values: Array  # minimised, along the last axis
    violation: Array

    @classmethod
    def at(cls, search: Search, x: Array, where: Array | None = None) -> "Candidates":
        return cls.of(search, *search.compute(Outputs(), x, where))

    @classmethod
    def of(
        cls, search: Search, points: Points, outputs: Array, whole: bool = False
    ) -> "Candidates":
        """An infeasible one has 0 for its values, unless they are wanted `whole`."""
        violation = jnp.where(points.scored, 0, jnp.inf).astype(search.dtype)
        violation = violation if points.violation is None else points.violation
        values = search.problem.evaluator.signed(outputs)
        known = violation < jnp.inf if whole else violation == 0
        return cls(points.x, jnp.where(known[..., None], values, 0), violation)

    def pick(self, rows: Any) -> "Candidates":
        return jax.tree.map(lambda field: take(field, rows), self)

    def join(self, other: "Candidates") -> "Candidates":
        return jax.tree.map(lambda *fields: jnp.concatenate(fields), self, other)

    def only(self, kept: Array) -> "Candidates":
        return self._replace(violation=jnp.where(kept, self.violation, jnp.inf))

    def within(self, tolerance: Any) -> "Candidates":
        """As if so much violation were none."""
        allowed = (self.violation <= tolerance) & (self.violation < jnp.inf)
        return self._replace(violation=jnp.where(allowed, 0, self.violation))

    def dominates(self, other: "Candidates") -> Array:
        return dominance.dominates(*self[1:], *other[1:])

    def dominators(self) -> Array:
        """How many dominate each one. Of equal ones, the earlier count too."""
        one, other = (jax.tree.map(lambda a, i=i: jnp.expand_dims(a, i), self) for i in (1, 0))
        same = jnp.all(one.values == other.values, axis=-1) & (one.violation == other.violation)
        return jnp.sum(one.dominates(other) | jnp.triu(same, 1), axis=0, dtype=jnp.int32)

    def shown(self, search: Search) -> Points:
        value = jnp.where(self.violation < jnp.inf, self.values[:, 0], jnp.inf)
        return Points(self.x, value, self.violation if search.problem.constrained else None)


class FrontMethod(Method):
    """Its memory has a field `members`, among which the front is."""

    def prepare(self, problem: Problem) -> Problem:
        if problem.evaluator.has_best:
            raise ValueError(f"{type(self).__name__} is for several objectives: use js.pareto")
        return problem

    def report(self, memory: Any) -> Report:
        """Positions, their minimised values, and which are feasible. A run ends by itself only
        when it has evaluated every point of a small space.
        """
        members = memory.members
        return Report(Status.EXHAUSTED, (members.x, members.values, members.violation == 0))


def with_starts(search: Search, x: Array) -> Array:
    """Positions whose first rows are the caller's `x0`."""
    starts = search.algorithm.starts
    if starts is not None and len(starts) > len(x):
        raise ValueError(f"x0 holds {len(starts)} points, more than the population of {len(x)}")
    return x if starts is None else x.at[: len(starts)].set(starts)
