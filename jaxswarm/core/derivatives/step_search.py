"""A Jacobian by finite differences whose steps are searched for.

A step that is too short drowns in the function's rounding, and one that is too long meets its
curvature. Both show in the *ratio* of the second difference to the first. So each round tries
another step along each direction, keeps the one of least ratio, and compares their derivatives.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from jax.typing import DTypeLike

from jaxswarm.numerics.arrays import AnyArray, default_int, namespace, repeat_while
from jaxswarm.numerics.geometry import lengths, matmul
from jaxswarm.problem.problem import Problem

MOST_ROUNDS = 8
_USELESS, _LEAP, _STRIDE = 0.3, 300, 30  # above that ratio, a step is off by orders of magnitude
_ACCURATE, _MOST_MISSES = 1e-7, 2
_VISIBLE = 3  # standard deviations of the noise, by which a step should change the residuals


class Steps(NamedTuple):
    """Each array has a row for each direction. Moves and changes are for a step of 1."""

    trial: AnyArray  # the next step to try; 0 once the search has ended
    best: Any
    tried: Any  # the shortest and the longest
    misses: AnyArray
    ratio: AnyArray
    moves: AnyArray
    changes: Any
    errors: AnyArray  # an estimate of the error in the changes

    @classmethod
    def first(
        cls, xp: ModuleType, wanted: AnyArray, dim: int, outputs: int, dtype: DTypeLike
    ) -> "Steps":
        ones = xp.ones(len(wanted), dtype)
        moves, changes = (xp.zeros((len(ones), size), dtype) for size in (dim, outputs))
        tried = xp.stack([ones, ones], axis=1)
        return cls(ones * wanted, ones, tried, 0 * ones, ones * np.inf, moves, changes, changes)

    def after(
        self,
        moves: AnyArray,
        changes: AnyArray,
        central: AnyArray,
        noise: Any,
        longest: AnyArray,
    ) -> "Steps":
        """Given what two probes have changed. They are a step to each side where `central`, and
        otherwise one and two steps to one side.
        """
        xp, step = namespace((self, moves, changes)), self.trial

        def derivative(near: AnyArray, far: AnyArray) -> Any:
            first = xp.where(central[:, None], near - far, 4 * near - far) / 2
            return first / xp.where(step > 0, step, 1)[:, None]

        moves, (near, far) = derivative(*moves), changes
        changes, second = derivative(near, far), far + xp.where(central, 1, -2)[:, None] * near
        size, curved = step * lengths(changes), lengths(second)
        worked = (step > 0) & xp.isfinite(size + curved)
        ratio = xp.where(worked & (size > 0), curved / xp.where(size > 0, size, 1), np.inf)
        better, known = ratio < self.ratio, self.ratio < np.inf
        least, most = xp.minimum(ratio, self.ratio), xp.maximum(ratio, self.ratio)

        # Two derivatives differ by the error of the worse, and the errors go with the ratios.
        compared = (changes - self.changes) * (least / xp.where(most > 0, most, 1))[:, None]
        alone = second * (xp.minimum(ratio, 1) / xp.where(step > 0, step, 1))[:, None]
        errors = xp.where((known & (most < _USELESS))[:, None], compared, alone)
        renewed = better | ((most < _USELESS) & (lengths(errors) > lengths(self.errors)))
        new = Steps(
            step,
            xp.where(better, step, self.best),
            xp.stack([xp.minimum(self.tried[:, 0], xp.where(worked, step, np.inf)),
                      xp.maximum(self.tried[:, 1], step * worked)], axis=1),
            self.misses + (worked & ~better & (least < _USELESS)),
            least,
            xp.where(better[:, None], moves, self.moves),
            xp.where(better[:, None], changes, self.changes),
            xp.where(renewed[:, None], errors, self.errors),
        )  # fmt: skip
        checked = (known & (most < _USELESS)) | (ratio < _ACCURATE)
        accurate = checked & (lengths(new.errors) <= _ACCURATE * lengths(new.changes))
        trial = xp.minimum(new._next(self, size + curved < _VISIBLE * noise, size == 0), longest)
        trial = xp.where(worked, xp.where(trial == step, step / _STRIDE, trial), step / 2)
        idle = worked & (size + curved == 0) & (step >= longest)
        return new._replace(trial=trial * ~(accurate | idle | (new.misses >= _MOST_MISSES)))

    def _next(self, old: "Steps", is_faint: AnyArray, is_still: AnyArray) -> AnyArray:
        """On in the direction that lessened the ratio, or else back past the best step."""
        xp, (shortest, longest) = namespace(self), self.tried.T
        leap = xp.where(is_faint | is_still, longest * _LEAP, shortest / _LEAP)
        onward = xp.where(self.misses > old.misses, old.trial < old.best, old.trial > old.best)
        longer = xp.where(old.ratio < _USELESS, onward, is_faint)
        stride = xp.where(self.misses > 0, _STRIDE**0.5, _STRIDE)
        return xp.where(
            self.ratio < _USELESS, self.best * xp.where(longer, stride, 1 / stride), leap
        )


def searched_jacobian(
    problem: Problem,
    evaluate: Callable[..., Any],
    x: Any,
    share: float,
    log: np.ndarray,
    normals: Any,
    is_equality: np.ndarray,
    allowance: int,
) -> tuple[Any, ...]:
    """The outputs, their Jacobian, an estimate of its errors, the steps, and the calls."""
    xp, axes = namespace((problem, x, normals)), problem.encoding.layout.continuous
    least, most = problem.encoding.least, problem.encoding.most
    width = xp.where(xp.isfinite(most - least), most - least, 1e4 * xp.maximum(xp.abs(x), 1))
    floor = xp.where(log, 0, 1e-10 * width)
    units = xp.minimum(share * xp.maximum(xp.abs(x), floor), width / 4) * axes
    directions, is_held = _directions(xp, normals * units[None], is_equality)
    directions = (directions[axes] * units[None]).astype(x.dtype)
    ahead, behind = (
        xp.min(
            xp.where(direction > 0, most - x, least - x) / direction,
            1,
            where=direction != 0,
            initial=np.inf,
        )
        for direction in (directions, -directions)
    )
    longest = xp.minimum(
        xp.where(is_held, ahead, xp.maximum(ahead, behind)) / 2,
        (width / xp.where(units > 0, units, 1))[axes] / 4,
    )

    def tried(carry: tuple[Steps, Any, Any]) -> tuple[Steps, Any, Any]:
        steps, here, calls = carry
        central = ~is_held & (steps.trial <= xp.minimum(ahead, behind))
        near = xp.where(central | is_held | (ahead > behind), steps.trial, -steps.trial)
        offsets = xp.stack([near, xp.where(central, -near, 2 * near)])[..., None] * directions[None]
        probes = xp.concatenate([x[None], (x + offsets).reshape(-1, len(x))])
        missing = ~xp.isfinite(here).all()
        wanted = xp.concatenate([missing[None], steps.trial > 0, steps.trial > 0])
        points, outputs, paid = evaluate(probes.astype(x.dtype), allowance - calls, wanted)
        here = xp.where(missing, outputs[0], here)
        outputs = xp.where(xp.isfinite(points.value)[:, None], outputs, np.nan)
        moves, changes = (
            (rows[1:] - centre[None]).reshape(2, len(directions), len(centre))
            for rows, centre in ((points.x, x), (outputs, here))
        )
        noise = lengths(here) / len(here) ** 0.5
        return steps.after(moves, changes, central, noise, longest), here, calls + paid

    def goes_on(carry: tuple[Steps, Any, Any]) -> Any:
        return (xp.any(carry[0].trial > 0) | ~xp.isfinite(carry[1]).all()) & (carry[2] < allowance)

    count = problem.objective.size
    steps = Steps.first(xp, xp.any(directions != 0, axis=1), len(x), count, x.dtype)
    first = steps, xp.full(count, np.nan, x.dtype), xp.zeros((), default_int())
    steps, here, calls = repeat_while(goes_on, tried, first, 2 * MOST_ROUNDS, MOST_ROUNDS)
    units = xp.where(units > 0, units, 1)
    inverse = xp.linalg.pinv(steps.moves / units[None], rtol=1e-3) / units[:, None]
    # A direction that was still being tried, and has no derivative, leaves its parameters unknown.
    unknown = xp.any(
        (directions != 0) & ((steps.trial > 0) & (steps.ratio == np.inf))[:, None], axis=0
    )
    errors = xp.where(unknown[:, None], np.nan, matmul(inverse, steps.errors))
    clearest = xp.max(xp.abs(steps.moves) * steps.best[:, None], axis=0, initial=0)
    return here, matmul(inverse, steps.changes), errors, clearest, calls


def _directions(xp: ModuleType, normals: AnyArray, is_equality: np.ndarray) -> tuple[AnyArray, Any]:
    """One for each variable, along the equalities; and whether an inequality holds the answer.
    They then all lead into the region that it allows.
    """
    sizes = lengths(normals)[:, None]
    rows = xp.nan_to_num(normals / xp.where(sizes > 0, sizes, 1))
    inward = -2 * xp.sum(xp.linalg.pinv(rows) * ~is_equality[None], axis=1)
    across = matmul(xp.linalg.pinv(rows[is_equality]), rows[is_equality])
    along = xp.eye(len(across), dtype=across.dtype) - across
    signs = xp.where(inward < 0, -1, 1).astype(along.dtype)
    return along * signs[:, None] + inward[None], xp.any(inward != 0)
