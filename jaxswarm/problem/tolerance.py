"""Noticing an `equality_tolerance` that is large for the units of its constraint."""

import numpy as np

from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.problem.hosted.function import HostFunction
from jaxswarm.problem.identity import values_at
from jaxswarm.problem.problem import Problem

_MOVE = 0.02  # of each variable's size
_NEIGHBOURHOOD = 0.2
_MOST_VARIABLES, _MOST_ANSWERS = 1000, 8


def warn_if_swamped(problem: Problem, answers: np.ndarray) -> None:
    """If a flat answer misses an equality by more than a small move could mend."""
    some = answers[:: ceil_divide(len(answers), _MOST_ANSWERS)]
    if missed := max(_swamped(problem, x) for x in some):
        warn(
            f"the answer misses an equality by {missed:.3g}. That is within equality_tolerance="
            f"{float(problem.equality_tolerance):g}, but large for this constraint, so x may be "
            "far from meeting it. Pass a smaller equality_tolerance, or rescale the constraint."
        )


def _swamped(problem: Problem, x: np.ndarray) -> float:
    equality, encoding = problem.equality, problem.encoding
    if equality is None or not encoding.layout.continuous.any() or problem.dim > _MOST_VARIABLES:
        return 0
    widths = np.nan_to_num(np.asarray(encoding.most) - np.asarray(encoding.least), posinf=1)
    sizes = np.maximum(np.abs(x), 1e-2 * widths) + np.finfo(float).tiny
    if isinstance(equality, HostFunction):  # it may be dear, so its earlier calls must do
        if equality.call is None or not equality.call.recent:
            return 0
        points, outputs = map(np.array, zip(*equality.call.recent, strict=True))
    elif equality.has_effects:
        return 0
    else:
        moves = np.diag(_MOVE * sizes)
        points = np.clip([x, *(x + moves), *(x - moves)], encoding.least, encoding.most)
        outputs = np.asarray(values_at(encoding, equality, encoding.encode(points)), float)
    distances = np.max(np.abs(points - x) / sizes, axis=1)
    here = np.argmin(distances)
    steps = np.max(np.abs(points - points[here]) / sizes, axis=1)
    near = (steps > 0) & (steps < _NEIGHBOURHOOD) & np.isfinite(outputs).all(axis=1)
    if distances[here] > 2 * _MOVE or not near.any():
        return 0
    slopes = np.max(np.abs(outputs[near] - outputs[here]) / steps[near, None], axis=0)
    missed, tolerance = np.abs(outputs[here]), float(problem.equality_tolerance)
    # A miss that is a tiny part of the tolerance has not been let in by it.
    return missed[(missed > _MOVE * slopes) & (missed > 1e-6 * tolerance)].max(initial=0)
