"""Sorting and choosing among a few values, in the form that is fastest for the size.

Up to `PAIRWISE_LIMIT` items, comparing all pairs is one vectorised kernel and beats a sort or a
scatter. Above it the O(n log n) forms take over, so nothing here is quadratic in the population.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.numerics.platforms import by_platform

PAIRWISE_LIMIT = 200
# On a CPU, XLA fuses a reduction of up to this many items with what it reduces. Before a longer
# one it writes out the whole input.
_LONGEST_FUSED = 32
_SHORTEST_SORTED = 64


def indices(count: int) -> Array:
    return lax.iota(jnp.int32, count)


def take(array: Array, index: Array | int) -> Array:
    """`array[index]` for indices known to be in range."""
    return array.at[index].get(mode="clip", wrap_negative_indices=False)


def rows_in_use(mask: Array) -> Array:
    """The length of the shortest start of the mask that holds all its true entries."""
    return jnp.max(jnp.where(mask, indices(len(mask)) + 1, 0))


def precedes(keys: tuple[Array, ...], others: tuple[Array, ...]) -> Array:
    """Lexicographic `keys < others`."""
    ahead = keys[-1] < others[-1]
    for key, other in zip(keys[-2::-1], others[-2::-1], strict=True):
        ahead = (key < other) | ((key == other) & ahead)
    return ahead


def _over_pairs(
    reduce: Callable[..., Array], pairs: Callable[..., Array], padding: Any, *among: Array
) -> Array:
    """`reduce(pairs(*columns), axis=0)`, for the items `among` as columns. More than can be reduced
    at once are taken in pieces, and filled up with the values of `padding`.
    """
    count = len(among[0])
    if count <= _LONGEST_FUSED:
        return reduce(pairs(*(row[:, None] for row in among)), axis=0)
    pieces = ceil_divide(count, _LONGEST_FUSED)
    filled = (
        jnp.pad(row, (0, -count % pieces), constant_values=spare).reshape(pieces, -1, 1)
        for row, spare in zip(among, padding, strict=True)
    )
    parts = reduce(pairs(*lax.optimization_barrier(tuple(filled))), axis=1)
    return reduce(lax.optimization_barrier(parts), axis=0)


def _total(mask: Array, axis: int) -> Array:
    return jnp.sum(mask, axis=axis, dtype=jnp.int32)


def _last(keys: tuple[Array, ...]) -> list[Any]:
    """Keys that precede nothing."""
    return [
        np.array(np.inf if key.dtype.kind == "f" else np.iinfo(key.dtype).max, key.dtype)
        if key.dtype != bool
        else np.True_
        for key in keys
    ]


def _count_ahead(keys: tuple[Array, ...], among: tuple[Array, ...]) -> Array:
    """For each item of `keys`, how many items of `among` precede it."""
    # Without the barrier XLA would compute the keys again for each pair, and take long to compile.
    keys, among = lax.optimization_barrier((keys, among))

    def ahead(*others: Array) -> Array:
        return precedes(others, tuple(jnp.expand_dims(k, range(others[0].ndim - 1)) for k in keys))

    return _over_pairs(_total, ahead, _last(among), *among)


def ranks(*keys: Array) -> Array:
    """The place of each item in a stable ascending sort."""
    count = len(keys[0])
    if count > PAIRWISE_LIMIT:
        return invert(order(*keys))
    return _count_ahead((*keys, indices(count)), (*keys, indices(count)))


def mean_ranks(*keys: Array) -> Array:
    """Like `ranks`, but equal items share the mean of their places."""
    count = len(keys[0])
    if count > PAIRWISE_LIMIT:
        return (ranks(*keys) + ranks(*(key[::-1] for key in keys))[::-1]).astype(keys[0].dtype) / 2
    rows, columns = tuple(k[:, None] for k in keys), tuple(k[None] for k in keys)
    halves = 1 + precedes(rows, columns).astype(jnp.int32) - precedes(columns, rows)
    return (jnp.sum(halves, axis=0, dtype=jnp.int32) - 1).astype(keys[0].dtype) / 2


def ranks_in_row(row: Array, used: Array, *keys: Array) -> Array:
    """One row's `ranks` among the first `used` rows of a table, whose others must rank last."""
    rows, columns = keys[0].shape
    if columns > PAIRWISE_LIMIT:
        return take(ranks(*(key.reshape(-1) for key in keys)).reshape(rows, columns), row)

    def of(row: Array) -> tuple[Array, ...]:
        return (
            *(take(key, row) for key in keys),
            row.astype(jnp.int32) * columns + indices(columns),
        )

    def add(turn: Array, carry: tuple[Array, tuple[Array, ...]]) -> tuple[Array, Any]:
        # A row that is cut out here would be cut out again for each comparison.
        return carry[0] + _count_ahead(own, carry[1]), of(turn + 1)

    def row_by_row() -> Array:
        return lax.fori_loop(0, used, add, (jnp.zeros(columns, jnp.int32), of(jnp.int32(0))))[0]

    def at_once() -> Array:
        """An accelerator would wait for the host at each row."""
        every = tuple(key.reshape(1, -1) for key in (*keys, indices(rows * columns)))
        return jnp.sum(precedes(every, tuple(k[:, None] for k in own)), axis=1, dtype=jnp.int32)

    own = of(row)
    return by_platform(row_by_row, at_once)()


