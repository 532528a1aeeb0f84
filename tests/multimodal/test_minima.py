"""`js.minima` on problems whose minima can be counted."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, ROOT, Log, bowl
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import jaxswarm as js

ROOTS = [(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)]


def himmelblau(x):
    return (x[..., 0] ** 2 + x[..., 1] - 11) ** 2 + (x[..., 0] + x[..., 1] ** 2 - 7) ** 2


def assert_are(x, wanted, tolerance=1e-3):
    away = np.abs(np.asarray(x)[:, None] - np.array(wanted)).max(axis=2)
    assert len(x) == len(wanted) and away.min(axis=0).max() < tolerance, x


@pytest.mark.quick
def test_the_default_solve_lists_each_minimum_once_and_stops():
    found = js.minima(himmelblau, BOX)
    assert_are(found.x, ROOTS)
    assert found.status == js.Status.CONFIRMED and found.unseen <= 1e-3 and min(found.hits) > 50
    assert found.to_dict()["hits"] == found.hits.tolist() and "minima: 4" in repr(found)


def waves(x, a, b):
    return jnp.sum(jnp.cos(a * x) + b * x)


@given(a=st.floats(1, 3), b=st.floats(-0.5, 0.5), key=st.integers(0, 99))
@settings(max_examples=10)
def test_the_minima_of_tilted_waves_are_those_of_calculus(a, b, key):
    """The box begins and ends on a rise, so its bounds hold no minimum."""
    first = (np.pi - np.arcsin(b / a)) / a
    line = first + 2 * np.pi / a * np.arange(3)
    found = js.minima(waves, js.Box(line[0] - 1 / a, line[2] + 1 / a, 2), args=(a, b), key=key)
    assert_are(found.x, [(x, y) for x in line for y in line], 5e-3)
    assert np.all(np.diff(found.fun) >= 0)


@pytest.mark.parametrize(
    ("fun", "wanted"),
    [
        (lambda x: (x[0] ** 2 - 1) ** 2 + x[1] ** 2, [(1, 0), (-1, 0)]),
        (lambda x: x[0] ** 3 + x[1] ** 2, [(-5, 0)]),
        (lambda x: jnp.sum(jnp.cos(np.pi * (x + 5) / 5)), [(0, 0)]),
        (lambda x: -jnp.exp(-9 * bowl(x)) - jnp.exp(-9 * bowl(-x)) / 2, [(1.5, -2.5), (-1.5, 2.5)]),
        (lambda x: jnp.abs(x[0] ** 2 + x[1] - 11) + jnp.abs(x[0] + x[1] ** 2 - 7), ROOTS),
        (lambda x: jnp.where(jnp.abs(x[0]) < 1, jnp.nan, x @ x), [(1, 0), (-1, 0)]),
    ],
    ids=["a saddle", "an inflection", "tops at the bounds", "a plateau", "kinks", "a gap"],
)
def test_what_is_no_minimum_is_not_listed(fun, wanted):
    found = js.minima(fun, BOX, x0=np.zeros(2))
    assert_are(found.x, wanted, 5e-2)


@pytest.mark.parametrize(
    ("fun", "count"),
    [
        (lambda x: (x[0] ** 2 - 4) ** 2, 2),
        (lambda x: (x @ x - 4) ** 2, 1),
        (lambda x: ((x @ x - 1) * (x @ x - 9)) ** 2, 2),
        (lambda x: (x[0] * x[1] - 1) ** 2, 2),
        (lambda x: 0 * x[0], 1),
    ],
    ids=["an idle variable", "a ring", "two rings", "a hyperbola", "a constant"],
)
def test_a_flat_valley_is_listed_once(fun, count):
    found = js.minima(fun, BOX)
    assert len(found.x) == count and found.fun.max() < 1e-6


def shubert(x):
    j = jnp.arange(1, 6)
    return jnp.prod(jnp.sum(j * jnp.cos((j + 1) * x[:, None] + j), axis=1))


def test_a_margin_keeps_the_18_global_minima_of_shuberts_function():
    found = js.minima(shubert, js.Box(-10, 10, 2), within=1)
    assert len(np.unique(np.round(found.x, 1), axis=0)) == len(found.x) == 18
    np.testing.assert_allclose(found.fun, -186.7309, atol=1e-3)


def test_unseen_is_the_share_of_the_valleys_that_are_missing():
    """All 400 valleys are equally wide. The estimate lags, so it may be high."""
    options = {"points": 400, "iterations": 4, "runs": 24, "evaluations": 2**18}
    found = js.minima(lambda x: jnp.sum(jnp.cos(2 * np.pi * x)), js.Box(0, 20, 2), **options)
    missing, said = 1 - np.sum(found.runs.mask, axis=1) / 400, np.asarray(found.runs.unseen)
    error = 3 * np.std(said - missing) / np.sqrt(24)
    assert 0.05 < missing.mean() < 0.8
    assert missing.mean() - error < said.mean() < missing.mean() + 0.2 + error
    assert len(found.x) == len(np.unique(np.round(found.x, 1), axis=0)) == 400
    assert found.hits.sum() == found.runs.hits.sum()


def test_the_floors_of_rugged_funnels_are_found_without_gradients():
    centres = np.array([[-3, -3, 2.0], [2.5, 3, -2], [3, -2.5, -3]])

    def funnels(x):
        z = 4 * (x[:, None] - centres)
        return np.min(np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z), axis=2), axis=1)

    floors = 0
    for key in range(4):
        log = Log(funnels)
        found = js.minima(log.host, js.Box(-5, 5, 3), within=1e-3, evaluations=60_000, key=key)
        floors += np.sum(np.abs(found.x[:, None] - centres).max(axis=2).min(axis=0) < 1e-2)
        assert found.runs.evaluations[0] == len(log.points) == 60_000
    assert floors >= 8  # nine in ten are found, and so fewer once in 200 times


def test_minima_on_constraints_are_scipys():
    def outside(x):
        return 16 - x @ x

    found = js.minima(himmelblau, BOX, inequality=outside)
    side = {"type": "ineq", "fun": lambda x: -outside(x)}
    ends = [
        optimize.minimize(lambda x: himmelblau(x) / 100, r, constraints=side, tol=1e-12)
        for r in ROOTS
    ]
    assert_are(found.x, [end.x for end in ends], 5e-3)


def raised_wells(x):
    return 900 + jnp.sum((x[:2] ** 2 - 1) ** 2 + x[:2] / 3) + (x[2] - x[0]) ** 2


def wall(x):
    return x[0] - 0.8


@pytest.mark.parametrize("key", range(2))
def test_a_large_offset_neither_blurs_the_minima_nor_makes_one_of_a_saddle(key, optimized):
    """The floors along a variable are roots of a cubic, and the bound cuts one of them off."""
    left, _, right = np.sort(np.roots([4, 0, -4, 1 / 3]))
    with jax.enable_x64(False):
        found = js.minima(raised_wells, js.Box(-5.0, 5.0, 3), inequality=wall, key=key)
    assert_are(found.x, [(a, b, a) for a in (left, 0.8) for b in (left, right)], 0.02)


def islands(x):
    depth = jnp.minimum(jnp.sum((x - 3) ** 2), jnp.sum((x - jnp.array([-4, 1])) ** 2))
    return jnp.where(depth < 0.03**2, depth, jnp.nan)


@pytest.mark.filterwarnings("ignore:minima may be missing")
def test_starts_that_have_no_value_do_not_show_that_all_is_found(optimized):
    found = js.minima(islands, js.Box(-5.0, 5.0, 2), x0=[3.01, 3.0], key=0)
    assert_are(found.x, [(3, 3), (-4, 1)], 1e-3)


def test_minima_along_an_equality():
    found = js.minima(lambda x: x[0] * x[1], BOX, equality=lambda x: x @ x - 2)
    assert_are(found.x, [(1, -1), (-1, 1)], 5e-3)


def test_maxima_in_periodic_and_log_variables():
    periodic, log = {"angle": True, "size": False}, {"angle": False, "size": True}
    limits = {"angle": 0, "size": 1e-3}, {"angle": 2 * np.pi, "size": 1e3}
    found = js.minima(
        lambda p: jnp.cos(p["angle"]) - (jnp.log10(p["size"]) ** 2 - 4) ** 2,
        js.Box(*limits, periodic=periodic, log=log),
        maximize=True,
    )
    assert_are(np.c_[np.sin(found.x["angle"]), np.log10(found.x["size"])], [(0, 2), (0, -2)], 5e-3)
    np.testing.assert_allclose(found.fun, 1, atol=1e-4)


def test_under_jit_and_vmap_the_shape_is_fixed():
    def some(tilt, within):
        return js.minima(waves, js.Box(2, 10.5, 2), 6, within, args=(1.0, tilt), evaluations=30_000)

    with jax.numpy_rank_promotion("raise"):
        found = jax.jit(jax.vmap(some))(jnp.array([0.1, 0.1, -0.1]), jnp.array([9, 0.7, 0.1]))
    assert found.x.shape == (3, 6, 2) and found.mask.sum(axis=1).tolist() == [4, 3, 1]
    assert np.array_equal(np.isnan(found.fun), ~found.mask)
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.eval_shape(jax.grad(lambda tilt: some(tilt, 1).fun[0]), 0.1)


def test_a_host_function_is_interrupted_and_goes_on(tmp_path):
    def simulate(x):
        if len(calls) == breaks_at:
            raise KeyboardInterrupt
        calls.append(x)
        return himmelblau(x)

    calls, breaks_at, seen = [], 1500, []
    options = {"evaluations": 3000, "checkpoint": tmp_path / "minima.npz", "callback": seen.append}
    with pytest.raises(KeyboardInterrupt) as raised:
        js.minima(js.host(simulate, version=1), BOX, **options)
    assert isinstance(raised.value.result, js.Minima) and isinstance(seen[0], js.Minima)
    breaks_at = None
    assert_are(js.minima(js.host(simulate, version=1), BOX, **options).x, ROOTS)
    assert len(calls) < 3010


@pytest.mark.quick
@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_search_keeps_its_minima(version, tmp_path):
    """Version 3 was stored on the path of a GPU, whose sizes differ."""
    path, seen = shutil.copy(ROOT / f"tests/stored/version-{version}/minima.npz", tmp_path), []
    found = js.minima(himmelblau, BOX, checkpoint=path, callback=seen.append)
    assert_are(seen[0].x, ROOTS)
    assert seen[0].runs.iterations[0] > 1 and found.status == js.Status.CONFIRMED


def test_a_search_that_finds_too_little_says_so():
    with pytest.warns(UserWarning, match="only its best point"):
        found = js.minima(himmelblau, BOX, evaluations=20)
    assert found.hits.tolist() == [0] and found.fun[0] == pytest.approx(
        float(himmelblau(found.x[0])), abs=1e-6
    )
    nothing = js.minima(lambda x: jnp.nan * x[0], BOX, iterations=3, evaluations=10**6)
    assert len(nothing.x) == 0 and nothing.status == js.Status.NO_FINITE_VALUE


def test_the_picture_has_a_mark_for_each_minimum():
    found = js.minima(himmelblau, BOX)
    assert_are(
        js.plot.minima(found, js.suite.get("himmelblau")).collections[-1].get_offsets(), ROOTS
    )
    np.testing.assert_array_equal(
        js.plot.minima(found).collections[0].get_offsets()[:, 1], found.fun
    )


@pytest.mark.quick
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 0}, "points"),
        ({"within": -1}, "within must be between 0"),
        ({"noisy": True}, "noisy is for a search with one answer"),
        ({"method": "de"}, "only the method"),
        ({"space": js.Box(0, 5, 2, integer=True)}, "real variables"),
    ],
)
def test_what_makes_no_sense_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        js.minima(himmelblau, **{"space": BOX} | options)


def test_an_exception_among_the_starts_keeps_the_best_of_them():
    with pytest.raises(ZeroDivisionError) as raised:
        js.minima(js.host(lambda x: 1 / int(x[0])), BOX, x0=[[2, 0], [4, 0], [0, 0]], maximize=True)
    found = raised.value.result
    assert found.x.tolist() == [[2, 0]] and found.fun == 0.5 and found.hits == 0


def test_a_check_of_printed_values_does_not_probe_into_the_next_valley():
    def wells(x):
        return float(f"{np.sum((x**2 - 1) ** 2 + x / 3):.6g}")

    low, _, high = np.sort(np.roots([4, 0, -4, 1 / 3]))
    found = js.minima(js.host(wells), js.Box(-45, 45, 2))  # the wells are 2% of it apart
    assert_are(found.x, [(a, b) for a in (low, high) for b in (low, high)], 0.01)


def test_minima_far_from_0_in_loose_bounds_are_not_joined_into_a_flat_valley():
    def wells(x, origin):
        z = x - origin
        return jnp.sum((z[:2] ** 2 - 1) ** 2 + z[:2] / 3) + (z[2] - z[0]) ** 2

    origin, (low, _, high) = np.array([260, 100, 150.0]), np.sort(np.roots([4, 0, -4, 1 / 3]))
    found = js.minima(wells, js.Box(-1e8, 1e8, 3), args=(origin,), key=2, evaluations=300_000)
    assert_are(found.x - origin, [(a, b, a) for a in (low, high) for b in (low, high)], 0.02)
