"""The generations of the default for several objectives: four kinds of move, and who survives."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.derivatives.scaling import anchor, is_far_below_box, span, stepped, straight
from jaxswarm.kit import Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.sampling import MULTISCALE, multiscale, sample
from jaxswarm.multiobjective.candidates import Candidates
from jaxswarm.multiobjective.dominance import scaled
from jaxswarm.multiobjective.variation import polynomial, simulated_binary
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, order, roulette, take

_MOVES, _JUMP, _OCTAVES = 4, 3, 6
_LEAST_SHARE, _LEARNING_RATE = 0.15, 0.02  # of a move, over that of the one that gains most
_NEIGHBOURS = 4  # a mate is the nearest of so many, half of the time
_FINEST = 1e-3  # of the box, for a step in one variable
_NUDGED, _LEAST_NUDGE = 0.5, 1e-5  # of the moves in some variables; and of the longest nudge
_OWN = (2e-5, 100)  # the range of a tiny variable's nudges, in its own size
_TILT = 1e-3  # an end of the front may be so much worse in its objective, per gain in the others


class Population(NamedTuple):
    members: Candidates  # the best first
    merit: Array  # a running mean of what each move has gained; each stride is a move of its own
    #: For each octave of lengths, the last step in one variable that improved every objective. The
    #: way from one valley to the next is often as long elsewhere.
    strides: Array

    @classmethod
    def of(cls, members: Candidates) -> "Population":
        strides = (0.35 * 0.5 ** indices(_OCTAVES)).astype(members.x.dtype)
        return cls(members, jnp.zeros(_MOVES + _OCTAVES, strides.dtype), strides)


class Origins(NamedTuple):
    move: Array  # -1 for a point that was not bred
    parent: Array
    stride: Array  # as a share of the box


def children(
    search: Search, population: Population, count: int, explores: Array
) -> tuple[Array, Origins]:
    members, draws, n = population.members, search.draws, search.dim
    alive = jnp.sum(members.violation < jnp.inf, dtype=jnp.int32)
    who = jnp.min(draws.integers((2, count), alive), axis=0)
    x, places = take(members.x, who), scaled(members.values, members.violation == 0)
    others = draws.integers((2, count, _NEIGHBOURS), alive)
    away = jnp.sum(jnp.abs(take(places, others) - take(places, who)[None, :, None]), axis=-1)
    nearest = jnp.argmin(jnp.where(others == who[None, :, None], jnp.inf, away), axis=-1)
    nearest *= draws.uniform((1, count)) < 0.5
    mate, third = take(members.x, jnp.take_along_axis(others, nearest[..., None], axis=-1)[..., 0])

    weight, size, side, kind = draws.uniform((4, count, 1))
    one = indices(n)[None] == draws.integers((count, 1), n)
    step = (0.1 + 0.8 * weight) * (straight(search, mate) - straight(search, third))
    pull = (kind < 0.5) * weight * (straight(search, mate) - straight(search, x))
    least = jnp.where(indices(len(population.merit)) < _MOVES, _LEAST_SHARE, _LEAST_SHARE / 3)
    move = roulette(
        least + population.merit / nonzero(jnp.max(population.merit)), draws.uniform((count,))
    )
    stride = jnp.where(move > _JUMP, take(population.strides, move - _MOVES), _FINEST ** size[:, 0])
    sign = jnp.where(side < 0.5, -1, 1)
    jump, nudge = sign * stride[:, None] * span(search)[None], sign * _nudges(search, x, size)
    jump = jnp.where(
        search.problem.encoding.layout.integer, jnp.sign(jump) * jnp.maximum(abs(jump), 1), jump
    )
    moves = [
        polynomial(search, simulated_binary(search, x, mate, 1, 15)[:count], 0.5 / n, 20),
        stepped(search, x, step + pull),  # for variables that interact
        jnp.where(
            one | (draws.uniform(x.shape) < 0.2),
            stepped(search, x, step) + nudge * (one & (kind < _NUDGED)),
            x,
        ),
        jnp.where(one, x + jump, x),  # for variables that separate
    ]
    made = lax.select_n(jnp.broadcast_to(jnp.minimum(move, _JUMP)[:, None], x.shape), *moves)
    if labels.are_used(search):
        made = labels.mutated(search, made, jnp.where(draws.uniform(x.shape) < 0.5, x, mate))
    made = jnp.where((alive > 3) & ~explores, made, anywhere(search, count))
    return made, Origins(move, who, stride)


def _nudges(search: Search, x: Array, size: Array) -> Array:
    """Steps far finer than the box. Where the bounds are loose or open, all members may agree on a
    variable long before it is right, and any jump would be too long to move it on. One that is
    tiny against its box may have far to grow, so its steps are measured by its own size.
    """
    own = jnp.abs(x - anchor(search)[None]) * _OWN[1] * (_OWN[0] / _OWN[1]) ** size
    return jnp.where(is_far_below_box(search, x), own, _LEAST_NUDGE**size * span(search)[None] / 10)


def anywhere(search: Search, count: int, far: bool = True) -> Array:
    """Random positions, of which some are at smaller scales, in case the bounds are loose."""
    is_multiscale = indices(count) >= count - round(2 * MULTISCALE * count)
    return select(is_multiscale, multiscale(search, (count,)), sample(search, (count,), far))


def survivors(
    old: Population, born: Candidates, origins: Origins, size: Array, tolerance: Any = 0
) -> Population:
    """At most `size` of both. The most dominated go first, and then, one at a time, those that
    stand out least from another: by Li, Yang and Liu's shifted distance (2014), which counts only
    the objectives in which the other is worse.
    """
    given, capacity = old.members.join(born), len(old.members.x)
    pool = given.within(tolerance)
    dominators, usable = pool.dominators(), pool.violation < jnp.inf
    front = usable & (dominators == 0)
    places = jnp.where(front[:, None], scaled(pool.values, front), 0)
    behind = sum(jnp.maximum(column[:, None] - column[None], 0) ** 2 for column in places.T)
    behind = jnp.where(jnp.eye(len(front), dtype=bool), jnp.inf, behind)  # row behind column
    tilted = jnp.where(
        front[:, None], places + _TILT * jnp.sum(places, axis=1, keepdims=True), jnp.inf
    )
    is_end = jnp.any(indices(len(front))[:, None] == jnp.argmin(tilted, axis=0)[None], axis=1)

    def leads(among: Array) -> Array:
        return jnp.min(jnp.where(among[:, None], behind, jnp.inf), axis=0)

    def drop(_: Array, kept: Array) -> Array:
        worth = jnp.where(kept & ~is_end, leads(kept), jnp.inf)
        worst = jnp.where(jnp.sum(kept) > size, jnp.argmin(worth), -1)
        return kept & (indices(len(kept)) != worst)

    kept = lax.fori_loop(0, len(born.x), drop, front)
    gains = jnp.sqrt(leads(front & (indices(len(front)) < capacity)))
    gains = jnp.where(kept, jnp.minimum(gains, 1), 0)[capacity:]
    merit, strides = _learnt(old, born, origins, gains)
    # Those that stand out most breed most, which fills the gaps and stretches the ends.
    standing = jnp.where(front, jnp.where(kept, -leads(kept), jnp.inf), dominators)
    rows = order(jnp.where(usable, standing, jnp.inf))[:capacity]
    members = given.only(kept | ~front).pick(rows).only(indices(capacity) < size)
    return Population(members, merit, strides)


def _learnt(
    old: Population, born: Candidates, origins: Origins, gains: Array
) -> tuple[Array, Array]:
    """The merits and the strides. A jump that paid also counts for the stride that it sets."""
    paid = (origins.move >= _JUMP) & born.dominates(old.members.pick(origins.parent))
    octave = jnp.floor(-jnp.log2(origins.stride)) - 1
    sets = paid[None] & (octave[None] == indices(_OCTAVES)[:, None])
    strides = take(origins.stride, jnp.argmax(sets, axis=1))
    own = origins.move[None] == indices(len(old.merit))[:, None]
    own |= jnp.pad(sets, ((_MOVES, 0), (0, 0)))
    tries = jnp.sum(own, axis=1, dtype=gains.dtype)
    rate = 1 - (1 - _LEARNING_RATE) ** tries
    mean = jnp.sum(own * gains[None], axis=1) / nonzero(tries)
    merit = old.merit + rate * (mean - old.merit)
    return merit, jnp.where(jnp.any(sets, axis=1), strides, old.strides)
