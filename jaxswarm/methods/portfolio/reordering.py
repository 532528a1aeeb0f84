"""Simulated annealing on orderings: what `auto` does with a `Permutation`."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Method, Points, Search, select
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import invert

CHAINS = 4
_HEAT = (0.2, 0.002)  # over the mean size of a move's change, first and last


class Reordering(Method):
    """Chains that reverse a stretch, swap two items or move one.

    Moving sort keys, as the other methods do, cannot reverse a stretch, which is the move that
    tours need.
    """

    def init(self, search: Search) -> tuple[Points, Array]:
        return search.populate(CHAINS), jnp.zeros((), search.dtype)

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        orders = search.problem.encoding.values(population.x).astype(jnp.int32)
        places = jnp.vectorize(invert, signature="(n)->(n)")(orders)
        tried = search.evaluate(
            (self._move(search, places).astype(search.dtype) + 0.5) / search.dim
        )
        before, after = population.join(tried).costs().reshape(2, -1)
        weight = jnp.maximum(1 / (search.iteration + 1).astype(search.dtype), 0.01)
        scale = memory + weight * (jnp.mean(jnp.abs(after - before)) - memory)
        allowed = -search.shrinking(_HEAT) * jnp.log(search.draws.uniform((CHAINS,)))
        accepted = (
            tried.scored & ((after - before) / nonzero(scale) <= allowed)
        ) | ~population.scored
        return select(accepted, tried, population), scale

    def _move(self, search: Search, places: Array) -> Array:
        """Each item's new place."""
        a, b = search.draws.distinct((CHAINS, 1), max(search.dim, 2), 2)
        between = (places >= jnp.minimum(a, b)) & (places <= jnp.maximum(a, b))
        reversal = jnp.where(between, a + b - places, places)
        swap = jnp.where((places == a) | (places == b), a + b - places, places)
        shift = jnp.where(places == a, b, jnp.where(between, places + jnp.sign(a - b), places))
        kind = search.draws.integers((CHAINS, 1), 4)
        return jnp.where(kind == 0, swap, jnp.where(kind == 1, shift, reversal))
