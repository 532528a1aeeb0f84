"""A space that is a start and a step, and infinite bounds in a large or noisy search."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log

import jaxswarm as js

START, STEP = np.array([1000.0, -3e-4, 0.0]), np.array([2.0, 1e-5, 0.1])
SPACE = js.Around(START, STEP)


def in_steps(x):
    return (x - START) / STEP


def test_every_method_begins_near_the_start_and_may_leave_it(name):
    log = Log(lambda x: np.sum((in_steps(x) - [1, -2, 4]) ** 2, axis=1))
    result = js.solve(log.host, SPACE, name, evaluations=3000)
    np.testing.assert_allclose(log.points[0], START, rtol=1e-15)
    assert np.abs(in_steps(log.points[:5])).max() < 6
    # The first points are within 2.5 steps, where the minimum is 2.25. A grid stays there.
    # Perch's Lévy jump is a length in the user's units, as published.
    assert result.fun < {"grid": 2.3, "pss": 21}.get(name, 2)


@pytest.mark.parametrize("method", ["cmaes", "snes", "openes", "de", "auto"])
def test_bounds_hold_and_a_step_of_0_pins(method):
    log = Log(lambda x: np.sum((x - [5, -5, 5]) ** 2, axis=1))
    space = js.Around([0, 0, 2], [0.5, 0.5, 0], lower=-1, upper=[np.inf, 1, 3])
    result = js.solve(log.host, space, method, evaluations=6000)
    assert np.all(log.points >= -1) and np.all(log.points[:, 2] == 2) and result.success
    np.testing.assert_allclose(result.x, [5, -1, 2], atol=0.1)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (({"a": np.nan},), r"x\['a'\] starts at nan"),
        (([0, 1], -1), "not < 0"),
        (([0, 1], [1, 2, 3]), "step must be a number or have the start's form"),
        (({"a": 0, "b": 1}, {"a": 1}), "step must be a number or have the start's form"),
        (([0, 1], 0.1, 0.5), "outside its bounds"),
        (({"a": 1.0, "on": True},), r"start\['on'\] must hold real numbers.*eqx.partition"),
        (({"key": jax.random.key(0)},), "must hold real numbers"),
        (([1e9, 0], 0.1), "step is too small for float32"),
    ],
)
def test_a_bad_start_or_step_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        js.Problem(jnp.sum, js.Around(*given))


def linen_networks():
    dense = pytest.importorskip("flax.linen").Dense(1)
    yield dense.init(jax.random.key(0), jnp.ones(2)), dense.apply


def nnx_networks():
    # NNX uses JAX's private names, so it may fail to import beside a newer JAX.
    nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)
    graph, state = nnx.split(nnx.Linear(2, 1, rngs=nnx.Rngs(0)))
    yield state, lambda p, x: nnx.merge(graph, p)(x)
    yield nnx.merge(graph, state), lambda p, x: p(x)


def equinox_networks():
    eqx = pytest.importorskip("equinox")
    module = eqx.nn.MLP(2, 1, 4, 1, key=jax.random.key(0))
    arrays, rest = eqx.partition(module, eqx.is_array)
    yield arrays, lambda p, x: eqx.combine(p, rest)(x)
    yield module, lambda p, x: p(x)


@pytest.mark.parametrize("networks", [linen_networks, nnx_networks, equinox_networks])
def test_networks_are_taken_as_they_are(networks):
    for start, apply in networks():

        def loss(p, apply=apply):
            return jnp.sum((apply(p, jnp.ones(2)) - 3) ** 2)

        found = js.solve(loss, js.Around(start), "snes", iterations=150).x
        assert type(found) is type(start) and loss(found) < 1e-4


def test_every_entry_point_takes_it(tmp_path):
    t, space = np.arange(6.0), js.Around({"slope": 0.0, "level": 0.0}, 0.5)
    y = 7 * t - 20 + np.cos(9 * t)
    (slope, level), covariance = np.polyfit(t, y, 1, cov=True)
    for wrapped in (lambda f: f, js.host):
        fit = js.fit(wrapped(lambda p: p["slope"] * t + p["level"] - y), space)
        np.testing.assert_allclose([fit.x["slope"], fit.x["level"]], [slope, level], 1e-4)
        np.testing.assert_allclose(fit.x_error["slope"], covariance[0, 0] ** 0.5, 1e-2)
    for method in ("auto", "nsga2", "smpso"):
        ends = js.pareto(lambda x: [(x[0] - 4) ** 2, (x[0] - 6) ** 2], js.Around([0], 1), method).x
        np.testing.assert_allclose([ends.min(), ends.max()], [4, 6], atol=0.1)
    asker = js.Asker(space, "snes")
    asker.tell([p["slope"] for p in asker.ask()])
    asker.save(tmp_path / "asker")
    assert js.Asker.load(tmp_path / "asker").ask() == asker.ask()


def test_the_start_may_be_traced_and_the_answer_differentiated():
    def nearest(start, target):
        space = js.Around(start, 0.3, upper=4.0)
        return js.solve(lambda x: jnp.sum((x - target) ** 2), space, "cmaes", iterations=150).x

    starts, target = jnp.array([[0.0, 1], [3, -2]]), jnp.array([2.0, 5])
    np.testing.assert_allclose(
        jax.jit(jax.vmap(nearest, (0, None)))(starts, target), [[2, 4]] * 2, 1e-2
    )
    by_start, by_target = jax.jacobian(nearest, (0, 1))(starts[0], target)
    np.testing.assert_allclose(
        [by_start, by_target], [np.zeros((2, 2)), np.diag([1, 0])], atol=1e-4
    )


def test_cmaes_begins_at_x0_though_a_random_point_is_better():
    log, start = Log(lambda x: np.sum(x**2, axis=1)), np.full(4, 90.0)
    js.solve(log.host, js.Box(-100, 100, 4), js.CMAES(sigma=0.001), x0=start, iterations=2)
    assert np.abs(log.batches[-1] - start).max() < 5


@pytest.mark.parametrize(
    ("method", "dim", "noisy"),
    [("auto", 300, False), ("auto", 5, True), ("de", 300, False), ("cmaes", 5, False)],
)
def test_infinite_bounds_do_not_waste_a_search(method, dim, noisy):
    log, box = Log(lambda x: np.mean(np.round(x - 2, 2) ** 2, axis=1)), js.Box(-np.inf, np.inf, dim)
    result = js.solve(log.host, box, method, x0=np.ones(dim), noisy=noisy, evaluations=12_000)
    assert np.abs(log.points[:100]).max() < 100 and result.fun < 0.9
