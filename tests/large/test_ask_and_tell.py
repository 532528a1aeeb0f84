"""Pure ask and tell."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import assert_same

import jaxswarm as js

BOX = js.Box({"a": -5, "w": [-5, -5]}, {"a": 5, "w": [5, 5]})
ONCE = {
    "pso",
    "gwo",
    "cab",
    "ga",
    "de",
    "gsa",
    "grid",
    "cmaes",
    "lshade",
    "lsrtde",
    "openes",
    "snes",
}


def loss(x, centre=1.5):
    return (x["a"] - centre) ** 2 + jnp.sum((x["w"] + 2) ** 2)


def driven(algorithm, key, centre=1.5, count=120):
    def exchange(state, key):
        points, state = algorithm.ask(state, key)
        values = jax.vmap(loss, (0, None))(points, centre)
        return algorithm.tell(state, values), values

    return jax.lax.scan(exchange, algorithm.init(key), jax.random.split(key, count))


def test_a_method_has_them_or_says_why_not(name):
    if name not in ONCE:
        with pytest.raises(TypeError, match="evaluates more than once in a step"):
            js.METHODS[name]().build(BOX, 120)
        return
    keys, centres = jax.random.split(jax.random.key(0), 3), jnp.array([-3.0, 0.5, 4])
    algorithm = js.METHODS[name]().build(BOX, 120)
    state, values = jax.jit(jax.vmap(driven, (None, 0, 0)))(algorithm, keys, centres)
    np.testing.assert_allclose(state.best.x["a"], centres, atol=0.3)
    np.testing.assert_allclose(jax.vmap(loss)(state.best.x, centres), state.best.fun, 1e-4, 1e-9)
    assert np.all(state.best.fun >= values.min(axis=(1, 2))) and state.mean["w"].shape == (3, 2)


class Drift(js.Method):
    population: int = 6

    def step(self, search, members, memory):
        tried = search.evaluate(members.x[:4] + 0.3 * search.draws.normal((4, search.dim)))
        return members[:4].improved_by(tried).join(members[4:]), memory


@pytest.mark.quick
@pytest.mark.parametrize("method", [Drift(), js.DE(8), js.Territories(js.PSO(4), 2)], ids=repr)
def test_an_exchange_is_the_step_that_the_objective_would_make(method):
    told, own = method.build(BOX, 9), method.build(js.Problem(loss, BOX), 9)
    state, same = told.init(0), own.begin(told._draws(told._words(0)))
    for key in range(4):
        points, state = told.ask(state, key)
        state = told.tell(state, jax.vmap(loss)(points))
        same = own.advance(same, told._draws(told._words(key))) if key else same
        np.testing.assert_allclose(state.population, same.population, atol=1e-5)
        assert (state.evaluations, state.iteration) == (same.evaluations, same.iteration)


@pytest.mark.parametrize("method", [js.DE(8), js.CMAES(), js.SNES()], ids=repr)
def test_the_start_is_used_and_the_budget_ends_nothing(method):
    algorithm = method.build(js.Around({"a": 9.0, "w": [0.0, 0.0]}, 2.0), evaluations=20)
    first = algorithm.ask(algorithm.init(0), 1)[0]["a"]
    assert np.abs(first - 9).max() < 9 and (first[0] == 9 or method != js.DE(8))
    state = driven(algorithm, jax.random.key(0), 6.0)[0]
    assert loss(state.mean, 6.0) < 0.5 and state.evaluations > 800


@pytest.mark.quick
def test_mistakes_are_named_and_a_state_can_be_saved(tmp_path):
    algorithm = js.SNES(6).build(BOX, 5)
    with pytest.raises(ValueError, match="the state that ask has returned"):
        algorithm.tell(algorithm.init(0), np.zeros(6))
    _, state = algorithm.ask(algorithm.init(0), 1)
    with pytest.raises(ValueError, match=r"6 points were asked for.*\(6, 1\)"):
        algorithm.tell(state, np.zeros((6, 1)))
    with pytest.raises(TypeError, match="use ask and tell"):
        algorithm.step(state, 0)
    with pytest.raises(TypeError, match="built on a space"):
        js.SNES().build(js.Problem(loss, BOX), 5).ask(state, 0)
    algorithm.save(tmp_path / "state", state)
    values = [3, np.nan, 1, 2, np.inf, 5]
    after = algorithm.tell(algorithm.load(tmp_path / "state"), values)
    assert_same(dataclasses.asdict(after), dataclasses.asdict(algorithm.tell(state, values)))
    assert after.best.fun == 1 and np.isfinite(after.mean["a"])
