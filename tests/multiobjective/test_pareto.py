"""Several objectives."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, Log, assert_same
from hypothesis import given
from hypothesis import strategies as st
from oracles import fronts as papers

import jaxswarm as js
from jaxswarm.multiobjective import dominance
from jaxswarm.multiobjective.objectives import Objectives
from jaxswarm.numerics.random import Draws

METHODS = {"auto": "auto", "nsga2": js.NSGA2(12), "smpso": js.SMPSO(12, 12)}


@pytest.fixture(
    params=[pytest.param(n, marks=pytest.mark.xdist_group(f"front {n}")) for n in METHODS]
)
def method(request):
    return METHODS[request.param]


def two_bowls(x, xp=jnp):
    return xp.stack([xp.sum(x**2, axis=-1), xp.sum((x - 1) ** 2, axis=-1)], axis=-1)


def assert_undominated(values):
    scores = [(row, 0) for row in np.asarray(values)]
    assert len(papers.fronts_of(scores)) <= 1 and len(np.unique(values, axis=0)) == len(values)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("method", "oracle", "constrained"),
    [(js.NSGA2(8), papers.nsga2, True), (js.SMPSO(6, 4, turbulence=0.5), papers.smpso, False)],
)
def test_each_generation_is_the_papers(method, oracle, constrained, x64):
    limits = np.array([-1.0, -2, 0]), np.array([2.0, 3, 1])
    side = (lambda x: 0.5 - x[0] - x[1]) if constrained else None
    problem = js.Problem(
        two_bowls, js.Box(*limits), inequality=side, _evaluator=Objectives.of(False, 9)
    )
    algorithm = method.build(problem, 12)
    streams = (Draws.from_key(key, np.dtype(float)) for key in range(13))
    expected = oracle(
        method, lambda x: (two_bowls(x, np), max(side(x), 0) if side else 0), limits, streams
    )
    state, step = jax.jit(algorithm.init)(0), jax.jit(algorithm.step)
    for key, x in enumerate(expected, 1):
        members = (state := step(state, key)).memory.members
        shown = state.points[np.asarray(state.points.feasible)]
        assert len(shown) and np.allclose(shown.value, two_bowls(shown.x)[:, 0])
        # Powers are single.
        np.testing.assert_allclose(members.x[members.violation < np.inf], x, atol=1e-5)


@given(seed=st.integers(0, 2**31), size=st.sampled_from([9, 210]))
def test_fronts_are_those_of_peeling(seed, size):
    random = np.random.default_rng(seed)
    values = random.integers(0, 4, (size, 3)).astype(float)
    violation = random.choice([0, 0, 0, 1, 2, np.inf], size)
    some = np.arange(size) < 40
    violation[~some] = np.inf  # which keeps the oracle quick
    numbers = np.asarray(jax.jit(dominance.front_numbers)(values, violation))
    for number, front in enumerate(
        papers.fronts_of([*zip(values[some], violation[some], strict=True)])
    ):
        assert set(numbers[front]) == {number}


@pytest.mark.parametrize("name", METHODS)
@given(
    seed=st.integers(0, 2**31),
    budget=st.integers(260, 500),
    hole=st.floats(-6, 2),
    wall=st.floats(-7, 4),
    step=st.sampled_from([1e-9, 0.5, 100]),
)
def test_a_front_is_feasible_undominated_and_within_budget(name, seed, budget, hole, wall, step):
    """With a region of NaN, ties in the values and a constraint that may be impossible."""

    def values(x):
        found = np.round(two_bowls(x, np) / step) * step * [1, -1]
        return np.where(x[:, :1] < hole, [1, np.nan], found)

    log, side = Log(values), js.host(lambda x: x[:, 1] - wall, batched=True)
    options = {"evaluations": budget, "inequality": side, "maximize": [False, True], "key": seed}
    front = js.pareto(log.host, BOX, METHODS[name], points=7, **options)
    assert len(log.points) == front.runs.evaluations[0] == budget and len(front.x) <= 7
    assert front.success == np.any((log.points[:, 0] >= hole) & (log.points[:, 1] <= wall))
    assert np.all(front.x[:, 1] <= wall) and np.isfinite(front.fun).all()
    np.testing.assert_array_equal(front.fun, values(np.asarray(front.x)))
    assert (len(front.x) > 0) == front.success
    assert_undominated(front.fun * [1, -1])


def test_runs_have_their_own_fronts_and_the_result_joins_them(method):
    options = {"points": 10, "evaluations": 3000}
    front = js.pareto(two_bowls, BOX, method, runs=3, **options)
    assert np.median(np.sum(np.sqrt(front.fun), axis=1)) < 1.05 * np.sqrt(2)
    assert_undominated(front.fun)
    assert len(front.fun) == 10 and front.runs.fun.shape == (3, 10, 2)
    # The true front, sqrt(a) + sqrt(b) = sqrt(2), leaves 2/3 undominated; ten points leave more.
    volumes = front.hypervolume([2, 2])
    assert np.all((volumes > 2.9) & (volumes < 4 - 2 / 3)) and len(set(volumes)) == 3
    assert "objective 1" in repr(front) and js.plot.front({"a": front}).lines


def test_under_jit_and_vmap_the_shape_is_fixed(method):
    def front(wall):
        options = {"evaluations": 600, "inequality": lambda x: x[0] - wall}
        return js.pareto(two_bowls, BOX, method, points=30, **options)

    fronts = jax.jit(jax.vmap(front))(jnp.array([0.5, -9]))
    assert fronts.x.shape == (2, 30, 2) and fronts.success.tolist() == [True, False]
    assert np.all(fronts.x[0, fronts.mask[0], 0] <= 0.5) and fronts.mask[0].sum() > 5
    assert np.isnan(fronts.fun[1]).all() and fronts.hypervolume([2, 2])[1] == 0


def test_workers_callbacks_and_checkpoints(method, tmp_path):
    calls, fails_at = [], [50]

    def fun(x):
        if len(calls) >= 50 and fails_at:
            raise OSError(fails_at.pop())
        calls.append(x)
        return list(two_bowls(x, np))

    with ThreadPoolExecutor(2) as pool:
        host, options = js.host(fun, workers=pool, version=1), {"evaluations": 200, "x0": [0, 0]}
        with pytest.raises(OSError) as raised:
            js.pareto(host, BOX, method, checkpoint=tmp_path / "runs", **options)
        resumed = js.pareto(host, BOX, method, checkpoint=tmp_path / "runs", **options)
        assert len(calls) == 200 and raised.value.result.fun[0, 0] == resumed.fun[0, 0] == 0
        assert_same(resumed, js.pareto(host, BOX, method, **options))
        ended = js.pareto(host, BOX, method, callback=lambda front: len(front.fun) > 0, **options)
    assert ended.status == js.Status.CALLBACK


@pytest.mark.parametrize(
    ("name", "scales", "volume"),
    [("zdt2", [1, 1], 0.5433), ("zdt3", [1, 1], 1.3317), ("zdt1", [1e-6, 1e6], 0.8767)],
    ids=["concave", "in pieces", "badly scaled"],
)
def test_the_default_comes_close_to_the_true_front(name, scales, volume, optimized):
    problem = js.suite.get(name, 10)
    front = js.pareto(lambda x: problem.fun(x) * np.array(scales), problem.space)
    assert len(front.fun) == 100 and front.hypervolume(1.1 * np.array(scales)) > 0.985 * volume


def test_five_objectives_and_their_picture(optimized):
    problem = js.suite.dtlz(2, objectives=5)
    front = js.pareto(problem.fun, problem.space, points=50)
    assert np.median(np.linalg.norm(front.fun, axis=1)) < 1.02 and np.all(front.fun.max(0) > 0.9)
    assert len(js.plot.front(front, list("abcde")).get_xticks()) == 5


@pytest.mark.parametrize(
    "name", [*(f"zdt{n}" for n in "12346"), *(f"dtlz{n}" for n in range(1, 8))]
)
def test_the_suites_are_pymoos(name, x64):
    theirs = pytest.importorskip("pymoo.problems").get_problem
    ours = js.suite.get(name) if "zdt" in name else js.suite.dtlz(int(name[-1]), 4)
    theirs = theirs(name) if "zdt" in name else theirs(name, n_var=ours.dim, n_obj=4)
    np.testing.assert_array_equal([ours.space.lower, ours.space.upper], theirs.bounds())
    x = np.random.default_rng(0).uniform(*theirs.bounds(), (20, ours.dim))
    np.testing.assert_allclose(jax.jit(jax.vmap(ours.fun))(x), theirs.evaluate(x), 1e-9, 1e-12)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.pareto(two_bowls, BOX, stop=js.Stop(target=0)), "single best value"),
        (lambda: js.pareto(two_bowls, BOX, polish=True), "polish needs"),
        (lambda: js.pareto(two_bowls, BOX, "de"), "nsga2"),
        (lambda: js.pareto(two_bowls, BOX, maximize=[True] * 3), "3 entries, for 2"),
        (lambda: js.pareto(jnp.sum, BOX), r"use js\.solve"),
        (lambda: js.solve(two_bowls, BOX), r"js\.pareto"),
        (lambda: js.solve(jnp.sum, BOX, "nsga2"), r"use js\.pareto"),
        (lambda: js.solve(jnp.sum, BOX, js.SMPSO()), r"use js\.pareto"),
    ],
)
def test_what_makes_no_sense_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
