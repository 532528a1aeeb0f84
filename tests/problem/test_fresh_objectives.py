"""A solve answers for the objective as it is now, however its data was changed."""

import dataclasses
import functools
import operator
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, assert_same, bowl, python
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxswarm as js
from jaxswarm.problem import code

pandas = pytest.importorskip("pandas")
LINE = [(0, 10)]


def class_attribute():
    class Config:
        t = 0.0

    return lambda: Config.t, lambda v: setattr(Config, "t", v)


def module_attribute():
    module = types.ModuleType("settings")
    return lambda: module.t, lambda v: setattr(module, "t", v)


def frame_column():
    frame = pandas.DataFrame({"name": ["a", "b"], "y": [0.0, 0.0]})
    return lambda: frame["y"].to_numpy(), lambda v: frame.__setitem__("y", [v, v])


def array_in_place():
    array = np.zeros(3)
    return lambda: array, array.fill


def view_of_an_array():
    array = np.zeros(6)
    view = array[::2]
    return lambda: view, array.fill


def long_list():
    items = [0.0] * 2000
    return lambda: items[1500], lambda v: items.__setitem__(1500, v)


def slots():
    @dataclasses.dataclass(slots=True)
    class Weights:
        value: jax.Array

    weights = Weights(jnp.zeros(2))
    return lambda: weights.value, lambda v: setattr(weights, "value", jnp.full(2, v))


def deep_property():
    class Model:
        def __init__(self):
            self.layers = [{"bias": {0.0}}]

        @property
        def bias(self):
            return max(self.layers[0]["bias"])

    model = Model()
    return lambda: model.bias, lambda v: model.layers[0].update(bias={v})


def rebound_closure():
    library = {"__name__": "library"}
    exec("def make(v):\n    return lambda: v", library)
    names = {}
    return eval("lambda: model()", names), lambda v: names.update(model=library["make"](v))


def redefined_helper():
    names = {}
    return eval("lambda: helper()", names), lambda v: exec(f"def helper(): return {v}", names)


def partial_keywords():
    read = functools.partial(lambda v: v, v=0.0)
    return read, lambda v: read.keywords.update(v=v)


def text():
    environment = {}
    return lambda: float(environment["T"]), lambda v: environment.update(T=str(v))


def counted_reads():
    state = {"calls": 0}

    def read():
        state["calls"] += 1
        return state["t"]

    return read, lambda v: state.update(t=v)


ROUTES = [class_attribute, module_attribute, frame_column, array_in_place, view_of_an_array]
ROUTES += [long_list, slots, deep_property, rebound_closure, redefined_helper, partial_keywords]
ROUTES += [text, counted_reads]


@pytest.mark.parametrize("route", ROUTES)
@settings(max_examples=4)
@given(
    values=st.lists(st.sampled_from([1.0, 3.0, 8.0]), min_size=2, max_size=4).filter(
        lambda values: len(set(values)) > 1
    ),
    place=st.sampled_from(["closure", "argument", "constraint"]),
    method=st.sampled_from(["de", "auto"]),
)
def test_changed_data_gives_the_fresh_answer(route, values, place, method):
    read, write = route()

    def distance(x, *given):
        return jnp.mean((x[0] - (given[0] if given else read)()) ** 2)

    def at_least(x):
        return jnp.mean(read() - x[0])

    for value in values:
        write(value)
        if place == "constraint":
            result = js.solve(jnp.sum, LINE, "de", inequality=at_least, evaluations=4000)
        else:
            args = (read,) if place == "argument" else ()
            result = js.solve(distance, LINE, method, args=args, evaluations=4000)
        assert result.x[0] == pytest.approx(value, abs=1e-2)


def test_an_earlier_problem_does_not_hide_a_change_in_place():
    array = np.full(3, 1.0)

    def misfit(x):
        return jnp.mean((x - array) ** 2)

    earlier = js.Problem(misfit, LINE)
    array[:] = 3
    assert js.solve(misfit, LINE, "de").x[0] == pytest.approx(3, abs=1e-2)
    assert earlier.objective(jnp.ones(1)) == 0


def test_a_frame_with_a_text_column_in_args():
    frame = pandas.DataFrame({"name": ["a", "b"], "y": [1.0, 1.0]})

    def misfit(x, frame):
        return jnp.mean((x[0] - frame["y"].to_numpy()) ** 2)

    for value in (1.0, 3.0):
        frame["y"] = value
        assert js.solve(misfit, LINE, "de", args=(frame,)).x[0] == pytest.approx(value, abs=1e-2)


