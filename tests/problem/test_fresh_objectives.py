"""A solve answers for the objective as it is now, however its data was changed."""

import dataclasses
import functools
import types

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, assert_same, bowl
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxswarm as js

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
            result = js.solve(jnp.sum, LINE, "de", inequality=at_least, evaluations=1000)
        else:
            args = (read,) if place == "argument" else ()
            result = js.solve(distance, LINE, method, args=args, evaluations=1000)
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
    assert 0 < count("highest") < 8  # five, and the loop's three parts again if a thread missed it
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
