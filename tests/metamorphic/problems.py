"""The problems as a textbook would write them, with answers from SciPy in double precision.

Each is a function of `(xp, q, *data)`, for NumPy and for JAX.
"""

from typing import Any, NamedTuple

import moocore
import numpy as np
from scipy import optimize


class Curve(NamedTuple):
    model: Any
    truth: list[float]
    lower: list[float]
    upper: list[float]


def _decay(xp, q, t):
    return q[0] * xp.exp(-q[1] * t) + q[2]


def _stretched(xp, q, t):
    return q[0] * xp.exp(-((t / q[1]) ** q[2]))


def _hill(xp, q, t):
    return q[0] / (1 + (q[1] / t) ** q[2])


def _peak(xp, q, t):
    return q[0] * xp.exp(-0.5 * ((t - q[1]) / q[2]) ** 2) + q[3]


def _step(xp, q, t):
    return q[0] * xp.tanh(q[2] * (t - q[1])) + q[3]


def _parabola(xp, q, t):
    return q[0] + q[1] * t + q[2] * t**2


CURVES = {
    "decay": Curve(_decay, [2, 0.5, 1], [0, 0, -5], [9, 5, 5]),
    "growth": Curve(lambda xp, q, t: _decay(xp, q, -t), [0.5, 0.2, 1], [0, 0, -5], [9, 1, 5]),
    "stretched decay": Curve(_stretched, [2, 3, 0.7], [0, 0.01, 0.1], [9, 20, 3]),
    "dose and response": Curve(_hill, [2, 3, 2], [0, 0.01, 0.1], [9, 20, 8]),
    "peak": Curve(_peak, [2, 4, 0.8, 1], [0, 0, 0.05, -5], [9, 10, 5, 5]),
    "step": Curve(_step, [2, 4, 0.8, 1], [0, 0, 0, -5], [9, 10, 5, 5]),
    "parabola": Curve(_parabola, [2, 0.5, -0.1], [-9] * 3, [9] * 3),
}
NOISE = 0.05
SAMPLES = 60


def measured(curve, random):
    t, truth = np.linspace(0, 10, SAMPLES), np.array(curve.truth)
    truth = truth * random.uniform(0.8, 1.25, len(truth))
    return truth, t, curve.model(np, truth, t) + NOISE * random.normal(size=SAMPLES)


def fitted(curve, truth, t, y):
    """The best parameters, their covariance, and the sum of squares."""
    options = {"xtol": 1e-14, "ftol": 1e-14, "jac": "3-point"}
    found = optimize.least_squares(lambda q: curve.model(np, q, t) - y, truth, **options)
    variance = 2 * found.cost / (len(t) - len(truth))
    return found.x, np.linalg.inv(found.jac.T @ found.jac) * variance, 2 * found.cost


class Landscape(NamedTuple):
    """`fun` and `constraint`, which must not be above 0, also take a place near which the answer
    is.
    """

    fun: Any
    lower: list[float]
    upper: list[float]
    constraint: Any = None


def _ripples(xp, q, at):
    return xp.sum((q - at) ** 2 + 1 - xp.cos(5 * (q - at)))


def _valley(xp, q, at):
    z = q / at
    return xp.sum(30 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2)


def _misfit(xp, q, at):
    t = np.linspace(0, 10, 30)
    return xp.sum((_decay(xp, q, t) - _decay(xp, at, t)) ** 2)


LANDSCAPES = {
    "ripples": Landscape(_ripples, [-5] * 3, [5] * 3),
    "valley": Landscape(_valley, [-5] * 3, [5] * 3),
    "misfit": Landscape(_misfit, [0, 0, -5], [9, 5, 5]),
    "ball": Landscape(
        lambda xp, q, at: xp.sum((q - at) ** 2), [-5] * 3, [5] * 3, lambda xp, q, at: q @ q - 0.5
    ),
}


def _constraints(landscape, at):
    """Its constraint, if it has one, in SciPy's form."""
    return [{"type": "ineq", "fun": lambda q: -landscape.constraint(np, q, at)}] * bool(
        landscape.constraint
    )


def least(landscape, at):
    constraints = _constraints(landscape, at)
    return optimize.minimize(
        lambda q: landscape.fun(np, q, at), at, method="SLSQP", constraints=constraints, tol=1e-12
    ).fun


def _distances(xp, q, at):
    return xp.stack([xp.sum((q - at) ** 2), xp.sum((q + at / 2) ** 2)])


TRADEOFFS = {
    "two places": Landscape(_distances, [-5] * 3, [5] * 3),
    "two places under a constraint": Landscape(
        _distances, [-5] * 3, [5] * 3, lambda xp, q, at: q[0] + 0.2
    ),
}


def share_of_the_front(tradeoff, at, values):
    """The hypervolume of the values, over that of minima of weighted sums."""
    constraints = _constraints(tradeoff, at)
    front = []
    for weight in np.linspace(0, 1, 40):
        found = optimize.minimize(
            lambda q, w: tradeoff.fun(np, q, at) @ [w, 1 - w],
            -at,
            (weight,),
            constraints=constraints,
        )
        front.append(tradeoff.fun(np, found.x, at))
    reference = np.max(front, axis=0) + 0.1 * np.ptp(front, axis=0)
    return moocore.hypervolume(values, reference) / moocore.hypervolume(front, reference)


def _wells(xp, q, at):
    """Two wells along each of the first two variables, of which those on the left are deeper."""
    z = q / at
    return xp.sum((z[:2] ** 2 - 1) ** 2 + z[:2] / 3) + (z[2] - z[0]) ** 2


def _roots(xp, q, at):
    z = q / at
    return (z[0] ** 2 + z[1] ** 2 - 4) ** 2 + (z[0] * z[1] - 1) ** 2 + (z[2] - 1) ** 2


VALLEYS = {
    "wells": Landscape(_wells, [-5] * 3, [5] * 3),
    "roots": Landscape(_roots, [-5] * 3, [5] * 3),
    "wells under a constraint": Landscape(
        _wells, [-5] * 3, [5] * 3, lambda xp, q, at: q[0] / at[0] - 0.8
    ),
}


def floors(landscape, at):
    """Each of these problems has four minima, and one of these starts lies in each valley."""
    constraints = _constraints(landscape, at)
    starts = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    starts = [(2, 0.5), (0.5, 2), (-2, -0.5), (-0.5, -2)] if landscape.fun is _roots else starts
    options = {"constraints": constraints, "tol": 1e-14, "method": "SLSQP"}

    def floor(start):
        # Or a step may leave the valley.
        near = np.transpose([start - 0.45 * at, start + 0.45 * at])
        return optimize.minimize(
            lambda q: landscape.fun(np, q, at) / 100, start, bounds=near, **options
        ).x

    roots = landscape.fun is _roots
    return [floor(at * [a, b, 1 if roots else np.sign(a)]) for a, b in starts]