def test_a_schedule_is_read_afresh(compilations):
    weight = [0.9]

    def schedule(iteration):
        return weight[0]

    def solve(inertia):
        return js.solve(bowl, BOX, js.PSO(inertia=inertia), iterations=10)

    solve(schedule)
    weight[0] = 0.2
    np.testing.assert_allclose(solve(schedule).x, solve(0.2).x, rtol=1e-5)
    compilations.clear()
    solve(lambda iteration: 0.2)
    assert not compilations


def test_a_users_method_and_its_function_settings_are_read_afresh(tmp_path):
    goal = {"own": 1.0, "setting": 0.0}

    class Jump(js.Method):
        population: int = 2
        shift: object = None

        def step(self, search, members, memory):
            return search.evaluate(0 * members.x + goal["own"] + self.shift()), memory

    def solve(**options):
        return js.solve(bowl, BOX, method, iterations=1, history="population", **options)

    method = Jump(shift=lambda: goal["setting"])
    solve(checkpoint=tmp_path / "runs")
    for name in goal:
        goal[name] += 1
        assert np.all(solve().runs.history.population[0, 1] == sum(goal.values()))
    with pytest.raises(ValueError, match="the method's code"):
        solve(checkpoint=tmp_path / "runs")


@pytest.mark.parametrize("method", ["de", "bfgs", "auto"])
def test_a_new_lambda_with_custom_derivatives_compiles_nothing(method, compilations):
    for _ in range(2):
        compilations.clear()
        js.solve(lambda x: bowl(jax.nn.relu(x) + jax.nn.softplus(x)), BOX, method, evaluations=500)
    assert not compilations


def test_a_changed_derivative_rule_is_seen():
    sign = [1.0]

    @jax.custom_jvp
    def height(x):
        return bowl(x)

    height.defjvp(lambda x, dx: (bowl(*x), sign[0] * jax.jvp(bowl, x, dx)[1]))
    assert js.solve(height, BOX, "bfgs", x0=[4, 4]).fun < 1e-6
    sign[0] = -1.0
    assert js.solve(height, BOX, "bfgs", x0=[4, 4]).fun > 1


def test_a_local_setting_of_jax_reaches_every_thread(compilations):
    def count(precision):
        compilations.clear()
        with jax.default_matmul_precision(precision):
            results = [js.solve(bowl, BOX, runs=6, evaluations=500) for _ in range(2)]
        assert_same(*results)
        return len(compilations)

    count(None)
    assert 0 < count("highest") <= 5  # the loop's three parts, and two helpers
    assert count("highest") == 0


@pytest.mark.parametrize("store", ["checkpoint", "study"])
class TestAStoreNeverAnswersForAnotherObjective:
    @pytest.fixture
    def solve(self, store, tmp_path):
        def solve(fun):
            if store == "checkpoint":
                return js.solve(fun, LINE, "de", iterations=30, checkpoint=tmp_path / "runs").x[0]
            study = js.Study("de", js.suite.Benchmark("own", fun, LINE), runs=1, iterations=30)
            return study.run(tmp_path, progress=False).cells[0].x[0, 0]

        return solve

    def test_a_host_function_with_other_data(self, solve):
        frames = [pandas.DataFrame({"y": [1.0]})]
        fun = js.host(lambda p: float((p[0] - frames[0]["y"].mean()) ** 2))
        first = solve(fun)
        with pytest.warns(UserWarning, match="cannot be known"):
            assert solve(fun) == first
        frames[0] = pandas.DataFrame({"y": [3.0]})
        with pytest.raises(ValueError, match="their data differ"):
            solve(fun)

    @pytest.mark.filterwarnings("error")
    def test_a_version_vouches(self, solve):
        first = solve(js.host(lambda p: p[0], version=1))
        assert solve(js.host(lambda p: 1 / 0, version=1)) == first
        with pytest.raises(ValueError, match="had version '1', not '2'"):
            solve(js.host(lambda p: p[0], version=2))

    def test_a_function_that_never_repeats_is_not_refused(self, solve):
        random = np.random.default_rng(0)
        first = solve(fun := js.host(lambda p: p[0] + random.random()))
        with pytest.warns(UserWarning, match="could not be confirmed"):
            assert solve(fun) == first

    def test_an_edited_callback(self, solve):
        def through(body):
            return lambda x: jax.pure_callback(body, x, x, vmap_method="expand_dims")[0]

        solve(through(lambda x: (x - 1) ** 2))
        with pytest.raises(ValueError, match="their data differ"):
            solve(through(lambda x: (x - 3) ** 2))


def test_a_masked_array_is_refused_or_taken_for_a_failure():
    data = np.ma.masked_equal([2.0, 2, 20], 20)
    with pytest.raises(ValueError, match="masked array"):
        js.solve(lambda p, y: jnp.mean((p[0] - y) ** 2), LINE, "de", args=(data,))
    with pytest.raises(ValueError, match="masked array"):
        js.Box(0, data)
    hidden = js.host(lambda p: np.ma.masked if p[0] < 5 else p[0])
    assert js.solve(hidden, LINE, "de").x[0] == pytest.approx(5, abs=1e-3)


