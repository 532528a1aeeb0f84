"""The default solver in many variables, and the options that came with it."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ROOT, Log

import jaxswarm as js

DIM = 400
SPACE, CENTRE = js.Around(np.zeros(DIM), 0.2), np.cos(np.arange(DIM))


def smooth(x):
    return jnp.mean((x - CENTRE.copy()) ** 2)


def stairs(x):
    return smooth(jnp.round(x, 3))


def misleading(x):
    return stairs(x) + 1e-4 * jnp.mean((x + CENTRE.copy()) ** 2)


@pytest.mark.parametrize(
    ("fun", "options", "most"),
    [
        (smooth, {"evaluations": 500}, 1e-8),
        pytest.param(stairs, {}, 1e-4, marks=pytest.mark.quick),
        (misleading, {}, 5e-3),
        (misleading, {"gradients": False}, 1e-3),
        (js.host(lambda x: np.mean((x.round(3) - CENTRE) ** 2, axis=1), batched=True), {}, 5e-3),
    ],
)
def test_it_follows_a_gradient_only_if_that_is_of_use(fun, options, most, optimized):
    assert js.solve(fun, SPACE, **{"evaluations": 10_000} | options).fun < most


@pytest.mark.parametrize("step", [1e-5, 100.0])
def test_a_poor_step_is_mended_and_a_stalled_search_ends(step, optimized):
    result = js.solve(stairs, js.Around(np.zeros(DIM), step))
    assert result.fun < 1e-5 and result.status == js.Status.CONVERGED


def test_a_value_that_never_ends_falling_is_a_failure(optimized):
    result = js.solve(jnp.mean, js.Around(np.zeros(101)), gradients=False, evaluations=50_000)
    assert result.status == js.Status.RAN_OFF


@pytest.mark.parametrize("method", ["auto", "de", "openes"])
def test_shared_noise_is_one_key_in_an_iteration_and_the_estimate_has_many(method):
    seen = []

    def noisy(x, key):
        draw = jax.random.normal(key)
        jax.debug.callback(lambda draw: seen.append(float(draw)), draw)
        return jnp.sum(x**2) + draw

    result = js.solve(noisy, js.Box(-1, 1, 3), method, noisy="shared", iterations=4)
    jax.effects_barrier()
    counts = np.unique(seen, return_counts=True)[1]
    assert np.sum(counts > 1) == 4 + (method == "de") and np.sum(counts == 1) >= 64
    assert result.standard_error > 0.03


@pytest.mark.parametrize("dim", [3, 200])
def test_shared_noise_cancels(dim, optimized):
    def noisy(x, key):
        return jnp.mean(jnp.abs(x - 1) + (x - 1) / 2) + 100 * jax.random.normal(key)

    space = js.Around(np.zeros(dim), 0.2)
    found = js.solve(noisy, space, noisy="shared", evaluations=30_000, runs=2).runs.x
    assert np.mean(np.abs(found - 1)) < 0.1


@pytest.mark.quick
def test_aux_is_that_of_the_answer(compilations):
    def fun(x, centre):
        return jnp.sum((x - centre) ** 2), {"twice": 2 * x, "count": jnp.sum(x > 0)}

    def solved(centre):
        return js.solve(fun, js.Box(-5, 5, 2), "de", args=centre, has_aux=True, iterations=80)

    for result in (solved(1.0), jax.jit(solved)(1.0)):
        assert np.all(result.aux["twice"] == 2 * result.x) and result.aux["count"] == 2
    np.testing.assert_allclose(jax.grad(lambda c: solved(c).aux["twice"][0])(1.0), 2, 1e-4)
    compilations.clear()
    assert solved(-2.0).aux["count"] == 0 and not compilations
    with pytest.raises(ValueError, match="must return a pair"):
        js.solve(jnp.sum, js.Box(0, 1, 2), has_aux=True)


def test_a_host_function_has_aux_within_its_budget_and_batches_of_a_size():
    log = Log(lambda x: (np.sum(x**2, axis=1), {"first": x[:, 0]}))
    options = {"evaluations": 200, "has_aux": True, "batch_size": 7}
    result = js.solve(log.host, js.Box(-1, 1, 2), js.DE(20), **options)
    assert result.aux["first"] == result.x[0] and len(log.points) == result.runs.evaluations == 200
    assert max(map(len, log.batches)) == 7


@pytest.mark.parametrize("method", [js.DE(200), js.Auto()], ids=repr)
def test_a_population_that_does_not_fit_is_evaluated_in_pieces(method, monkeypatch):
    def wide(x):
        return jnp.sort(jnp.abs(jnp.linspace(-1, 1, 20_000) ** 3 - x[0]))[10_000] + x[1] ** 2

    def solved(**options):
        return js.solve(wide, js.Box(-1, 1, 2), method, evaluations=600, **options).fun

    expected = solved()
    np.testing.assert_allclose(solved(batch_size=7), expected, 1e-4)
    monkeypatch.setenv("JAXSWARM_MEMORY_LIMIT", "4e6")
    np.testing.assert_allclose(solved(), expected, 1e-4)


def test_a_noisy_run_of_an_earlier_default_keeps_what_it_had_found(tmp_path):
    def noisy(x, key):
        return jnp.mean((x - 1) ** 2) + 0.01 * jax.random.normal(key)

    file = shutil.copy(ROOT / "tests/stored/version-3/large_noisy.npz", tmp_path)
    result = js.solve(noisy, js.Box(-5, 5, 101), noisy=True, evaluations=4000, checkpoint=file)
    assert result.fun < 0.3 and result.runs.evaluations[0] == 4000  # a random point has about 7
