"""Islands of adaptive differential evolution, for rugged landscapes, constraints and integers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.portfolio.evidence import Ends, Judge
from jaxswarm.methods.portfolio.region import sample
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.ranking import indices, take

_TOURNAMENT = 4
_LEARNING_RATE = 0.15


class Islands(NamedTuple):
    members: Points  # (islands, size)
    replaced: Array  # what each member was before, which serves as the archive
    mutation: Array  # each island's mean F
    crossover: Array  # and its mean CR
    idle: Array
    mark: Points  # the island's best when it last improved
    first: Points


class Differential:
    """Current-to-pbest/1/bin with JADE's adaptation (Zhang and Sanderson, 2009).

    The guide is the winner of a tournament, so nothing is sorted. Every other island keeps CR high,
    as adaptation prefers small safe steps, which crawl where the variables interact.
    """

    rough = True
    witnesses = False  # whether an island ends once it has confirmed the best point

    def __init__(self, width: int, dim: int, rounds: int) -> None:
        wanted = min(max(4 * dim, 16), 64)
        self.islands = max(
            n for n in range(1, width + 1) if width % n == 0 and (width // n >= wanted or n == 1)
        )
        self.size, self.rounds = width // self.islands, rounds

    def init(self, search: Search) -> Islands:
        x, each = sample(search, (self.islands, self.size)), (self.islands, 1)
        crossover = search.draws.uniform(each, 0.1, 0.9)
        nothing, idle = search.unscored(x[:, 0]), jnp.zeros(self.islands, jnp.int32)
        return Islands(
            search.unscored(x), x, jnp.full(each, 0.5, x.dtype), crossover, idle, nothing, nothing
        )

    def advance(self, search: Search, old: Islands) -> Islands:
        members, shape, draws = old.members, (self.islands, self.size), search.draws
        # The Cauchy distribution above 0, by inversion.
        angle = draws.uniform(shape, jnp.arctan(-old.mutation / 0.1), jnp.pi / 2)
        f = jnp.clip(old.mutation + 0.1 * jnp.tan(angle), 1e-3, 1)
        cr = jnp.clip(old.crossover + draws.uniform(shape, -0.25, 0.25), 0, 1)
        first = indices(self.islands)[:, None] * self.size
        flat = members.reshape(-1)
        entrants = first[..., None] + draws.integers((*shape, _TOURNAMENT), self.size)
        value, violation = jax.tree.map(lambda s: take(s, entrants), (flat.value, flat.violation))
        place = Points(entrants, value, violation).argbest()
        guide = take(flat.x, jnp.take_along_axis(entrants, place[..., None], axis=2)[..., 0])
        one, other = (first + pick for pick in draws.distinct(shape, self.size, 2))
        archived = draws.uniform((*shape, 1)) < 0.5
        partner = jnp.where(
            archived, take(old.replaced.reshape(flat.x.shape), other), take(flat.x, other)
        )
        mutants = members.x + f[..., None] * (guide - members.x + take(flat.x, one) - partner)
        always = indices(search.dim)[None, None] == draws.integers((*shape, 1), search.dim)
        crossed = always | (draws.uniform(mutants.shape) < cr[..., None])
        trials = search.pull_inside(jnp.where(crossed, mutants, members.x), members.x)
        tried = search.evaluate(jnp.where(members.scored[..., None], trials, sample(search, shape)))
        won = tried.beats(members) & members.scored

        def learnt(mean: Array, values: Array) -> Array:
            """Towards the Lehmer mean of the values that won."""
            total = jnp.sum(won * values, axis=1, keepdims=True)
            lehmer = jnp.sum(won * values**2, axis=1, keepdims=True) / nonzero(total)
            return jnp.where(total > 0, mean + _LEARNING_RATE * (lehmer - mean), mean)

        return old._replace(
            members=select(members.beats(tried), members, tried),
            replaced=jnp.where(won[..., None], members.x, old.replaced),
            mutation=learnt(old.mutation, f),
            crossover=jnp.where(
                indices(self.islands)[:, None] % 2, learnt(old.crossover, cr), 0.85
            ),
            first=select(old.first.scored, old.first, tried[:, 0]),
        )

    def review(self, search: Search, old: Islands, judge: Judge, _: Any) -> tuple[Islands, Ends]:
        best = old.members.best()
        leads = ~search.best.beats(best)
        spread = jnp.ptp(jax.vmap(Points.costs)(old.members), axis=1)
        gap = jnp.where(best.feasible, best.value - search.best.value, 0)
        idle = jnp.where(best.beats(old.mark), 0, old.idle + self.rounds)
        rounding = 8 * jnp.finfo(search.dtype).eps * jnp.abs(best.value)
        ended = (spread <= jnp.maximum(0.01 * gap, rounding)) & jnp.all(old.members.scored, axis=1)
        ended |= idle > 100 + 20 * search.dim
        if self.witnesses:
            ended |= judge.match(best).rough & ~leads
        else:
            ended |= judge.only_repeats(best, spread)
        ends = Ends(best, ended, best.beats(old.first))
        return select(ended, self.init(search), old._replace(idle=idle, mark=best)), ends

    def shown(self, islands: Islands, ends: Ends) -> Points:
        return islands.members.reshape(-1)
