"""The engine's choices for speed leave the results as they are."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import python

import jaxswarm as js
from jaxswarm.engine.hardware import compiler, devices
from jaxswarm.engine.jax_0_10 import lapack, rows
from jaxswarm.engine.running import program
from jaxswarm.numerics.batching import most_of_any_run
from jaxswarm.numerics.tuning import tuning

BOX = js.Box(-4, 4, 3)


def rippled(x):
    return jnp.sum((x - np.array([1, -2, 0.3])) ** 2 + jnp.cos(5 * x))


@pytest.fixture
def both_ways(monkeypatch, x64):
    """Solves before and after some changes to the engine, and compares the runs."""

    def compare(changes, method, **options):
        usual = js.solve(rippled, BOX, method, **options).runs
        program._cached.cache_clear()
        for change in changes:
            monkeypatch.setattr(*change)
        changed = js.solve(rippled, BOX, method, **options).runs
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-5, 1e-6), usual, changed)
        return usual

    yield compare
    program._cached.cache_clear()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (js.DE(10), {"stop": js.Stop(target=-2.5), "polish": True}),
        (js.ABC(5, limit=3), {}),
        ("bfgs", {}),
        (js.Multistart(1e-3), {}),
        (js.Relaunch(js.PSO(7)), {}),
    ],
    ids=["stop and polish", "abc", "bfgs", "multistart", "relaunch"],
)
def test_an_accelerators_fixed_blocks(both_ways, method, options):
    changes = (compiler, "block", lambda *_: 25), (tuning, "thrifty_or_steady", lambda _, s: s)
    both_ways(changes, method, runs=4, evaluations=700, **options)


@pytest.mark.parametrize(
    "method", [js.LSHADE(30), js.ABCAnnealing(30, 0.02, 0.5)], ids=["de", "bees"]
)
def test_narrower_steps_for_a_population_that_has_shrunk(both_ways, method):
    widths = tuning, "widths", lambda capacity, _: [capacity, 14, 8]
    runs = both_ways([widths], method, runs=3, evaluations=900, history="population")
    assert np.diff(runs.history.evaluations[0, : runs.iterations[0]])[-5:].min() < 14


def test_runs_that_share_the_cores(both_ways, monkeypatch):
    monkeypatch.setattr(devices, "cpu_shares", lambda runs: 1)
    both_ways([(devices, "cpu_shares", lambda runs: 3)], "cmaes", runs=7, evaluations=900)


@pytest.mark.parametrize(
    ("method", "runs"), [(js.ABC(7), 1), (js.PSS(10), 2), (js.Multistart(1e-3), 3)]
)
def test_a_long_objective_is_compiled_once(both_ways, compilations, method, runs):
    both_ways([(compiler, "_LONG_CODE", 1)], method, runs=runs, evaluations=600)
    compilations.clear()
    js.solve(lambda x: jnp.sum(jnp.cosh(x - runs)), BOX, method, runs=runs, evaluations=600)
    assert 1 <= len(compilations) <= 1 + (runs == 3)  # and once with its gradient


def test_searches_side_by_side_do_not_wait_for_each_others_factorisations():
    script = """
import faulthandler, jax.numpy as jnp, jaxswarm as js
faulthandler.dump_traceback_later(200, exit=True)
js.configure(cache=False)
def likelihood(x):
    return jnp.sum(jnp.linalg.cholesky(jnp.eye(30) + jnp.outer(x, x)))
for fun, method, iterations in ((lambda x: x @ x, "cmaes", 200), (likelihood, js.DE(4), 200)):
    js.solve(fun, js.Box(-1, 1, 30), method, runs=200, iterations=iterations, mesh="all")
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


def test_factorisations_in_small_batches():
    factors = np.tril(np.random.default_rng(0).uniform(0, 0.1, (3, 4, 20, 20))) + np.eye(20)
    root = jax.vmap(jax.vmap(lambda a: lapack.in_small_batches(jnp.linalg.cholesky, a)))
    np.testing.assert_allclose(jax.jit(root)(factors @ factors.swapaxes(2, 3)), factors, atol=1e-5)


def test_a_formula_on_long_rows():
    x = np.linspace(0, 1, 9000, dtype="f").reshape(30, 100, 3)
    found = jax.jit(jax.vmap(lambda x: rows.on_long_rows(jnp.exp, x), 1, 1))(x)
    np.testing.assert_allclose(found, np.exp(x), 1e-6)


def test_the_most_of_any_run_is_shared_by_every_vmap():
    most = jax.vmap(jax.vmap(most_of_any_run, out_axes=None), out_axes=None)
    assert jax.jit(most)(jnp.array([[1, 7], [3, 2]])) == 7
