"""Where to look for the floor of a funnel, which is a wide valley with rippled sides.

The lowest known end in a funnel is far from any lower one (Preuss's nearest-better distance). The
ends with the most such *room* are kept as *leads*.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search
from jaxswarm.methods.region import stepped
from jaxswarm.methods.valleys.atlas import nearest
from jaxswarm.methods.valleys.hills import distance, offset
from jaxswarm.numerics.ranking import indices, precedes, take

COUNT = 64
_NEIGHBOURS, _LEAST_SHIFT = 8, 1e-3


class Leads(NamedTuple):
    points: Points
    room: Array

    @classmethod
    def among(cls, search: Search, ends: Points) -> "Leads":
        value, place = ends.value, indices(len(ends))
        lower = precedes((value[None], place[None]), (value[:, None], place[:, None]))
        away = jnp.where(lower, distance(search, ends.x[:, None], ends.x[None]), jnp.inf)
        room = jnp.where(ends.scored, jnp.minimum(jnp.min(away, axis=1), search.dim**0.5 / 2), 0)
        kept = jnp.argsort(-room)[:COUNT]
        return cls(ends[kept], take(room, kept))

    def shifted(self, search: Search) -> Points:
        """Each lead, moved by the way between two near ones, if it then beats the nearest lead.

        Where ripples repeat, that goes from the bottom of one to the bottom of another.
        """
        leads = self.points
        near = jnp.argsort(distance(search, leads.x[:, None], leads.x[None]), axis=1)
        picks = search.draws.distinct((COUNT,), _NEIGHBOURS, 2)
        start, end = (leads.x[near[indices(COUNT), pick]] for pick in picks)
        x = search.clip(stepped(search, leads.x, offset(search, start, end)))
        gap, row = nearest(distance(search, x[:, None], leads.x[None]))
        tried = search.evaluate(x, leads.scored & (gap > _LEAST_SHIFT))
        return tried.only(tried.feasible & tried.beats(leads[row]))
