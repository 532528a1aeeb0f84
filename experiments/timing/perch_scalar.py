"""The three Perch tables by a scalar Numba loop: the peer that `speed.py` times them against."""

import math

import numba
import numpy as np


@numba.njit
def objective(kind, p):
    x, y = p[0], p[1]
    if kind == 0:
        return x * x + y * y
    if kind == 1:
        ripples = (math.cos(2 * y * y) - 1.1) ** 2 - (math.cos(2 * x * x) - 1.1) ** 2
        return ripples - (math.sin(x / 2) - 1.2) ** 2 - (math.sin(y / 2) - 1.2) ** 2
    waves = (math.cos(2 * math.pi * x) + math.cos(2 * math.pi * y)) / 2
    return math.e - 20 * math.exp(-0.2 * math.sqrt((x * x + y * y) / 2)) - math.exp(waves)


@numba.njit
def walk(kind, half, start, heading, first, last, steps):
    best, best_value, point = start.copy(), np.inf, np.empty(2)
    for k in range(first, last + 1):
        for i in range(2):
            point[i] = min(max(start[i] + k * heading[i] / steps, -half), half)
        value = objective(kind, point)
        if value < best_value:
            best[:], best_value = point, value
    return best, best_value


@numba.njit
def swim(kind, half, x, f, goal, parallel, low, high):
    last = int(np.random.uniform(low, high) * 100)
    for j in range(len(f)):
        x[j], f[j] = walk(kind, half, x[j], goal if parallel else goal - x[j], 0, last, 100)


@numba.njit
def migrate(half, x, leader, scale, exponent):
    for i in range(2):
        while True:
            r = np.random.uniform(1e-7, 2 * half)
            wave = math.sin(2 * math.pi * r) if i == 0 else math.cos(2 * math.pi * r)
            jump = leader[i] + scale * (r + 1e-7) ** (-1 / exponent) * wave
            if abs(jump) <= half:
                break
        x[:, i] = jump + (half - abs(jump)) * np.random.uniform(-1, 1, len(x))
        x[0, i] = jump


@numba.njit
def perch(kind, half, iterations, schools, size, relinks, relink_steps, scale, exponent):
    x = np.random.uniform(-half, half, (schools * size, 2))
    f = np.array([objective(kind, p) for p in x])
    pool, values = np.empty((iterations + relinks, 2)), np.empty(iterations + relinks)
    for t in range(iterations):
        order = np.argsort(f)
        x, f = x[order], f[order]
        for m in range(schools):
            swim(kind, half, x[m::schools], f[m::schools], x[m].copy(), False, 0.1, 0.5)
        ranked = np.argsort(np.array([f[m::schools].min() for m in range(schools)]))
        best = x[0].copy()
        for place, m in enumerate(ranked):
            own, scores = x[m::schools], f[m::schools]
            leader = own[np.argmin(scores)].copy()
            if place == 0:
                swim(kind, half, own, scores, leader, False, 1.0, 1.5)
                best = own[np.argmin(scores)].copy()
            elif place == schools - 1:
                migrate(half, own, leader, scale / (t + 1), exponent)
                swim(kind, half, own, scores, own[0].copy(), False, 0.1, 0.5)
            else:
                swim(kind, half, own, scores, best - leader, True, 0.6, 0.8)
        pool[t], values[t] = x[np.argmin(f)], f.min()
    for held in range(iterations, iterations + relinks):
        p, q, r = pool[np.random.permutation(held)[:3]]
        between, _ = walk(kind, half, p, q - p, 1, relink_steps - 1, relink_steps)
        pool[held], values[held] = walk(
            kind, half, between, r - between, 1, relink_steps - 1, relink_steps
        )
    return values.min()


if __name__ == "__main__":
    import json
    import sys

    for kind, half, row in json.load(sys.stdin):
        print(np.mean([perch(kind, half, *row) for _ in range(int(sys.argv[1]))]))
