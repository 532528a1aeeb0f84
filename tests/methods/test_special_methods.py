"""What particular methods promise beyond the contract."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, Log, bowl
from scipy import stats
from scipy.stats import fisher_exact, ks_2samp

import jaxswarm as js


@pytest.mark.parametrize(
    ("function", "iterations", "method", "percent"),
    [
        ("parabolic", 4, js.PSS(100, 4, 3, 8, 3, 0.6), 43),
        ("parabolic", 3, js.PSS(100, 4, 1, 8, 3, 0.6), 1),
        ("skin", 12, js.PSS(100, 4, 5, 10, 5, 0.3), 70),
        ("ackley_minus_20", 10, js.PSS(100, 3, 3, 8, 3, 0.6), 76),
    ],
)
def test_perch_succeeds_as_a_scalar_version_of_the_text_does(
    function, iterations, method, percent, x64
):
    table = js.Study(method, function, runs=1000, iterations=iterations).run(progress=False)
    solved = table.rows[0]["successes"]
    assert (
        fisher_exact([[solved, 1000 - solved], [40 * percent, 4000 - 40 * percent]]).pvalue > 1e-3
    )


def test_perch_relinks_as_step_10_says(x64):
    leaders = np.array([[4.0, 0.0], [0.0, -4.5], [-1.0, 1.0], [3.0, -4.0]])
    algorithm = js.PSS(relinks=3, relink_steps=4, pool=4).build(js.Problem(bowl, BOX), 4)
    blank = jax.tree.map(
        lambda leaf: jnp.full(leaf.shape, 99, leaf.dtype), jax.eval_shape(algorithm.init, 0)
    )
    state = type(blank)(
        blank.points, jnp.asarray(leaders), blank.tally, jnp.asarray(4), blank.converged
    )
    ours = jax.jit(jax.vmap(lambda key: algorithm.finish(state, key)))(jnp.arange(500))

    def plain(random):
        pool, seen = list(leaders), []
        for _ in range(3):
            found, *ends = (pool[i] for i in random.permutation(len(pool))[:3])
            for end in ends:
                path = [found + j * (end - found) / 4 for j in (1, 2, 3)]
                found = min(path, key=lambda x: np.sum((x - CENTRE) ** 2))
                seen.append(np.sum((found - CENTRE) ** 2))
            pool.append(found)
        return min(seen)

    expected = [plain(np.random.default_rng(seed)) for seed in range(500)]
    assert np.all(ours.evaluations == 99 + 3 * 2 * 3)
    assert ks_2samp(np.round(ours.best.fun, 9), np.round(expected, 9)).pvalue > 1e-3


@pytest.mark.parametrize("starts", [1, 3])
def test_multistart_finds_a_basin_as_often_as_independent_starts_would(starts, x64):
    def four_wells(x):  # all but equal, so that by symmetry a start has one chance in four
        return jnp.sum((x**2 - 1) ** 2 + 1e-6 * x)

    runs = js.solve(four_wells, js.Box(-2, 2, 2), "multistart", runs=2000, iterations=starts).runs
    np.testing.assert_allclose(np.abs(runs.x), 1, atol=1e-4)
    found = int(np.all(np.asarray(runs.x) < 0, axis=1).sum())
    assert stats.binomtest(found, 2000, 1 - 0.75**starts).pvalue > 1e-3


def test_bees_pass_over_a_scout_near_a_better_one():
    sizes = {"population": 4, "elite_sites": 2, "promising_sites": 0, "elite_bees": 3}
    method, log = js.Bees(**sizes, radius=0.01, separation=10), Log(lambda x: x[:, 0])
    js.solve(log.host, [(0, 1)], method, x0=[[0.35], [0.9], [0.2], [0.28]], iterations=1)
    # 0.28 is within 0.1 of 0.2; 0.35 is only near 0.28, which has been replaced.
    np.testing.assert_allclose(log.batches[1][:, 0], [0.2] * 3 + [0.35] * 3, atol=0.01)


def test_a_grid_visits_each_node_once():
    log = Log(lambda x: np.sum((x - 1) ** 2, axis=1))
    result = js.solve(log.host, js.Box([0, 0, -2], [1, 3, 2]), js.Grid((2, 4, 5), block=7))
    nodes = list(itertools.product([0, 1], range(4), range(-2, 3)))
    np.testing.assert_allclose(log.points, nodes, atol=1e-6)
    assert result.fun < 1e-12 and result.status == js.Status.CONVERGED


def test_shares_of_a_grid_cover_it_once():
    log = Log(lambda x: np.sum((x - 1) ** 2, axis=1))
    result = js.solve(log.host, js.Box(0, 4, 2), js.Grid(5, block=4, shares=3))
    assert sorted(map(tuple, log.points.round(9))) == list(itertools.product(range(5), repeat=2))
    assert result.runs.evaluations.tolist() == [9, 9, 7] and result.fun == 0


def test_a_grid_of_a_billion_needs_the_memory_of_a_million():
    def needed(points):
        search = jax.jit(lambda key: js.solve(jnp.sum, js.Box(0, 1, 3), js.Grid(points), key=key).x)
        return search.lower(0).compile().memory_analysis().temp_size_in_bytes

    assert needed(1000) <= 1.1 * needed(100)
    with pytest.raises(ValueError, match="jax_enable_x64"):
        js.solve(jnp.sum, js.Box(0, 1, 3), js.Grid(4096))


@pytest.mark.parametrize("start", [(-1.2, 1), (0, 0)])
def test_bfgs_on_rosenbrock_with_and_without_a_gradient(start, x64):
    rosenbrock = js.suite.get("rosenbrock", 2).fun
    on_host = js.host(lambda x: 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)
    for fun in (rosenbrock, on_host):
        result = js.solve(fun, BOX, "bfgs", x0=start)
        assert result.status == js.Status.CONVERGED
        np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_bfgs_stays_at_a_minimum_in_float32():
    algorithm = js.BFGS().build(js.Problem(bowl, BOX), 5, x0=CENTRE)
    step = jax.jit(type(algorithm).step)
    for start in (CENTRE, CENTRE + 1e-6):
        algorithm = js.BFGS().build(js.Problem(bowl, BOX), 5, x0=start)
        state = algorithm.init(0)
        for key in range(5):
            state = step(algorithm, state, key)
        assert state.converged and state.best.fun < 1e-11
        np.testing.assert_allclose(state.population[0], CENTRE, atol=2e-6)


def test_bats_move_and_improve():
    history = js.solve(bowl, BOX, "bat", iterations=20, history="population").runs.history
    assert np.mean(history.population[0, 0] != history.population[0, -1]) > 0.9
    assert history.best[0, -1] < history.best[0, 0] / 10


def test_cabs_memory_keeps_its_distance():
    algorithm = js.CAB().build(js.Problem(js.suite.get("himmelblau").fun, BOX), 30)
    state = jax.lax.fori_loop(0, 30, lambda i, state: algorithm.step(state, i), algorithm.init(99))
    held = np.asarray(state.memory.historic.x)[np.asarray(state.memory.historic.scored)]
    assert len(held) >= 4
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(held, 2)) >= 1


@pytest.mark.parametrize("inner", [js.Bat(10), js.PSS(10, school_size=2, relinks=2), js.BFGS()])
def test_flocks_keep_to_their_territories(inner):
    log = Log(lambda x: np.sum((x - CENTRE) ** 2, axis=1))
    result = js.solve(
        log.host, BOX, js.Territories(inner, 6), evaluations=3001, history="population"
    )
    assert result.runs.evaluations[0] == len(log.points) <= 3001
    assert result.fun == log.values.min() < 0.01
    flocks = np.asarray(result.runs.history.population[0]).reshape(
        result.runs.history.best.shape[1], 6, -1, 2
    )
    for flock in range(6):
        lower = np.array([-5 + 5 * (flock % 2), -5 + 10 / 3 * (flock // 2)])
        assert np.all(
            (flocks[:, flock] >= lower - 1e-5) & (flocks[:, flock] <= lower + [5, 10 / 3] + 1e-5)
        )


@pytest.mark.parametrize("inner", [js.Bat(10), js.DE(10)])
def test_the_second_launch_is_around_the_best(inner):
    log = Log(lambda x: np.sum((x - CENTRE) ** 2, axis=1))
    result = js.solve(log.host, BOX, js.Relaunch(inner, radius=0.02), evaluations=1000)
    assert result.runs.evaluations[0] == len(log.points) == 1000
    first_best = log.points[log.values[:500].argmin()]
    assert np.abs(log.points[:500] - first_best).max() > 1
    assert 0.1 < np.abs(log.points[500:] - first_best).max() <= 0.2001


@pytest.mark.parametrize("design", ["spring", "pressure_vessel", "welded_beam"])
def test_the_default_solve_finds_the_designs(design):
    problem = js.suite.get(design)
    result = js.solve(problem.fun, problem.space, inequality=problem.inequality)
    assert result.success and abs(result.fun / problem.minimum - 1) < 1e-4


def test_polish_stays_in_the_box_where_the_gradient_is_infinite():
    seen = []

    def roots(x):
        jax.debug.callback(seen.append, x)
        return jnp.sum(jnp.sqrt(x))

    result = js.solve(roots, js.Box(0, 1, 2), js.DE(30), runs=2, evaluations=200, polish=True)
    assert np.min(seen) >= 0 and result.fun < 1e-3
    assert len(seen) == result.runs.evaluations.sum() == 400


def test_polish_is_never_worse_and_leaves_integers_alone():
    box, options = js.Box(-5, 5, 3, integer=[True, False, False]), {"runs": 20, "iterations": 2}

    def fun(x):
        return jnp.sum((x - 0.4) ** 2)

    rough, fine = (js.solve(fun, box, "ga", polish=p, **options).runs for p in (False, True))
    np.testing.assert_array_equal(fine.x[:, 0], rough.x[:, 0])
    np.testing.assert_allclose(fine.x[:, 1:], 0.4, atol=2e-3)
    assert np.all(fine.fun <= rough.fun)
