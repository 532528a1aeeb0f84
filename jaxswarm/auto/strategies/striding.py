"""The two-point evolution strategy, beside local searches whose gradient may be of no use."""

from jax import Array

from jaxswarm.auto.evidence import Ends
from jaxswarm.auto.strategies.two_point import TwoPointES
from jaxswarm.auto.strategy import Strategy
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.kit import Search


class TwoPointStrategy(Strategy[TwoPointES]):
    """Each search begins at the best point, so its end is no evidence."""

    def __init__(self, members: int) -> None:
        self.members = members

    def start(self, search: Search, old: TwoPointES | None, left: Array) -> TwoPointES:
        return TwoPointES.at(search, search.best.x)

    def advance(self, search: Search, old: TwoPointES) -> TwoPointES:
        return old.advanced(search, self.members)[1]

    def review(
        self, search: Search, old: TwoPointES, tolerances: Tolerances
    ) -> tuple[TwoPointES, Ends]:
        ended = old.has_stalled[None]
        return old, Ends(search.evaluate(old.mean[None]), ended, ~ended)
