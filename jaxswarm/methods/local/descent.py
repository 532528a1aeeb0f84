"""Gradients and line searches inside the box, for the quasi-Newton methods.

They descend the *height*: the value at a feasible point, and the violation at an infeasible one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.numerics.geometry import nonzero

_LINE_SEARCH_STEPS = 20
_DECREASE, _CURVATURE = 1e-4, 0.9  # Wolfe's constants


class Site(NamedTuple):
    point: Points
    gradient: Array


def gradient_cost(problem: Any) -> int:
    """Evaluations for one value with its gradient."""
    if problem.differentiable:
        return 1
    return 1 + 2 * int(problem.encoding.layout.continuous.sum())


def survey(
    search: Search, x: Array, unless_worse_than: Points | None = None, where: Array | None = None
) -> Site:
    """The point with its gradient: by JAX where it can, else by central differences.

    Differences are not paid for at a point that does not beat `unless_worse_than`.
    """
    if search.problem.differentiable:
        point, gradient = search.differentiate(x, where)
    else:
        point = search.evaluate(x, where)
        rival = search.unscored(x) if unless_worse_than is None else unless_worse_than
        gradient = _differences(search, point, point.beats(rival))
    steepest = jnp.finfo(search.dtype).max ** 0.75
    gradient = jnp.nan_to_num(gradient, nan=0.0, posinf=steepest, neginf=-steepest)
    movable = search.problem.encoding.layout.continuous & (search.width > 0) & point.scored
    return Site(point, jnp.where(movable, gradient, 0))


def height(points: Points, origin: Points) -> Array:
    """The height of `points` on the surface that `origin` is descending."""
    if points.violation is None:
        return points.value
    on_value = jnp.where(points.feasible, points.value, jnp.inf)
    return jnp.where(origin.feasible, on_value, points.violation)


def _differences(search: Search, centre: Points, wanted: Array) -> Array:
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    if len(axes) == 0:
        return jnp.zeros_like(centre.x)
    eps = jnp.finfo(search.dtype).eps
    size = jnp.abs(centre.x)
    step = jnp.maximum(
        eps ** (1 / 3) * jnp.clip(size, search.width / 100, search.width), eps * size
    )
    offsets = jnp.where(axes[:, None] == jnp.arange(search.dim)[None], step[None], 0)
    probes = search.clip(centre.x[None, None] + jnp.stack([offsets, -offsets]))
    wanted = wanted & (search.width[axes] > 0)
    heights = height(search.evaluate(probes, wanted[None]), centre)
    # Where a probe failed, the difference is taken on the other side alone.
    usable = jnp.isfinite(heights)
    heights = jnp.where(usable, heights, height(centre, centre))
    places = jnp.where(usable, probes[:, jnp.arange(len(axes)), axes], centre.x[axes][None])
    slopes = (heights[0] - heights[1]) / nonzero(places[0] - places[1])
    return jnp.zeros_like(centre.x).at[axes].set(slopes)


def inward(search: Search, x: Array, direction: Array) -> Array:
    """The direction without the components that would leave the box at once."""
    blocked = ((x <= search.lower) & (direction < 0)) | ((x >= search.upper) & (direction > 0))
    return jnp.where(blocked, 0, direction)


def projected_gradient(search: Search, site: Site) -> Array:
    return -inward(search, site.point.x, -site.gradient)


class _Bracket(NamedTuple):
    """Step lengths around a good one. Heights are above the origin's, in units of its slope."""

    trial: Array
    low: Array  # (length, height, slope) of the lowest acceptable trial
    high: Array  # the same of the other end, whose length is infinite until it is found
    trials: Array
    done: Array


class Line(NamedTuple):
    """A search for the strong Wolfe conditions on `clip(x + t * direction)`, a trial at a time.

    It is Nocedal and Wright's Algorithms 3.5 and 3.6. Optax's would call the objective itself,
    past the gate.
    """

    origin: Site
    direction: Array
    bracket: _Bracket
    best: Site

    @classmethod
    def start(cls, search: Search, origin: Site, direction: Array) -> "Line":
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

    def after(self, search: Search, site: Site) -> "Line":
        """The line once its `trial` has been surveyed."""
        origin = self.origin.point
        unit = nonzero(jnp.abs(jnp.sum(self.origin.gradient * self.direction)))
        rise = height(site.point, origin) - height(origin, origin)
        slope = jnp.sum(site.gradient * inward(search, site.point.x, self.direction))
        bracket = _narrow(self.bracket, rise / unit, slope / unit)
        stuck = jnp.all(site.point.x == origin.x)
        arrived = site.point.feasible & ~origin.feasible
        return self._replace(
            bracket=bracket._replace(done=self.done | bracket.done | stuck | arrived),
            best=select(site.point.beats(self.best.point), site, self.best),
        )

    def searched(self, search: Search) -> "Line":
        def trial(carry: tuple[_Bracket, Site]) -> tuple[_Bracket, Site]:
            line = Line(*self[:2], *carry)
            return line.after(search, survey(search, line.trial))[2:]

        end = search.loop_while(lambda carry: ~carry[0].done, trial, self[2:], block=4)
        return Line(*self[:2], *end)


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
