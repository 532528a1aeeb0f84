"""Plain random points, for a run that owes some before it may stop."""

import jax.numpy as jnp
from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Search
from jaxswarm.methods.sampling import sample


class Sample(Strategy[None]):
    """It brings the run's evaluations up to `count`."""

    width = 1024

    def __init__(self, count: int) -> None:
        self.count = count

    def start(self, search: Search, old: None, left: Array) -> None:
        return None

    def advance(self, search: Search, old: None) -> None:
        owed = jnp.arange(self.width) < self.count - search.evaluations
        search.evaluate(sample(search, (self.width,)), owed)

    def review(self, search: Search, old: None, tolerances: Tolerances) -> tuple[None, Ends]:
        return None, Ends(search.best.repeat(1))
