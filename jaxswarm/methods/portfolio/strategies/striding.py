"""The evolution strategy for many variables, beside descents whose gradient may be of no use."""

from jax import Array

from jaxswarm.kit import Search
from jaxswarm.methods.distributions.stride import Stride
from jaxswarm.methods.portfolio.evidence import Ends
from jaxswarm.methods.portfolio.strategy import Strategy
from jaxswarm.methods.portfolio.tolerances import Tolerances


class Striding(Strategy[Stride]):
    """Each search begins at the best point, so its end is no evidence."""

    def __init__(self, members: int) -> None:
        self.members = members

    def start(self, search: Search, old: Stride | None, left: Array) -> Stride:
        return Stride.at(search, search.best.x)

    def advance(self, search: Search, old: Stride) -> Stride:
        return old.advanced(search, self.members)[1]

    def review(self, search: Search, old: Stride, tolerances: Tolerances) -> tuple[Stride, Ends]:
        ended = old.has_stalled[None]
        return old, Ends(search.evaluate(old.mean[None]), ended, ~ended)