HARMED = [1.7e9 + np.arange(100.0), np.array([2**40, 1]), np.full(2, 1e-60), np.full(2, 1e60)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("data", HARMED, ids=["times", "int64", "tiny", "huge"])
def test_data_beyond_32_bits_gets_a_warning_that_names_x64(data):
    for fun, args in ((lambda p, y: jnp.sum(p * y), (data,)), (lambda p: jnp.sum(p * data), ())):
        with pytest.warns(UserWarning, match="x64"):
            js.Problem(fun, LINE, args=args)


@pytest.mark.filterwarnings("error")
def test_ordinary_double_data_stays_quiet():
    t, random = np.linspace(-30, 30, 5000), np.random.default_rng(0)
    table = np.c_[2000 + t, 1e-9 * t, 1e9 * random.random(5000)]
    for data in (np.exp(-(t**2)), np.tanh(t), np.sin(t), 293.15 + t / 30, np.arange(9), table):
        js.Problem(lambda p, y: jnp.sum(p * y * y[0]), LINE, args=(data,))
        js.Problem(lambda p, y=data: jnp.sum(p * y), LINE)
    with jax.enable_x64():
        js.Problem(lambda p: jnp.sum(p * HARMED[0]), LINE)


@pytest.mark.parametrize("size", [4, None])
def test_frozen_noise_gets_a_warning(size):
    random = np.random.default_rng(0)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"js\.host.*noisy"):
            js.Problem(lambda x: jnp.sum((x - random.normal(size=size)) ** 2), js.Box(0, 1, 4))


def test_the_advice_for_an_integer_index_works():
    table, box = np.array([3.0, 1, 2]), js.Box({"k": 0}, {"k": 2}, integer=True)
    for rows in (table, jnp.asarray(table), list(table)):
        with pytest.raises((TypeError, IndexError), match=r"astype\(int\)"):
            js.solve(lambda x, rows=rows: rows[x["k"]], box, "de")
    assert js.solve(lambda x: jnp.asarray(table)[x["k"].astype(int)], box, "de").x["k"] == 1


def test_a_box_over_a_tree_with_none_leaves():
    limit = {"layers": [np.ones((2, 2)), None], "activation": None}
    box = js.Box(jax.tree.map(operator.neg, limit), limit)
    x = js.solve(lambda x: jnp.sum((x["layers"][0] - 0.5) ** 2), box, "de").x
    assert x["activation"] is None and x["layers"][1] is None
    np.testing.assert_allclose(x["layers"][0], 0.5, atol=1e-3)
    with pytest.raises(ValueError, match="cannot be None"):
        js.Box([0, None], [1, None])


def test_a_huge_box_is_refused_at_once_with_its_size():
    code = "import jaxswarm as js, resource as r; r.setrlimit(r.RLIMIT_AS, (6 * 10**9,) * 2)\n"
    done = python("-c", code + "js.Box(-1, 1, 10**10)")
    assert "10,000,000,000 variables needs about 640 GB, and 3 GB" in done.stderr


def test_code_that_is_taken_to_have_a_gradient_has_one():
    def everything(x):
        waves = jnp.stack([f(x) for f in (jnp.sin, jnp.cos, jnp.tan, jnp.sinh, jnp.cosh, jnp.tanh)])
        rises = [f(x) for f in (jnp.exp, jnp.expm1, jnp.log, jnp.log1p, jnp.sqrt, jnp.arctan)]
        table = jnp.concatenate(rises).reshape(3, 6).T @ jax.nn.sigmoid(-x) / x[0]
        signs = (x < 1) * 1.0 + (x <= 1) + (x > 1) + (x >= 1) + (x == 1) + (x != 1)
        bounded = jnp.minimum(jnp.maximum(x, 0), 2) ** x - jnp.abs(x) ** 2 + jnp.square(x)
        chosen = jnp.where(x > 0, bounded, signs * jnp.arange(3))
        return jnp.sum(waves * x[None]) + jnp.max(table) + jnp.min(table) + jnp.prod(chosen)

    x = jnp.array([0.3, 0.6, 0.9])
    traced = code.TracedFunction.of(everything, [x], [])
    assert traced.code.primitives == code._ELEMENTARY
    np.testing.assert_allclose(jax.grad(traced)(x), jax.grad(everything)(x), rtol=1e-5)
    assert traced.differentiable
    assert not code.TracedFunction.of(
        lambda k: jnp.sum(k * 0.5), [jnp.arange(3)], []
    ).differentiable
