"""Each strategy alone, where no other can hide its failure, beside another's version of it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxswarm as js
from jaxswarm.auto.default import Sizes
from jaxswarm.fitting.default import AutoFit

pytestmark = pytest.mark.usefixtures("x64")
RUNS = 12
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]


class OneAtATime:
    """One search of one strategy at a time, and a round in each iteration."""

    def _sizes(self, problem):
        return Sizes(width=24, local=1, rounds=1)

    def _shares(self, problem):
        return {self.strategy: 1}


class Alone(OneAtATime, js.Auto):
    strategy: str = "local"


class FitAlone(OneAtATime, AutoFit):
    strategy: str = "local"


def spent(strategy, fun, box, budget, target=1e-8, runs=RUNS, **options):
    """Each run's evaluations until the target, or infinity."""
    stop = js.Stop(target=target)
    found = js.solve(
        fun, box, Alone(strategy=strategy), runs=runs, evaluations=budget, stop=stop, **options
    )
    return np.where(found.runs.status == js.Status.TARGET, found.runs.evaluations, np.inf)


def spent_by(search, fun, box, target=1e-8):
    """The same for one of SciPy's searches, which is started again until it gets there."""
    random, values = np.random.default_rng(0), []

    def counted(x):
        values.append(fun(x))
        return values[-1]

    def run():
        values.clear()
        while min(values, default=np.inf) > target:
            search(
                counted, random.uniform(box.lower, box.upper), optimize.Bounds(box.lower, box.upper)
            )
        return 1 + np.argmax(np.array(values) <= target)

    return [run() for _ in range(RUNS)]


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def ellipsoid(x):
    return ((np.logspace(0, 2, 5) * (TURN @ (x - 1))) ** 2).sum()


def rastrigin(x):
    return jnp.sum((x - 1.3) ** 2 + 10 - 10 * jnp.cos(2 * np.pi * (x - 1.3)))


# In these comparisons a run varies by about a third, and so a ratio of medians by a sixth.
@pytest.mark.parametrize("dim", [3, 45], ids=["BFGS", "L-BFGS"])
def test_local_searches_are_as_quick_as_scipys(dim):
    box = js.Box(-2, np.r_[0.5, np.full(dim - 1, 2)])  # with the minimizer on a bound
    start = np.full(dim, 0.1)
    options = {"method": "L-BFGS-B", "jac": optimize.rosen_der, "options": {"ftol": 0, "gtol": 0}}

    def search(fun, start, bounds):
        return optimize.minimize(fun, start, bounds=bounds, **options).fun

    target = search(rosenbrock, start, optimize.Bounds(box.lower, box.upper)) + 1e-7
    ours = spent("local", rosenbrock, box, 3000, target)
    assert np.median(ours) < 1.5 * np.median(spent_by(search, rosenbrock, box, target))


@pytest.mark.parametrize("batched", [False, True], ids=["in turn", "side by side"])
def test_local_searches_by_differences_are_as_quick_as_scipys(batched):
    def search(fun, start, bounds):
        optimize.minimize(fun, start, bounds=bounds, method="SLSQP", tol=1e-14)

    box = js.Box(-5, 5, 5)
    ours = spent("local", opaque if batched else js.host(ellipsoid), box, 2000)
    assert np.median(ours) < 1.5 * np.median(spent_by(search, ellipsoid, box)) * (1 + batched)


def opaque(x):
    """In a loop, through which the local searches take no derivatives."""
    return ellipsoid(jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (1, s[1]), (0, x))[1])


def test_marquardt_is_as_quick_as_scipys():
    t, box = np.linspace(0, 4, 20), js.Box(0, [10, 5, 5])

    def residuals(p, xp=jnp):
        return p[0] * xp.exp(-p[1] * t) + p[2] - 3 * np.exp(-1.5 * t) - 1

    def search(fun, start, bounds):
        optimize.least_squares(
            lambda p: (fun(p), residuals(p, np))[1],
            start,
            lambda p: optimize.approx_fprime(p, residuals, 1e-8, np),
            bounds,
        )

    stop = js.Stop(target=1e-8)
    ours = js.fit(residuals, box, method=FitAlone(), runs=RUNS, evaluations=200, stop=stop).runs
    theirs = spent_by(search, lambda p: np.sum(residuals(p, np) ** 2), box)
    assert np.median(ours.evaluations) < 1.5 * np.median(theirs) and ours.fun.max() <= 1e-8


def test_sqp_is_as_quick_as_scipys():
    def cost(x):  # Hock and Schittkowski's problem 71
        return x[0] * x[3] * x[:3].sum() + x[2]

    sides = {"inequality": lambda x: 25 - x.prod(), "equality": lambda x: x @ x - 40}
    theirs = [
        {"type": "ineq", "fun": lambda x: -sides["inequality"](x)},
        {"type": "eq", "fun": sides["equality"]},
    ]
    starts, steps, total = np.random.default_rng(0).uniform(1, 5, (60, 4)), 0, 0
    for start in starts:
        end = optimize.minimize(cost, start, bounds=[(1, 5)] * 4, constraints=theirs, tol=1e-15)
        steps, total = steps + end.nit, total + (end.fun < 17.01402)
    ours = spent("local", cost, js.Box(1, 5, 4), 1000, 17.01402, **sides)
    assert np.mean(ours) < 2 * steps / total


@pytest.mark.parametrize(("strategy", "size"), [("small_cmaes", 24), ("large_cmaes", 18)])
def test_gaussians_are_as_quick_as_the_named_method(strategy, size):
    """That is compared with pycma."""
    box, stop, method = js.Box(-5, 5, 5), js.Stop(target=1e-8), js.CMAES(size)
    theirs = js.solve(ellipsoid, box, method, runs=RUNS, stop=stop).runs.evaluations
    assert np.median(spent(strategy, ellipsoid, box, 20_000)) < 1.3 * np.median(theirs)


@pytest.mark.parametrize(("strategy", "budget"), [("coordinates", 6000), ("islands", 30_000)])
def test_a_rugged_function_whose_variables_separate(strategy, budget):
    assert np.mean(spent(strategy, rastrigin, js.Box(-5, 5, 4), budget, 1e-6) < np.inf) > 0.8


def test_the_shrinking_population_sees_through_ripples(optimized):
    """It is as good as the named method, which is compared with minionpy."""
    box, given = js.Box(-5, 5, 5), {"runs": RUNS, "evaluations": 8000}
    ours, theirs = (
        js.solve(lambda x: rastrigin(TURN @ x), box, method, **given).runs.fun
        for method in (Alone(strategy="lsrtde"), js.LSRTDE(20, 8))
    )
    assert np.mean(ours) < np.mean(theirs) + 3 * np.std(theirs) * (2 / RUNS) ** 0.5
