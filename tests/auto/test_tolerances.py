"""The default's tolerances, and the neighbourhood that gives them their scale."""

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
from jaxswarm.core.derivatives import scaling
from jaxswarm.kit import Points
from jaxswarm.methods import sampling

POWERS = st.integers(-40, 40).map(lambda power: 2.0**power)
CENTRE, WEIGHTS = np.array([2.0, -3, 4]), np.array([1.0, 30, 500])


@jax.jit
def judged(unit, scale, weights, offsets):
    """On a bowl of height 1 at its best point, in other units of its variables and its values."""
    box = js.Box(-5 * unit * np.ones(3), 5 * unit * np.ones(3))
    search = new_search(lambda x: scale * (1 + weights @ (x / unit - CENTRE) ** 2), box)
    search.evaluate(unit * CENTRE)
    near = Neighbourhood.unknown(search).measured(search, jnp.asarray(True))
    tolerances = Evidence.empty(search, 1)._replace(neighbourhood=near).tolerances(search)
    return near, tolerances.match(search.evaluate(unit * (CENTRE + offsets)))


@given(unit=POWERS, scale=POWERS)
def test_no_unit_changes_what_counts_as_the_best_point(unit, scale):
    offsets = np.logspace(-12, 0, 25)[:, None] * [1, 0, 0]
    with jax.enable_x64():
        usual, changed = (
            judged(*pair, WEIGHTS, offsets)[1] for pair in ((1.0, 1.0), (unit, scale))
        )
    np.testing.assert_array_equal(changed, usual)
    assert np.all(usual.exact[offsets[:, 0] < 1e-6]) and not np.any(
        usual.close[offsets[:, 0] > 0.01]
    )


def test_the_scale_is_that_of_the_gentlest_variable_that_has_an_effect(x64):
    def near(*weights):
        return judged(1.0, 1.0, np.array(weights, float), np.zeros((1, 3)))[0]

    assert near(1, 30, 500).scale == near(1, 1e6, 1e9).scale
    assert near(4, 30, 500).scale == pytest.approx(4 * near(1, 30, 500).scale)
    assert near(1, 0, 500).scale == near(1, 30, 500).scale
    assert near(1, 0, 500).idle.tolist() == [False, True, False]


def test_a_variable_is_loose_if_it_matters_at_its_own_tiny_size(x64):
    @jax.jit
    def measured(centre, units):
        search = new_search(lambda x: jnp.sum(((x - centre) / units) ** 2), js.Box(-1e6, 1e6, 2))
        search.evaluate(centre)
        return Neighbourhood.unknown(search).measured(search, jnp.asarray(True)).reach

    for centre, units, reach in (
        ([3, 4e5], [3, 4e5], [24, np.inf]),
        ([3, 4e5], [4e5, 4e5], [np.inf, np.inf]),  # the first is merely near 0
        ([3, -40], [1, 1], [320, 320]),
        ([0, 0], [1, 1], [np.inf, np.inf]),
    ):
        np.testing.assert_allclose(measured(*np.array([centre, units], float)), reach)


def test_scouts_cover_every_scale_from_zero_or_a_near_limit(x64):
    box = js.Box([-1e9, -3, 1e-3], [1e9, 1e9, 1e9], log=[False, False, True])
    x = np.asarray(jax.jit(lambda: sampling.multiscale(new_search(jnp.sum, box), (4000,)))())
    decades = np.log10(np.abs(x[:, :2] - [0, -3]))
    for column in decades.T:
        assert np.histogram(column, np.arange(0, 9))[0].min() > 200  # about 300 are expected
    assert np.mean(x[:, 2] < np.log(1e3)) == pytest.approx(0.5, abs=4 * 0.5 / 4000**0.5)


def test_hits_are_void_once_the_best_turns_out_to_be_far_shallower(x64):
    @jax.jit
    def with_neighbourhood(depth):
        search = new_search()
        best = search.evaluate(jnp.array([[1.5, -2.5]]))  # whose depth is 0.225
        evidence, hits = Evidence.empty(search, 1), jnp.full(1, 5)
        around = evidence.neighbourhood._replace(scale=depth)
        evidence = evidence._replace(neighbourhood=around, hits=hits, hits_in_place=hits)
        starts = Points(jnp.array([[1.5, 0], [0, 0]]), jnp.array([9, np.inf]), None)
        new = evidence.with_neighbourhood(search, starts, best.join(best), jnp.asarray(True))
        return [*new.hits, *new.hits_in_place, *new.neighbourhood.effective]

    assert with_neighbourhood(22.4) == [5, 5, False, True] and with_neighbourhood(22.6) == [
        0,
        0,
        False,
        True,
    ]


def test_under_a_budget_a_population_ends_once_it_closes_in_on_anothers_end(x64):
    @jax.jit
    def adds_nothing(value, spread, settled):
        search = new_search()
        search.tally = search.tally.add(Points(jnp.ones(2), jnp.asarray(5.0), None), 1)
        known = {"first": 9.0, "runner_up": 7.0, "settled": Points(jnp.ones(2), settled, None)}
        tolerances = Evidence.empty(search, 1)._replace(**known).tolerances(search, False)
        return tolerances.adds_nothing(Points(jnp.zeros(2), value, None), spread)

    cases = [(5.0019, 0.0019, 5.0), (5.0021, 0.0, 5.0), (5.001, 0.0021, 5.0), (5.001, 0.0, 5.001)]
    assert [adds_nothing(*case) for case in cases] == [True, False, False, False]


def test_positions_of_one_whole_number_are_one_place(x64):
    @jax.jit
    def judged():
        search = new_search(lambda x: x[0] + 1 / x[1], js.Box(0, 999, 2, integer=[True, False]))
        ends = search.evaluate(jnp.array([[500.1, 3], [499.8, 3], [501.1, 3], [500.1, 2.9]]))
        yes, tolerances = jnp.ones(4, bool), Evidence.empty(search, 1).tolerances(search)
        kept = minima.with_ends(search, minima.none(search), Ends(ends, yes, yes))
        return tolerances.match(ends).in_place, kept.value

    in_place, kept = judged()
    assert in_place.tolist() == [True, True, False, False]
    np.testing.assert_allclose(kept[:3], [500 + 1 / 3, 501 + 1 / 3, np.inf])


def test_an_open_variables_unit_of_length_follows_the_starts(x64):
    box = js.Box([-np.inf, 1e-3, 0], [np.inf, np.inf, 9], log=[False, True, False])

    @jax.jit
    def spans():
        search = new_search(jnp.sum, box, x0=[[-30, 10, 1], [2, 50, 2]])
        return scaling.span(search), search.algorithm.starts

    found, starts = spans()
    np.testing.assert_allclose(found, [4 - 2 * starts[0, 0], 4 + np.log(5), 9])
