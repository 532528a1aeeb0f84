"""Single steps on shared draws: a plain loop gets the numbers that the library drew."""

import collections
import contextlib
import operator
from types import SimpleNamespace
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.core import evaluation
from jaxswarm.kit import Points
from jaxswarm.numerics.random import Draws

LOWER, UPPER = np.array([-4.0, -2, -5, -1, -3, -0.5]), np.array([6.0, 3, 5, 2, 8, 1])
CENTRE = np.array([1.5, -1.8, 2.0, 0.3, 7.0, 0.1])
WIDTH, DIM = UPPER - LOWER, 6
STEPS, BUDGET = 10, 11  # iterations that are compared, and that pace the schedules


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
    depth, evaluate = [0], evaluation.evaluate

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
        mock.patch.object(evaluation, "evaluate", watched),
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


def fields(**expected):
    """Parts of a memory by their names. `bests__x` is `memory.bests.x`."""
    return [(operator.attrgetter(name.replace("__", ".")), part) for name, part in expected.items()]


def compare(method, first, oracle, key=0, finish=False, tolerance=1e-7, counted=True):
    """Each oracle returns the population, and pairs of a part of the memory and what it must be.

    `first` is that of `init`, and `oracle` that of `step` or else of `finish`. Together the parts
    must cover the whole memory. A method that is `counted` must spend what its `cost` says.
    """
    problem = js.Problem(lambda x: value(x, jnp), js.Box(LOWER, UPPER))
    algorithm, tape, values = method.build(problem, BUDGET), Tape(), []

    def checked(phase, oracle, *given):
        jax.effects_barrier()
        tape.clear()
        values.clear()
        after = phase(*given)
        jax.effects_barrier()
        _check(method, oracle, tape, values, given[:-1], after, tolerance)
        spent, cost = after.evaluations - sum(s.evaluations for s in given[:-1]), algorithm.cost
        if counted and phase is step:
            assert cost.least <= spent <= cost.most
        elif counted:
            assert spent in ([cost.initial] if phase is init else [0, cost.closing])
        return after

    with recording(tape, values):
        init, step, last = map(jax.jit, (algorithm.init, algorithm.step, algorithm.finish))
        state = checked(init, first, key)
        for turn in range(100 * key, 100 * key + STEPS):
            if finish:
                checked(last, oracle, state := step(state, turn), turn)
            else:
                state = checked(step, oracle, state, turn)


def _check(method, oracle, tape, values, earlier, after, tolerance):
    earlier, after = jax.tree.map(np.array, (earlier, after))
    given = Step(**vars(method), calls=0, least=np.inf, t=0, seen=[])
    for before in earlier:
        given.x, given.y, given.kept = before.points.x, before.points.value, before.memory
        given.best, given.least, given.t = before.best.x, before.best.fun, int(before.iteration)
        given.calls = int(before.evaluations)
    x, remembered = oracle(given, tape)
    close = {"rtol": tolerance, "atol": tolerance}
    np.testing.assert_allclose(after.points.x[after.points.scored], x, **close)
    for part, expected in remembered:
        np.testing.assert_allclose(part(after.memory), expected, **close)
    np.testing.assert_allclose(sorted(filter(np.isfinite, values)), sorted(given.seen), **close)
    np.testing.assert_allclose(after.best.fun, given.least, **close)
    assert after.evaluations == given.calls and not tape
    for points in filter(_are_points, jax.tree.leaves((after.points, after.memory), _are_points)):
        own = list(map(value, points.x[points.scored]))
        np.testing.assert_allclose(points.value[points.scored], own, **close)
    assert not _overlooked(after.memory, [part for part, _ in remembered])


def _are_points(node):
    return isinstance(node, Points)


def _overlooked(memory, parts):
    """The arrays that can change without a change in any part. Values follow from positions."""
    named, tree = jax.tree.flatten_with_path(memory)
    names = []
    for place, (path, _) in enumerate(named):
        other = [
            a + (i == place) if a.dtype != bool else a ^ (i == place)
            for i, (_, a) in enumerate(named)
        ]
        other = jax.tree.unflatten(tree, other)
        if all(np.array_equal(part(other), part(memory)) for part in parts):
            names.append(jax.tree_util.keystr(path))
    return [name for name in names if not name.endswith(".value")]
