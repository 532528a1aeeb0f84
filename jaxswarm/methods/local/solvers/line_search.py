"""How far to step along a direction: by Wolfe's conditions, or by backtracking."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.kinds import merit
from jaxswarm.kit import Search, select
from jaxswarm.methods.local.solvers.iterate import (
    Iterate,
    inward,
)
from jaxswarm.numerics.geometry import nonzero

_LINE_SEARCH_STEPS = 20
_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's constants
_MOST_REJECTIONS = 12


class Backtracking(NamedTuple):
    """It takes the first trial that is lower, and needs no gradient at the others."""

    step: Array
    length: Array  # of the step, over that of the direction
    radius: Array  # the longest step that it trusts
    rejections: Array

    def scaled(self, factor: Array) -> "Backtracking":
        return self._replace(step=self.step * factor, length=self.length * factor)

    def shortened(self, least_at: Array) -> "Backtracking":
        """After a rejection, towards the minimizer of the `parabola`."""
        factor = jnp.where(least_at > 0, jnp.clip(least_at, 0.02, 0.5), 0.2)
        return self.scaled(factor)._replace(rejections=self.rejections + 1)

    def is_spent(self, gradient: Array, base: Array) -> Array:
        """Whether what a shorter step could gain is lost in the rounding of the merit."""
        shows = -jnp.sum(gradient * self.step) > jnp.finfo(base.dtype).eps * jnp.abs(base)
        return ~shows | (self.rejections >= _MOST_REJECTIONS)


def parabola(slope: Array, rise: Array) -> Array:
    """Where it is least, in steps, from its slope at the start and its rise over one step."""
    return -slope / (2 * (rise - slope))


class _Bracket(NamedTuple):
    """Step lengths around a good one. Merits are above the origin's, in units of its slope."""

    trial: Array
    low: Array  # (length, merit, slope) of the lowest acceptable trial
    high: Array  # the same of the other end, whose length is infinite until it is found
    trials: Array
    done: Array


class Wolfe(NamedTuple):
    """A search for the strong Wolfe conditions on `clip(x + t * direction)`, a trial at a time.

    It is Nocedal and Wright's Algorithms 3.5 and 3.6. Optax's would call the objective itself,
    uncounted.
    """

    origin: Iterate
    direction: Array
    bracket: _Bracket
    best: Iterate

    @classmethod
    def start(cls, search: Search, origin: Iterate, direction: Array) -> "Wolfe":
        # A first trial beyond the box would only see its faces.
        direction = direction / jnp.maximum(jnp.max(jnp.abs(direction) / nonzero(search.width)), 1)
        uphill = ~(jnp.sum(origin.gradient * direction) < 0)
        low, high = (jnp.array(end, search.dtype) for end in ([0, 0, -1], [jnp.inf, 0, 0]))
        bracket = _Bracket(jnp.ones((), search.dtype), low, high, jnp.int32(0), uphill)
        return cls(origin, direction, bracket, origin)

    @property
    def done(self) -> Array:
        return self.bracket.done

    @property
    def trial(self) -> Array:
        return self.origin.point.x + self.bracket.trial * self.direction

    def after(self, search: Search, iterate: Iterate) -> "Wolfe":
        """The line once its `trial` has been evaluated."""
        origin = self.origin.point
        unit = nonzero(jnp.abs(jnp.sum(self.origin.gradient * self.direction)))
        rise = merit(iterate.point, origin) - merit(origin, origin)
        slope = jnp.sum(iterate.gradient * inward(search, iterate.point.x, self.direction))
        bracket = _narrow(self.bracket, rise / unit, slope / unit)
        stuck = jnp.all(iterate.point.x == origin.x)
        arrived = iterate.point.feasible & ~origin.feasible
        return self._replace(
            bracket=bracket._replace(done=self.done | bracket.done | stuck | arrived),
            best=select(iterate.point.beats(self.best.point), iterate, self.best),
        )

    def searched(self, search: Search) -> "Wolfe":
        def trial(carry: tuple[_Bracket, Iterate]) -> tuple[_Bracket, Iterate]:
            line = Wolfe(*self[:2], *carry)
            return line.after(search, Iterate.at(search, line.trial))[2:]

        end = search.loop_while(lambda carry: ~carry[0].done, trial, self[2:], block=4)
        return Wolfe(*self[:2], *end)


def _narrow(old: _Bracket, rise: Array, slope: Array) -> _Bracket:
    here = jnp.stack([old.trial, rise, slope])
    too_far = ~((rise <= -_DECREASE * old.trial) & (rise < old.low[1]))
    passed = slope * (old.high[0] - old.low[0]) > 0
    high = jnp.where(too_far, here, jnp.where(passed, old.low, old.high))
    low = jnp.where(too_far, old.low, here)
    done = (~too_far & (jnp.abs(slope) <= _CURVATURE)) | (old.trials + 1 >= _LINE_SEARCH_STEPS)
    # The least of the cubic through both ends (their equation 3.59), kept away from the ends.
    span = high[0] - low[0]
    mixed = low[2] + high[2] - 3 * (high[1] - low[1]) / span
    root = jnp.sign(span) * jnp.sqrt(mixed**2 - low[2] * high[2])
    share = 1 - (high[2] + root - mixed) / (high[2] - low[2] + 2 * root)
    share = jnp.where(jnp.isfinite(share), jnp.clip(share, 0.1, 0.9), 0.5)
    trial = jnp.where(jnp.isfinite(span), low[0] + share * span, 2 * low[0])
    return _Bracket(trial, low, high, old.trials + 1, done)
