"""Evaluated points, and the one order in which they rank."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.numerics import ranking

Tree = TypeVar("Tree")


def select(condition: Array, chosen: Tree, otherwise: Tree) -> Tree:
    """`where` over a pytree, with the condition on the leading axes of every leaf.

    Args:
        condition: booleans.
        chosen: a pytree, for where they hold.
        otherwise: one of the same structure.

    Returns:
        A pytree of that structure.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> js.kit.select(jnp.array([True, False]), jnp.ones((2, 2)), jnp.zeros((2, 2))).tolist()
        [[1.0, 1.0], [0.0, 0.0]]
    """

    def pick(first: Array, second: Array) -> Array:
        if first is second:
            return first
        extra = max(jnp.ndim(first), jnp.ndim(second)) - jnp.ndim(condition)
        return jnp.where(jnp.reshape(condition, jnp.shape(condition) + (1,) * extra), first, second)

    return jax.tree.map(pick, chosen, otherwise)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Points:
    """Positions with their scores. Less violation ranks first, then the lower value.

    Values are always minimised. A failed or masked evaluation holds +inf, never NaN.

    Attributes:
        x: `(..., dim)` positions, in search coordinates.
        value: `(...)` values.
        violation: `(...)`, or None where the problem has no constraints.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> points = js.kit.Points(jnp.eye(2), jnp.array([1.0, 5]), jnp.array([0.1, 0]))
        >>> float(points.best().value)
        5.0
    """

    x: Array  # (..., dim), in search coordinates
    value: Array  # (...)
    violation: Array | None  # (...), or None where the problem has no constraints

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> "Points":
        if isinstance(index, Array):
            return self._map(lambda field: ranking.take(field, index))
        return self._map(lambda field: field[index])

    def _map(self, change: Callable[[Array], Array]) -> "Points":
        return jax.tree.map(change, self)

    @property
    def keys(self) -> tuple[Array, ...]:
        """The sort keys, most significant first."""
        return (self.value,) if self.violation is None else (self.violation, self.value)

    @property
    def scored(self) -> Array:
        """False where the evaluation failed or was masked."""
        return self.value < jnp.inf

    @property
    def feasible(self) -> Array:
        return self.scored if self.violation is None else self.violation == 0

    def reshape(self, *shape: int) -> "Points":
        axes = self.value.ndim
        return self._map(lambda field: field.reshape(*shape, *field.shape[axes:]))

    def transpose(self) -> "Points":
        return self._map(lambda field: jnp.swapaxes(field, 0, 1))

    def repeat(self, count: int) -> "Points":
        """`count` copies along a new first axis."""
        return self._map(lambda field: jnp.broadcast_to(field, (count, *field.shape)))

    def join(self, *others: "Points") -> "Points":
        return jax.tree.map(lambda *fields: jnp.concatenate(fields), self, *others)

    def put(self, index: Any, points: "Points") -> "Points":
        """A copy with `points` at `index`. An index past the end changes nothing."""
        return jax.tree.map(lambda old, new: old.at[index].set(new, mode="drop"), self, points)

    def only(self, kept: Array) -> "Points":
        """The same positions, with the others ranked last."""
        scores = jax.tree.map(lambda s: jnp.where(kept, s, jnp.inf), (self.value, self.violation))
        return Points(self.x, *scores)

    def beats(self, other: "Points") -> Array:
        return ranking.precedes(self.keys, other.keys)

    def improved_by(self, candidates: "Points") -> "Points":
        """Each point, or its candidate where that is strictly better."""
        return select(candidates.beats(self), candidates, self)

    def argbest(self) -> Array:
        """The index of the best along the last axis of the scores; the first of equals."""
        return ranking.least(self.keys)[1]

    def argworst(self, among: Array) -> Array:
        """The index of the worst point in the mask `among`."""
        negated = jax.tree.map(jnp.negative, (self.value, self.violation))
        return Points(self.x, *negated).only(among).argbest()

    def best(self) -> "Points":
        """The best along the last axis of the scores."""
        if self.value.ndim > 1:
            return jax.vmap(Points.best)(self)
        (*violation, value), place = ranking.least(self.keys)
        return Points(ranking.take(self.x, place), value, violation[0] if violation else None)

    def argbest_in_groups(self, groups: Array, count: int) -> tuple[Array, Array]:
        """The index of each group's best point, and whether the group has any."""
        leading = ranking.leads_group(self.keys, groups, count)
        places = jnp.where(leading, ranking.indices(len(self)), len(self))
        first = ranking.least_in_groups(places, groups, count, len(self))
        return first, first < len(self)

    def ranks(self) -> Array:
        return ranking.ranks(*self.keys)

    def order(self) -> Array:
        return ranking.order(*self.keys)

    def sorted(self) -> "Points":
        return self[self.order()]

    def costs(self) -> Array:
        """Finite numbers in the points' order, for methods that do arithmetic on values.

        An infeasible point costs the worst feasible value plus its violation (Deb's rule), and a
        failed one as much as the worst. Sums and differences of two costs cannot overflow.
        """
        limit = jnp.finfo(self.value.dtype).max / 8
        costs = jnp.clip(self.value, -limit, limit)
        if self.violation is not None:
            excess = jnp.minimum(self.violation, limit)
            costs = jnp.where(self.feasible, costs, _worst(costs, self.feasible) + excess)
        return jnp.where(self.scored, costs, _worst(costs, self.scored))

    def merits(self) -> Array:
        """Min-max scaled costs: 1 for the best, 0 for the worst or a failure; 1 if all tie."""
        costs = self.costs()
        worst = jnp.max(costs)
        span = worst - jnp.min(costs)
        merits = jnp.where(span > 0, (worst - costs) / jnp.where(span > 0, span, 1), 1)
        return jnp.where(self.scored, merits, 0)


def _worst(costs: Array, among: Array) -> Array:
    worst = jnp.max(jnp.where(among, costs, -jnp.inf))
    return jnp.where(worst > -jnp.inf, worst, 0)
