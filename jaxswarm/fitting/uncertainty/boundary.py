"""The end of a profile that Newton's steps cannot follow: along a kink, or the edge of where the
function has values.

It is the farthest point below the level. A (1+1)-CMA-ES finds that by values alone, and learns the
normals of what blocks it (Arnold and Hansen, GECCO 2012). Its paths are kept in the space of the
draws, which saves inverting the factor. There is one search in each row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxswarm.numerics.arrays import AnyArray, namespace, repeat_while

_ROUNDS = 1000  # for each parameter, at most
_PRECISE = 1e-5  # of the distance

#: For rows of parameters, a mask of those that count and the calls so far: values, and the calls.
Values = Callable[[Any, Any, Any], tuple[Any, Any]]


class _Searches(NamedTuple):
    x: Any
    factor: Any  # of the covariance, with the step size
    successes: AnyArray  # their recent share
    paths: AnyArray  # of the draws that succeeded, that had no value, and that were above the level
    active: Any
    calls: Any
    rounds: Any


def farthest(
    values: Values,
    centre: AnyArray,
    directions: np.ndarray,
    levels: AnyArray,
    scales: AnyArray,
    bounds: Any,
    active: AnyArray,
    calls: AnyArray,
) -> tuple[AnyArray, AnyArray]:
    """How far each row can go along its direction, or NaN if that stays unknown; and the calls."""
    xp, (count, dim) = namespace((centre, levels, scales, bounds, active)), directions.shape
    normals = xp.asarray(np.random.default_rng(0).normal(size=(_ROUNDS * dim, dim)), centre.dtype)
    rates = np.array([2, 1, 1], centre.dtype)[:, None, None] / (dim + 2)
    learning, shrinking = 2 / (dim**2 + 6), 0.1 / (dim + 2)
    room = xp.sum(
        xp.where(directions == 0, 0, xp.where(directions > 0, bounds[1], bounds[0]) - centre[None])
        * directions,
        1,
    )

    def distance(x: AnyArray) -> AnyArray:
        return xp.sum((x - centre[None]) * directions, axis=1)

    def advanced(old: _Searches) -> _Searches:
        z = normals[old.rounds][None]
        step = xp.sum(old.factor * z[:, None], axis=2)
        trial = xp.clip(old.x + step, *bounds)
        value, calls = values(trial, old.active, old.calls)
        is_inside, is_spent = value <= levels, xp.isnan(value)
        is_better = is_inside & (distance(trial) > distance(old.x))
        kinds = xp.stack([is_better, value == np.inf, ~is_inside & (value < np.inf)])
        paths = xp.where(kinds[..., None], (1 - rates) * old.paths + rates * z[None], old.paths)
        path = xp.sum(paths * kinds[..., None], axis=0)
        square = xp.maximum(xp.sum(path**2, axis=1), np.finfo(centre.dtype).eps)
        stretch = xp.sqrt(1 + learning * square * (2 / rates[0, 0] - 1) / (1 - learning)) - 1
        change = xp.where(is_better, stretch, -shrinking) / square
        along = xp.sum(old.factor * path[:, None], axis=2) * change[:, None]
        successes = xp.where(is_inside, (11 * old.successes + is_better) / 12, old.successes)
        size = xp.exp(is_inside * (11 * successes - 2) / 9 / (1 + dim / 2))
        size *= xp.where(is_better, (1 - learning) ** 0.5, 1)
        factor = (old.factor + along[:, :, None] * path[:, None]) * size[:, None, None]
        x = xp.where((is_better & old.active)[:, None], trial, old.x)
        spread = xp.sqrt(xp.sum(xp.sum(factor * directions[:, :, None], axis=1) ** 2, axis=1))
        resolution = np.finfo(centre.dtype).eps * xp.sum(abs(x * directions), axis=1)
        active = old.active & (spread > _PRECISE * distance(x) + resolution) & (distance(x) < room)
        x = xp.where((is_spent & old.active)[:, None], np.nan, x)
        factor = xp.where(old.active[:, None, None], factor, old.factor)
        return _Searches(x, factor, successes, paths, active & ~is_spent, calls, old.rounds + 1)

    zeros = xp.zeros((count, dim), centre.dtype)
    first = zeros + centre[None], zeros[:, None] + xp.diag(scales)[None], zeros[:, 0] + 2 / 11
    last = repeat_while(
        lambda searches: xp.any(searches.active),
        advanced,
        _Searches(*first, xp.stack([zeros] * 3), active, calls, xp.zeros((), np.int32)),
        len(normals),
    )
    return xp.where(last.active, np.nan, distance(last.x)), last.calls
