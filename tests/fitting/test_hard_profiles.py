"""Profiles along edges, kinks and empty bins, and what a checkpoint knows of a fit."""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import python
from jax.scipy.special import xlogy
from scipy import optimize, stats

import jaxswarm as js

pytestmark = pytest.mark.filterwarnings("ignore:the fit is doubtful")


def ends(fit):
    return np.array([fit.x_low, fit.x_high], float)


@pytest.mark.parametrize("way", ["eager", "jit", "host"])
@pytest.mark.parametrize("beyond", [np.inf, np.nan])
def test_a_profile_goes_on_along_the_edge_of_another_parameter(way, beyond):
    def fitted():
        xp = np if way == "host" else jnp

        def fun(p):
            return xp.where(p[0] < 0, beyond, ((p[0] - 0.2) ** 2 + (p[1] + 2 * p[0] - 1) ** 2) / 2)

        fun = js.host(fun) if way == "host" else fun
        return js.fit(fun, js.Box(-9, 9, 2), loss="likelihood", interval=0.95)

    fit = jax.jit(fitted)() if way == "jit" else fitted()
    upper = 1 + (stats.chi2.ppf(0.95, 1) - 0.2**2) ** 0.5
    np.testing.assert_allclose([fit.x_low[0], fit.x_high[1]], [0, upper], atol=3e-3)


@pytest.mark.parametrize("dim", [2, 3, 5])
def test_a_profile_goes_on_along_a_slanted_edge(dim):
    rng = np.random.default_rng(dim)
    root, normal = np.eye(dim) + rng.normal(size=(dim, dim)) / 3, rng.normal(size=dim)

    def value(p):
        return ((root @ p) ** 2).sum() / 2

    def fun(p):
        return jnp.where(normal @ p < -0.2, jnp.nan, value(p))

    def end(way):
        rules = [lambda p: normal @ p + 0.2, lambda p: stats.chi2.ppf(0.95, 1) / 2 - value(p)]
        rules = [{"type": "ineq", "fun": rule} for rule in rules]
        return way @ optimize.minimize(lambda p: -way @ p, 0.01 * normal, constraints=rules).x

    expected = [[side * end(side * way) for way in np.eye(dim)] for side in (-1, 1)]
    found = ends(js.fit(fun, js.Box(-50, 50, dim), loss="likelihood", interval=0.95))
    np.testing.assert_allclose(found, expected, atol=3e-3 * np.ptp(expected))


@pytest.mark.parametrize("seed", range(4))
def test_a_likelihood_with_kinks(seed):
    y = np.random.default_rng(seed).normal(1, 2, 200)

    def terms(p, y):
        return jnp.abs(y - p[0]) / p[1] + jnp.log(2 * p[1]) + p[0] ** 2 / 200**2

    box = js.Box([-9, 0.1], [9, 9])
    fit = js.fit(terms, box, args=(y,), loss="likelihood", interval=0.683)
    mu, scale = np.linspace(0, 2, 2001)[:, None], np.linspace(1, 2.2, 2001)
    grid = np.abs(y - mu).sum(1, keepdims=True) / scale + 200 * np.log(2 * scale) + mu**2 / 200
    inside = grid < grid.min() + stats.chi2.ppf(0.683, 1) / 2
    spans = mu[inside.any(1), 0], scale[inside.any(0)]
    np.testing.assert_allclose(ends(fit).T, [span[[0, -1]] for span in spans], atol=3e-3)
    assert fit.x_error[0] == np.inf or fit.x_error[0] < 0.3


def test_a_bin_that_expects_and_holds_nothing_changes_no_end():
    templates, counts = np.array([[5.0, 3, 1, 0], [1, 2, 6, 0]]), np.array([12.0, 9, 20, 0])

    def fitted(bins):
        def terms(p):
            expected = p @ templates[:, :bins]
            return expected - xlogy(counts[:bins], expected)

        return js.fit(terms, js.Box(0.01, 9, 2), loss="likelihood", interval=0.9)

    np.testing.assert_allclose(ends(fitted(4)), ends(fitted(3)), rtol=1e-3)


MANY_EVENTS = """
import jax.numpy as jnp, numpy as np, jaxswarm as js
from jax.scipy.stats import norm
y = np.random.default_rng(0).normal([0, 3], [1, 0.5], (50_000, 2)).ravel()
terms = lambda p: -jnp.log(p[0] * norm.pdf(y, p[1], p[2]) + (1 - p[0]) * norm.pdf(y, p[3], p[4]))
box, x0 = js.Box([0, -1, 0.1, 2, 0.1], [1, 1, 3, 4, 3]), [0.5, 0, 1, 3, 0.5]
fit = js.fit(terms, box, loss="likelihood", interval=0.68, method="lm", x0=x0)
print(np.max((fit.x_high - fit.x_low) / fit.x_error), end=' ')
print(int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1e6)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_intervals_keep_within_the_memory_limit():
    done = python("-c", MANY_EVENTS, env={"JAXSWARM_MEMORY_LIMIT": "3e8", "JAX_PLATFORMS": "cpu"})
    width, gigabytes = map(float, done.stdout.split())
    assert width == pytest.approx(2, abs=0.1) and gigabytes < 1.3


T = np.arange(6.0)


@pytest.mark.parametrize(
    "other",
    [
        {"where": T < 4},
        {"loss": "huber"},
        {"args": (T + 1,)},
        {"space": js.Box(0, 8, 2)},
        {"x0": [1, 1]},
        {"inequality": lambda p, _: p[0] - 1},
        {"equality": lambda p, _: p[0] - 1},
        {"constraints": optimize.NonlinearConstraint(js.host(np.sum, version=1), 0, 2)},
    ],
    ids=lambda other: next(iter(other)),
)
def test_a_checkpoint_refuses_any_other_problem(other, tmp_path):
    def fitted(**changes):
        given = {"space": js.Box(0, 9, 2), "args": (T,), "evaluations": 30, "method": "de"}
        if "constraints" in other:
            given["constraints"] = optimize.NonlinearConstraint(js.host(np.sum, version=1), 0, 9)
        residuals = js.host(lambda p, t: p[0] * t + p[1] - t**2 / 5, version=1)
        return js.fit(residuals, checkpoint=tmp_path / "fit.npz", **given | changes)

    assert fitted().fun == fitted().fun
    with pytest.raises(ValueError, match="another search"):
        fitted(**other)
