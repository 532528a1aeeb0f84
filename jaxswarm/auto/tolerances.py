"""When another point counts as the best one. No scale or offset of the objective changes that."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.scaling import span
from jaxswarm.kit import Points, Search
from jaxswarm.problem.encoding import Encoding

_CLOSE, _CLOSING = 1e-5, 1e-3  # shares of the best's lead over the runner-up


class Match(NamedTuple):
    """How well points agree with the best."""

    exact: Array
    alike: Array  # or as low as rounding lets a flat valley's floor be, wherever it is
    close: Array  # far closer than any other value at which a search has ended
    in_place: Array  # whatever its value


class Tolerances(NamedTuple):
    best: Points
    fine: Array
    rounding: Array  # where the best value is about 0, its rounding shows only against higher ones
    lead: Array  # of the best over the runner-up, and 0 while there is none
    same_place: Array
    near: Array
    settled: Points  # the best at which a search has ended
    encoding: Encoding
    may_stop: bool  # searches then end once they have confirmed the best
    slack: Array  # the rounding, or any larger difference that the caller cannot care about
    noise_floor: Any  # the most that may be put down to the rounding of a position

    @classmethod
    def of(
        cls,
        search: Search,
        scale: Array,
        runner_up: Array,
        settled: Points,
        may_stop: bool,
        slack: Any = 0,
        noise_floor: Any = jnp.inf,
    ) -> "Tolerances":
        """`scale` is that of the bowl neighbourhood the best point."""
        eps, best = float(jnp.finfo(search.dtype).eps), search.best
        size = jnp.abs(best.value)
        fine = max(1e-7, 200 * eps) * jnp.minimum(size, 10 * scale) + 8 * eps * size
        fine += jnp.minimum(4 * eps * scale, noise_floor)
        # Differences, flat valleys and objectives with a solver inside stop further from a zero.
        rounding = jnp.minimum(min(eps**0.5, 1e-5) * scale, noise_floor)
        lead = jnp.where(runner_up < jnp.inf, jnp.minimum(scale, runner_up - best.value), 0)
        # A box far from 0 is small against its own positions, so its width sets a limit too.
        same_place, near = (
            jnp.minimum(share * (jnp.abs(best.x) + eps**0.4 * span(search)), most * span(search))
            for share, most in ((eps**0.5, 1e-3), (max(eps**0.25, 2e-3), 1e-2))
        )
        limits, encoding = (fine, rounding, lead, same_place, near), search.problem.encoding
        return cls(
            best, *limits, settled, encoding, may_stop, jnp.maximum(rounding, slack), noise_floor
        )

    @property
    def close(self) -> Array:
        return jnp.maximum(self.fine, _CLOSE * self.lead)

    def match(self, points: Points) -> Match:
        gap, away = points.value - self.best.value, self.encoding.apart(points.x, self.best.x)
        if (integer := self.encoding.layout.integer).any():  # each owns an interval of positions
            differ = self.encoding.values(points.x) != self.encoding.values(self.best.x)
            away = jnp.where(integer, jnp.where(differ, jnp.inf, 0), away)
        same_place, near = (
            jnp.all(away <= reach, axis=-1) for reach in (self.same_place, self.near)
        )
        same_place &= gap <= self.noise_floor
        exact = points.feasible & (
            (gap <= self.fine) | (near & (gap <= self.rounding)) | same_place
        )
        alike = exact | (points.feasible & (gap <= self.slack))
        return Match(exact, alike, alike | (points.feasible & (gap <= self.close)), near)

    def adds_nothing(self, points: Points, spread: Array) -> Array:
        """Whether populations are closing in on the best point, which another has reached."""
        if self.may_stop:
            return self.match(points).close & self.best.beats(points)
        closing = jnp.maximum(points.value - self.best.value, spread) < _CLOSING * self.lead
        return closing & points.feasible & self.settled.beats(points)
