"""Cat swarm optimization. The numbers in the comments are the lecture notes' steps."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, choice, number, setting, size, switch
from jaxswarm.numerics.ranking import invert, ranks, take
from jaxswarm.problem.problem import Problem


def _check_share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value <= 1:
        raise ValueError(f"{name} must be a number between 0 and 1, not {value!r}")
    return float(value)


class Cat(Method):
    """Cat swarm (Chu, Tsai and Pan, 2006), as the lecture notes give it.

    In each iteration a random share of the cats seek: each takes the best of its copies, in which
    some coordinates are scaled within 1 ± SRD. The others trace: `v = clip(v + r c (best - x))`, `x
    += v`.

    Args:
        population: the cats.
        seeking: the share that seeks (MR). It sets a size, so changing it compiles again.
        copies: SMP.
        keep_self: SPC, whether one copy is the cat unchanged.
        seeking_range: SRD.
        changed_share: CDC, as a share of the coordinates. At least one changes.
        acceleration: c.
        max_velocity: the largest velocity, as a share of the box.
        anchor: scaling ties the step to the origin, so the published rule ("origin") takes useless
            steps in a box far from it. "box" uses the box's point nearest to the origin, which is
            the same whenever the box contains the origin.
        subsets: "independent" draws each copy's coordinates on their own, as the notes do.
            "windows" takes parts of one random order that all copies share, which saves a sort for
            each.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        S.-C. Chu, P.-W. Tsai and J.-S. Pan, "Cat swarm optimization", *PRICAI*, 2006.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Cat(copies=8)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(20, least=2)
    seeking: float = setting(0.7, _check_share)
    copies: int = size(5)
    keep_self: bool = switch(True)
    seeking_range: float = number(0.1, 0)
    changed_share: float = number(0.3, 0, 1)
    acceleration: float = number(2.0, 0)
    max_velocity: float = number(0.02, positive=True)
    anchor: str = choice("box", ("box", "origin"))
    subsets: str = choice("windows", ("windows", "independent"))

    def _check_together(self) -> None:
        if self.keep_self and self.copies < 2:
            raise ValueError("with keep_self, copies must be at least 2: one of them is unchanged")

    @property
    def _seekers(self) -> int:
        return round(self.seeking * self.population)

    def cost(self, problem: Problem) -> Cost:
        seeking = self._seekers * (self.copies - self.keep_self)
        return Cost.fixed(self.population, seeking + self.population - self._seekers)

    def init(self, search: Search) -> tuple[Points, Array]:
        cats = search.populate(self.population)
        return cats, jnp.zeros_like(cats.x)

    def step(self, search: Search, population: Points, memory: Array) -> tuple[Points, Array]:
        places = ranks(search.draws.words((self.population,)))  # 2
        seekers, tracers = jnp.split(invert(places), [self._seekers])
        best, moved, velocities = search.best.x, [], [take(memory, seekers)]
        if len(seekers):
            moved.append(self._seek(search, population[seekers]))
        if len(tracers):
            x, limit = take(population.x, tracers), self.max_velocity * search.width[None]
            pull = self.acceleration * search.draws.uniform(x.shape) * (best[None] - x)  # 5.5
            velocities.append(jnp.clip(take(memory, tracers) + pull, -limit, limit))  # 5.6
            moved.append(search.evaluate(x + velocities[-1]))  # 5.7, 5.8
        return Points.join(*moved)[places], take(jnp.concatenate(velocities), places)

    def _seek(self, search: Search, cats: Points) -> Points:
        """5.1 to 5.4."""
        shape = (len(cats), self.copies - self.keep_self, search.dim)
        if self.subsets == "independent":
            place = jnp.vectorize(ranks, signature="(n)->(n)")(search.draws.words(shape))
        else:
            place = ranks(search.draws.words((search.dim,)))[None, None]
            place = place - search.draws.integers((*shape[:2], 1), search.dim)
            place = jnp.where(place < 0, place + search.dim, place)
        changed = place < jnp.maximum(jnp.round(self.changed_share * search.dim), 1)
        reach = self.seeking_range * (cats.x - search.anchor(self.anchor)[None])[:, None]
        steps = jnp.where(changed, reach * search.draws.uniform(shape, -1, 1), 0)
        best_copy = search.evaluate(cats.x[:, None] + steps).best()
        return cats.improved_by(best_copy) if self.keep_self else best_copy
