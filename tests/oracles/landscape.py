import numpy as np

LOWER, UPPER = np.array([-4.0, -2.0, -5.0]), np.array([6.0, 3.0, 5.0])
WIDTH, DIM = UPPER - LOWER, 3
CENTRE = np.array([1.5, -0.5, 2.0])


def value(x, xp=np):
    return xp.sum((x - CENTRE) ** 2 + 1 - xp.cos(3 * (x - CENTRE))) - 2


def clip(x):
    return np.minimum(np.maximum(x, LOWER), UPPER)


class Objective:
    """Counts its calls and remembers the best."""

    def __init__(self, rng):
        self.rng, self.calls, self.least, self.best = rng, 0, np.inf, None

    def __call__(self, x):
        self.calls += 1
        found = value(x)
        if found < self.least:
            self.least, self.best = found, x.copy()
        return found

    def anywhere(self):
        return LOWER + WIDTH * self.rng.random(DIM)

    def population(self, count):
        x = np.array([self.anywhere() for _ in range(count)])
        return x, np.array([self(point) for point in x])

    def best_of(self, points, x=None, y=np.inf):
        """The best of the clipped points and of `x`, whose value `y` is known."""
        for point in map(clip, points):
            if (found := self(point)) < y:
                x, y = point, found
        return x, y
