"""OpenES and SNES against their papers' formulas, and generations that are made in pieces."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import python
from scipy.stats import kstest, rankdata

import jaxswarm as js
from jaxswarm.methods.distribution import generation

START, STEP = np.linspace(-1, 2, 7), np.linspace(0.1, 0.4, 7)
SPACE = js.Around(START, STEP)


def rugged(x):
    return np.sum((x - 0.5) ** 2 * np.arange(1, 8) + np.cos(4 * x), axis=-1)


def bowl(x):
    return jnp.sum((x - 0.5) ** 2)


def exchanges(method, count=12):
    """The points of each generation, and the mean after it."""
    algorithm = method.build(SPACE, count)
    state = algorithm.init(0)
    for key in range(count):
        points, state = algorithm.ask(state, key)
        state = algorithm.tell(state, rugged(np.asarray(points)))
        yield np.asarray(points), np.asarray(state.mean)


@pytest.mark.quick
@pytest.mark.parametrize("rate", [None, 0.03])
def test_openes_is_algorithm_1_with_ranks_mirrors_and_adam(rate, x64):
    method = js.OpenES(10, rate and optax.adam(rate), sigma=1.5)
    theta, sigma, first, second, draws = START, 1.5 * STEP, 0, 0, []
    for t, (points, mean) in enumerate(exchanges(method), 1):
        epsilon = (points - theta) / sigma
        np.testing.assert_allclose(epsilon[::2], -epsilon[1::2], atol=1e-4)
        shaped = (rankdata(rugged(points)) - 1) / 9 - 0.5
        gradient = shaped @ epsilon / (10 * sigma)
        first, second = 0.9 * first + 0.1 * gradient, 0.999 * second + 0.001 * gradient**2
        move = first / (1 - 0.9**t) / (np.sqrt(second / (1 - 0.999**t)) + 1e-8)
        theta = theta - (rate or sigma / 5) * move
        np.testing.assert_allclose(mean, theta, atol=1e-5)
        draws.append(epsilon[::2])
    assert kstest(np.ravel(draws), "norm").pvalue > 1e-3


@pytest.mark.quick
def test_openes_gives_its_optimizer_the_papers_gradient(x64):
    points, mean = next(exchanges(js.OpenES(10, optax.sgd(0.5))))
    shaped = (rankdata(rugged(points)) - 1) / 9 - 0.5
    np.testing.assert_allclose(mean, START - 0.5 * shaped @ (points - START) / (10 * STEP**2))


@pytest.mark.quick
def test_snes_is_the_papers_algorithm(x64):
    size, rate = 4 + int(3 * np.log(7)), (3 + np.log(7)) / (5 * np.sqrt(7))
    shares = np.maximum(0, np.log(size / 2 + 1) - np.log(np.arange(1, size + 1)))
    utilities, mu, sigma, draws = shares / shares.sum() - 1 / size, START, STEP, []
    for points, mean in exchanges(js.SNES(), 40):
        s = ((points - mu) / sigma)[np.argsort(rugged(points))]
        mu, sigma = mu + sigma * (utilities @ s), sigma * np.exp(rate / 2 * utilities @ (s**2 - 1))
        np.testing.assert_allclose(mean, mu, atol=1e-9)
        draws.append(s)
    assert kstest(np.ravel(draws), "norm").pvalue > 1e-3  # so its deviations were those too
    np.testing.assert_allclose(np.std(draws[20:]), 1, atol=4 / np.sqrt(2 * 20 * size * 7))


def test_an_optimizer_sees_the_form_of_x_and_an_equal_one_compiles_nothing(compilations):
    start = {"moves": jnp.zeros(3), "rests": jnp.zeros(2)}

    def solved():
        parts = {"moves": optax.adamw(0.05), "rests": optax.set_to_zero()}
        method = js.OpenES(16, optax.partition(parts, {name: name for name in start}))
        return js.solve(
            lambda x, _: bowl(x["moves"]) + bowl(x["rests"]) / 100,
            js.Around(start),
            method,
            iterations=150,
            noisy=True,
        ).x

    np.testing.assert_allclose(solved()["moves"], 0.5, atol=0.05)
    compilations.clear()
    assert np.all(np.asarray(solved()["rests"]) == 0) and not compilations


def test_a_checkpoint_knows_its_optimizer(tmp_path):
    def solved(rate, iterations):
        method, file = js.OpenES(8, optax.adam(rate)), tmp_path / "runs.npz"
        return js.solve(bowl, SPACE, method, iterations=iterations, checkpoint=file)

    solved(0.02, 5)
    straight = js.solve(bowl, SPACE, js.OpenES(8, optax.adam(0.02)), iterations=30)
    np.testing.assert_array_equal(solved(0.02, 30).x, straight.x)
    with pytest.raises(ValueError, match="another search"):
        solved(0.03, 30)


@pytest.mark.parametrize("method", ["openes", "snes", "auto"])
def test_under_noise_the_answer_is_the_mean(method, optimized):
    def noisy(x, key):
        return bowl(x) + 0.5 * jax.random.normal(key)

    space = js.Around(np.zeros(120), 0.2)
    result = js.solve(noisy, space, method, noisy=True, evaluations=30_000, runs=8)
    true = jax.vmap(bowl)(result.runs.x)
    assert np.all(true < 120 * 0.2**2 / 2)  # a member is twice as far from the mean
    assert abs(np.mean((result.runs.fun - true) / result.runs.standard_error)) < 4 / np.sqrt(8)
    assert np.all(result.runs.evaluations == 30_000)


@pytest.mark.parametrize("method", [js.OpenES(22), js.SNES(21), js.Auto()], ids=repr)
def test_pieces_change_nothing_but_rounding(method, monkeypatch, x64):
    def solved(**options):
        def noisy(x, key):
            return bowl(x) + jax.random.normal(key)

        space = js.Around(np.zeros(2100))
        return js.solve(noisy, space, method, noisy=True, evaluations=500, **options)

    whole = solved()
    monkeypatch.setattr(generation, "_MOST_HELD", 2000)
    for size in (1, 4, 5):
        np.testing.assert_allclose(solved(batch_size=size).x, whole.x, atol=1e-12)
    assert np.abs(whole.x).max() > 0.01


# Not `ru_maxrss`, which a new process inherits from the one that started it.
MILLION = """
import jax.numpy as jnp, jaxswarm as js
space = js.Around(jnp.zeros(1_000_000))
result = js.solve(lambda x: jnp.mean((x - 1) ** 2), space, js.OpenES(1024), iterations=1)
print(float(result.fun), open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_million_variables_and_1024_members_fit_in_two_gigabytes():
    done = python("-c", MILLION)
    value, kilobytes = map(float, done.stdout.split())
    assert value < 1 and kilobytes < 2e6, done.stderr
