"""BFGS in a box, as a plain loop that notes each point that it tries."""

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from oracles.tape import DIM, LOWER, UPPER, WIDTH, clip


def inward(x, way):
    return np.where((x <= LOWER) & (way < 0) | (x >= UPPER) & (way > 0), 0, way)


def share_of_cubic(low, high):
    """Where between two `(length, value, slope)` the cubic through them is least."""
    span = high[0] - low[0]
    cubic = CubicHermiteSpline([0, 1], [low[1], high[1]], [low[2] * span, high[2] * span])
    least = [t for t in cubic.derivative().roots() if cubic(t, 2) > 0]
    return np.clip(least[0], 0.1, 0.9) if least else 0.5


def line_search(evaluate, origin, way):
    """Nocedal and Wright's Algorithms 3.5 and 3.6. An iterate is `(value, x, gradient)`."""
    way = way / max(np.abs(way / WIDTH).max(), 1)
    best, slope, length = origin, origin[2] @ way, 1
    low, high = (0, origin[0], slope), None
    for _ in range(20):
        iterate = evaluate(clip(origin[1] + length * way))
        best = min(best, iterate, key=lambda iterate: iterate[0])
        here = length, iterate[0], iterate[2] @ inward(iterate[1], way)
        if iterate[0] > origin[0] + 1e-4 * length * slope or iterate[0] >= low[1]:
            high = here
        elif abs(here[2]) <= -0.9 * slope:
            break
        else:
            low, high = here, low if here[2] * (high[0] - low[0] if high else 1) > 0 else high
        length = low[0] + share_of_cubic(low, high) * (high[0] - low[0]) if high else 2 * low[0]
    return best


def bfgs(evaluate, x):
    iterate, inverse = evaluate(x), np.eye(DIM)
    while True:
        free = inward(iterate[1], -iterate[2]) != 0
        new = line_search(
            evaluate, iterate, inward(iterate[1], -inverse @ (iterate[2] * free) * free)
        )
        step, change, iterate = new[1] - iterate[1], (new[2] - iterate[2]) * free, new
        if step @ change > 0:
            left = np.eye(DIM) - np.outer(step, change) / (step @ change)
            inverse = left @ inverse @ left.T + np.outer(step, step) / (step @ change)
