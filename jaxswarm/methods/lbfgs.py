"""L-BFGS in units of the box: the polish, and the local search of `auto`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.descent import Site, first_site, line_search, projected_gradient
from jaxswarm.core.geometry import nonzero, norm
from jaxswarm.core.method import Method
from jaxswarm.core.points import Points, select
from jaxswarm.core.search import Search

_FIRST_STEP = 0.02  # a share of the box


class Descent(NamedTuple):
    site: Site
    curvature: Any
    unit: Array  # the objective's scale when the curvature was last reset


def _preconditioner() -> Any:
    import optax

    return optax.scale_by_lbfgs(memory_size=8)


class LBFGS(Method):
    """Optax's L-BFGS and line search. It ends when a step fails even with fresh curvature."""

    terminates = True

    def init(self, search: Search) -> tuple[Points, Descent]:
        site = first_site(search)
        return site.point.repeat(1), _afresh(search, site)

    def step(self, search: Search, population: Points, memory: Descent) -> tuple[Points, Descent]:
        site, was_fresh = memory.site, memory.curvature.count == 0
        gradient = projected_gradient(search, site)
        position = (site.point.x - search.lower) / nonzero(search.width)
        step, curvature = _preconditioner().update(
            gradient * search.width / memory.unit, memory.curvature, position
        )
        direction = jnp.where(gradient == 0, 0, -jnp.nan_to_num(step) * search.width)
        reached = line_search(search, site, direction)
        improved = reached.point.beats(site.point)
        same_surface = reached.point.feasible == site.point.feasible
        search.converge(~improved & was_fresh)
        onward = Descent(reached, curvature, memory.unit)
        memory = select(improved & same_surface, onward, _afresh(search, reached))
        return reached.point.repeat(1), memory


def _afresh(search: Search, site: Site) -> Descent:
    steepness = norm(projected_gradient(search, site) * search.width)
    curvature = _preconditioner().init(site.point.x)
    return Descent(site, curvature, nonzero(steepness) / _FIRST_STEP)
