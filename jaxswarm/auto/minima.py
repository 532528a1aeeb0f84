"""The best of the distinct places at which the portfolio's searches have ended."""

import jax.numpy as jnp

from jaxswarm.auto.evidence import Ends
from jaxswarm.core.derivatives.scaling import span
from jaxswarm.kit import Points, Search
from jaxswarm.numerics.ranking import indices, precedes

_KEPT = 16
_SHARE, _FINEST, _WIDEST = 0.05, 1e-4, 1e-2  # of a variable's size, within these shares of its span


def none(search: Search) -> Points:
    return search.unscored(jnp.zeros((_KEPT, search.dim), search.dtype))


def with_ends(search: Search, minima: Points, ends: Ends) -> Points:
    """Of ends that lie close together, only the best stays."""
    found = minima.join(ends.points.only(ends.ended & ends.points.feasible))
    reach = jnp.clip(_SHARE * jnp.abs(found.x), _FINEST * span(search), _WIDEST * span(search))
    encoding, x = search.problem.encoding, found.x
    if encoding.layout.integer.any():
        x = jnp.where(encoding.layout.integer, encoding.values(x), x)
        reach = jnp.where(encoding.layout.integer, 0, reach)
    close = jnp.all(encoding.apart(x[:, None], x[None]) <= reach[None], axis=-1)
    value, order = found.value, indices(len(found))
    ahead = precedes((value[:, None], order[:, None]), (value[None], order[None]))
    found = found.only(~jnp.any(close & ahead, axis=0))
    return found[jnp.argsort(found.value)[:_KEPT]]
