"""Against other people's implementations."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize
from scipy.stats import mannwhitneyu

import jaxswarm as js

pytestmark = pytest.mark.usefixtures("x64")
RUNS = 40


@pytest.mark.parametrize(
    ("method", "peer", "options"),
    [
        (js.PSO(20, constriction=1, clamp=0.5), "pso", {"neighb_type": 1}),
        (js.DE(20, mutation=0.8), "de", {"variant": 7, "ftol": 0, "xtol": 0}),
        (js.GWO(20), "gwo", {}),
        (js.ABC(20, limit=1000), "bee_colony", {"limit": 2000}),
    ],
    ids=["pso", "de", "gwo", "abc"],
)
@pytest.mark.parametrize("function", ["sphere", "rastrigin"])
def test_errors_are_like_pygmos(method, peer, options, function):
    pygmo = pytest.importorskip("pygmo")
    problem = js.suite.get(function, 5, shift=True)
    centre, ripple = problem.minimizers[0], 10 * (function == "rastrigin")

    class Peer:
        def fitness(self, x):
            return [np.sum((x - centre) ** 2 + ripple * (1 - np.cos(2 * np.pi * (x - centre))))]

        def get_bounds(self):
            return problem.space.lower, problem.space.upper

    theirs = [
        pygmo.algorithm(getattr(pygmo, peer)(gen=40, seed=seed, **options))
        .evolve(pygmo.population(Peer(), 20, seed=seed))
        .champion_f[0]
        for seed in range(RUNS)
    ]
    ours = js.solve(problem.fun, problem.space, method, runs=RUNS, iterations=40).runs.fun
    # The bounds and the order of updates differ, so the test is of likeness, not identity: neither
    # wins more than 85% of pairs. The sampling error of that share is 0.065.
    wins = mannwhitneyu(ours, theirs).statistic / RUNS**2
    assert 0.15 < wins < 0.85, (np.median(ours), np.median(theirs))


def test_cmaes_needs_as_many_evaluations_as_pycma():
    cma = pytest.importorskip("cma")
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 8)))[0]
    scaled = np.logspace(0, 3, 8)[:, None] * rotation

    def ellipsoid(x):
        return ((scaled @ (x - 1)) ** 2).sum()

    options = {"ftarget": 1e-8, "verbose": -9, "bounds": [-5, 5]}
    theirs = [
        cma.CMAEvolutionStrategy(
            np.random.default_rng(seed).uniform(-4, 4, 8), 2, options | {"seed": seed}
        )
        .optimize(ellipsoid)
        .countevals
        for seed in range(1, 7)
    ]
    runs = js.solve(ellipsoid, js.Box(-5, 5, 8), "cmaes", runs=20, stop=js.Stop(target=1e-8)).runs
    assert np.all(runs.status == js.Status.TARGET)
    # Each run varies by about 7%, so the ratio of the means by about 3.5%.
    assert 0.85 < np.mean(runs.evaluations) / np.mean(theirs) < 1.15


def test_lshade_is_as_good_as_published_runs(optimized):
    # 51 published runs on the shifted, rotated 10-D Rastrigin of CEC 2017 end at 2.91 ± 0.88 after
    # 100,000 evaluations. The mean of 48 has a standard error of 0.14, and our rotation differs.
    problem = js.suite.get("rastrigin", 10)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(10, 10)))[0]
    result = js.solve(lambda x: problem.fun(rotation @ (x - 1.3)), problem.space, "lshade", runs=48)
    assert abs(np.mean(result.runs.fun) - 2.91) < 1


@pytest.mark.parametrize("ripple", [0, 10], ids=["ellipsoid", "rastrigin"])
def test_lsrtde_agrees_in_distribution_with_minionpy(ripple, optimized):
    minionpy = pytest.importorskip("minionpy")
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0] * np.arange(1, 7)

    def fun(x, ripple=ripple, xp=np):
        z = (x - 1.3) @ rotation
        return xp.sum(z**2 + ripple * (1 - xp.cos(2 * np.pi * z)), axis=-1)

    box, options = [(-5, 5)] * 6, {"population_size": 60, "memory_size": 5, "convergence_tol": 0}
    given = {"x0": None, "bounds": box, "algo": "LSRTDE", "maxevals": 4000, "options": options}
    theirs = [
        minionpy.Minimizer(lambda x: fun(np.array(x)).tolist(), seed=seed, **given).optimize().fun
        for seed in range(100)
    ]
    given = {"args": (float(ripple),), "runs": 100, "evaluations": 4000}
    ours = js.solve(lambda x, ripple: fun(x, ripple, jnp), box, js.LSRTDE(60), **given).runs.fun
    assert mannwhitneyu(ours, theirs).pvalue > 1e-3, (np.median(ours), np.median(theirs))


def test_bfgs_is_as_quick_as_scipys():
    problem, start = js.suite.get("rosenbrock", 2), np.array([-1.2, 1])
    theirs = optimize.minimize(optimize.rosen, start, jac=optimize.rosen_der, tol=1e-6)
    ours = js.solve(problem.fun, problem.space, "bfgs", x0=start)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)
    assert ours.status == js.Status.CONVERGED
    assert ours.runs.iterations[0] < 1.5 * theirs.nit
