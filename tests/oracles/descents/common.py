"""The box, the order of points, and the probes for differences."""

import numpy as np
from helpers import row

from jaxswarm.kit import Points

LOWER, UPPER = np.array([-4.0, -6, -1]), np.array([12.0, 2, 4])
WIDTH, EPS = UPPER - LOWER, np.finfo(float).eps


def rank(point):
    return point.violation or 0, point.value


def feasible(point):
    return point.value < np.inf and not point.violation


def height(point, origin):
    if point.violation is None or feasible(origin):
        return point.value if feasible(point) else np.inf
    return point.violation


def unscored(point):
    return Points(point.x, np.inf, None if point.violation is None else np.inf)


def most(vector):
    return np.abs(vector).max()


def inward(x, way):
    return np.where((x <= LOWER) & (way < 0) | (x >= UPPER) & (way > 0), 0, way)


def axes(x, share, least=0, hint=0):
    steps = np.maximum(share * np.maximum(np.abs(x), np.minimum(WIDTH / 10, 1)), least * WIDTH)
    steps = np.where(hint > 0, np.clip(hint, steps / 1000, 30 * steps), steps)
    return np.diag(np.where(x + steps > UPPER, -steps, steps))


class OtherProbes(AssertionError):
    """The loop would have taken its differences elsewhere."""


def checked(probes, centre, offsets):
    """The probes one by one. Only those at the `offsets` may have been paid for."""
    expected = np.clip(centre.x + offsets, LOWER, UPPER) - centre.x
    if not np.allclose(probes.x[: len(offsets)] - centre.x, expected, 1e-5, 20 * EPS):
        raise OtherProbes(probes.x, expected)
    assert np.all(probes.value[len(offsets) :] == np.inf)
    return [row(probes, i) for i in range(len(probes))]


NONE = np.zeros((0, 3))


def by_differences(descent, answers, takes, hint=0):
    """The trial, its outputs, its best probe, and the slopes of its value and of its outputs."""
    if len(answers) == 1:
        answers = [row(answers[0], 0), row(answers[0], slice(1, None))]
        takes = None
    (trial, outputs), (probed, beside) = answers
    steps = axes(trial.x, 1e-3 if descent.course.is_coarse else EPS**0.5, hint=hint)
    probes = checked(probed, trial, steps if takes is None or takes(trial, outputs) else NONE)
    changes = np.c_[probed.value - trial.value, beside - outputs]
    slopes = changes / np.diag(probed.x - trial.x)[:, None]
    slopes[probed.value == np.inf] = 0
    return trial, outputs, min(probes, key=rank), slopes[:, 0], slopes[:, 1:].T
