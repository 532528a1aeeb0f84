"""Curves to fit, in boxes as loose as people type them, and landscapes with a huge penalty."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np


class Curve(NamedTuple):
    model: Any
    times: tuple[float, float, int]
    truths: tuple[list[float], list[float]]  # the range from which they are drawn
    box: tuple[list[float], list[float]]

    def misfit(self, p, t, y):
        return jnp.sum((self.model(p, t) - y) ** 2)

    def sample(self, random: np.random.Generator, noise: float) -> tuple[Any, ...]:
        truth, t = random.uniform(*self.truths), np.linspace(*self.times)
        clean = np.asarray(self.model(truth, t), float)
        return truth, t, clean + noise * np.ptp(clean) * random.normal(size=len(t))


def line(t, place, width):
    return 1 / (1 + ((t - place) / width) ** 2)


CURVES = {
    "Arrhenius's law": Curve(
        lambda p, t: p[0] * jnp.exp(p[1] * (1 / 300 - 1 / t)) + p[2],
        (280, 400, 40),
        ([1, 2000, 0], [5, 6000, 10]),
        ([0, 0, -100], [1e3, 1e5, 100]),
    ),
    "dose and response": Curve(
        lambda p, t: p[0] + p[1] / (1 + (p[2] / t) ** p[3]),
        (0.5, 100, 50),
        ([0, 20, 5, 1], [10, 100, 40, 4]),
        ([-100, 0, 1e-3, 0], [100, 1e3, 1e3, 20]),
    ),
    "Gompertz's growth": Curve(
        lambda p, t: p[0] * jnp.exp(-p[1] * jnp.exp(-p[2] * t)),
        (0, 60, 45),
        ([50, 2, 0.08], [300, 8, 0.3]),
        ([0, 0, -1], [1e4, 100, 10]),
    ),
    "a spectral line": Curve(
        lambda p, t: p[0] * line(t, p[1], p[2]) + p[3],
        (0, 500, 400),
        ([1, 30, 1, 0], [5, 470, 3, 5]),
        ([0, 0, 0.5, -50], [100, 500, 5, 50]),
    ),
    "two lines": Curve(
        lambda p, t: p[0] * line(t, p[1], 2.0) + p[2] * line(t, p[3], 2.0),
        (0, 200, 200),
        ([2, 10, 0.3, 110], [6, 90, 1, 190]),
        ([0, 0, 0, 0], [50, 200, 50, 200]),
    ),
    "a damped wave": Curve(
        lambda p, t: p[0] * jnp.exp(-p[1] * t) * jnp.cos(p[2] * t + p[3]),
        (0, 5, 120),
        ([0.5, 0.2, 4, -3], [3, 1, 25, 3]),
        ([0, -5, 0, -4], [100, 50, 50, 4]),
    ),
}


def walled(x, centre, height):
    """Rastrigin's function within 2 of its minimum, which is 0, and `height` elsewhere."""
    z = x - centre
    return jnp.where(z @ z < 4, jnp.sum(z**2 + 10 - 10 * jnp.cos(2 * np.pi * z)), height)
