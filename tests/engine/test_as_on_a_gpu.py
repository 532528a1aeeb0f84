"""The path that a GPU takes, rehearsed on whatever device there is."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, bowl

import jaxswarm as js
from jaxswarm.problem import problem
from jaxswarm.runtime import plans, whole
from jaxswarm.runtime.program import Program
from jaxswarm.study import batches

pytestmark = pytest.mark.xdist_group("as on a GPU")


@pytest.fixture(autouse=True)
def as_on_a_gpu(monkeypatch):
    monkeypatch.setenv("JAXSWARM_PLATFORM", "gpu")


@pytest.fixture
def waits(monkeypatch):
    """A list that grows whenever Python reads an array, which on a GPU means waiting for it."""
    seen, kind = [], type(jnp.zeros(1))

    def counted(read):
        def once(array, *args, **options):
            before = len(seen)
            found = read(array, *args, **options)
            if type(array) is kind or len(seen) > before:
                seen[before:] = [1]  # on a GPU one of these readers calls another
            return found

        return once

    # On a CPU NumPy reads an array's memory without calling any of its methods.
    for name in ("asarray", "array", "flatnonzero", "any"):
        monkeypatch.setattr(np, name, counted(getattr(np, name)))
    for name in ("__array__", "__bool__", "__int__", "__float__", "__index__"):
        monkeypatch.setattr(kind, name, counted(getattr(kind, name)))
    monkeypatch.setattr(jax, "device_get", counted(jax.device_get))  # it waits once for a pytree
    return seen


def test_the_default_is_wide_and_short_and_seldom_waits(waits, optimized):
    rugged, rounds = js.suite.get("rastrigin", 10, shift=True), plans.device("gpu", False).rounds
    for key in range(3):
        waits.clear()
        result = js.solve(rugged.fun, rugged.space, key=key)
        count, turns = len(waits), int(result.runs.iterations[0])
        assert result.fun < 1e-3 and turns * rounds <= 1500
    assert turns <= count <= 2 * turns + 8  # the first look reads several arrays
    waits.clear()
    result = js.solve(rugged.fun, rugged.space, iterations=40)  # which reaches every member
    assert len(waits) <= 40 * rounds / 25 and result.runs.evaluations[0] > 40 * rounds * 16


@pytest.mark.parametrize("long_code", [1, 1500], ids=["compiled apart", "together"])
def test_a_swarm_waits_once_in_25_rounds(long_code, waits, monkeypatch):
    monkeypatch.setattr(problem, "_LONG_CODE", long_code)
    result = js.solve(bowl, BOX, js.DE(8), iterations=1000, stop=js.Stop(target=-1))
    assert 0 < len(waits) <= 1000 / 25 + 8 and result.runs.iterations[0] == 1000


@pytest.mark.parametrize("method", ["pso", "abc", "lshade"])
def test_a_study_has_all_functions_in_one_batch_and_seldom_waits(method, waits):
    study = js.Study(method, ["rastrigin", "ackley", "griewank"], dim=3, runs=30, iterations=400)
    (batch,) = batches.batches(dict(enumerate(study._tasks)), 1, 1)
    batch.prepare()
    waits.clear()
    batch.run(lambda: None)
    assert 0 < len(waits) <= 2 * 400 / 25 + 8


def rolled_out(x):
    def inner(_, y):
        return jax.lax.fori_loop(0, 20, lambda _, y: jnp.sin(y) + x, y)

    return jax.lax.fori_loop(0, 20, inner, x).sum()


def settled(x):
    return jax.lax.while_loop(lambda y: y > 1, lambda y: y / 2, bowl(x))


def with_much_data(x):
    return jnp.sin(x[0] * jnp.arange(2.0**20)).mean()


@pytest.mark.parametrize("fun", [rolled_out, settled, with_much_data])
def test_a_costly_search_looks_at_the_clock_after_each_iteration(fun, monkeypatch):
    clock, advance = [0.0], Program.advance

    def a_second_each(self, inputs, batch, start, stop, closes):
        clock[0] += stop - start
        return advance(self, inputs, batch, start, stop, closes)

    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(Program, "advance", a_second_each)
    result = js.solve(fun, BOX, js.DE(8), iterations=100, stop=js.Stop(seconds=2.5))
    assert (result.status, result.runs.iterations[0]) == (js.Status.SECONDS, 3)


def test_the_next_objective_compiles_only_itself(compilations):
    js.solve(bowl, BOX)
    compilations.clear()
    assert js.solve(lambda x: jnp.sum(jnp.cosh(x - 1)), BOX).fun == pytest.approx(2)
    assert len(compilations) <= 2  # its values, and its values with their gradients


def test_many_fits_advance_in_groups_that_fit(monkeypatch):
    monkeypatch.setattr(whole, "_WORKING_BYTES", 2 * 4 * 1024 * 4 * 4)  # two fits at once
    centres = jnp.linspace(-3, 3, 10).reshape(5, 2)
    fit = jax.jit(jax.vmap(lambda c: js.solve(bowl, BOX, args=(c,), evaluations=64).x))
    lowered = fit.lower(centres)
    assert "tensor<2x16x2xf32>" in lowered.as_text() and "<5x16x2xf32>" not in lowered.as_text()
    np.testing.assert_allclose(lowered.compile()(centres), centres, atol=1e-3)


@pytest.mark.parametrize(
    ("setting", "own", "expected"),
    [(None, None, "HIGHEST"), ("tensorfloat32", None, "HIGH,"), (None, "high", "HIGH,")],
)
def test_an_objectives_products_keep_their_precision(setting, own, expected):
    inner = jax.jit(lambda x: jnp.matmul(np.eye(2), x, precision=own))
    with jax.default_matmul_precision(setting):
        search = jax.jit(lambda: js.solve(lambda x: bowl(inner(x)), BOX, "pso", iterations=2).fun)
        text = search.trace().lower(lowering_platforms=("cuda",)).as_text()
    products = [line for line in text.splitlines() if "dot_general" in line]
    assert products and all(f"[{expected}" in line for line in products)


def test_an_unknown_platform_is_named(monkeypatch):
    monkeypatch.setenv("JAXSWARM_PLATFORM", "gup")
    with pytest.raises(ValueError, match="JAXSWARM_PLATFORM must be one of"):
        js.solve(bowl, BOX, "de")
