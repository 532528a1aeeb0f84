"""Perch School Search. The numbers in the comments are the paper's steps."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.method import Cost, Method
from jaxswarm.core.points import Points
from jaxswarm.core.problem import Problem
from jaxswarm.core.ranking import indices, take
from jaxswarm.core.search import Search
from jaxswarm.core.settings import number, size

# The ranges of σ, σ₁, σ₂ (and σ₃, as σ), in tenths of the way to the leader.
_CAULDRON, _THROUGH_LEADER, _FOLLOW = (1, 5), (10, 15), (6, 8)
_EPSILON = 1e-7
_LEVY_TRIES = 16


class Phase(NamedTuple):
    name: str
    schools: Points  # (M, s)


class PSS(Method):
    """Perch School Search (Panteleev and Kolessa, Algorithms 15(5):157, 2022).

    Each perch samples a straight path, `x + k (leader - x) / NStep` for k = 1 .. σ NStep, and
    stays at its best point. The settings are the paper's NStep, M, s, PR_max, Δ_pr, α and λ.

    Gaps filled: paths are clipped to the box; a coordinate of the Lévy jump that misses the box 16
    times stays where it is; the pool keeps the last `pool` leaders, so that memory does not grow;
    relinking needs three of them. Points whose value is known (k = 0, a leader's path to itself)
    are not evaluated again.
    """

    steps: int = size(100)
    schools: int = size(4, least=2)
    school_size: int = size(5)
    relinks: int = size(10, least=0)
    relink_steps: int = size(5, least=2)
    levy_scale: float = number(0.6, 0)
    levy_exponent: float = number(1.5, 1, 3)
    pool: int = size(64, least=3)

    def cost(self, problem: Problem) -> Cost:
        def per_iteration(end: int) -> int:
            cauldron, through, follow = (
                self.steps * reach[end] // 10 for reach in (_CAULDRON, _THROUGH_LEADER, _FOLLOW)
            )
            followers = (self.school_size - 1) * ((self.schools + 1) * cauldron + through)
            return followers + self.school_size * (1 + (self.schools - 2) * follow)

        relinking = 2 * self.relinks * (self.relink_steps - 1)
        return Cost(self.schools * self.school_size, per_iteration(0), per_iteration(1), relinking)

    def init(self, search: Search) -> tuple[Points, Array]:
        population = search.populate(self.schools * self.school_size)  # 2
        return population, jnp.zeros((self.pool, search.dim), search.dtype)

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        *_, last = self.phases(search, population)
        population = last.schools.reshape(-1)
        pool = memory.at[search.iteration % self.pool].set(population.best().x)  # 8
        return population, pool

    def phases(self, search: Search, population: Points) -> Iterator[Phase]:
        """One iteration, with the schools after each of its phases."""
        schools = population.sorted().reshape(self.school_size, self.schools).transpose()
        yield Phase("3: deal the perch into schools", schools)
        schools = self._hunt(search, schools, jnp.zeros(self.schools, jnp.int32), _CAULDRON)
        schools = schools[schools.best().order()]
        yield Phase("4: a cauldron in every school", schools)
        best, middle, worst = schools[:1], schools[1:-1], schools[-1:]
        best = self._hunt(search, best, best.argbest(), _THROUGH_LEADER)
        yield Phase("5: the best school swims through its leader", best.join(middle, worst))
        worst = self._migrate(search, worst.best().x[0])
        worst = self._hunt(search, worst, jnp.zeros(1, jnp.int32), _CAULDRON)
        yield Phase("6: the worst school migrates", best.join(middle, worst))
        if self.schools > 2:
            heading = best.best().x - middle.best().x
            middle = self._swim(search, middle, heading[:, None], jnp.ones((1, 1), bool), _FOLLOW)
        yield Phase("7: the other schools follow the best leader", best.join(middle, worst))

    def _hunt(
        self, search: Search, schools: Points, leaders: Array, reach: tuple[int, int]
    ) -> Points:
        """Every perch swims towards its own school's leader."""
        headings = jax.vmap(take)(schools.x, leaders)[:, None] - schools.x
        followers = indices(self.school_size)[None] != leaders[:, None]
        return self._swim(search, schools, headings, followers, reach)

    def _swim(
        self, search: Search, schools: Points, headings: Array, movers: Array, reach: tuple[int, int]
    ) -> Points:
        longest = self.steps * reach[1] // 10
        if longest == 0:
            return schools
        sigma = search.draws.uniform((len(schools), 1, 1), reach[0] / 10, reach[1] / 10)
        k = jnp.arange(1, longest + 1, dtype=search.dtype)[None, None]
        paths = schools.x[:, :, None] + k[..., None] * (headings / self.steps)[:, :, None]
        visited = search.evaluate(paths, (k <= sigma * self.steps) & movers[..., None])
        return schools.improved_by(visited.best())

    def _migrate(self, search: Search, leader: Array) -> Points:
        """6.1: the leader's Lévy jump. 6.2: a new school in the largest box centred on it."""
        tries = (_LEVY_TRIES, search.dim)
        r = search.draws.uniform(tries, _EPSILON, jnp.maximum(search.width, _EPSILON)[None])
        angle = 2 * jnp.pi * (r % 1)
        wave = jnp.where(indices(search.dim)[None] < search.dim // 2, jnp.sin(angle), jnp.cos(angle))
        levy = (r + _EPSILON) ** (-1 / self.levy_exponent) * wave
        jumps = leader[None] + self.levy_scale / (search.iteration + 1).astype(r.dtype) * levy
        inside = jumps == search.clip(jumps)
        first = jnp.take_along_axis(jumps, jnp.argmax(inside, axis=0)[None], axis=0)[0]
        leader = jnp.where(jnp.any(inside, axis=0), first, leader)[None]
        half = jnp.minimum(leader - search.lower[None], search.upper[None] - leader)
        others = leader + half * search.draws.uniform((self.school_size - 1, search.dim), -1, 1)
        return search.evaluate(jnp.concatenate([leader, others])[None])

    def finish(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        """10: path relinking in the pool. The gate keeps the best point, which is step 11."""
        leaders = jnp.minimum(search.iteration, self.pool).astype(jnp.int32)
        shares = jnp.arange(1, self.relink_steps, dtype=search.dtype)[:, None] / self.relink_steps

        def best_between(start: Array, end: Array) -> Array:
            return search.evaluate(start[None] + shares * (end - start)[None], leaders >= 3).best().x

        def relink(done: Array, pool: Array) -> Array:
            p, q, r = (take(pool, i) for i in search.draws.distinct((), leaders + done, 3))
            return pool.at[leaders + done].set(best_between(best_between(p, q), r))

        room = jnp.zeros((self.relinks, search.dim), search.dtype)
        search.loop(self.relinks, relink, jnp.concatenate([memory, room]))
        return population, memory
