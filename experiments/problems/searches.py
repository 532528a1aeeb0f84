"""Large searches from a start. The default's rates for these were chosen on this set."""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np


class Search(NamedTuple):
    loss: Callable[..., Any]  # of the variables and a key
    start: Any
    step: float
    evaluations: int
    noisy: bool


def layers(*sizes, seed=0):
    draws = np.random.default_rng(seed)
    shapes = itertools.pairwise(sizes)
    return [(jnp.asarray(draws.normal(0, m**-0.5, (m, n))), jnp.zeros(n)) for m, n in shapes]


def network(weights, x):
    for matrix, bias in weights[:-1]:
        x = jnp.tanh(x @ matrix + bias)
    return x @ weights[-1][0] + weights[-1][1]


def pendulum(weights, key):
    """A weak motor must lift it, by swinging."""

    def move(state, _):
        angle, spin = state
        seen = jnp.stack([jnp.cos(angle), jnp.sin(angle), spin / 4])
        torque = 9 * jnp.tanh(network(weights, seen)[0])
        spin = jnp.clip(spin + 0.08 * (15 * jnp.sin(angle) + torque), -8, 8)
        return jnp.stack([angle + 0.08 * spin, spin]), (1 - jnp.cos(angle)) / 2

    first = jnp.array([jnp.pi, 0]) + 0.4 * jax.random.normal(key, (2,))
    return jax.lax.scan(move, first, length=70)[1].mean()


def parking(weights, key):
    """A car must stop at the origin, and stays where it has hit a post."""

    def move(car, _):
        place, heading = car[:2], jnp.stack([jnp.cos(car[2]), jnp.sin(car[2])])
        speed, turn = jnp.tanh(network(weights, jnp.concatenate([place / 2, heading])))
        moved = car + 0.15 * jnp.append(speed * heading, 2 * speed * turn)
        is_free = jnp.linalg.norm(jnp.abs(place) - 1) > 0.4
        return jnp.where(is_free, moved, car), 1 - jnp.exp(-jnp.linalg.norm(place))

    bearing, angle = jax.random.uniform(key, (2,), maxval=1.2)
    first = jnp.stack([2.5 * jnp.cos(bearing), 2.5 * jnp.sin(bearing), angle])
    return jax.lax.scan(move, first, length=50)[1][25:].mean()


def spirals(weights, key):
    radius, arm = jax.random.uniform(key, (2, 48))
    arm = jnp.floor(3 * arm)
    angle = 4 * radius + 2 * jnp.pi * arm / 3
    points = 2 * radius[:, None] * jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=1)
    return jnp.mean(network(weights, points).argmax(axis=1) != arm)


def clusters(weights, key):
    centres = np.random.default_rng(1).normal(0, 0.6, (16, 20))
    points = centres + jax.random.normal(key, (3, 16, 20)) * 0.7
    return jnp.mean(network(weights, points).argmax(axis=-1) != np.arange(16) % 8)


def largest(weights, key):
    """Which of four blocks of a signal has the largest sum?"""
    signal = jax.random.normal(key, (96, 4, 4))
    guess = network(weights, signal.reshape(96, -1)).argmax(axis=1)
    return jnp.mean(guess != signal.sum(axis=2).argmax(axis=1))


def regression(weights, key):
    x = jax.random.normal(key, (64, 3))
    return jnp.mean((network(weights, x)[:, 0] - jnp.sin(x[:, 0] + x[:, 1]) * x[:, 2]) ** 2)


def tracking(pushes, key):
    """A mass follows a wave, under a push that is rounded to hundredths."""
    place = jnp.cumsum(jnp.cumsum(jnp.round(pushes, 2)) * 0.1) * 0.02
    return jnp.mean(jnp.abs(place - 1 + jnp.cos(jnp.arange(len(place)) / 12)))


def ellipsoid(x, key):
    return jnp.mean(np.geomspace(1, 1000, len(x)) * (x - np.cos(np.arange(len(x)))) ** 2)


def cone(x, key):
    return jnp.mean(jnp.abs(x - np.sin(np.arange(len(x)))))


def valley(x, key):
    return jnp.mean(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def blurred(x, key):
    return jnp.mean((x - 0.3) ** 2) + 0.003 * jax.random.normal(key)


def with_one_key(loss):
    return lambda x, _: loss(x, jax.random.key(7))


def searches():
    return {
        "pendulum": Search(pendulum, layers(3, 16, 16, 1), 0.15, 9_600, True),
        "parking": Search(parking, layers(4, 24, 12, 2), 0.05, 16_000, True),
        "spirals": Search(spirals, layers(2, 24, 16, 3), 0.2, 16_000, True),
        "clusters": Search(clusters, layers(20, 32, 8), 0.1, 12_800, True),
        "largest": Search(largest, layers(16, 64, 4), 0.12, 19_200, True),
        "regression": Search(regression, layers(3, 24, 8, 1), 0.03, 16_000, True),
        "long step": Search(blurred, jnp.zeros(300), 3.0, 19_200, True),
        "short step": Search(blurred, jnp.zeros(300), 0.01, 19_200, True),
        "ellipsoid": Search(ellipsoid, jnp.zeros(400), 0.5, 38_400, False),
        "cone": Search(cone, jnp.zeros(3000), 0.2, 19_200, False),
        "far cone": Search(cone, jnp.zeros(2000), 0.003, 12_800, False),
        "valley": Search(valley, jnp.zeros(200), 0.1, 32_000, False),
        "tracking": Search(tracking, jnp.zeros(300), 0.3, 19_200, False),
        "fixed spirals": Search(with_one_key(spirals), layers(2, 24, 16, 3), 0.1, 6_400, False),
        "fixed parking": Search(with_one_key(parking), layers(4, 24, 12, 2), 0.1, 6_400, False),
    }
