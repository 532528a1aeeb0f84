"""Which strategy has the next turn."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.recipe import Recipe
from jaxswarm.kit import Search
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import take

_FAVOUR = (3, 1, 0.5, 0.35)  # times its share, by the rank of what a strategy has reached
_HASTE = 2  # a schedule ends early, so that the others can refine what it found
RUGGED = 1 / 16  # a landscape is so if a smaller share of the searches hit


class Usage(NamedTuple):
    """Each array has an entry for each strategy."""

    spent: Array
    paying: Array  # a running mean of how often its turns improve the best
    reached: Array  # the minimum of its independent searches

    @classmethod
    def empty(cls, search: Search, strategies: int) -> "Usage":
        zeros = np.zeros(strategies, search.dtype)
        return cls(*map(jnp.asarray, (zeros, zeros + (np.arange(len(zeros)) == 0), zeros + np.inf)))

    def after(self, turn: Array, cost: Array, paid: Array, ends: Ends, tie: Array) -> "Usage":
        own = jnp.arange(len(self.spent)) == turn
        # Values within a `tie` rank in the recipe's order, which begins with the cheapest.
        reached = jnp.min(ends.points.only(ends.points.feasible & ends.independent).value)
        reached += turn.astype(reached.dtype) * tie
        return Usage(
            self.spent + own * cost.astype(self.spent.dtype),
            jnp.where(own, (self.paying + paid) / 2, self.paying),
            jnp.where(own, jnp.minimum(self.reached, reached), self.reached),
        )


def total(search: Search, recipe: Recipe) -> Array:
    """The evaluations that the run can expect."""
    budget = search.algorithm
    if budget.iterations is None:
        return jnp.asarray(budget.evaluations, search.dtype)
    turn = int(recipe.each("rounds")[0]) * recipe.width
    planned = jnp.asarray(budget.iterations, search.dtype) * turn
    return planned if budget.evaluations is None else jnp.minimum(planned, budget.evaluations)


def shares(search: Search, recipe: Recipe, usage: Usage, evidence: Evidence) -> Array:
    first, scheduled = recipe.each("share").astype(search.dtype), recipe.each("is_scheduled")
    # A strategy can lose favour once a search of its own has ended, or it has had half its share.
    tried = (evidence.ended > 0) | (usage.spent > first / 2 * total(search, recipe))
    ranks = jnp.sum(usage.reached[None] < usage.reached[:, None], axis=1)
    favour = take(jnp.asarray(_FAVOUR, search.dtype), ranks)
    weights = first * ~scheduled * jnp.where(tried, favour, jnp.maximum(favour, 1))
    fixed = first * scheduled * (evidence.ended == 0)
    return fixed + (1 - jnp.sum(fixed)) * weights / nonzero(jnp.sum(weights))


def most_deserving(search: Search, recipe: Recipe, usage: Usage, shares: Array) -> Array:
    """The one that is furthest behind its share. One that is paying may run a share ahead."""
    pace = np.where(recipe.each("is_scheduled"), _HASTE, 1).astype(search.dtype)
    used = usage.spent / (shares * pace * total(search, recipe))
    return jnp.argmin(jnp.where(shares > 0, used - usage.paying, jnp.inf)).astype(jnp.int32)


def with_head_starts(
    search: Search,
    recipe: Recipe,
    usage: Usage,
    evidence: Evidence,
    refining: Array,
    turn: Array,
) -> Array:
    """The last strategy whose head start holds, or else the one in `turn`."""
    hits, ended = evidence.hits, evidence.ended
    for place, entry in enumerate(recipe.entries.values()):
        if (start := entry.head_start) is None:
            continue
        holds = (ended[place] <= start.grace) | (hits[place] >= start.hit_rate * ended[place])
        holds &= usage.spent[place] < start.most * total(search, recipe)
        if start.waits_for:
            earlier = jnp.sum(ended[:place])
            holds &= (earlier >= start.waits_for) & (jnp.sum(hits[:place]) < RUGGED * earlier)
            holds &= ~refining | (usage.spent[place] > 0)
        turn = jnp.where(holds, place, turn)
    return turn
