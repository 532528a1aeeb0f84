"""One large population of differential evolution, which shrinks over its share of the budget."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategies.islands import has_converged
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Points, Search
from jaxswarm.methods.evolution import lsrtde
from jaxswarm.methods.sampling import sample
from jaxswarm.numerics.ranking import indices

_PER_VARIABLE, _MOST, _FEWEST = 20, 1024, 8  # points
_GENERATIONS = 400  # that its share must pay for at the first size
_SLOTS = 5


class Population(NamedTuple):
    newest: Points
    record: lsrtde.Record
    allowance: Array
    spent: Array


class ShrinkingDE(Strategy[Population]):
    """L-SRTDE's generations. It has little to show until near its end, and so gets one long try."""

    def __init__(self, dim: int) -> None:
        self.capacity = min(_PER_VARIABLE * dim, _MOST)

    def start(self, search: Search, old: Population | None, left: Array) -> Population:
        """The first points need no values, as any trial replaces them."""
        unscored, left = search.unscored(sample(search, (self.capacity,))), jnp.asarray(left)
        return Population(unscored, lsrtde.Record.first(unscored, _SLOTS), left, 0 * left)

    def advance(self, search: Search, old: Population) -> Population:
        first = jnp.clip(old.allowance / _GENERATIONS, _FEWEST, self.capacity)
        size = first - (first - _FEWEST) * jnp.minimum(old.spent / old.allowance, 1)
        count = size.astype(jnp.int32)
        newest, top, outcomes = lsrtde.generation(search, old.newest, old.record, count)
        record = old.record._replace(top=top.only(indices(self.capacity) < count))
        record = lsrtde.learnt(record, count, *outcomes)
        return Population(newest, record, old.allowance, old.spent + jnp.floor(size))

    def review(
        self, search: Search, old: Population, tolerances: Tolerances
    ) -> tuple[Population, Ends]:
        best, spread = old.record.top[:1], jnp.ptp(old.record.top.costs())[None]
        ended = has_converged(search, best, spread) | (old.spent >= old.allowance)
        return old, Ends(best, ended | tolerances.adds_nothing(best, spread), best.scored)

    def shown(self, state: Population, ends: Ends) -> Points:
        return state.record.top
