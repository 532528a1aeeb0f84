"""CMA-ES with the active update, bounds and restarts."""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.needs import Needs
from jaxswarm.inputs.checks import flag
from jaxswarm.kit import Cost, Method, Points, Search, count, number, select, setting, size, switch
from jaxswarm.methods.evolution.attempts import (
    FULL_MATRIX_LIMIT,
    CMAESRun,
    in_frame,
    position,
    smallest_population,
    unfolded,
)
from jaxswarm.methods.evolution.gaussian import Rates, adapt, recombine
from jaxswarm.numerics.batching import most_of_any_run
from jaxswarm.numerics.platforms import per_platform
from jaxswarm.numerics.ranking import ranks_in_row, take
from jaxswarm.problem.problem import Problem


class CMAES(Method):
    """Active CMA-ES (Hansen, arXiv:1604.00772) with IPOP restarts (Auger and Hansen, 2005).

    It works in units of the box, which is folded smoothly at its bounds so that samples are never
    clipped. The first search begins at `x0`, and a search that stalls restarts at a random point.

    Departures: a Cholesky factor stands in for C^(1/2), and the stall tests are relative, so that
    no scale matters. The reported population is the last base-λ samples of a generation.

    Args:
        population: the base λ; by default 4 + 3 ln(dim).
        sigma: the first step size, as a share of the box. A pair is a range that is drawn
            log-uniformly. Around a start the box is five steps wide, so the default is one step.
        multiple: the first λ, over the base.
        growth: the factor on λ at each restart.
        most_multiple: the largest λ, over the base: by default 64, or less to keep λ within 1024.
            With `ask` and `tell` it is 1, and there are no restarts, which would throw the mean
            away.
        active: whether bad samples shrink the covariance.
        diagonal: whether to adapt only the variances, in linear time; by default above 100
            variables.
        impatience: also restart when a generation's spread of values is below this share of its
            distance to the best value so far. 0 is the published behaviour.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        N. Hansen, "The CMA evolution strategy: a tutorial", arXiv:1604.00772.

        A. Auger and N. Hansen, "A restart CMA evolution strategy with increasing population size",
        *CEC*, 2005.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.CMAES(population=12)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int | None = size(None, least=4)
    sigma: float | tuple[float, float] = number(0.2, positive=True, pair=True)
    multiple: int = count(1)
    growth: float = number(2.0, 1)
    most_multiple: int | None = size(None)
    active: bool = switch(True)
    diagonal: bool | None = setting(None, flag)
    impatience: float = number(0.0, 0)

    def prepare(self, problem: Problem) -> Problem:
        return problem.replace(stays_near=True)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        large = problem.dim > FULL_MATRIX_LIMIT
        population = self.population or smallest_population(problem.dim)
        most = 1 if problem.is_told else min(max(1024 // population, 1), 64)
        return self._with(
            population=population,
            most_multiple=self.most_multiple or most,
            diagonal=large if self.diagonal is None else self.diagonal,
        )

    @property
    def _block(self) -> int:
        return self.population or 0

    @property
    def _blocks(self) -> int:
        return self.most_multiple or 1

    def cost(self, problem: Problem) -> Cost:
        first = 0 if problem.encoding.layout.is_around else self._block
        return Cost(first, self._block, self._block * self._blocks)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self._block)

    def centre(self, search: Search, memory: CMAESRun) -> Array:
        return position(search, memory.gaussian.mean)

    def init(self, search: Search) -> tuple[Points, CMAESRun]:
        start = search.start()
        if start is not None and search.problem.encoding.layout.is_around:
            members = start.repeat(self._block)
        else:
            members = search.populate(self._block)
        if start is None or search.seeds is not None:  # a start without a value is of no use
            start = members.best() if start is None else select(start.scored, start, members.best())
        return members, self._attempt(search, unfolded(search, start.x), self.multiple)

    def _attempt(self, search: Search, mean: Array, multiple: Array | int) -> CMAESRun:
        sigma = self.sigma
        if isinstance(sigma, tuple):
            sigma = jnp.exp(search.draws.uniform((), jnp.log(sigma[0]), jnp.log(sigma[1])))  # type: ignore[assignment]
        multiple = jnp.minimum(multiple, self._blocks)
        return CMAESRun.at(search, mean, sigma, multiple, bool(self.diagonal))

    def step(self, search: Search, population: Points, memory: CMAESRun) -> tuple[Points, CMAESRun]:
        """A generation is blocks of the base size, so that λ can grow without a recompile."""
        old, block = memory.gaussian, self._block
        blocks, family = jnp.round(memory.multiple).astype(jnp.int32), search.draws.split()
        turns: Any = 1
        if self._blocks > 1:
            turns = most_of_any_run(jnp.where(search.exhausted, 1, blocks))

        def normals(index: Array) -> Array:
            # Without the barrier XLA would draw them again for each use.
            return lax.optimization_barrier(family.fork(index).normal((block, search.dim)))

        def sample(index: Array, carry: tuple) -> tuple:
            shown, record, keys, _ = carry
            z, wanted = normals(index), (index < blocks) & ~search.exhausted
            points = search.evaluate(memory.positions(search, z), wanted)
            keys = tuple(k.at[index].set(new) for k, new in zip(keys, points.keys, strict=True))
            shown = points if self._blocks == 1 else select(wanted, points, shown)
            return shown, record.improved_by(points.best()), keys, z

        empty = (jnp.full((self._blocks, block), jnp.inf, search.dtype),) * len(population.keys)
        start = population, memory.record, empty, jnp.zeros_like(population.x)
        population, record, keys, z = search.loop(turns, sample, start)
        size, rates = (blocks * block).astype(search.dtype), self._rates(search, blocks)

        def gather(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            ranks = ranks_in_row(index, turns, *keys)
            is_kept = per_platform(index == turns - 1, False)
            own = lax.cond(is_kept, lambda: z, lambda: normals(index))
            mean_z, scatter = recombine(rates, own, ranks, old.diagonal)
            return select(index < blocks, (sums[0] + mean_z, sums[1] + scatter), sums)

        nothing = jnp.zeros_like(old.mean), jnp.zeros_like(old.factor)
        if self._blocks == 1:
            sums = recombine(rates, z, population.ranks(), old.diagonal)
        else:
            sums = lax.fori_loop(0, turns, gather, nothing)
        gaussian = adapt(old, rates, *sums)
        attempt = memory.after(gaussian, population, record, size)
        if search.problem.is_told:
            return population, _held(attempt, memory, search)
        restart = in_frame(search, search.draws.uniform((search.dim,), 0.1, 0.9))
        fresh = self._attempt(
            search, restart, jnp.maximum(memory.multiple * self.growth, self.multiple)
        )
        return population, select(
            attempt.has_stalled(search, size, self.impatience), fresh, attempt
        )

    def _rates(self, search: Search, blocks: Array) -> Rates:
        sizes = self._block * np.arange(1.0, self._blocks + 1)
        table = [Rates.of(search.dim, n, int(n), self.active, bool(self.diagonal)) for n in sizes]
        return Rates(*take(jnp.asarray(np.array(table), search.dtype), blocks - 1))


def _held(new: CMAESRun, old: CMAESRun, search: Search) -> CMAESRun:
    """A search that cannot restart keeps the last shape and step that its precision can hold."""
    widest = jnp.max(new.gaussian.deviations)
    is_usable = new.is_sound & (widest >= 2 * jnp.finfo(search.dtype).eps) & (widest <= 1e3)
    mean = jnp.where(jnp.isfinite(new.gaussian.mean), new.gaussian.mean, old.gaussian.mean)
    return select(is_usable, new, new._replace(gaussian=old.gaussian._replace(mean=mean)))
