"""Searches that move one variable at a time, for problems whose variables separate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.core.derivatives.scaling import span
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods import labels
from jaxswarm.methods.sampling import sample
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, take

_PATIENCE = 250  # tries per variable without progress
_WIDE_STEPS = 0.003  # wide steps are between this share of the box and the whole of it


class CoordinateState(NamedTuple):
    point: Points
    centre: Array  # the point with all of the last round's good moves at once
    steps: Array  # each variable's narrow step, as a share of the box
    turn: Array
    idle: Array  # rounds since the last progress that mattered
    mark: Points  # the point then
    first: Points


class CoordinateSearch(Strategy[CoordinateState]):
    """Each search tries many single moves in a round, and then takes all the good ones together.

    Half of the moves are of any size, and half of a size that adapts.
    """

    def __init__(self, width: int, dim: int, rounds: int) -> None:
        counts = [count for count in range(1, 9) if width % count == 0 and width // count > 5 * dim]
        self.searches, self.rounds = max(counts, default=1), rounds
        self.moves = width // self.searches - 1

    def start(self, search: Search, old: CoordinateState | None, left: Array) -> CoordinateState:
        x, zeros = sample(search, (self.searches,)), jnp.zeros(self.searches, jnp.int32)
        nothing = search.unscored(x)
        return CoordinateState(nothing, x, jnp.full_like(x, 0.03), zeros, zeros, nothing, nothing)

    def advance(self, search: Search, old: CoordinateState) -> CoordinateState:
        shape = self.searches, self.moves
        axis = (old.turn[:, None] + indices(self.moves)[None]) % search.dim
        own = axis[..., None] == indices(search.dim)[None, None]
        kind, size, side = search.draws.uniform((3, *shape))
        narrow = kind < 0.35
        size = jnp.where(narrow, jax.vmap(take)(old.steps, axis) * 2 * size, _WIDE_STEPS**size)
        integer = take(jnp.asarray(search.problem.encoding.layout.integer), axis)
        size = jnp.maximum(size * take(span(search), axis), integer) * jnp.where(side < 0.5, -1, 1)
        moved = old.centre[:, None] + own * size[..., None]
        beyond = moved - search.clip(moved)  # a wide step that leaves comes in at the other side
        moved -= jnp.sign(beyond) * search.width * (~narrow & (kind > 0.4))[..., None]
        moved = labels.changed(search, moved, old.centre[:, None], own)
        tried = search.evaluate(jnp.concatenate([old.centre[:, None], moved], axis=1))
        centre, moves = tried[:, 0], tried[:, 1:]
        good = own & moves.beats(centre[:, None])[..., None]
        place = moves.value if moves.violation is None else jax.vmap(Points.costs)(moves)
        least = jnp.min(jnp.where(good, place[..., None], jnp.inf), axis=1, keepdims=True)
        chosen = jnp.max(jnp.where(good & (place[..., None] == least), moves.x, -jnp.inf), axis=1)
        combined = jnp.where(chosen > -jnp.inf, chosen, centre.x)
        narrow = own & narrow[..., None]
        tries, wins = (
            jnp.sum(mask, axis=1, dtype=search.dtype) for mask in (narrow, narrow & good)
        )
        steps = old.steps * jnp.where(wins > 0, 1.2, 0.7 ** jnp.minimum(tries, 4))
        jump = jnp.abs(combined - centre.x) / nonzero(span(search))
        steps = jnp.clip(jnp.where(jump > 4 * old.steps, jump / 16, steps), 1e-12, 0.1)
        best = tried.best()
        point = old.point.improved_by(best)
        return old._replace(
            point=point,
            centre=jnp.where(old.point.beats(best)[:, None], point.x, combined),
            steps=steps,
            turn=(old.turn + self.moves) % search.dim,
            first=select(old.first.scored, old.first, point),
        )

    def review(
        self, search: Search, old: CoordinateState, tolerances: Tolerances
    ) -> tuple[CoordinateState, Ends]:
        leads = ~search.best.beats(old.point)
        gain, gap = old.mark.value - old.point.value, old.point.value - search.best.value
        matters = gain > jnp.maximum(tolerances.close, 0.01 * gap)
        matters = old.point.beats(old.mark) & (matters | ~old.mark.feasible)
        idle = jnp.where(matters, 0, old.idle + self.rounds)
        patience = _PATIENCE * search.dim * jnp.where(leads, 1 if tolerances.may_stop else 4, 1)
        ended = (idle * self.moves > patience) | ~old.point.scored
        ended |= tolerances.match(old.point).close & ~leads
        ends = Ends(old.point, ended, old.point.beats(old.first))
        return old._replace(idle=idle, mark=select(matters, old.point, old.mark)), ends
