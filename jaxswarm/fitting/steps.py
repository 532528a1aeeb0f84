"""Slopes by differences whose steps are searched for.

A step that is too short drowns in the function's rounding, and one that is too long meets its
curvature. Both show as a *bend*: the second difference over the first. So each round tries another
step along each direction, keeps the one with the least bend, and compares their slopes.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.geometry import lengths

_WILD, _LEAP, _STRIDE = 0.3, 300, 30  # above that bend, a step is off by orders of magnitude
_ACCURATE, _MOST_MISSES = 1e-7, 2
_VISIBLE = 3  # standard deviations of the noise, by which a step should change the residuals


class Steps(NamedTuple):
    """Each array has a row for each direction. Moves and changes are for a step of 1."""

    trial: Any  # the next step to try; 0 once the search has ended
    best: Any
    tried: Any  # the shortest and the longest
    misses: Any
    bend: Any
    moves: Any
    changes: Any
    doubts: Any  # an estimate of the error in the changes

    @classmethod
    def first(cls, xp: Any, wanted: Any, dim: int, outputs: int, dtype: Any) -> "Steps":
        ones = xp.ones(len(wanted), dtype)
        moves, changes = (xp.zeros((len(ones), size), dtype) for size in (dim, outputs))
        tried = xp.stack([ones, ones], axis=1)
        return cls(ones * wanted, ones, tried, 0 * ones, ones * np.inf, moves, changes, changes)

    def after(self, moves: Any, changes: Any, central: Any, noise: Any, longest: Any) -> "Steps":
        """Given what two probes have changed. They are a step to each side where `central`, and
        otherwise one and two steps to one side.
        """
        xp, step = namespace((self, moves, changes)), self.trial

        def slope(near: Any, far: Any) -> Any:
            first = xp.where(central[:, None], near - far, 4 * near - far) / 2
            return first / xp.where(step > 0, step, 1)[:, None]

        moves, (near, far) = slope(*moves), changes
        changes, second = slope(near, far), far + xp.where(central, 1, -2)[:, None] * near
        size, curve = step * lengths(changes), lengths(second)
        worked = (step > 0) & xp.isfinite(size + curve)
        bend = xp.where(worked & (size > 0), curve / xp.where(size > 0, size, 1), np.inf)
        better, known = bend < self.bend, self.bend < np.inf
        least, most = xp.minimum(bend, self.bend), xp.maximum(bend, self.bend)

        # Two slopes differ by the error of the worse, and the errors go with the bends.
        compared = (changes - self.changes) * (least / xp.where(most > 0, most, 1))[:, None]
        alone = second * (xp.minimum(bend, 1) / xp.where(step > 0, step, 1))[:, None]
        doubts = xp.where((known & (most < _WILD))[:, None], compared, alone)
        renewed = better | ((most < _WILD) & (lengths(doubts) > lengths(self.doubts)))
        new = Steps(
            step,
            xp.where(better, step, self.best),
            xp.stack([xp.minimum(self.tried[:, 0], xp.where(worked, step, np.inf)),
                      xp.maximum(self.tried[:, 1], step * worked)], axis=1),
            self.misses + (worked & ~better & (least < _WILD)),
            least,
            xp.where(better[:, None], moves, self.moves),
            xp.where(better[:, None], changes, self.changes),
            xp.where(renewed[:, None], doubts, self.doubts),
        )  # fmt: skip
        checked = (known & (most < _WILD)) | (bend < _ACCURATE)
        accurate = checked & (lengths(new.doubts) <= _ACCURATE * lengths(new.changes))
        trial = xp.minimum(new._next(self, size + curve < _VISIBLE * noise, size == 0), longest)
        trial = xp.where(worked, xp.where(trial == step, step / _STRIDE, trial), step / 2)
        idle = worked & (size + curve == 0) & (step >= longest)
        return new._replace(trial=trial * ~(accurate | idle | (new.misses >= _MOST_MISSES)))

    def _next(self, old: "Steps", is_faint: Any, is_still: Any) -> Any:
        """On in the way that lessened the bend, or else back past the best step."""
        xp, (shortest, longest) = namespace(self), self.tried.T
        leap = xp.where(is_faint | is_still, longest * _LEAP, shortest / _LEAP)
        onward = xp.where(self.misses > old.misses, old.trial < old.best, old.trial > old.best)
        longer = xp.where(old.bend < _WILD, onward, is_faint)
        stride = xp.where(self.misses > 0, _STRIDE**0.5, _STRIDE)
        return xp.where(self.bend < _WILD, self.best * xp.where(longer, stride, 1 / stride), leap)
