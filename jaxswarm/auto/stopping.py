"""Whether the evidence meets a recipe's rule."""

import functools

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.auto.evidence import Evidence
from jaxswarm.auto.recipe import Agreement, Recipe, Rule
from jaxswarm.core.derivatives.scaling import movable
from jaxswarm.kit import Search

COMMON = 1 / 5  # of the searches; so many hits need not be in one place
_FEWEST_HITS = 3


def is_weak(evidence: Evidence) -> Array:
    """Where hits are rare, many poor minima may share one value, so they must be in one place.
    Where no two are, they may lie along the floor of a poor valley.
    """
    hits, in_place, ended = map(jnp.sum, (evidence.hits, evidence.hits_in_place, evidence.ended))
    return (jnp.where(hits < COMMON * ended, in_place, hits) < _FEWEST_HITS) | (in_place < 2)


def is_confirmed(
    search: Search, recipe: Recipe, rule: Rule, evidence: Evidence, is_lost: ArrayLike = False
) -> Array:
    """On a plateau or in a flat valley every search agrees, so there it takes more points too."""
    met = (_is_met(search, recipe, agreement, evidence) for agreement in rule.agreements)
    doubtful = evidence.neighbourhood.is_flat & (search.evaluations < rule.on_a_plateau)
    doubtful |= is_lost & (search.evaluations < rule.when_lost)
    return functools.reduce(jnp.logical_or, met, jnp.asarray(False)) & ~doubtful


def _is_met(search: Search, recipe: Recipe, agreement: Agreement, evidence: Evidence) -> Array:
    def total(counts: Array) -> Array:
        return functools.reduce(jnp.add, (counts[recipe.place(name)] for name in agreement.voters))

    met = total(evidence.hits_in_place if agreement.in_place else evidence.hits) >= agreement.hits
    # A bound gathers local searches from far apart, so meeting there says little.
    if agreement.in_place:
        x = search.best.x
        met &= jnp.all((x > search.lower) & (x < search.upper) | ~movable(search))
    met &= total(evidence.hits) >= agreement.share * total(evidence.ended)
    for name, searches in agreement.heard:
        met &= evidence.ended[recipe.place(name)] >= searches
    return met & (evidence.improved_at <= search.evaluations // 2) if agreement.has_stood else met
