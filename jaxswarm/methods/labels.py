"""Moves for categorical variables. They copy a label or draw one, and never compute with it."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Search

_MUTATIONS = 0.6  # labels of a point that are drawn anew, on average


def are_used(search: Search) -> bool:
    return bool(search.problem.encoding.layout.categorical.any())


def taken_from(search: Search, x: Array, source: Array) -> Array:
    """`x` with the labels of `source`."""
    is_label = search.problem.encoding.layout.categorical
    return jnp.where(is_label, source, x) if is_label.any() else x


def others(search: Search, x: Array) -> Array:
    """For each label in `x`, any other with the same chance."""
    encoding = search.problem.encoding
    count = jnp.where(encoding.layout.categorical, encoding.most - encoding.least + 1, 1)
    shift = 1 + jnp.floor(search.draws.uniform(x.shape) * (count - 1))
    return encoding.least + (encoding.values(search.clip(x)) - encoding.least + shift) % count


def changed(search: Search, x: Array, origin: Array, where: Array) -> Array:
    """`x` with the labels of `origin`, and other ones `where` that holds."""
    if not are_used(search):
        return x
    origin = jnp.broadcast_to(origin, x.shape)
    return taken_from(search, x, jnp.where(where, others(search, origin), origin))


def mutated(search: Search, x: Array, origin: Array) -> Array:
    """`x` with the labels of `origin`. A few are drawn anew, so that none is lost."""
    if not are_used(search):
        return x
    chance = _MUTATIONS / int(search.problem.encoding.layout.categorical.sum())
    return changed(search, x, origin, search.draws.uniform(x.shape) < chance)
