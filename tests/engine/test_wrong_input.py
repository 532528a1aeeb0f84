"""Inputs that gave a wrong answer without a word, or a message without the cause."""

import dataclasses
import functools
import gc
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import QUICK_COMPILER, cpu_devices, python

import jaxswarm as js
from jaxswarm.numerics import caches

BOX = js.Box(-5, 5, 2)


def bowl(x):
    return jnp.sum((x - 1) ** 2)


@pytest.mark.parametrize(
    ("fun", "index"),
    [
        (lambda x: x[0] ** 2 + x[1] ** 2 + (x[2] - 3) ** 2, 2),
        (lambda x: x[-3], -3),
        (lambda x: x[np.array([0, 5])].sum(), 5),
        (lambda x: x[jnp.arange(3)].sum(), 2),
        (jax.jit(lambda x: jnp.outer(x, x)[:, 4].sum()), 4),
    ],
)
def test_an_index_out_of_bounds_is_refused(fun, index):
    for call in (js.solve, lambda *given: jax.jit(lambda: js.solve(*given).x)()):
        with pytest.raises(IndexError, match=f"index {index} along axis . of .* is 2"):
            call(fun, BOX)
    js.Problem(lambda x: x.at[5].get(mode="clip") + x[x[0].astype(int)] + x[np.array([-2])], BOX)


def test_telling_the_state_from_before_ask_is_refused_under_scan():
    algorithm = js.SNES(8).build(BOX, 9)

    def step(state, key):
        return algorithm.tell(state, jax.vmap(bowl)(algorithm.ask(state, key)[0])), None

    with pytest.raises(ValueError, match="the state that ask has returned"):
        jax.lax.scan(step, algorithm.init(0), jnp.arange(3))


def test_the_mean_of_cmaes_stays_at_the_minimum_and_follows_it():
    algorithm = js.CMAES(16).build(js.Box(-5, 5, 4), 500)

    def step(state, turn):
        points, state = algorithm.ask(state, turn)
        state = algorithm.tell(state, jax.vmap(bowl)(points - 2 * (turn >= 300)))
        return state, bowl(state.mean - 2 * (turn >= 300))

    values = jax.lax.scan(step, algorithm.init(0), jnp.arange(600))[1]
    assert values[100:300].max() < 1e-8 and values[-1] < 1e-8


def test_the_mean_cannot_be_replaced():
    with pytest.raises(TypeError, match="cannot be replaced"):
        dataclasses.replace(js.SNES().build(BOX).init(0), mean=jnp.ones(2))


@pytest.mark.parametrize("noisy", ["shared", True])
def test_a_callback_gets_the_answer_of_a_noisy_solve(noisy):
    def noted(so_far):
        seen.append(so_far)
        return len(seen) == 20

    def fun(x, key):
        return bowl(x) + 2 * jax.random.normal(key)

    seen, space = [], js.Around(np.zeros(3), 0.3)
    result = js.solve(fun, space, js.OpenES(16), noisy=noisy, iterations=99, callback=noted)
    np.testing.assert_allclose(seen[-1].x, result.x, rtol=1e-6)
    assert abs(np.mean([r.fun - bowl(r.x) for r in seen]) - 0.27) < 4 * 2 / 20**0.5


@pytest.mark.parametrize("wrap", [lambda f: f, jax.jit], ids=["eager", "jit"])
def test_a_pinned_integer_is_untouched(wrap):
    def fun(p):
        assert p["k"].dtype == np.uint32
        return bowl(p["w"]) + (p["k"] != np.uint32(2**31 + 1))

    start = {"w": jnp.zeros(3), "k": jnp.uint32(2**31 + 1)}
    result = wrap(lambda s: js.solve(fun, js.Around(s, {"w": 0.3, "k": 0}), "snes"))(start)
    assert result.x["k"].dtype == np.uint32 and result.x["k"] == start["k"] and result.fun < 1e-6
    with pytest.raises(ValueError, match=r"start\['k'\] holds int32"):
        js.Around({"w": jnp.zeros(3), "k": jnp.int32(7)}, 0.1)


