"""The default's evolution strategy for many variables.

The ranks of a generation give a direction, as in OpenES. Two of its members test the size of the
steps. Unlike the paths of CMA-ES, that needs no more generations in more variables. The numbers
here were chosen on `experiments/problems/searches.py`.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.distribution.base import first_step, moved
from jaxswarm.methods.distribution.generation import Generation
from jaxswarm.numerics.geometry import nonzero

_LENGTH = 0.25  # of a move with exact values, in deviations
_SCALING = 0.2  # how fast each variable learns its own deviation
_GROWTH = 0.1  # of the deviations' logarithm, for a signal of 1
_PATIENCE = 100  # generations without a better member
_HIDDEN, _ALWAYS_BEST = 0.3, 0.05  # places of the mean among noisy members, from 0 to 1
_MOST_WIDENING, _MOST_NARROWING = 100, 7  # of the first step, under noise


class TwoPointES(NamedTuple):
    mean: Array
    deviations: Array
    direction: Array  # of the last move, in units of the deviations
    signal: Array  # a running mean of what the two test members have shown
    record: Points  # its best scores, without a position
    idle: Array  # generations since then

    @classmethod
    def at(cls, search: Search, mean: Array) -> "TwoPointES":
        direction, zero = search.draws.normal((search.dim,)), jnp.zeros((), search.dtype)
        signal = zero + search.problem.noisy * (_HIDDEN + _ALWAYS_BEST) / 2
        return cls(mean, first_step(search), direction, signal, search.unscored(mean[:0]), zero)

    @property
    def has_stalled(self) -> Array:
        return self.idle > _PATIENCE

    def advanced(self, search: Search, members: int) -> tuple[Points, "TwoPointES"]:
        return (_under_noise if search.problem.noisy else _with_exact_values)(search, members, self)


def _with_exact_values(search: Search, members: int, old: TwoPointES) -> tuple[Points, TwoPointES]:
    """Each member gives a directional derivative. The test members lie ahead and behind on the line
    of the last move, which is Hansen's two-point adaptation (arXiv:0805.0231).
    """
    probe = old.direction * lax.rsqrt(nonzero(jnp.mean(old.direction**2)))
    generation = Generation(search, members, probe=probe)
    shown = generation.evaluate(old.mean, old.deviations)
    places, weights = _places_and_weights(generation, members)
    direction = generation.pull(weights)

    signal = old.signal + 0.3 * (places[1] - places[0] - old.signal)
    spread = generation.spread(weights.at[:2].set(0))
    on_a_plateau = jnp.sum(places == places[0]) > members // 2
    growth = _GROWTH * jnp.where(on_a_plateau, 2, signal)
    growth += _SCALING / math.sqrt(search.dim) * (spread - jnp.mean(spread))
    deviations = jnp.minimum(old.deviations * jnp.exp(growth), search.upper - search.lower)

    best, mean = (
        generation.scores.best(),
        moved(search, old.mean + _LENGTH * old.deviations * direction),
    )
    gained = best.beats(old.record)
    books = select(gained, best, old.record), jnp.where(gained, 0, old.idle + 1)
    return shown, TwoPointES(mean, deviations, direction, signal, *books)


def _under_noise(search: Search, members: int, old: TwoPointES) -> tuple[Points, TwoPointES]:
    """The samples must be wide, so mirrored pairs cancel the curvature. The test members are the
    mean itself, and the samples widen while the noise hides that they are worse than it.
    """
    generation = Generation(search, members, mirrored=True, probe=jnp.zeros_like(old.direction))
    shown = generation.evaluate(old.mean, old.deviations)
    places, weights = _places_and_weights(generation, members)
    direction = (old.direction + generation.pull(weights)) / 2

    spent, limit = search.progress, search.algorithm.step_limit
    if limit is not None:  # a resumed run may have had iterations of another size
        spent = jnp.clip((search.evaluations - members) / limit, spent, 1).astype(search.dtype)
    signal = old.signal + 0.15 * (jnp.mean(places[:2]) - old.signal)
    narrowing = math.log(_MOST_NARROWING) / jnp.maximum(search.algorithm.planned_iterations, 1)
    narrowing *= 3 * spent**2  # mostly near the end, as wide samples see further
    is_clear = (signal < _ALWAYS_BEST) | search.problem.shares_noise
    growth = _GROWTH * jnp.maximum(signal - _HIDDEN, 0) - is_clear * narrowing
    widest = jnp.minimum(_MOST_WIDENING * first_step(search), (search.upper - search.lower) / 3)
    deviations = jnp.minimum(old.deviations * jnp.exp(growth.astype(search.dtype)), widest)

    # The fewer members for each variable, the more of a move is chance. Moves that shrink to
    # nothing with the budget average the noise out.
    length = min(max(1.3 * math.sqrt(members / search.dim), 0.1), 0.6) * (1 - spent**2)
    mean = moved(search, old.mean + length * old.deviations * direction)
    return shown, old._replace(mean=mean, deviations=deviations, direction=direction, signal=signal)


def _places_and_weights(generation: Generation, members: int) -> tuple[Array, Array]:
    """From 0 for the best to 1; and weights with which chance alone gives a direction of size 1."""
    places = generation.ranks() / (members - 1)
    return places, (0.5 - places) * math.sqrt(12 / members)
