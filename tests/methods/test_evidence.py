"""A confirmed answer is a right answer, and a right answer gets confirmed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, wider
from hypothesis import given
from hypothesis import strategies as st

import jaxswarm as js
from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.core.evaluation import Tally
from jaxswarm.kit import Search
from jaxswarm.numerics.random import Draws

pytestmark = pytest.mark.xdist_group("evidence")


def test_a_growth_curve_in_a_loose_box(optimized):
    t = np.linspace(0, 100, 40)
    y = 2 * np.exp(0.03 * t) + 1

    def misfit(p):
        return jnp.sum((p[0] * jnp.exp(p[1] * t) + p[2] - y) ** 2)

    assert max(js.solve(misfit, js.Box(0, 10, 3), key=key).fun for key in range(10)) < 1e-4


def test_local_searches_that_a_bound_gathers_do_not_confirm_it_soon(optimized):
    t = np.linspace(0, 1000, 1001)
    y = 4 * np.exp(-0.5 * (t - 532) ** 2) + 8 + 0.04 * np.random.default_rng(0).normal(size=1001)
    y[0] += 0.2  # a blip at the very end, where many local searches arrive

    def misfit(p):
        return jnp.sum((p[0] * jnp.exp(-0.5 * ((t - p[1]) / p[2]) ** 2) + p[3] - y) ** 2)

    box = js.Box([0, 0, 0.5, 0], [10, 1000, 2, 20])
    assert max(js.solve(misfit, box, key=key).fun for key in range(15)) < 5


def walled(x, height, xp=jnp):
    z = x - 1.3
    ripples = xp.sum(z**2 + 10 - 10 * xp.cos(2 * np.pi * z), axis=-1)
    return xp.where(xp.sum(z * z, axis=-1) < 4, ripples, height)


@pytest.mark.parametrize("height", [1e12, 1e30])
def test_a_huge_penalty_around_a_rugged_region(height, optimized):
    for key in range(10):
        assert js.solve(walled, js.Box(-5, 5, 4), args=(height,), key=key).fun < 1e-3


def test_a_huge_penalty_on_the_host():
    for key in range(3):
        fun = js.host(lambda x: walled(x, 1e30, np), batched=True)
        result = js.solve(fun, js.Box(-5, 5, 4), key=key)
        assert result.fun < 1e-3 or result.status != js.Status.CONFIRMED


def test_a_peak_of_no_height_is_not_the_answer(optimized):
    t = np.arange(1001.0)

    def bell(p):
        return p[0] * jnp.exp(-0.5 * ((t - p[1]) / p[2]) ** 2) + p[3]

    y, box = bell(np.array([3, 637.3, 1, 10])), js.Box([0, 0, 0.5, 0], [10, 1000, 2, 20])
    for key in range(10):
        assert js.solve(lambda p: jnp.sum((bell(p) - y) ** 2), box, key=key).fun < 1e-3


def test_a_plateau_gets_another_status_and_an_unused_variable_does_not(optimized):
    """Scouts begin near 0, so that must lie inside the plateau and not on its edge."""
    box = js.Box(-5, 5, 3)
    with pytest.warns(UserWarning, match="not confirmed.*has no effect"):
        flat = js.solve(lambda x: (x[0] - 1) ** 2 + jnp.maximum(x[1] + x[2] - 1, 0) ** 2, box)
    assert flat.status == js.Status.CONVERGED and "has no effect" in flat.message
    unused = js.solve(lambda x: (x[0] - 1) ** 2 + x[1] ** 2, box)
    assert unused.status == js.Status.CONFIRMED and unused.runs.evaluations[0] < 10_000 * wider()


@jax.jit
def verdicts(ends, offset, ceiling, raised):
    """How ends near the minima of a rippled bowl are counted, if high values are `raised`."""

    def fun(x):
        value = jnp.sum((x - 1) ** 2 + 1 - jnp.cos(2 * np.pi * x))
        return offset + jnp.where(value > ceiling, value * raised, value)

    algorithm = js.DE().build(js.Problem(fun, BOX), 1)
    draws = Draws.from_key(0, algorithm.problem.dtype)
    search = Search(algorithm, Tally.empty(algorithm.problem), jnp.int32(0), None, draws)
    starts = search.evaluate(jnp.full_like(ends, -4.5))
    evidence, points = Evidence.empty(search, 2), search.evaluate(ends)
    evidence = evidence.with_neighbourhood(search, starts, points, jnp.asarray(True))
    tolerances, all_of_them = evidence.tolerances(search), jnp.ones(len(ends), bool)
    for strategy in (0, 1, 1):
        ended = Ends(points, all_of_them, all_of_them)
        evidence = evidence.updated(search, tolerances, strategy, ended, np.array([True, False]))
        tolerances = evidence.tolerances(search)
    return (
        tolerances.match(points),
        evidence.hits,
        evidence.hits_in_place,
        evidence.neighbourhood.is_flat,
    )


@given(
    seed=st.integers(0, 2**31),
    offset=st.sampled_from([0.0, -3.0, 1e4]),
    ceiling=st.floats(5, 30),
    raised=st.sampled_from([1e3, 1e12, 1e30]),
)
def test_raising_the_worst_values_changes_no_verdict(seed, offset, ceiling, raised):
    random = np.random.default_rng(seed)
    misses = random.normal(size=(24, 2)) * 10 ** random.uniform(-6, -1, (24, 1))
    ends = np.r_[np.ones((12, 2)), random.integers(-3, 5, (12, 2))] + misses
    ends[0] = 1
    usual = verdicts(ends, offset, ceiling, 1.0)
    jax.tree.map(np.testing.assert_array_equal, verdicts(ends, offset, ceiling, raised), usual)
    assert 1 <= usual[1][0] < 24


def test_infinite_bounds_are_confirmed_at_about_the_cost_of_a_box():
    def solve(limit, key):
        ellipsoid = {"inequality": lambda x: x**2 @ np.r_[1.0, 2, 4] - 48, "x0": [1, 1, 1]}
        return js.solve(lambda x: -jnp.prod(x), js.Box(-limit, limit, 3), key=key, **ellipsoid)

    for result in (solve(np.inf, key) for key in range(4)):
        assert result.status == js.Status.CONFIRMED and result.runs.evaluations[0] < 10_000
        assert result.fun == pytest.approx(-16 * 2**0.5, rel=1e-5)


def test_a_flat_valley_on_a_curved_surface(x64, optimized):
    """Hock and Schittkowski's problem 46, which also has a local minimum of 0.02."""

    def fun(x):
        return (x[0] - x[1]) ** 2 + (x[2] - 1) ** 2 + (x[3] - 1) ** 4 + (x[4] - 1) ** 6

    def surface(x):
        return x[0] ** 2 * x[3] + jnp.sin(x[3] - x[4]) - 1, x[1] + x[2] ** 4 * x[3] ** 2 - 2

    for key in range(3):
        box, start = js.Box(-np.inf, np.inf, 5), [0.7, 1.75, 0.5, 2, 2]
        result = js.solve(fun, box, equality=surface, x0=start, key=key)
        assert result.fun < 1e-12 and result.runs.evaluations[0] < 30_000


def test_fixed_charges_are_confirmed(optimized):
    charges, prices = np.r_[30.0, 60, 45, 80, 20, 70], np.r_[2.0, 1.9, 1.5, 1.6, 3, 2.4]
    most = np.r_[40.0, 35, 50, 45, 25, 60]
    result = js.solve(
        lambda x: x[:6] @ charges + x[6:] @ prices,
        js.Box(0, np.r_[np.ones(6), most], integer=np.arange(12) < 6),
        inequality=lambda x: [x[6:] - most * x[:6], 100 - jnp.sum(x[6:])],
    )
    assert result.status == js.Status.CONFIRMED and result.runs.evaluations[0] < 50_000 * wider()
    assert result.fun == pytest.approx(30 + 80 + 45 + 75 + 20 + 30, rel=1e-5)
