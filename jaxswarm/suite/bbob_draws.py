"""COCO's generator of BBOB instances: the optima, rotations and peaks that a seed stands for."""

import functools
from typing import Any

import numpy as np

_MODULUS = 2**31 - 1


def uniform(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator behind Bays and Durham's shuffle, as BBOB 2009 fixed it."""
    state, table = max(abs(seed), 1), []
    for _ in range(40):
        state = 16807 * state % _MODULUS
        table.append(state)
    table = table[:7:-1]
    last, numbers = table[0], np.empty(count)
    for index in range(count):
        state, slot = 16807 * state % _MODULUS, last // 67108865
        last, table[slot] = table[slot], state
        numbers[index] = last / _MODULUS or 1e-99
    return numbers


def normal(count: int, seed: int) -> np.ndarray:
    radius, angle = uniform(2 * count, seed).reshape(2, count)
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


@functools.lru_cache(maxsize=64)
def rotation(dim: int, seed: int) -> np.ndarray:
    """Gram-Schmidt on the columns of a normal matrix."""
    q, r = np.linalg.qr(normal(dim * dim, seed).reshape(dim, dim).T)
    return q * np.sign(np.diagonal(r))


def optimum(dim: int, seed: int) -> np.ndarray:
    x = 8 * np.floor(1e4 * uniform(dim, seed)) / 1e4 - 4
    return np.where(x == 0, -1e-5, x)


def least_value(seed: int) -> float:
    ratio = normal(1, seed)[0] / normal(1, seed + 1)[0]
    return float(np.clip(np.floor(1e4 * ratio + 0.5) / 100, -1000, 1000))


def peaks(count: int, dim: int, seed: int, turn: np.ndarray) -> dict[str, Any]:
    """Gallagher's: the first is the optimum. Their places are already rotated by `turn`."""
    width, top = (10, 1000**0.5) if count == 101 else (9.8, 1000)
    conditions = np.r_[top, 1000 ** (np.argsort(uniform(count - 1, seed)) / (count - 2))]
    orders = np.array([np.argsort(uniform(dim, seed + 1000 * peak)) for peak in range(count)])
    places = width * (uniform(count * dim, seed).reshape(count, dim) - 0.5)
    places[0] *= 0.8
    return {
        "optimum": places[0],
        "places": places @ turn.T,
        "scales": conditions[:, None] ** (orders / max(dim - 1, 1) - 0.5),
        "heights": np.r_[10, np.linspace(1.1, 9.1, count - 1)],
    }
