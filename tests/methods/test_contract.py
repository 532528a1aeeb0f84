"""What every entry of `js.METHODS` must do."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log, bowl

import jaxswarm as js

LOWER, UPPER = np.array([2.0, -0.3, 100.0]), np.array([4.0, 9.1, 101.0])
LOPSIDED = js.Box(LOWER, UPPER)
INSIDE = np.array([3.5, 2.0, 100.25])


def solve_logged(name, fun, box=LOPSIDED, evaluations=1000, **options):
    log = Log(fun)
    return log, js.solve(log.host, box, name, runs=2, evaluations=evaluations, **options)


def squares(x):
    return np.sum((x - INSIDE) ** 2, axis=1)


def test_every_point_is_in_the_box(name):
    log, result = solve_logged(name, lambda x: x.sum(axis=1))
    assert np.all((log.points >= LOWER) & (log.points <= UPPER))
    assert result.fun >= LOWER.sum()


def test_the_answer_is_the_least_value_seen(name):
    def rugged(x):
        return squares(x) - 10 * np.cos(2 * np.pi * (x - INSIDE)).sum(axis=1)

    log, result = solve_logged(name, rugged)
    assert result.fun == log.values.min()
    np.testing.assert_array_equal(rugged(np.asarray(result.runs.x, float)), result.runs.fun)


@pytest.mark.parametrize("budget", [1000, 37, 1])
def test_the_count_is_true(name, budget):
    log, result = solve_logged(name, squares, evaluations=budget)
    assert result.runs.evaluations.sum() == len(log.points)
    if name in ("bfgs", "grid"):  # these end by themselves
        assert np.all(result.runs.evaluations <= budget)
    else:
        assert np.all(result.runs.evaluations == budget)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_region_without_values_is_survived(name, bad):
    log, result = solve_logged(name, lambda x: np.where(x[:, 0] < 3, bad, squares(x)))
    assert np.all(np.isfinite(log.points))
    assert np.all(result.runs.success)
    assert result.fun < 0.25


def test_no_value_at_all_is_a_status(name):
    log, result = solve_logged(name, lambda x: np.full(len(x), np.nan))
    assert not result.success
    assert result.status == js.Status.NO_FINITE_VALUE
    assert np.all((log.points >= LOWER) & (log.points <= UPPER))


@pytest.mark.parametrize(("scale", "offset"), [(1, -1e3), (1e35, 0), (1e-25, 0), (0, 7)])
def test_any_size_of_value(name, scale, offset):
    log, result = solve_logged(name, lambda x: scale * squares(x) + offset)
    assert np.all(result.runs.success)
    # A NaN position is put on the lower corner, so a 0/0 would pile points up there.
    assert np.mean(np.all(np.isclose(log.points, LOWER), axis=1)) < 0.2
    if scale and (scale >= 1 or name != "bfgs"):  # its tolerance is absolute, as published
        assert squares(np.asarray(result.x)[None]) < 0.25


@pytest.mark.parametrize("unit", [1e-12, 1e30])
def test_any_size_of_box(name, unit):
    box = js.Box(LOWER * unit, UPPER * unit)
    log, result = solve_logged(name, lambda x: squares(x / unit), box)
    assert np.all((log.points >= LOWER * unit) & (log.points <= UPPER * unit))
    # B0 = I and the Lévy jump are lengths in the user's units, as published.
    assert result.fun < (np.inf if name in ("bfgs", "multistart", "pss") else 0.25)


def test_a_pinned_variable_never_moves(name):
    box = js.Box([2, 1, 100], [4, 1, 101])
    log, result = solve_logged(name, squares, box)
    assert np.all(log.points[:, 1] == 1)
    assert 1 <= result.fun < 1.1


def test_the_key_decides_the_run(name):
    first, again, other = (solve_logged(name, squares, key=key)[0].points for key in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert name == "grid" or not np.array_equal(first[:2], other[:2])


def test_defaults_converge_far_from_the_origin_without_a_second_compilation(name, compilations):
    def fun(x, centre):
        return bowl(x, centre) - 100

    for key, (corner, share) in enumerate([(1000.0, 0.7), (-30.0, 0.2)]):
        compilations.clear()
        lower = np.array([corner, -2 * corner, corner / 2])
        box, centre = js.Box(lower, lower + 10), lower + 10 * share
        result = js.solve(fun, box, name, args=(centre,), key=key, runs=8, evaluations=20_000)
        assert np.all(np.asarray(result.runs.fun) < -99.9)
    assert not compilations


@pytest.mark.parametrize(
    ("x64", "dtype"), [(False, "float32"), (True, "float64"), (True, "float32")]
)
def test_the_state_keeps_its_shapes_and_dtypes(name, x64, dtype):
    with jax.enable_x64(x64), jax.numpy_rank_promotion("raise"):
        box = js.Box(LOWER.astype(dtype), UPPER.astype(dtype))
        problem = js.Problem(lambda x: jnp.sum(x**2), box, inequality=lambda x: x[0] - 3)
        algorithm = js.METHODS[name]().build(problem, iterations=5)
        state = jax.eval_shape(algorithm.init, 0)
        for phase in (algorithm.step, algorithm.finish):
            after = jax.eval_shape(phase, state, 1)
            assert jax.tree.map(jax.typeof, after) == jax.tree.map(jax.typeof, state)
    floats = [leaf for leaf in jax.tree.leaves(state) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    assert {leaf.dtype.name for leaf in floats} == {dtype}
    chex.assert_shape(state.population, (None, 3))


def test_vmap_equals_single_runs(name, x64):
    algorithm = js.METHODS[name]().build(js.Problem(bowl, js.Box(-5, 7, 2)), iterations=2)

    def run(key):
        first, second, third = jax.random.split(key, 3)
        state = algorithm.finish(algorithm.step(algorithm.init(first), second), third)
        return state.best.x, state.evaluations

    keys = jax.random.split(jax.random.key(3), 2)
    (x, evaluations), (single, spent) = jax.jit(jax.vmap(run))(keys), jax.jit(run)(keys[1])
    np.testing.assert_allclose(x[1], single, atol=1e-7)
    assert name == "auto" or evaluations[1] == spent  # its local searches end on rounding


def test_it_lowers_for_cuda_without_callbacks(name):
    def search(key):
        return js.solve(bowl, js.Box(-5, 5, 2), name, key=key, runs=4, iterations=3).fun

    lowered = jax.jit(search).trace(jax.random.key(0)).lower(lowering_platforms=("cuda",))
    assert "callback" not in lowered.as_text()
