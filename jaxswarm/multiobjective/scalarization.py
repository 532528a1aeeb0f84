"""Local searches, each on its own scalarization of the objectives."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.kinds import Gradient, Jacobian
from jaxswarm.core.scoring.quantities import Outputs, Quantity
from jaxswarm.kit import Points, Search, select
from jaxswarm.methods.local.solvers.base import LocalRuns
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.multiobjective.candidates import Candidates
from jaxswarm.multiobjective.dominance import spans
from jaxswarm.multiobjective.generations import ParetoState
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.packing import Packed
from jaxswarm.numerics.ranking import indices
from jaxswarm.problem.problem import Problem

_LEAST_WEIGHT = 1e-6  # so that the best in one objective is undominated too
_SOFTNESS = 0.03  # of the front's extent; a smooth maximum rounds its corner over so much


class Scalarization(NamedTuple):
    """A row for each local search. A weighted sum finds the ends of the front and its convex parts.
    A smooth maximum of the rises from an anchor finds the nearest part of any shape.
    """

    weights: Array
    anchor: Array
    scale: Array
    is_sum: Array
    #: Of a penalty on the squared equalities, where points cannot be projected onto them.
    stiffness: Array | None = None

    def __call__(self, values: Array) -> Array:
        rises = (values - self.anchor) / self.scale
        most = _SOFTNESS * jax.nn.logsumexp(rises / _SOFTNESS)
        return jnp.where(self.is_sum, jnp.sum(self.weights * rises), most)


@dataclass(frozen=True)
class _WithEqualities(Outputs):
    joins: ClassVar[tuple[str, ...]] = ("objective", "equality")


def needs_penalty(problem: Problem) -> bool:
    return problem.hides_equality and not problem.screens


class Scalarized(NamedTuple):
    """The objective that the local searches see. The first axis of all positions is the local
    search.

    They ignore the inequalities, at which they would stall, wherever the objectives have values.
    """

    search: Search
    scalarization: Scalarization

    @property
    def best(self) -> Points:
        """No local search has a rival, so none is given up."""
        return self.search.unscored(self.search.lower)

    def compute(self, quantity: Quantity[Any], x: Array, where: Array) -> tuple[Points, Any]:
        if quantity == Gradient():
            return self.differentiate(x, where)
        return self.evaluate(x, where), None

    def evaluate(self, x: Array, where: Array | None = None) -> Points:
        stiffness, count = self.scalarization.stiffness, self.search.problem.objective.size
        points, outputs = self.search.compute(
            Outputs() if stiffness is None else _WithEqualities(), x, where
        )
        outputs, misses = outputs[..., :count], outputs[..., count:]
        found = Candidates.of(self.search, points, outputs, whole=True)
        values = found.values.reshape(len(x), -1, found.values.shape[-1])
        combined = jax.vmap(lambda scalarization, rows: jax.vmap(scalarization)(rows))(
            self.scalarization, values
        )
        if stiffness is not None:
            combined += stiffness[:, None] * jnp.sum(misses**2, axis=-1).reshape(len(x), -1)
        known = found.violation == 0 if self.search.problem.screens else points.scored
        violation = None if points.violation is None else jnp.zeros_like(points.violation)
        return Points(found.x, combined.reshape(x.shape[:-1]), violation).only(known)

    def differentiate(self, x: Array, where: Array | None = None) -> tuple[Points, Array]:
        points, (outputs, jacobian) = self.search.compute(Jacobian(), x, where)
        found = Candidates.of(self.search, points, outputs)
        value, weights = jax.vmap(jax.value_and_grad(Scalarization.__call__, 1))(
            self.scalarization, found.values
        )
        gradient = jnp.sum(
            self.search.problem.evaluator.signed(weights)[:, None] * jacobian, axis=2
        )
        return Points(found.x, value, None).only(points.scored), gradient


class ScalarizedSearches(NamedTuple):
    searches: int

    def start(self, search: Search, members: Candidates) -> Packed:
        return Packed.of(self._starts(search, members, jnp.asarray(True)))

    def turn(self, rounds: int, search: Search, memory: ParetoState) -> ParetoState:
        assert memory.local is not None
        anew = ~memory.is_opening | (search.iteration == 1)
        members = memory.members if memory.relaxed is None else memory.relaxed.population.members
        fresh = self._starts(search, members, memory.is_opening)
        runs, scalarization = select(anew, fresh, memory.local.open())
        solver = QuasiNewton(Scalarized(search, scalarization))
        runs = search.loop(rounds, lambda _, old: solver.step(search, old), runs)
        return memory._replace(
            local=Packed.of((runs, scalarization)),
            arrivals=memory.arrivals.put(indices(self.searches), runs.best),
            is_opening=memory.is_opening & jnp.any(runs.active),
        )

    def _starts(
        self, search: Search, members: Candidates, is_sum: Array
    ) -> tuple[LocalRuns, Scalarization]:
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
        scalarization = Scalarization(
            weights, anchor, jnp.broadcast_to(scale, weights.shape), jnp.full(count, is_sum)
        )
        if needs_penalty(search.problem):  # so stiff that its minimum is within the tolerance
            tolerance = nonzero(search.problem.equality_tolerance)
            typical = jnp.mean(members.violation, where=usable) + tolerance
            scalarization = scalarization._replace(
                stiffness=jnp.full(count, 3 / (typical * tolerance))
            )
        return QuasiNewton().init(search, starts.x), scalarization
