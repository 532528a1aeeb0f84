"""Comparing points by several values, all of which are minimised.

`values` has a row for each point. A point with less `violation` dominates one with more, whatever
their values. Every loop here has a fixed length.
"""

import functools

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, invert, order, take


def dominates(values: Array, violation: Array, others: Array, their_violation: Array) -> Array:
    pairs = [(values[..., j], others[..., j]) for j in range(values.shape[-1])]
    no_worse = functools.reduce(jnp.logical_and, (own <= other for own, other in pairs))
    better = functools.reduce(jnp.logical_or, (own < other for own, other in pairs))
    both_feasible = (violation == 0) & (their_violation == 0)
    return (violation < their_violation) | (both_feasible & no_worse & better)


def front_numbers(values: Array, violation: Array) -> Array:
    """0 for a point that none dominates, 1 for one that only those do, and so on.

    In lexicographic order each point comes after all that dominate it. So one pass is enough, and
    it needs no table of all pairs.
    """
    sequence = order(violation, *values.T)
    columns, violation = take(values, sequence).T, take(violation, sequence)

    def pass_on(place: Array, numbers: Array) -> Array:
        beaten = dominates(take(columns.T, place), take(violation, place), columns.T, violation)
        return jnp.maximum(numbers, jnp.where(beaten, take(numbers, place) + 1, 0))

    numbers = lax.fori_loop(0, len(values), pass_on, jnp.zeros(len(values), jnp.int32))
    return jnp.zeros_like(numbers).at[sequence].set(numbers, mode="promise_in_bounds")


def crowding(values: Array, fronts: Array) -> Array:
    """Deb's crowding distance within each front: infinite at an end, and larger where sparse."""
    total, count = jnp.zeros(len(values), values.dtype), len(values)
    for column in values.T:
        sequence = order(fronts, column)
        own, line = take(fronts, sequence), take(column, sequence)
        first = (own != jnp.roll(own, 1)).at[0].set(True)
        last = (own != jnp.roll(own, -1)).at[-1].set(True)
        start = lax.cummax(jnp.where(first, indices(count), 0))
        stop = lax.cummin(jnp.where(last, indices(count), count), reverse=True)
        gaps = (jnp.roll(line, -1) - jnp.roll(line, 1)) / nonzero(
            take(line, stop) - take(line, start)
        )
        gaps = jnp.where(first | last, jnp.inf, jnp.nan_to_num(gaps))
        total = total.at[sequence].add(gaps, mode="promise_in_bounds")
    return total


def least_crowded(values: Array, kept: Array, most: int, steps: int) -> tuple[Array, Array]:
    """The mask after dropping the most crowded point, one at a time, and the crowding then."""
    places = jnp.stack([invert(order(~kept, column)) for column in values.T])
    sequences = jnp.stack([invert(row) for row in places])
    count, size = jnp.sum(kept, dtype=jnp.int32), len(values)
    # Each point's neighbours along each objective; `size` stands for none.
    below = jnp.where(places > 0, jnp.take_along_axis(sequences, places - 1, axis=1), size)
    above = jnp.take_along_axis(sequences, places + 1, axis=1, mode="clip")
    above = jnp.where(places + 1 < count, above, size)

    def distances(kept: Array, below: Array, above: Array) -> Array:
        ends = [jnp.take_along_axis(values.T, side, axis=1, mode="clip") for side in (below, above)]
        gaps = (ends[1] - ends[0]) / spans(values, kept)[1][:, None]
        return jnp.sum(jnp.where((below == size) | (above == size), jnp.inf, gaps), axis=0)

    def drop(_: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        kept, below, above = carry
        largest = jnp.finfo(values.dtype).max
        worst = jnp.argmin(jnp.where(kept, jnp.minimum(distances(*carry), largest), jnp.inf))
        worst = jnp.where(jnp.sum(kept) > most, worst, -1)
        below, above = (jnp.where(s == worst, s[:, worst, None], s) for s in (below, above))
        return kept & (indices(size) != worst), below, above

    end = lax.fori_loop(0, steps, drop, (kept, below, above))
    return end[0], distances(*end)


def scaled(values: Array, among: Array) -> Array:
    """With 0 for the least of those `among` in each objective, and 1 for the greatest."""
    least, span = spans(values, among)
    return (values - least[None]) / span[None]


def spans(values: Array, among: Array) -> tuple[Array, Array]:
    """The least of those `among` in each objective, and their range, or 1 if they have none."""
    least = jnp.min(values, axis=0, where=among[:, None], initial=jnp.inf)
    span = jnp.max(values, axis=0, where=among[:, None], initial=-jnp.inf) - least
    return jnp.where(jnp.isfinite(least), least, 0), jnp.where(span > 0, span, 1)


def spread_front(values: Array, usable: Array, count: int) -> tuple[Array, Array]:
    """The indices of `count` rows, and which of them hold a point. These are usable, distinct and
    undominated, and sorted by the first objective.

    The best of each objective is taken first, and then always the farthest from those taken.
    """
    kept = usable & (front_numbers(values, jnp.where(usable, 0, 1)) == 0)
    places, objectives = scaled(values, kept), values.shape[1]

    def choose(away: Array, turn: Array) -> tuple[Array, tuple[Array, Array]]:
        lowest = jnp.where(away > 0, 2 - places[:, turn % objectives], 0)
        chosen = jnp.argmax(jnp.where(turn < objectives, lowest, away))
        apart = jnp.sum(jnp.abs(places - places[chosen][None]), axis=1)
        return jnp.minimum(away, jnp.where(kept, apart, 0)), (chosen, away[chosen] > 0)

    start = jnp.where(kept, jnp.inf, 0).astype(values.dtype)
    chosen, found = lax.scan(choose, start, indices(count))[1]
    sequence = order(~found, take(values, chosen)[:, 0])
    return take(chosen, sequence), take(found, sequence)
