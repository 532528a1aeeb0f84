"""Single steps on shared draws: a plain loop gets the numbers that the library drew."""

import collections
import contextlib
from types import SimpleNamespace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.kit import gate
from jaxswarm.numerics.random import Draws

LOWER, UPPER = np.array([-4.0, -2, -5, -1, -3, -0.5]), np.array([6.0, 3, 5, 2, 8, 1])
CENTRE = np.array([1.5, -1.8, 2.0, 0.3, 7.0, 0.1])
WIDTH, DIM = UPPER - LOWER, 6
STEPS, BUDGET = 8, 11  # iterations that are compared, and that pace the schedules


def value(x, xp=np):
    z = x - CENTRE
    return xp.sum(z**2 + 1 - xp.cos(3 * z)) + z[0] * z[1] - 25


def clip(x):
    return np.clip(x, LOWER, UPPER)


class Tape(collections.deque):
    """The draws of one phase, before any scaling. A draw of another kind or shape is a failure."""

    def _next(self, kind, shape):
        found, *arrays = self.popleft()
        assert (found, arrays[0].shape) == (kind, shape)
        return arrays

    def uniform(self, *shape):
        return self._next("uniform", shape)[0]

    def signed(self, *shape):
        return 2 * self.uniform(*shape) - 1

    def anywhere(self, count):
        return LOWER + WIDTH * self.uniform(count, DIM)

    def normal(self, *shape):
        return self._next("normal", shape)[0]

    def directions(self, *shape):
        vectors = self.normal(*shape, DIM)
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def order(self, *shape):
        """Each item's place in a random order, along the last axis."""
        return np.argsort(np.argsort(self._next("words", shape)[0]))

    def below(self, count, *shape):
        picks, limit = self._next("integers", shape)
        assert limit == count
        return picks

    def others(self, count, picks, own):
        """For each of `own`, `picks` indices below `count` that differ from it and each other."""
        chosen, limit = self._next("distinct", (picks, *np.shape(own)))
        assert limit == count and not np.any(chosen == own)
        return chosen


@contextlib.contextmanager
def recording(tape, values):
    depth, evaluate = [0], gate.evaluate

    def watched(*args, **options):
        tally, points, slopes = evaluate(*args, **options)
        jax.debug.callback(lambda found: values.extend(np.ravel(found)), points.value)
        return tally, points, slopes

    def patched(name, noted):
        original = getattr(Draws, name)

        def draw(self, shape=(), *args, **options):
            depth[0] += 1
            result = original(self, shape, *(() if name == "uniform" else args), **options)
            depth[0] -= 1
            for kind, *arrays in (
                noted(result, *args) if depth[0] == 0 and (name != "words" or shape) else ()
            ):
                jax.debug.callback(
                    lambda *a, k=kind: tape.append((k, *map(np.array, a))), *arrays, ordered=True
                )
            return args[0] + (args[1] - args[0]) * result if name == "uniform" and args else result

        return mock.patch.object(Draws, name, draw)

    with (
        mock.patch.object(gate, "evaluate", watched),
        patched("uniform", lambda u, *_: [("uniform", u)]),
        patched("uniform_pair", lambda pair: [("uniform", u) for u in pair]),
        patched("normal", lambda z: [("normal", z)]),
        patched("words", lambda words: [("words", words)]),
        patched("integers", lambda picks, count: [("integers", picks, count)]),
        patched("distinct", lambda picks, count, *_: [("distinct", jnp.stack(picks), count)]),
    ):
        yield


class Step(SimpleNamespace):
    """What an oracle is given: the settings, and `x`, `y`, `kept` (the memory), `t` and `best`
    before the step. Calling it evaluates a point, inside the box.
    """

    def __call__(self, point):
        point = clip(point)
        self.calls += 1
        self.seen.append(found := value(point))
        if found < self.least:
            self.best, self.least = point, found
        return point, found

    def move(self, points):
        x, y = zip(*map(self, points), strict=True)
        return np.array(x), np.array(y)

    def best_of(self, points, x=None, y=np.inf):
        """The best of the points, and of `x`, whose value `y` is known."""
        return min([(np.copy(x), y), *map(self, points)], key=lambda pair: pair[1])

    def shrunk(self, pair):
        return pair[0] * (pair[1] / pair[0]) ** (self.t / BUDGET)


def compare(method, oracle, key=0, phase="step", tolerance=1e-7):
    """The oracle returns the new population, and the parts of the memory that it can tell."""
    problem = js.Problem(lambda x: value(x, jnp), js.Box(LOWER, UPPER))
    algorithm, tape, values = method.build(problem, BUDGET), Tape(), []
    with recording(tape, values):
        init, step, finish = (
            jax.jit(phase) for phase in (algorithm.init, algorithm.step, algorithm.finish)
        )
        checked = finish if phase == "finish" else step
        state = None if phase == "init" else init(key)
        for turn in range(1 if phase == "init" else STEPS):
            if phase == "finish":
                state = step(state, 100 * key + turn)
            jax.effects_barrier()
            tape.clear()
            values.clear()
            after = init(key) if state is None else checked(state, 100 * key + turn)
            jax.effects_barrier()
            _check(method, oracle, tape, values, state, after, tolerance)
            state = after if phase == "step" else state


def _check(method, oracle, tape, values, before, after, tolerance):
    before, after = jax.tree.map(np.array, (before, after))
    given = Step(**vars(method), calls=0, least=np.inf, t=0, seen=[])
    if before is not None:
        given.x, given.y, given.kept = before.points.x, before.points.value, before.memory
        given.best, given.least, given.t = before.best.x, before.best.fun, int(before.iteration)
        given.calls = int(before.evaluations)
    x, remembered = oracle(given, tape)
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(after.points.x[after.points.value < np.inf], x, **close)
    for part, expected in remembered:
        np.testing.assert_allclose(part(after.memory), expected, **close)
    np.testing.assert_allclose(sorted(filter(np.isfinite, values)), sorted(given.seen), **close)
    np.testing.assert_allclose(after.best.fun, given.least, **close)
    assert after.evaluations == given.calls and not tape
