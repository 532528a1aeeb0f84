"""BFGS tries the points that a plain loop tries. It and the polish end for the reasons given."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log, new_search
from oracles import local
from oracles.tape import CENTRE, DIM, LOWER, UPPER, WIDTH

import jaxswarm as js
from jaxswarm.core.derivatives.differences import gradient_cost, value_and_gradient
from jaxswarm.methods.local.solvers.iterate import Iterate
from jaxswarm.methods.local.solvers.line_search import Wolfe

BOX, TRIALS = js.Box(LOWER, UPPER), 13

pytestmark = pytest.mark.usefixtures("x64_in_every_thread")


def hills(x, scale):
    z = x - 1.3 * CENTRE  # so that the minimizer is on bounds
    return scale * (jnp.sum(z**2 / 2 - jnp.cos(2 * z)) + z[0] * z[1] / 2)


gradients = jax.jit(jax.value_and_grad(hills))


@pytest.mark.parametrize("method", [js.BFGS(0), js.Multistart(0)], ids=["bfgs", "multistart"])
def test_the_trials(method):
    seen = []

    @jax.jit
    def run(start, scale):
        def noted(x):
            jax.debug.callback(lambda x: seen.append(np.array(x)), x)
            return hills(x, scale)

        return js.solve(noted, BOX, method, x0=start, evaluations=TRIALS + 1).fun

    def site_at(x):
        np.testing.assert_allclose(tried := next(trials), x, atol=1e-6)
        x = tried  # as rounding decides whether a step across the whole box meets the bound
        value, gradient = gradients(x, scale)
        return float(value), x, np.asarray(gradient)

    starts = np.random.default_rng(0).uniform(LOWER, UPPER, (15, DIM))
    for start, scale in zip(starts, np.geomspace(1e-3, 1e3, 15), strict=True):
        seen.clear()
        jax.block_until_ready(run(start, scale)), jax.effects_barrier()
        trials = iter(seen[1:])
        with contextlib.suppress(StopIteration):
            local.bfgs(site_at, start)
        assert len(seen) == TRIALS + 1


def test_central_differences_and_what_they_cost():
    log = Log(lambda x: np.where(x[:, 1] > 0.5, np.nan, x**2 @ np.arange(1, 6)))
    box = js.Box([0, 0, 0, 0, 2], [1, 1, 9, 90, 2], integer=[False, False, True, False, False])
    x = np.array([1, 0.5, 3, 0.1, 2])  # on a bound, beside NaN, whole, near 0, and fixed

    def differenced(x):
        return np.asarray(
            jax.jit(lambda x: value_and_gradient(new_search(log.host, box), x, None)[1])(x)
        )

    gradient, unpaid = differenced(x), differenced(x + 0.01)  # which is NaN
    np.testing.assert_allclose(gradient, [2, 2, 0, 0.8, 0], 1e-4)
    assert not np.any(unpaid) and len(log.points) == 8
    steps = np.abs(log.points[:7] - log.points[0]).max(axis=0)
    np.testing.assert_allclose(steps, 2 ** (-52 / 3) * np.array([1, 0.5, 0, 0.9, 0]), 1e-6)
    assert gradient_cost(js.Problem(log.host, box)) == 9


@pytest.mark.parametrize("polish", [False, True], ids=["bfgs", "polish"])
def test_from_outside_the_constraints_to_an_end_that_rounding_sets(polish):
    def fun(x):
        return 100 + jnp.sum(((x - CENTRE) / WIDTH) ** 2 * np.arange(1, 7))

    def ball(x):
        return jnp.sum((x - CENTRE) ** 2) - 9

    options = {"inequality": ball, "runs": 20, "iterations": 0 if polish else 99, "polish": polish}
    found = js.solve(fun, BOX, js.BFGS(1e-9), **options)
    assert polish or np.all(found.runs.status == js.Status.CONVERGED)
    assert found.runs.fun.max() < 100 + 1e-12
    assert found.runs.evaluations.max() < 99


def test_bfgs_gives_up_a_line_after_twenty_trials_and_survives_wild_gradients():
    @jax.jit
    def tried(gradients):
        lying = jax.custom_jvp(lambda x: jnp.sum(x**2))
        lying.defjvp(lambda x, way: (lying(*x), gradients @ way[0]))
        search = new_search(lying, js.Box(-5, 5, 3))
        iterate = Iterate(*value_and_gradient(search, jnp.zeros(3), None))
        Wolfe.start(search, iterate, -iterate.gradient).searched(search)
        return iterate.gradient, search.evaluations

    assert tried(np.ones(3))[1] == 21 and tried(np.zeros(3))[1] == 1
    steepest = np.finfo(float).max ** 0.75
    np.testing.assert_allclose(
        tried(np.array([np.nan, np.inf, -np.inf]))[0], [0, steepest, -steepest]
    )
