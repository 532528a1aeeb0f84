"""The bees algorithm. The numbers in the comments are the lecture notes' steps."""

import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.kit import Cost, Method, Points, Search, choice, number, size
from jaxswarm.numerics.geometry import distances, nonzero
from jaxswarm.numerics.ranking import indices, least, take
from jaxswarm.problem.problem import Problem

_REPLACED, _CHOSEN = 1.0, 2.0  # a scout's standing, which ranks before its value


class Bees(Method):
    """The bees algorithm: foragers search a shrinking cube around each of the best scouts.

    Reconstructed: a site keeps its centre unless a forager beats it, Δ_k = R^k Δ_0, and in the
    notes' form a scout's velocity is uniform within Δ_0.

    Args:
        population: s, the scouts.
        elite_sites: b.
        promising_sites: p.
        elite_bees: B, the foragers that are sent to an elite site.
        promising_bees: P, those that are sent to a promising one.
        radius: Δ, the cube's half side, as a share of the box. A pair is its first and last value.
        separation: the threshold, as a multiple of Δ. Of two closer scouts the worse is replaced.
        form: "redrawn" or "notes". In the lecture notes the threshold applies once, to the first
            scouts, who then make one move, and scouts without a site stay where they are. By
            default it applies in every iteration, a replaced scout crowds no other, and those
            without a site fly to new random points.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        D. T. Pham and others, "The bees algorithm: a novel tool for complex optimisation problems",
        *Intelligent Production Machines and Systems*, 2006.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Bees(elite_bees=20)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(12)
    elite_sites: int = size(2)
    promising_sites: int = size(3, least=0)
    elite_bees: int = size(12)
    promising_bees: int = size(3)
    radius: float | tuple[float, float] = number((0.3, 1e-5), positive=True, pair=True)
    separation: float = number(0.5, 0)
    form: str = choice("redrawn", ("redrawn", "notes"))

    def _check_together(self) -> None:
        if self.elite_sites + self.promising_sites > self.population:
            raise ValueError("elite_sites + promising_sites must not exceed the population")

    def cost(self, problem: Problem) -> Cost:
        elite = self.elite_sites * (self.elite_bees - 1)
        promising = self.promising_sites * (self.promising_bees - 1)
        if self.form == "notes":
            return Cost.fixed(2 * self.population, elite + promising + self._sites)
        return Cost.fixed(self.population, self.population + elite + promising)

    @property
    def _sites(self) -> int:
        return self.elite_sites + self.promising_sites

    def init(self, search: Search) -> tuple[Points, None]:
        scouts = search.populate(self.population)
        if self.form == "redrawn":
            return scouts, None
        radius = search.shrinking(self.radius)
        shares = (scouts.x - search.region[0][None]) / nonzero(search.width)[None]
        near = distances(shares, shares) < self.separation * radius
        crowded = jnp.any(near & scouts[None].beats(scouts[:, None]), axis=1)  # 2
        x = jnp.where(crowded[:, None], search.scatter((self.population,)), scouts.x)
        return search.evaluate(
            x + radius * search.width * search.draws.uniform(x.shape, -1, 1)
        ), None

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        radius = search.shrinking(self.radius)
        sites, stay = self._sites, self.form == "notes"
        scouts = (
            population.sorted()
            if stay
            else _best_apart(search, population, sites, self.separation * radius)
        )  # 2, 3
        parts = [_forage(search, scouts[: self.elite_sites], self.elite_bees, radius)]  # 4, 5
        if self.promising_sites:
            promising = scouts[self.elite_sites : sites]
            parts.append(_forage(search, promising, self.promising_bees, radius))
        if stay:
            parts.append(scouts[sites:])
        elif sites < self.population:
            parts.append(search.evaluate(search.scatter((self.population - sites,))))
        return Points.join(*parts), None


def _best_apart(search: Search, scouts: Points, count: int, apart: Array) -> Points:
    """The best `count` scouts that are not near a better one of them; then, if too few, others."""
    shares = (scouts.x - search.region[0][None]) / nonzero(search.width)[None]
    everyone = indices(len(scouts))

    def choose(standing: Array, _: None) -> tuple[Array, Array]:
        chosen = least((standing, *scouts.keys))[1]
        near = jnp.sum((shares - take(shares, chosen)[None]) ** 2, axis=1) < apart**2
        standing = jnp.where(near, jnp.maximum(standing, _REPLACED), standing)
        return jnp.where(everyone == chosen, _CHOSEN, standing), chosen

    standing = jnp.where(scouts.scored, 0, _REPLACED).astype(search.dtype)
    return scouts[lax.scan(choose, standing, length=count)[1]]


def _forage(search: Search, sites: Points, bees: int, radius: Array) -> Points:
    half_side = jnp.reshape(radius * search.width, (1, 1, -1))
    flights = half_side * search.draws.uniform((len(sites), bees, search.dim), -1, 1)
    return sites.improved_by(search.evaluate(sites.x[:, None] + flights).best())
