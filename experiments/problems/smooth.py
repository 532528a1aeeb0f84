"""Small constrained problems with infinite bounds, from Hock and Schittkowski's collection (Test
Examples for Nonlinear Programming Codes, 1981), and two with whole numbers.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

import jaxswarm as js

INF, ROOT_2 = np.inf, np.sqrt(2)


class Case(NamedTuple):
    best: float
    x0: Any
    fun: Any
    inequality: Any = None
    equality: Any = None
    lower: Any = -INF
    upper: Any = INF
    integer: Any = None

    def solve(self, key: int) -> js.Result:
        size = len(self.upper) if self.x0 is None else len(self.x0)
        box = js.Box(self.lower, self.upper, size, integer=self.integer)
        sides = {"inequality": self.inequality, "equality": self.equality}
        return js.solve(self.fun, box, x0=self.x0, key=key, **sides)


def valley(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


OPEN = {
    "1": Case(0, [-2, 1], valley, lower=[-INF, -1.5]),
    "6": Case(0, [-1.2, 1], lambda x: (1 - x[0]) ** 2, equality=lambda x: 10 * (x[1] - x[0] ** 2)),
    "7": Case(
        -np.sqrt(3),
        [2, 2],
        lambda x: jnp.log(1 + x[0] ** 2) - x[1],
        equality=lambda x: (1 + x[0] ** 2) ** 2 + x[1] ** 2 - 4,
    ),
    "10": Case(
        -1,
        [-10, 10],
        lambda x: x[0] - x[1],
        lambda x: 3 * x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2 - 1,
    ),
    "12": Case(
        -30,
        [0, 0],
        lambda x: x[0] ** 2 / 2 + x[1] ** 2 - x[0] * x[1] - 7 * x[0] - 7 * x[1],
        lambda x: 4 * x[0] ** 2 + x[1] ** 2 - 25,
    ),
    "15": Case(
        306.5, [-2, 1], valley, lambda x: [1 - x[0] * x[1], -x[0] - x[1] ** 2], upper=[0.5, INF]
    ),
    "26": Case(
        0,
        [-2.6, 2, 2],
        lambda x: (x[0] - x[1]) ** 2 + (x[1] - x[2]) ** 4,
        equality=lambda x: (1 + x[1] ** 2) * x[0] + x[2] ** 4 - 3,
    ),
    "27": Case(
        0.04,
        [2, 2, 2],
        lambda x: 0.01 * (x[0] - 1) ** 2 + (x[1] - x[0] ** 2) ** 2,
        equality=lambda x: x[0] + x[2] ** 2 + 1,
    ),
    "28": Case(
        0,
        [-4, 1, 1],
        lambda x: (x[0] + x[1]) ** 2 + (x[1] + x[2]) ** 2,
        equality=lambda x: x[0] + 2 * x[1] + 3 * x[2] - 1,
    ),
    "29": Case(
        -16 * ROOT_2, [1, 1, 1], lambda x: -jnp.prod(x), lambda x: x**2 @ np.r_[1.0, 2, 4] - 48
    ),
    "35": Case(
        1 / 9,
        [0.5] * 3,
        lambda x: 9 - x @ np.r_[8.0, 6, 4] + x**2 @ np.r_[2.0, 2, 1] + 2 * x[0] * (x[1] + x[2]),
        lambda x: x[0] + x[1] + 2 * x[2] - 3,
        lower=0,
    ),
    "39": Case(
        -1,
        [2] * 4,
        lambda x: -x[0],
        equality=lambda x: [x[1] - x[0] ** 3 - x[2] ** 2, x[0] ** 2 - x[1] - x[3] ** 2],
    ),
    "40": Case(
        -0.25,
        [0.8] * 4,
        lambda x: -jnp.prod(x),
        equality=lambda x: [x[0] ** 3 + x[1] ** 2 - 1, x[0] ** 2 * x[3] - x[2], x[3] ** 2 - x[1]],
    ),
    "43": Case(
        -44,
        [0] * 4,
        lambda x: x**2 @ np.r_[1.0, 1, 2, 1] - x @ np.r_[5.0, 5, 21, -7],
        lambda x: [
            x @ x + x @ np.r_[1.0, -1, 1, -1] - 8,
            x**2 @ np.r_[1.0, 2, 1, 2] - x[0] - x[3] - 10,
            x**2 @ np.r_[2.0, 1, 1, 0] + 2 * x[0] - x[1] - x[3] - 5,
        ],
    ),
    "46": Case(
        0,
        [ROOT_2 / 2, 1.75, 0.5, 2, 2],
        lambda x: (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6,
        equality=lambda x: [
            x[0] ** 2 * x[3] + jnp.sin(x[3] - x[4]) - 1,
            x[1] + x[2] ** 4 * x[3] ** 2 - 2,
        ],
    ),
    "48": Case(
        0,
        [3, 5, -3, 2, -2],
        lambda x: (x[0] - 1) ** 2 + (x[1] - x[2]) ** 2 + (x[3] - x[4]) ** 2,
        equality=lambda x: [jnp.sum(x) - 5, x[2] - 2 * (x[3] + x[4]) + 3],
    ),
    "64": Case(
        6299.842428,
        [1, 1, 1],
        lambda x: x @ np.r_[5.0, 20, 10] + jnp.sum(np.r_[5e4, 7.2e4, 1.44e5] / x),
        lambda x: jnp.sum(np.r_[4.0, 32, 120] / x) - 1,
        lower=1e-5,
    ),
    "78": Case(
        -2.91970041,
        [-2, 1.5, 2, -1, -1],
        jnp.prod,
        equality=lambda x: [x @ x - 10, x[1] * x[2] - 5 * x[3] * x[4], x[0] ** 3 + x[1] ** 3 + 1],
    ),
    "79": Case(
        0.0787768209,
        [2] * 5,
        lambda x: (x[0] - 1) ** 2 + jnp.sum(jnp.diff(x[:3]) ** 2) + jnp.sum(jnp.diff(x[2:]) ** 4),
        equality=lambda x: [
            x[0] + x[1] ** 2 + x[2] ** 3 - 2 - 3 * ROOT_2,
            x[1] - x[2] ** 2 + x[3] + 2 - 2 * ROOT_2,
            x[0] * x[4] - 2,
        ],
    ),
    "100": Case(
        680.6300573,
        [1, 2, 0, 4, 0, 1, 1],
        lambda x: (
            ((x[0] - 10) ** 2 + 5 * (x[1] - 12) ** 2 + x[2] ** 4 + 3 * (x[3] - 11) ** 2)
            + (10 * x[4] ** 6 + 7 * x[5] ** 2 + x[6] ** 4 - 4 * x[5] * x[6] - 10 * x[5] - 8 * x[6])
        ),
        lambda x: [
            2 * x[0] ** 2 + 3 * x[1] ** 4 + x[2] + 4 * x[3] ** 2 + 5 * x[4] - 127,
            7 * x[0] + 3 * x[1] + 10 * x[2] ** 2 + x[3] - x[4] - 282,
            23 * x[0] + x[1] ** 2 + 6 * x[5] ** 2 - 8 * x[6] - 196,
            4 * x[0] ** 2 + (x[1] - 3 * x[0]) * x[1] + 2 * x[2] ** 2 + 5 * x[5] - 11 * x[6],
        ],
    ),
}

# Six plants, each with a fixed charge if it runs at all, must make 100 units. The first, the third
# and the fifth do it at the least cost, with 40, 50 and 10.
CHARGES, PRICES = np.r_[30.0, 60, 45, 80, 20, 70], np.r_[2.0, 1.9, 1.5, 1.6, 3, 2.4]
CAPACITIES = np.r_[40.0, 35, 50, 45, 25, 60]
MIXED = {
    "fixed charges": Case(
        280,
        None,
        lambda x: x[:6] @ CHARGES + x[6:] @ PRICES,
        lambda x: [x[6:] - CAPACITIES * x[:6], 100 - jnp.sum(x[6:])],
        lower=0,
        upper=np.r_[np.ones(6), CAPACITIES],
        integer=np.arange(12) < 6,
    ),
    "a bowl on a lattice": Case(
        4 * 0.3**2,
        None,
        lambda x: jnp.sum((x[:4] - 2.3) ** 2) + jnp.sum((x[4:] - jnp.cumsum(x[:4]) / 4) ** 2),
        lower=0,
        upper=np.full(8, 9),
        integer=np.arange(8) < 4,
    ),
}
