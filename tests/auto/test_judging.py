"""What counts as the same end, what lies around the best point, and when a search has ended."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search
from hypothesis import given
from hypothesis import strategies as st

import jaxswarm as js
from jaxswarm.auto import minima
from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.neighbourhood import Neighbourhood
from jaxswarm.auto.strategies.cmaes import LargeCMAES
from jaxswarm.auto.strategies.coordinates import CoordinateSearch
from jaxswarm.auto.strategies.islands import IslandDE
from jaxswarm.auto.strategies.lsrtde import ShrinkingDE
from jaxswarm.core.derivatives.noise import Noise
from jaxswarm.kit import Points
from jaxswarm.methods import sampling

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("judging")]


def points(rows):
    """From a position along the first variable and a value, in each row."""
    rows = jnp.asarray(rows, float)
    return Points(jnp.stack([rows[..., 0], 0 * rows[..., 0]], axis=-1), rows[..., 1], None)


def knowing(least, scale=100.0, runner_up=np.inf):
    """A search whose best point is (1, 0), and its evidence."""
    search = new_search()
    search.tally = search.tally.add(points([1, least]), 50)
    evidence = Evidence.empty(search, 2)
    around = evidence.neighbourhood._replace(scale=jnp.asarray(scale))
    return search, evidence._replace(neighbourhood=around, runner_up=jnp.asarray(runner_up))


@jax.jit
def matched(least, scale, runner_up, end):
    search, evidence = knowing(least, scale, runner_up)
    return evidence.tolerances(search).match(points(end))


@pytest.mark.parametrize(
    ("least", "scale", "runner_up", "end", "expected"),
    [  # exact, alike, close, in place
        (5, 1, np.inf, [3, 5 + 4e-7], "+++-"),  # seven digits of the value
        (5, 1, np.inf, [3, 5 + 6e-7], "----"),
        (5e3, 1, np.inf, [3, 5e3 + 0.9e-6], "+++-"),  # or of ten times the scale
        (5e3, 1, np.inf, [3, 5e3 + 1.1e-6], "----"),
        (0, 1, np.inf, [1.0019, 1.4e-8], "++++"),  # near 0, half the digits of the scale
        (0, 1, np.inf, [1.0021, 1.4e-8], "-++-"),
        (0, 1, np.inf, [1.0019, 1.6e-8], "---+"),
        (0, 1, np.inf, [1 + 1.4e-8, 1], "++++"),  # or the very same place
        (0, 1, np.inf, [1 + 1.6e-8, 1], "---+"),
        (5, 9, 7, [3, 5 + 1.9e-5], "--+-"),  # five digits of its lead
        (5, 9, 7, [3, 5 + 2.1e-5], "----"),
        (5, 1, 7, [3, 5 + 1.1e-5], "----"),
    ],
)
def test_how_closely_an_end_agrees(least, scale, runner_up, end, expected):
    found = matched(*map(float, (least, scale, runner_up)), np.array(end, float))
    assert "".join("+" if agrees else "-" for agrees in found) == expected


def test_hits_are_counted_and_a_better_point_voids_them():
    @jax.jit
    def after(better):
        search, evidence = knowing(5.0)
        ends = points([[1, 5], [2, 5], [3, 5 + 1e-5], [4, 8], [4, 7], [1, 5], [4, 6]])
        ended, independent = jnp.arange(7) < 6, jnp.arange(7) < 4
        for strategy in (0, 1, 1):
            tolerances, ends_now = evidence.tolerances(search), Ends(ends, ended, independent)
            evidence = evidence.updated(
                search, tolerances, strategy, ends_now, np.array([True, False])
            )
            evidence = evidence._replace(runner_up=jnp.asarray(7.0))
        search.tally = search.tally.add(points([2, better]), 50)
        none = Ends(ends, ended & False, independent)
        return evidence.updated(
            search, evidence.tolerances(search), 0, none, np.array([True, False])
        )

    def seen(evidence):
        counts = evidence.hits, evidence.hits_in_place, evidence.ended
        return [*np.ravel(counts), evidence.improved_at, evidence.runner_up, evidence.record.value]

    assert seen(after(5.0)) == [2, 6, 1, 2, 4, 8, 50, 7, 5]
    assert seen(after(5 - 1e-5)) == [0, 6, 0, 0, 4, 8, 50, 7, 5 - 1e-5]
    assert seen(after(4.0)) == [0, 0, 0, 0, 4, 8, 100, 5, 4]


@jax.jit
def around(weights, offset, best):
    def fun(x):
        return offset + weights @ jnp.maximum(jnp.abs(x - best) - jnp.array([0, 0, 0.7]), 0) ** 2

    search = new_search(fun, js.Box(-5, 5, 3))
    search.evaluate(best[None])
    found = Neighbourhood.unknown(search).measured(search, jnp.asarray(True))
    count = search.evaluations
    found.measured(search, jnp.asarray(True))
    return found.scale, found.idle, count, search.evaluations


def test_the_neighbourhood_give_the_depth_and_the_idle_variables():
    best = np.array([2.0, 0, 1])  # the short steps are 0.02, 0.001 and 0.01
    scale, idle, *counts = around(np.array([1.0, 9, 1]), 7.0, best)
    assert scale == pytest.approx(1000 * 9e-6) and counts == [13, 13]
    assert idle.tolist() == [False, False, True]
    assert around(np.array([1.0, 0, 1]), 7.0, best)[0] == pytest.approx(1000 * 4e-4)
    assert around(np.zeros(3), 7.0, best)[0] == 0


@given(digits=st.integers(2, 9), seed=st.integers(0, 10**6))
def test_the_resolution_of_printed_values(digits, seed):
    values = np.random.default_rng(seed).uniform(100, 900, 12)
    significant = np.array([float(f"{value:.{digits}g}") for value in values])
    assert resolution(significant, 5e4) == pytest.approx(10.0 ** (5 - digits))
    assert resolution(significant, 0.5) == pytest.approx(10.0 ** (3 - digits))
    assert resolution(values.astype("f").astype(float), 8.0) == 2**-20
    assert resolution(values, 8.0) == resolution(np.r_[significant[:2], np.zeros(10)], 8.0) == 0


@jax.jit
def resolution(values, at):
    return Noise.unknown(jnp.zeros(1)).with_values(values).floor(at)


def test_only_the_best_of_close_minima_is_kept():
    @jax.jit
    def kept(ends):
        search, ended = new_search(), jnp.arange(len(ends)) > 0
        return minima.with_ends(search, minima.none(search), Ends(points(ends), ended, ended))

    ends = [
        [-3, 0],
        [1, 2],
        [1.04, 1],
        [1.1, 3],
        [4, 5],
        [4.11, 4],
        [0, 6],
        [0.0009, 7],
        [0.0021, 8],
    ]
    found = kept(np.array(ends))
    assert found.value[found.scored].tolist() == [1, 3, 4, 5, 6, 8]


def test_infinite_bounds_are_mostly_sampled_near_the_start():
    @jax.jit
    def sampled():
        search = new_search(box=js.Box([-np.inf, 0], [np.inf, 9]), x0=[30, 1])
        values = search.problem.encoding.values
        return [values(sampling.sample(search, (4000,), far)) for far in (False, True)]

    near, far = map(np.asarray, sampled())
    assert 5 < near[:, 0].max() / 30 < 12 and 5 < near[:, 0].min() / -30 < 12
    assert 0.05 < np.mean(np.abs(far[:, 0]) > near[:, 0].max()) < 0.25
    assert np.abs(far[:, 0]).max() > 1e8 and np.ptp(far[:, 1]) > 8.9


def ended_with(strategy, change):
    """A function from some numbers to whether the first search of that state has ended."""

    @jax.jit
    def ended(*numbers):
        search, evidence = knowing(5.0, runner_up=105.0)
        state = change(strategy.start(search, None, jnp.asarray(1e4)), *numbers)
        return strategy.review(search, state, evidence.tolerances(search))[1].ended[0]

    return lambda *numbers: bool(ended(*map(float, numbers)))


def spread_from(value, spread, count):
    return points(jnp.stack([jnp.full(count, 3), value + jnp.linspace(0, spread, count)], axis=1))


def test_when_an_island_ends():
    def change(state, value, spread, idle, mark):
        population, idle = spread_from(value, spread, 16)[None], jnp.int32(idle)[None]
        return state._replace(population=population, idle=idle, mark=points([[3, mark]]))

    ended = ended_with(IslandDE(16, 2, 10), change)
    assert ended(7, 0.019, 0, 9) and not ended(7, 0.021, 0, 9)
    assert ended(7, 1, 131, 7) and not ended(7, 1, 130, 7) and not ended(7, 1, 131, 9)
    assert ended(5.0009, 1, 0, 9) and not ended(5.0011, 1, 0, 9) and not ended(5, 1, 0, 9)
    assert ended(5, 5e-15, 0, 9) and not ended(5, 2e-14, 0, 9)


def test_when_the_shrinking_population_ends():
    def change(state, spread, spent):
        return state._replace(
            record=state.record._replace(top=spread_from(7, spread, 40)), spent=spent
        )

    ended = ended_with(ShrinkingDE(2), change)
    assert ended(0.019, 0) and ended(1, 10_000) and not ended(0.021, 9999)


def test_when_a_walker_ends():
    def change(state, value, mark, idle):
        point, mark = points([[3, value]]), points([[3, mark]])
        return state._replace(point=point, mark=mark, idle=jnp.int32(idle)[None])

    ended = ended_with(CoordinateSearch(11, 2, 10), change)
    assert ended(7, 7.019, 41) and not ended(7, 7.019, 40) and not ended(7, 7.021, 41)
    assert ended(5.0009, 9, 0) and not ended(5, 9, 0) and ended(np.inf, np.inf, 0)


def test_when_a_gaussian_ends():
    def change(state, value, drift, sigma, idle):
        gaussian = state.attempt.gaussian._replace(sigma=sigma, generation=jnp.int32(6))
        attempt = state.attempt._replace(gaussian=gaussian, drift=drift, idle=idle, level=value)
        return state._replace(attempt=attempt._replace(record=points([[3, value]])[0]))

    ended = ended_with(LargeCMAES(8, 2), change)
    assert ended(7, 0.0059, 1, 0) and not ended(7, 0.0061, 1, 78) and ended(7, 1, 1, 79)
    assert ended(7, 1, 1001, 0) and ended(7, 1, 4e-16, 0) and not ended(7, 1, 5e-16, 0)
    assert ended(5.0009, 1, 1, 0) and ended(5, 8e-15, 1, 0) and not ended(5, 1e-14, 1, 0)
