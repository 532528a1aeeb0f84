"""Quasi-Newton descents, each on a blend of the objectives that is its own."""

import copy
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.scoring.readings import Jacobian, Outputs
from jaxswarm.methods.descents.descent import Descents
from jaxswarm.methods.descents.differenced import quasi_newton
from jaxswarm.methods.fronts.candidates import Candidates
from jaxswarm.methods.fronts.generations import Memory
from jaxswarm.numerics.dominance import spans
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem

_LEAST_WEIGHT = 1e-6  # so that the best in one objective is undominated too
_SOFTNESS = 0.03  # of the front's extent; a smooth maximum rounds its corner over so much


class Blend(NamedTuple):
    """A row for each descent. A weighted sum finds the ends of the front and its convex parts. A
    smooth maximum of the rises from an anchor finds the nearest part of any shape.
    """

    weights: Array
    anchor: Array
    scale: Array
    is_sum: Array
    #: Of a penalty on the squared equalities, where the gate cannot move points onto them.
    stiffness: Array | None = None

    def __call__(self, values: Array) -> Array:
        rises = (values - self.anchor) / self.scale
        most = _SOFTNESS * jax.nn.logsumexp(rises / _SOFTNESS)
        return jnp.where(self.is_sum, jnp.sum(self.weights * rises), most)


@dataclass(frozen=True)
class _WithEqualities(Outputs):
    joins: ClassVar[tuple[str, ...]] = ("objective", "equality")


def needs_penalty(problem: Problem) -> bool:
    return "equality" in problem.host_roles and not problem.screens


class Blended(NamedTuple):
    """The surface that the descents see. The first axis of all positions is the descent.

    They ignore the inequalities, at which they would stall, wherever the objectives have values.
    """

    search: Search
    blend: Blend

    @property
    def best(self) -> Points:
        """No descent has a rival, so none is given up."""
        return self.search.unscored(self.search.lower)

    def evaluate(self, x: Array, where: Array | None = None) -> Points:
        stiffness, count = self.blend.stiffness, self.search.problem.objective.size
        points, outputs = self.search.read(
            Outputs() if stiffness is None else _WithEqualities(), x, where
        )
        outputs, misses = outputs[..., :count], outputs[..., count:]
        found = Candidates.of(self.search, points, outputs, whole=True)
        values = found.values.reshape(len(x), -1, found.values.shape[-1])
        blended = jax.vmap(lambda blend, rows: jax.vmap(blend)(rows))(self.blend, values)
        if stiffness is not None:
            blended += stiffness[:, None] * jnp.sum(misses**2, axis=-1).reshape(len(x), -1)
        known = found.violation == 0 if self.search.problem.screens else points.scored
        violation = None if points.violation is None else jnp.zeros_like(points.violation)
        return Points(found.x, blended.reshape(x.shape[:-1]), violation).only(known)

    def differentiate(self, x: Array, where: Array | None = None) -> tuple[Points, Array]:
        points, (outputs, slopes) = self.search.read(Jacobian(), x, where)
        found = Candidates.of(self.search, points, outputs)
        value, pulls = jax.vmap(jax.value_and_grad(Blend.__call__, 1))(self.blend, found.values)
        gradient = jnp.sum(self.search.problem.evaluator.signed(pulls)[:, None] * slopes, axis=2)
        return Points(found.x, value, None).only(points.scored), gradient


class Blends(NamedTuple):
    searches: int

    def start(self, search: Search, members: Candidates) -> Packed:
        return Packed.of(self._aimed(search, members, jnp.asarray(True)))

    def turn(self, rounds: int, search: Search, memory: Memory) -> Memory:
        assert memory.descents is not None
        anew = ~memory.is_opening | (search.iteration == 1)
        members = memory.members if memory.relaxed is None else memory.relaxed.stock.members
        aimed = self._aimed(search, members, memory.is_opening)
        descents, blend = select(anew, aimed, memory.descents.open())
        descent = quasi_newton(search.problem, Blended(search, blend))
        descents = search.loop(rounds, lambda _, old: descent.advanced(search, old), descents)
        return memory._replace(
            descents=Packed.of((descents, blend)),
            arrivals=memory.arrivals.put(indices(self.searches), descents.point),
            is_opening=memory.is_opening & jnp.any(descents.going),
        )

    def _aimed(self, search: Search, members: Candidates, is_sum: Array) -> tuple[Descents, Blend]:
        """About to start: on weighted sums from the best member for each, or else from any."""
        count, objectives = self.searches, members.values.shape[1]
        usable = members.violation == 0 if search.problem.screens else members.violation < jnp.inf
        scale = spans(members.values, usable)[1]
        weights = -jnp.log(search.draws.uniform((count, objectives)))
        fixed = jnp.vstack([jnp.eye(objectives) + _LEAST_WEIGHT, jnp.ones(objectives)])
        weights = weights.at[: objectives + 1].set(fixed.astype(search.dtype))
        sums = jnp.sum(weights[:, None] * (members.values / scale)[None], axis=-1)
        anyone = search.draws.integers((count,), jnp.sum(usable, dtype=jnp.int32))
        starts = members.pick(
            jnp.where(is_sum, jnp.argmin(jnp.where(usable, sums, jnp.inf), axis=1), anyone)
        )
        anchor = starts.values * ~is_sum  # a poor start's values would swallow the digits of a sum
        blend = Blend(
            weights, anchor, jnp.broadcast_to(scale, weights.shape), jnp.full(count, is_sum)
        )
        if needs_penalty(search.problem):  # so stiff that its minimum is within the tolerance
            tolerance = nonzero(search.problem.equality_tolerance)
            typical = jnp.mean(members.violation, where=usable) + tolerance
            blend = blend._replace(stiffness=jnp.full(count, 3 / (typical * tolerance)))
        seeded = copy.copy(search)
        seeded.seeds = members.shown(search)  # which show how many digits the values have
        return quasi_newton(search.problem).begun(seeded, starts.x), blend
