"""What a state reports after any exchange, against a log in NumPy."""

import functools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxswarm as js

SPACE = js.Box(
    {"n": 0, "w": [-3, 1e-3]}, {"n": 9, "w": [3, 10]}, integer={"n": True}, log={"w": [0, 1]}
)
TOLD = ["pso", "gwo", "ga", "de", "gsa", "cab", "cmaes", "openes", "snes", "lshade"]


@functools.cache
def built(name):
    return js.METHODS[name]().build(SPACE, iterations=8)


@pytest.mark.parametrize("name", TOLD)
@settings(max_examples=8)
@given(st.integers(0, 2**31), st.sampled_from([0, 0.3, 0.97]), st.sampled_from([1e-20, 1, 1e20]))
def test_the_best_point_has_the_value_that_was_told_for_it(name, seed, failing, scale):
    algorithm, rng, log = built(name), np.random.default_rng(seed), []
    state = algorithm.init(seed)
    for key in rng.integers(2**31, size=6).tolist():
        points, state = algorithm.ask(state, key)
        rows = np.column_stack([points["n"], points["w"]])
        values = (scale * (rng.normal(size=len(rows)) + rows[:, 1])).astype(np.float32)
        values[rng.random(len(rows)) < failing] = np.nan
        before, state = state.evaluations, algorithm.tell(state, values)
        log += list(np.column_stack([values, rows])[: state.evaluations - before])
        told = np.array(log)[np.isfinite(np.array(log)[:, 0])]
        if len(told):
            best = [state.best.fun, state.best.x["n"], *state.best.x["w"]]
            np.testing.assert_allclose(best, told[np.argmin(told[:, 0])], rtol=1e-5)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(state.mean))
