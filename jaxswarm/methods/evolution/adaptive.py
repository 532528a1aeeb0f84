"""What the adaptive kinds of differential evolution have from JADE (Zhang and Sanderson, 2009)."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Search
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices


def mutations_around(search: Search, centre: Array) -> Array:
    """F from Cauchy's distribution above 0, by inversion: the same as drawing again until F > 0."""
    angle = search.draws.uniform(centre.shape, jnp.arctan(-centre / 0.1), jnp.pi / 2)
    return jnp.clip(jnp.abs(centre + 0.1 * jnp.tan(angle)), 1e-6, 1)


def crossings(search: Search, cr: Array) -> Array:
    """Which coordinates a trial takes from its mutant: one, and each other with the chance `cr`."""
    always = indices(search.dim) == search.draws.integers((*cr.shape, 1), search.dim)
    return always | (search.draws.uniform((*cr.shape, search.dim)) < cr[..., None])


def crossed(search: Search, parents: Array, mutants: Array, cr: Array) -> Array:
    return search.pull_inside(jnp.where(crossings(search, cr), mutants, parents), parents)


def first_size(usual: int, final: int, evaluations: int | None) -> int:
    """Of a population that shrinks. It leaves the budget a hundred generations at least."""
    affordable = 2000 if evaluations is None else min(max(evaluations // 100, 12), 2000)
    return max(min(usual, affordable), final)


def lehmer(values: Array, weights: Array) -> Array:
    """Lehmer's mean along the last axis, and 0 without any weight."""
    return jnp.sum(weights * values**2, axis=-1) / nonzero(jnp.sum(weights * values, axis=-1))
