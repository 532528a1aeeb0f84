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


def crossed(search: Search, parents: Array, mutants: Array, cr: Array) -> Array:
    """Trials that take one coordinate from the mutant, and each other with the chance `cr`."""
    always = indices(search.dim) == search.draws.integers((*cr.shape, 1), search.dim)
    taken = always | (search.draws.uniform(parents.shape) < cr[..., None])
    return search.pull_inside(jnp.where(taken, mutants, parents), parents)


def lehmer(values: Array, weights: Array) -> Array:
    """Lehmer's mean along the last axis, and 0 without any weight."""
    return jnp.sum(weights * values**2, axis=-1) / nonzero(jnp.sum(weights * values, axis=-1))
