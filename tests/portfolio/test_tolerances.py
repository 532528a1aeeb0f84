"""The default's tolerances and surroundings against their formulas, over many scales."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search, row, watched

import jaxswarm as js
from jaxswarm.kit import Points
from jaxswarm.methods import region
from jaxswarm.methods.portfolio import minima
from jaxswarm.methods.portfolio.evidence import Ends, Evidence
from jaxswarm.methods.portfolio.surroundings import Surroundings

CASES, WIDTH = 600, np.array([200.0, 1, 8])
BOX = js.Box([-100, 500, 0], [100, 501, 8])


def sizes(random, least, most, *shape):
    return 10 ** random.uniform(least, most, (CASES, *shape))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_tolerances(dtype):
    def tolerances(x, value, depth, first, runner_up):
        search = new_search(jnp.sum, BOX)
        search.tally = search.tally.add(Points(x, value, None), 1)
        evidence = Evidence.empty(search, 1)._replace(first=first, runner_up=runner_up)
        evidence = evidence._replace(around=evidence.around._replace(depth=depth))
        both = [evidence.tolerances(search, may_stop) for may_stop in (True, False)]
        return [(*own[1:6], own.close) for own in both]

    random, eps = np.random.default_rng(0), float(np.finfo(dtype).eps)
    x = sizes(random, -12, 0, 3) * [-100, 1, 8] + [0, 500, 0]
    value, depth = sizes(random, -6, 3) * random.choice([-1, 1], CASES), sizes(random, -9, 9)
    first, runner_up = value + np.where(
        random.random((2, CASES)) < 0.2, np.inf, sizes(random, -3, 5)
    )
    given = [part.astype(dtype) for part in (x, value, depth, first, runner_up)]
    with jax.enable_x64(dtype is np.float64):
        found = jax.tree.map(np.asarray, jax.jit(jax.vmap(tolerances))(*given))
    x, value, depth, first, runner_up = (part.astype(float) for part in given)
    guess = np.where(first < np.inf, np.minimum(first - value, 10 * abs(value)), 0)
    for ours, deep in zip(found, (depth, guess), strict=True):
        fine = max(1e-7, 200 * eps) * np.minimum(abs(value), 10 * deep)
        fine += 4 * eps * (2 * abs(value) + deep)
        lead = np.where(runner_up < np.inf, np.minimum(deep, runner_up - value), 0)
        size = abs(x) + eps**0.4 * WIDTH
        expected = [
            fine,
            min(eps**0.5, 1e-5) * deep,
            lead,
            np.minimum(eps**0.5 * size, WIDTH / 1e3),
        ]
        expected += [np.minimum(max(eps**0.25, 2e-3) * size, WIDTH / 100)]
        for pair in zip(ours, [*expected, np.maximum(fine, 1e-5 * lead)], strict=True):
            np.testing.assert_allclose(*pair, 1e-5)


def test_the_surroundings(x64):
    def measured(centre, weights, reach, offset):
        def fun(x):
            away = jnp.maximum(jnp.abs(x - centre) / WIDTH - reach, 0)
            return offset + weights @ (away**2 * (2 + jnp.sign(x - centre)))

        search = new_search(fun, BOX)
        search.evaluate(centre)
        answers = watched(search)
        around = Surroundings.unknown(search).measured(search, jnp.asarray(True))
        return around, answers[0][0]

    random = np.random.default_rng(0)
    centres = BOX.lower + WIDTH * random.uniform(-0.1, 1.1, (CASES, 3)).clip(0, 1)
    away = centres - [0, 500, 0]  # a tiny variable has a test of its own
    centres += np.where(abs(away) < WIDTH / 100, np.sign(away) * WIDTH / 50, 0)
    reach, offsets = random.choice([0, 0, 0.03, 0.5], (CASES, 3)), sizes(random, -16, 2)
    found = jax.jit(jax.vmap(measured))(centres, sizes(random, -12, 3, 3), reach, offsets)
    found = jax.tree.map(np.asarray, found)
    for case, (centre, least) in enumerate(zip(centres, offsets, strict=True)):
        around, probes = row(found, case)
        lengths = 0.01 * np.clip(abs(centre), WIDTH / 100, WIDTH), 0.0618 * WIDTH
        steps = np.array([[np.diag(length), -np.diag(length)] for length in lengths])
        assert np.allclose(probes.x[:2], np.clip(centre + steps, BOX.lower, BOX.upper), 1e-12, 0)
        changes, idle = [], []
        for axis in range(3):
            inside = probes.x[:, :, axis, axis] != centre[axis]
            short, long = (abs(probes.value[k, inside[k], axis] - least) for k in (0, 1))
            felt = short[short > 16 * 2**-52 * least]
            changes += [felt.min()] if len(felt) else []
            idle.append(not len(felt) and long.min() <= 16 * 2**-52 * least)
        changes = sorted(changes) or [0]
        middle = min(changes[(len(changes) - 1) // 2], 1e6 * changes[0])
        depth = 1000 * (middle if 1000 * least < middle else changes[0])
        assert around.idle.tolist() == idle and around.depth == pytest.approx(depth, abs=0)


def test_a_variable_is_loose_if_it_matters_at_its_own_tiny_size(x64):
    @jax.jit
    def measured(centre, units):
        search = new_search(lambda x: jnp.sum(((x - centre) / units) ** 2), js.Box(-1e6, 1e6, 2))
        search.evaluate(centre)
        return Surroundings.unknown(search).measured(search, jnp.asarray(True)).reach

    for centre, units, reach in (
        ([3, 4e5], [3, 4e5], [24, np.inf]),
        ([3, 4e5], [4e5, 4e5], [np.inf, np.inf]),  # the first is merely near 0
        ([3, -40], [1, 1], [320, 320]),
        ([0, 0], [1, 1], [np.inf, np.inf]),
    ):
        np.testing.assert_allclose(measured(*np.array([centre, units], float)), reach)


def test_scouts_cover_every_scale_from_zero_or_a_near_limit(x64):
    box = js.Box([-1e9, -3, 1e-3], [1e9, 1e9, 1e9], log=[False, False, True])
    x = np.asarray(jax.jit(lambda: region.scouts(new_search(jnp.sum, box), (4000,)))())
    decades = np.log10(np.abs(x[:, :2] - [0, -3]))
    for column in decades.T:
        assert np.histogram(column, np.arange(0, 9))[0].min() > 200  # about 300 are expected
    assert np.mean(x[:, 2] < np.log(1e3)) == pytest.approx(0.5, abs=4 * 0.5 / 4000**0.5)


def test_hits_are_void_once_the_best_turns_out_to_be_far_shallower(x64):
    @jax.jit
    def surveyed(depth):
        search = new_search()
        best = search.evaluate(jnp.array([[1.5, -2.5]]))  # whose depth is 0.225
        evidence, hits = Evidence.empty(search, 1), jnp.full(1, 5)
        around = evidence.around._replace(depth=depth)
        evidence = evidence._replace(around=around, hits=hits, hits_in_place=hits)
        starts = Points(jnp.array([[1.5, 0], [0, 0]]), jnp.array([9, np.inf]), None)
        new = evidence.surveyed(search, starts, best.join(best), jnp.asarray(True))
        return [*new.hits, *new.hits_in_place, *new.around.felt]

    assert surveyed(22.4) == [5, 5, False, True] and surveyed(22.6) == [0, 0, False, True]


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
        return region.span(search), search.algorithm.starts

    found, starts = spans()
    np.testing.assert_allclose(found, [4 - 2 * starts[0, 0], 4 + np.log(5), 9])