def order(*keys: Array) -> Array:
    """A stable argsort."""
    places = indices(len(keys[0]))
    if len(places) > PAIRWISE_LIMIT:
        return lax.sort((*keys, places), num_keys=len(keys))[-1]
    if len(places) < _SHORTEST_SORTED:
        return invert(ranks(*keys))
    # A byte for each key's rank. XLA sorts one array of integers ten times as fast as several.
    code = jnp.zeros(len(places), jnp.uint32)
    for count, key in enumerate(keys):
        code = _count_ahead((code,), (code,)).astype(code.dtype) if count >= 3 else code
        code = code << 8 | _count_ahead((key,), (key,)).astype(code.dtype)
    code = lax.sort(code << 8 | places.astype(code.dtype), is_stable=False)
    return (code & 255).astype(places.dtype)


def invert(permutation: Array) -> Array:
    places = indices(len(permutation))
    return least_in_groups(places, permutation, len(places), len(places))


@jax.custom_jvp
def least(keys: tuple[Array, ...]) -> tuple[tuple[Array, ...], Array]:
    """The least keys along the last axis, and the first index that has them, in one reduction."""
    axis = keys[0].ndim - 1
    places = lax.broadcasted_iota(jnp.int32, keys[0].shape, axis)
    last = (*(np.array(np.inf, key.dtype) for key in keys), np.int32(np.iinfo(np.int32).max))

    def earlier(one: tuple[Array, ...], other: tuple[Array, ...]) -> tuple[Array, ...]:
        first = precedes(one, other)
        return tuple(lax.select(first, a, b) for a, b in zip(one, other, strict=True))

    *found, place = lax.reduce((*keys, places), last, earlier, (axis,))
    return tuple(found), place


@least.defjvp
def _least_jvp(primals: Any, tangents: Any) -> Any:
    """JAX cannot differentiate a reduction that carries an index."""
    found, place = least(*primals)
    moved = (jnp.take_along_axis(t, place[..., None], axis=-1)[..., 0] for t in tangents[0])
    return (found, place), (tuple(moved), np.zeros(place.shape, jax.dtypes.float0))


def least_in_groups(values: Array, groups: Array, count: int, empty: float) -> Array:
    """The minimum in each of `count` groups, and `empty` for a group without any."""
    if count > PAIRWISE_LIMIT:
        return jnp.full(count, empty, values.dtype).at[groups].min(values, mode="clip")

    def of_members(groups: Array, values: Array) -> Array:
        own = lax.broadcasted_iota(jnp.int32, (*groups.shape[:-1], count), groups.ndim - 1)
        return jnp.where(groups == own, values, empty)

    return _over_pairs(jnp.min, of_members, (count, 0), groups, values)


def leads_group(keys: tuple[Array, ...], groups: Array, count: int) -> Array:
    """Which items have no other before them in their group, of which there are `count`."""
    if len(groups) > PAIRWISE_LIMIT:
        leading = jnp.ones(len(groups), bool)
        for key in keys:
            least = least_in_groups(jnp.where(leading, key, jnp.inf), groups, count, jnp.inf)
            leading &= key == take(least, groups)
        return leading

    def ahead(their_groups: Array, *others: Array) -> Array:
        own, *rest = (jnp.expand_dims(row, range(others[0].ndim - 1)) for row in (groups, *keys))
        return precedes(others, tuple(rest)) & (their_groups == own)

    return _over_pairs(_total, ahead, (count, *_last(keys)), groups, *keys) == 0


def first_true(mask: Array, count: Array) -> Array:
    """The mask with only its first `count` true entries, in row-major order."""
    if mask.ndim < 2 or mask.size <= 2 * PAIRWISE_LIMIT:
        return mask & (jnp.cumsum(mask, dtype=jnp.int32) <= count).reshape(mask.shape)
    # A running sum is slow, so it is taken over the rows' totals and then within one row.
    rows = mask.reshape(-1, mask.shape[-1])
    totals = jnp.cumsum(jnp.sum(rows, axis=1, dtype=jnp.int32), dtype=jnp.int32)
    whole = jnp.sum(totals <= count, dtype=jnp.int32)
    left = count - jnp.max(jnp.where(totals <= count, totals, 0))
    part = jnp.sum(jnp.cumsum(take(rows, whole), dtype=jnp.int32) <= left, dtype=jnp.int32)
    return mask & (indices(mask.size).reshape(mask.shape) < whole * rows.shape[1] + part)


def roulette(weights: Array, spins: Array) -> Array:
    """One index per uniform spin, with chances in proportion to the weights (all zero: equal)."""
    largest = jnp.max(weights)
    shares = jnp.where(largest > 0, weights / jnp.where(largest > 0, largest, 1), 1)
    edges = jnp.cumsum(shares)
    if len(weights) <= PAIRWISE_LIMIT:
        chosen = len(weights) - _count_ahead((-spins * edges[-1],), (-edges,))
    else:
        chosen = jnp.searchsorted(edges, spins * edges[-1], side="right", method="scan_unrolled")
    return jnp.minimum(chosen, len(weights) - 1).astype(jnp.int32)


def without_repeats(places: Array, size: int) -> Array:
    """Of equal places only the last stays, and the others become `size`, which a scatter drops.

    A GPU writes repeated places in any order, but a maximum is the same in all.
    """
    rows = indices(len(places))
    last = jnp.full(size + 1, -1, jnp.int32).at[places].max(rows, mode="clip")
    return jnp.where(take(last, places) == rows, places, size)