def test_a_pinned_integer_reaches_the_host_and_a_file(tmp_path):
    space = js.Around({"w": np.zeros(2), "k": np.int64(2**60 + 1)}, {"w": 1, "k": 0})
    host = js.host(lambda p: float(p["w"] @ p["w"] + (int(p["k"]) != 2**60 + 1)))
    assert js.solve(host, space, "snes", iterations=2).fun == 0
    js.Asker(space, "snes").save(tmp_path / "asker")
    assert int(js.Asker.load(tmp_path / "asker").ask()[0]["k"]) == 2**60 + 1


@pytest.mark.parametrize("method", ["snes", "auto"])
@pytest.mark.parametrize(("narrow", "x64"), [(jnp.bfloat16, False), (jnp.float32, True)])
def test_each_leaf_keeps_its_dtype(method, narrow, x64):
    def fun(p):
        assert (p["w"].dtype, p["b"].dtype) == (narrow, jnp.result_type(float))
        return bowl(p["w"].astype(float)) + bowl(p["b"])

    def step(start, _):
        return js.solve(fun, js.Around(start, 0.5), method, evaluations=900).x, None

    with jax.enable_x64(x64):
        end = jax.lax.scan(step, {"w": jnp.zeros(2, narrow), "b": 0.0}, length=2)[0]
        assert fun(end) < 1e-3


SHARDED = """
import jax, jax.numpy as jnp, jaxswarm as js
rows = jax.NamedSharding(jax.make_mesh((2,), ("rows",)), jax.P("rows"))
data = jax.device_put(jnp.arange(24.0).reshape(8, 3) / 24, rows)
loss = lambda x, data: jnp.mean((data @ x - 1) ** 2) + jnp.mean((data - x) ** 2)
for method in ("snes", "de", "auto"):
    solve = lambda data: js.solve(loss, [(-5, 5)] * 3, method, args=data, evaluations=3000).fun
    print(solve(data), jax.jit(solve)(data), solve(jax.device_get(data)))
"""


def test_data_on_a_meshs_explicit_axes():
    done = python("-c", SHARDED, env=cpu_devices(2) | QUICK_COMPILER)
    values = np.array(done.stdout.split(), float)
    assert len(values) == 9 and np.ptp(values) < 1e-4, done.stderr


@pytest.mark.parametrize("varied", ["step", "start", "sigma"])
def test_a_derivative_by_the_search_alone_is_refused(varied):
    def found(number):
        given = {"start": 0.0, "step": 0.5, "sigma": 1.0, varied: number}
        space = js.Around(jnp.zeros(3) + given["start"], given["step"])
        return js.solve(bowl, space, js.OpenES(16, sigma=given["sigma"]), iterations=3).fun

    for fun in (found, jax.jit(found)):
        with pytest.raises(TypeError, match="use ask and tell"):
            jax.grad(fun)(0.5)


