"""The sizes that methods choose for a budget, and when CMA-ES begins again."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log, new_search

import jaxswarm as js
from jaxswarm.kit import Points
from jaxswarm.methods.evolution import gaussian
from jaxswarm.methods.wrappers import territories


def resolved(method, dim, iterations=None, evaluations=None):
    problem = js.Problem(jnp.sum, js.Box(0, 1, dim))
    method = method.resolve(problem, iterations, evaluations)
    return method, dataclasses.astuple(method.cost(problem))


@pytest.mark.parametrize(("method", "each"), [(js.LSHADE(), 18), (js.LSRTDE(), 20)])
def test_a_shrinking_populations_first_size(method, each):
    cases = [(3, None), (3, 4099), (3, 500), (500, None), (500, 10**6)]
    sizes = [resolved(method, dim, 9, budget)[0].population for dim, budget in cases]
    assert sizes == [3 * each, 40, 12, 2000, 2000]


def test_cmaess_sizes():
    methods = [resolved(js.CMAES(size), dim)[0] for size, dim in ((None, 100), (4, 101), (2000, 2))]
    found = [(method.population, method.most_multiple, method.diagonal) for method in methods]
    assert found == [(17, 60, False), (4, 64, True), (2000, 1, False)]


@pytest.mark.parametrize(
    ("method", "budget", "expected"),
    [
        (js.Grid(), (None, 4000), ((10, 10, 10), 4, 1000)),
        (js.Grid(), (None, 3999), ((9, 9, 9), 4, 729)),
        (js.Grid(), (None, 256), ((4, 4, 4), 4, 64)),
        (js.Grid(), (None, 216), ((6, 6, 6), 1, 216)),
        (js.Grid(passes=2), (None, 9), ((2, 2, 2), 2, 8)),
        (js.Grid(block=100), (4, 9999), ((5, 5, 5), 4, 100)),
        (js.Grid(block=99), (4, None), ((4, 4, 4), 4, 64)),
    ],
)
def test_the_finest_grid_that_a_budget_pays_for(method, budget, expected):
    grid = resolved(method, 3, *budget)[0]
    assert (grid.points, grid.passes, grid.block) == expected


def test_a_grid_of_one_node_along_an_axis_takes_its_middle():
    log = Log(lambda x: x[:, 0])
    js.solve(log.host, js.Box(2, 6, 2), js.Grid((2, 1)))
    assert log.points.tolist() == [[2, 4], [6, 4]]


@pytest.mark.parametrize(
    ("method", "least", "most"),
    [
        (js.ABC(7), 14, 15),
        (js.ABCAnnealing(7, probes=3), 2, 14 + 6 * 4),
        (js.Bat(7, tries=3), 14, 35),
        (js.CatRandomized(7, "single"), 7, 14),
        (js.CatRandomized(7, "forward"), 28, 28),
        (js.CMAES(7, most_multiple=3), 7, 21),
    ],
    ids=lambda given: type(given).__name__.lower(),
)
def test_what_an_iteration_may_cost(method, least, most):
    assert resolved(method, 3, 9)[1][1:3] == (least, most)


@pytest.mark.parametrize(("flocks", "cuts"), [(12, [6, 2]), (5, [5, 1]), (9, [3, 3])])
def test_territories_tile_the_box(flocks, cuts):
    corners = territories._cut(flocks, 2) * cuts
    np.testing.assert_allclose(corners[:, 1] - corners[:, 0], 1)
    assert sorted(map(tuple, corners[:, 0].round())) == [*np.ndindex(*cuts)]


def test_the_second_launch_holds_the_best_few_and_gets_the_iterations_that_are_left():
    method = js.Relaunch(js.DE(8), 0.3, 3, 0.01)
    algorithm = method.build(js.Problem(lambda x: x @ x, js.Box(-5, 5, 2)), 10)
    states, step = [algorithm.init(0)], jax.jit(algorithm.step)
    for key in range(5):
        states.append(step(states[-1], key))
    assert [state.memory.second for state in states] == [False] * 4 + [True] * 2
    best, launch = states[3].points.x[np.argsort(states[3].points.value)[:3]], states[5].memory
    np.testing.assert_allclose(launch[1:3], [best.min(0) - 0.1, best.max(0) + 0.1], 1e-5)
    assert launch.iterations == 6 and states[5].evaluations == 48


def test_the_wrappers_divide_their_budgets():
    assert resolved(js.Relaunch(js.Grid(passes=1, block=10)), 1, 9)[0].method.points == (50,)
    for wrapper, first in ((js.Territories(js.LSHADE(), 3), 20), (js.Relaunch(js.LSHADE()), 30)):
        assert resolved(wrapper, 9, None, 6000)[0].method.population == first
    assert resolved(js.Territories(js.DE(10), 3), 2, 9)[1][:3] == (30, 30, 30)
    assert resolved(js.Territories(js.LSHADE(10), 3), 2, 9)[1][:3] == (30, 4, 30)
    assert resolved(js.Relaunch(js.DE(10)), 2, 9)[1][:3] == (10, 5, None)


@pytest.mark.parametrize(
    ("n", "size", "diagonal"), [(1, 4, False), (2, 40, False), (2, 400, False), (9, 30, True)]
)
def test_cmaess_rates_are_the_tutorials_at_any_size(n, size, diagonal):
    raw = np.log((size + 1) / 2 / np.arange(1, size + 1))
    mu, mu_bad = (part.sum() ** 2 / (part @ part) for part in np.split(raw, 2))
    faster = (n + 2) / 3 if diagonal else 1
    c_1 = faster * 2 / ((n + 1.3) ** 2 + mu)
    c_mu = min(faster * 2 * (mu + 1 / mu - 1.75) / ((n + 2) ** 2 + mu), 0.99 - c_1)
    bad = min(1 + c_1 / c_mu, 1 + 2 * mu_bad / (mu + 2), (1 - c_1 - c_mu) / n / c_mu)
    c_sigma, c_c = (mu + 2) / (n + mu + 5), (4 + mu / n) / (n + 4 + 2 * mu / n)
    damping = 1 + c_sigma + 2 * max(((mu - 1) / (n + 1)) ** 0.5 - 1, 0)
    rates = gaussian.Rates.of(n, np.float64(size), size + 3, True, diagonal)
    np.testing.assert_allclose(rates[3:], [1 - bad, mu, c_sigma, damping, c_c, c_1, c_mu])


def test_the_fold_is_smooth_and_mirrors_at_the_bounds(x64):
    y = np.linspace(-0.05, 1.05, 45)
    expected = y + 5 * np.maximum(0.05 - y, 0) ** 2 - 5 * np.maximum(y - 0.95, 0) ** 2
    images = np.array([y, -0.1 - y, 2.1 - y, y + 4.4])
    np.testing.assert_allclose(jax.jit(gaussian.fold)(images), [expected] * 4, atol=1e-12)
    np.testing.assert_allclose(jax.jit(gaussian.unfold)(expected.clip(0, 1)), y, atol=1e-7)


@jax.jit
def stalls(drift, sigma, pivot, idle, generation, behind):
    """After a generation of 8 in 4 variables, whose values are all 1."""
    search, method = new_search(jnp.sum, js.Box(0, 1, 4)), js.CMAES(impatience=0.1)
    sample = Points(jnp.zeros((8, 4)), jnp.ones(8), None)
    search.tally = search.tally.add(Points(sample.x[0], 1 - behind, None), 1)
    old = method._attempt(search, sample.x[0], 1)
    old = old._replace(record=sample[0], idle=idle, level=1.0, drift=drift / 0.8)
    factor = jnp.diag(jnp.array([1, 0.5, 1, pivot]))
    shape = old.gaussian._replace(sigma=sigma, factor=factor, generation=generation)
    return old.after(shape, sample, sample[0], 8).has_stalled(search, 8, method.impatience)


@pytest.mark.parametrize(
    ("stalled", "going"),
    [
        ({"drift": 1.7e-15}, [{"drift": 1.9e-15}]),
        ({"sigma": 4e-16}, [{"sigma": 5e-16}]),
        ({"sigma": 1000.5}, [{"sigma": 999.5}]),
        ({"pivot": 0.9e-8}, [{"pivot": 1.1e-8}]),
        ({"pivot": np.nan}, [{"pivot": 1}]),
        ({"idle": 110}, [{"idle": 109}]),
        ({"behind": 10.1}, [{"behind": 9.9}, {"generation": 5}]),
    ],
)
def test_when_cmaes_has_stalled(stalled, going, x64):
    def decided(change):
        usual = {"drift": 1, "sigma": 1, "pivot": 1, "idle": 0, "generation": 6, "behind": 0}
        return stalls(**{name: float(number) for name, number in (usual | change).items()})

    assert decided(stalled) and not any(decided(stalled | change) for change in going)


def test_cmaes_restarts_inside_the_box_with_a_larger_population():
    method = js.CMAES(4, (0.01, 0.1), growth=3, most_multiple=5)
    algorithm = method.build(js.Problem(lambda x: 0 * x[0], js.Box(0, 1, 2)), 9)

    def run(key):
        def step(state, turn):
            return (state := algorithm.step(state, turn)), (state.memory, state.evaluations)

        return jax.lax.scan(step, algorithm.init(key), 3 * key + jnp.arange(3))[1]

    memory, spent = jax.jit(jax.vmap(run))(jnp.arange(200))
    assert np.all(spent == np.cumsum([8, 12, 20]))
    ranges = [np.quantile(part, [0, 0.5, 1]) for part in memory.gaussian[:2]]
    np.testing.assert_allclose(ranges, [[0.1, 0.5, 0.9], [0.01, 0.0316, 0.1]], 0.15)
