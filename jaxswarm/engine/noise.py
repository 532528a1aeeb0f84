"""The end of a noisy run: choosing its answer by fresh evaluations, and estimating its value.

The least of many noisy values is a lucky one, so none of the search's own values is trusted here.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm, cap
from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import Points, select
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.random import Draws
from jaxswarm.numerics.ranking import indices, take
from jaxswarm.problem.problem import Problem

_FIELD = 16  # candidates, and evaluations in a round
_HALVINGS = 4
_LEAST = 64  # evaluations in all
_WITHOUT_BUDGET = 512


def noise_reserve(method: Any, problem: Problem, evaluations: int) -> int:
    """The part of an evaluation budget that is kept for this."""
    for_race = evaluations // 12 * _needs_race(method, problem)
    return min(max(for_race, _LEAST), evaluations // 2)


def _needs_race(method: Any, problem: Problem) -> bool:
    return not method.trusts_centre or problem.constrained


class _Sample(NamedTuple):
    size: Array
    mean: Array
    squares: Array  # of the distances from the mean

    def add(self, values: Array, counted: Array) -> "_Sample":
        """With more values along the last axis (Chan, Golub and LeVeque's update)."""
        more = jnp.sum(counted, axis=-1, dtype=values.dtype)
        mean = jnp.sum(jnp.where(counted, values, 0), axis=-1) / nonzero(more)
        squares = jnp.sum(jnp.where(counted, values - mean[..., None], 0) ** 2, axis=-1)
        share, shift = more / nonzero(self.size + more), mean - self.mean
        squares += self.squares + shift**2 * self.size * share
        return _Sample(self.size + more, self.mean + shift * share, squares)


def settle(
    algorithm: Algorithm, state: State, draws: Draws, total: Any, cut_short: Array
) -> tuple[State, Array]:
    """The state with its answer and an unbiased value, and that value's standard error."""
    limit = cap(total, state.evaluations, _WITHOUT_BUDGET if total is None else None)
    hurried = jnp.maximum(state.evaluations // 12, _LEAST)  # time may have run out
    most = jnp.where(cut_short, hurried, jnp.maximum(limit // 12, _WITHOUT_BUDGET))
    limit = jnp.minimum(limit, state.evaluations + most)
    method, problem = algorithm.method, algorithm.problem.replace(shares_noise=False)
    algorithm = dataclasses.replace(algorithm, problem=problem)
    search = Search(algorithm, state.tally, state.iteration, limit, draws)
    centre: Any = method.centre(search, state.memory) if method.trusts_centre else None
    left: Any
    if _needs_race(method, problem):
        rounds = (limit - state.evaluations) * 3 // (4 * _FIELD)
        chosen = fallback = _race(search, _candidates(search, state, centre), rounds)
        width, left = _FIELD, (limit - search.evaluations + _FIELD - 1) // _FIELD
    else:
        chosen, fallback, width, left = search.unscored(centre), search.best, _LEAST, 1

    def measure(_: Array, sample: _Sample) -> _Sample:
        points = search.evaluate(chosen.repeat(width).x)
        return sample.add(points.value, points.scored)

    zero = jnp.zeros((), search.dtype)
    sample = search.loop(left, measure, _Sample(zero, zero, zero))
    answer = select(sample.size > 0, Points(chosen.x, sample.mean, chosen.violation), fallback)
    error = jnp.sqrt(sample.squares / (sample.size * (sample.size - 1)))
    return dataclasses.replace(state, tally=Tally(answer, search.evaluations)), error


def recommended(algorithm: Algorithm, state: State) -> Points:
    """What a noisy run would answer now, as far as that is known without further evaluations.

    That is its centre, with the members' mean value. Under constraints a centre may be infeasible.
    """
    problem, members = algorithm.problem, state.points
    if problem.constrained:
        return state.tally.best
    search = Search(algorithm, state.tally, state.iteration, None, Draws.from_key(0, problem.dtype))
    x = search.clip(_candidates(search, state, algorithm.method.centre(search, state.memory))[0])
    value = jnp.mean(members.value, where=members.scored)
    return select(jnp.any(members.scored), Points(x, value, None), state.tally.best)


def _candidates(search: Search, state: State, centre: Array | None) -> Array:
    """The best members, the luckiest point, and centres, in which the noise has averaged out."""
    members = state.points.sorted()
    x = jnp.where(members.scored[:, None], members.x, search.best.x[None])
    centres = [jnp.mean(x[: max(len(x) // part, 1)], axis=0) for part in (1, 2, 4)]
    layout = search.problem.encoding.layout
    centres = [jnp.where(layout.categorical, x[0], centre) for centre in centres]
    if layout.permutation:
        centres = []
    centres = centres if centre is None else [centre, *centres]
    return jnp.resize(
        jnp.concatenate([jnp.stack([*centres, search.best.x]), x]), (_FIELD, search.dim)
    )


def _race(search: Search, x: Array, rounds: Array) -> Points:
    """Successive halving: the rounds are shared among ever fewer candidates."""

    def heat(turn: Array, carry: tuple[Points, _Sample, Array]) -> tuple[Points, _Sample, Array]:
        field, sample, order = carry
        who = take(
            order, indices(_FIELD) % (_FIELD >> (turn * _HALVINGS // rounds).astype(jnp.int32))
        )
        tried = search.evaluate(take(field.x, who))
        own = (who[None] == indices(_FIELD)[:, None]) & tried.scored[None]
        sample = sample.add(jnp.broadcast_to(tried.value, own.shape), own)
        latest = tried[jnp.argmax(own, axis=1)]
        ran = jnp.any(own, axis=1)
        field = select(ran, Points(latest.x, sample.mean, latest.violation), field)
        standing = field.only(ran)
        first = jnp.where(indices(_FIELD) == 0, -jnp.inf, standing.value)  # the centre always stays
        return field, sample, Points(x, first, standing.violation).order()

    zeros = jnp.zeros(_FIELD, search.dtype)
    start = search.unscored(x), _Sample(zeros, zeros, zeros), indices(_FIELD)
    field, sample, order = search.loop(rounds, heat, start)
    # The centre is the answer unless another is clearly better, as it has seen far more values.
    pair = field[order[:2]]
    noise = jnp.sum(take(sample.squares / nonzero(sample.size * (sample.size - 1)), order[:2]))
    handicap = jnp.where(order[:2] == 0, 0, 2 * jnp.sqrt(noise))
    winner = pair[Points(pair.x, pair.value + handicap, pair.violation).argbest()]
    return select(winner.feasible | (winner.scored & ~search.best.feasible), winner, search.best)