def test_building_for_many_optimizers_keeps_few_programs():
    def programs_after(rates):
        for rate in rates:
            js.OpenES(2, optax.sgd(rate)).build(BOX).init(0)
        caches.empty(), gc.collect()
        return len(jax.devices()[0].client.live_executables())

    assert programs_after([0.1]) >= programs_after([0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("optimizer", "reason"),
    [
        (optax.lbfgs(), "line search"),
        (optax.lookahead(optax.sgd(0.1), 3, 0.5), "lookahead"),
        (optax.contrib.momo_adam(), "other units"),
    ],
)
def test_optimizers_that_need_more_than_a_gradient_are_refused(optimizer, reason):
    with pytest.raises(ValueError, match=reason):
        js.solve(bowl, BOX, js.OpenES(8, optimizer), maximize=True)
    js.OpenES(8, optax.chain(optax.adam(0.1), optax.contrib.reduce_on_plateau())).build(BOX)


MODEL = """
import numpy as np
EDGE, calls = {edge}, []
def penalty(x):
    return {weight} * (x[0] > EDGE)
def fun(x):
    calls.append(x)
    return float(np.sum((x - 1) ** 2) + penalty(x))
"""


@pytest.mark.parametrize("change", [{}, {"edge": 4.998}, {"weight": 2}], ids=str)
def test_a_host_function_that_has_changed_is_refused(change, tmp_path):
    def calls(**given):
        names = {"__name__": "model"}
        exec(MODEL.format(**{"edge": 4.999, "weight": 1} | given), names)
        names["calls"].append(given.get("log"))
        host = js.host(names["fun"])
        yield lambda: js.solve(host, BOX, "de", iterations=3, checkpoint=tmp_path / "runs.npz")
        study = js.Study("de", js.suite.Benchmark("own", host, BOX), runs=2, iterations=3)
        yield functools.partial(study.run, tmp_path / "study", progress=False)

    for call in calls():
        call()
    for call in calls(log="other", **change):
        expected = (
            pytest.raises(ValueError, match=r"penalty.* changed") if change else pytest.warns()
        )
        with expected:
            call()


@pytest.mark.parametrize(("wrap", "method"), [(js.host, "de"), (lambda h: h, "pso")])
def test_an_equality_of_a_small_scale_is_met(wrap, method):
    given = lambda x: x[0] + x[1], js.Box(0, 1, 2), method
    equality = wrap(lambda x: x[0] * x[1] - 5e-5)
    result = js.solve(*given, equality=equality)
    assert result.success and np.prod(result.x) == pytest.approx(5e-5, rel=0.01)
    with pytest.warns(UserWarning, match="misses an equality"):
        assert js.solve(*given, equality=equality, equality_tolerance=1e-4).fun < 1e-3


@pytest.mark.parametrize("closed_over", [False, True])
def test_timestamps_get_double_precision_or_an_error(closed_over):
    times = 1.7e9 + np.linspace(0, 600, 50)
    line = 2 * (times - 1.7e9)

    def slope(key=0):
        def loss(x, t=times):
            return jnp.mean((x[0] * (jnp.asarray(t) - 1.7e9) - line) ** 2)

        args = () if closed_over else (times,)
        return js.solve(loss, js.Box(0, 9, 1), "de", args=args, key=key, iterations=60).x[0]

    with warnings.catch_warnings(action="error"):
        assert slope() == pytest.approx(2, 1e-6)
    with pytest.raises(ValueError, match="float32 blurs"):
        jax.jit(slope)(0)


def test_draws_from_numpy_are_refused():
    with pytest.raises(TypeError, match=r"js\.host.*noisy=True"):
        js.solve(lambda x: bowl(x) + np.random.normal(), BOX)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "expected"),
    [
        (lambda: js.solve(bowl, BOX, seed=1), "key="),
        (lambda: js.fit(bowl, BOX, maxiter=1), "iterations="),
        (lambda: js.solve(bowl, bounds=[(0, 1)]), r"js\.Box"),
        (lambda: js.solve(bowl, BOX, population=9), r"js\.PSO\(population"),
        (lambda: js.Study("de", "sphere", seed=1), "key="),
        (lambda: js.solve(lambda X: (X**2).sum(axis=1), BOX), "takes one point"),
        (lambda: js.solve(js.host(lambda X: X[:, 0]), BOX, "de"), "takes one point"),
        (lambda: js.solve(lambda x: np.sin(x).sum(), BOX), r"jax\.numpy.*js\.host"),
        (lambda: js.solve(bowl, BOX, "hho"), r"'hho'\. Choose from: pss"),
        (lambda: js.solve(bowl, BOX, "lshade_epsin"), r"'\. Choose from: pss"),
        (lambda: js.minima(bowl, BOX, points=10**7), "points="),
        (lambda: js.SNES(10**6).build(js.Around(np.zeros(10**6))), "smaller population"),
    ],
)
def test_a_message_names_the_cause(call, expected):
    with pytest.raises((TypeError, ValueError, IndexError, MemoryError), match=expected):
        call()


def test_a_file_name_in_capitals_loads(tmp_path):
    (tmp_path / "MODEL.PY").write_text("def loss(x):\n    return (x**2).sum()\n")
    given = ["--lower", "-1", "--upper", "1", "--dim", "2", "--method", "de", "--iterations", "1"]
    done = python("-m", "jaxswarm", "solve", f"{tmp_path}/MODEL.PY:loss", *given)
    assert done.returncode == 0, done.stderr


def test_history_may_be_true():
    assert js.solve(bowl, BOX, "de", iterations=3, history=True).runs.history.best.shape == (1, 4)
