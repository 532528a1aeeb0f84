"""The portfolio's quasi-Newton lanes, each on a blend of the objectives that is its own."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.kit.scoring.readings import Jacobian
from jaxswarm.methods.fronts.candidates import Candidates

_SOFTNESS = 0.03  # of the front's extent; a smooth maximum rounds its corner over so much


class Blend(NamedTuple):
    """A row for each lane. A weighted sum finds the ends of the front and its convex parts. A
    smooth maximum of the rises from an anchor finds the nearest part of any shape.
    """

    weights: Array
    anchor: Array
    scale: Array
    is_sum: Array

    def __call__(self, values: Array) -> Array:
        rises = (values - self.anchor) / self.scale
        most = _SOFTNESS * jax.nn.logsumexp(rises / _SOFTNESS)
        return jnp.where(self.is_sum, jnp.sum(self.weights * rises), most)


class Blended(Search):
    """A search as the lanes see it. The first axis of every request is the lane."""

    def __init__(self, search: Search, blend: Blend) -> None:
        vars(self).update(vars(search))
        self._search, self._blend = search, blend

    @property
    def best(self) -> Points:
        """No lane has a rival, so none is given up."""
        return self.unscored(self.lower)

    def evaluate(self, x: Array, where: Array | None = None, *, as_given: bool = False) -> Points:
        found = Candidates.at(self._search, x, where)
        values = found.values.reshape(len(x), -1, found.values.shape[-1])
        blended = jax.vmap(lambda blend, rows: jax.vmap(blend)(rows))(self._blend, values)
        return Points(found.x, blended.reshape(x.shape[:-1]), None).only(found.violation == 0)

    def differentiate(
        self, x: Array, where: Array | None = None, derivatives: str | None = "gradient"
    ) -> tuple[Points, Any]:
        points, (outputs, jacobian) = self._search.read(Jacobian(), x, where)
        found = Candidates.of(self, points, outputs)
        value, pulls = jax.vmap(jax.value_and_grad(Blend.__call__, 1))(self._blend, found.values)
        pulls = self.problem.evaluator.signed(pulls)
        gradient = jnp.sum(pulls[:, None] * jacobian, axis=2)
        return Points(found.x, value, None).only(points.scored), gradient
