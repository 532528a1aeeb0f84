"""Everything that `solve` offers, with each method."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from helpers import BOX

import jaxswarm as js

SPACE = js.Box(
    {"count": 0, "rate": 1e-6, "weights": [-2, -2]},
    {"count": 6, "rate": 1.0, "weights": [2, 2]},
    integer={"count": True},
    log={"rate": True},
)


def profit(x, scale, _):
    whole = jnp.where(x["count"] == jnp.round(x["count"]), 0, 1e9)  # would be found, if reachable
    miss = (x["count"] - 2.4) ** 2 + (jnp.log10(x["rate"]) + 4) ** 2 + jnp.sum(x["weights"] ** 2)
    return whole - scale * miss


def designed(name, x0, least_count=0.0, scale=1.0):
    return js.solve(
        profit,
        SPACE,
        name,
        args=(scale, least_count),
        maximize=True,
        inequality=lambda x, _, least: [x["weights"][0] - 0.5, least - x["count"]],
        equality=lambda x, *_: jnp.sum(x["weights"]) - 2,
        x0=x0,
        runs=3,
        evaluations=6000,
        history="best",
        stop=js.Stop(target=-2.661 * scale),
    )


def test_a_nested_mixed_constrained_maximum(name):
    # The optimum is count 2, rate 1e-4 and weights (0.5, 1.5), with the value -2.66.
    start = {"count": 2, "rate": 0.1, "weights": [0.2, 1.8]}
    for scale in (1.0, 1e20):  # no penalty could suit both
        result = designed(name, start, scale=scale)
        assert np.all(result.runs.success) and np.all(result.runs.violation == 0)
        assert result.x["count"] == 2 and result.x["weights"][0] <= 0.5
        assert abs(result.x["weights"].sum() - 2) <= 1e-4
        # BFGS knows a constraint only as a bound, and stops where it first meets it.
        assert (-12.4 if name == "bfgs" else -2.9) < result.fun / scale < -2.659
        best = np.asarray(result.runs.history.best)
        assert np.all(np.diff(best) >= 0) and np.all(best[:, -1] == result.runs.fun)
        on_target = np.asarray(result.runs.fun) >= np.float32(-2.661 * scale)
        np.testing.assert_array_equal(result.runs.status == js.Status.TARGET, on_target)

    optimum = {"count": 2, "rate": 1e-4, "weights": [0.5, 1.5]}
    at_once = designed(name, optimum)
    assert np.all(at_once.runs.iterations == 0) and np.all(at_once.runs.fun > -2.6601)

    impossible = designed(name, start, least_count=8.0)
    assert impossible.status == js.Status.INFEASIBLE and not impossible.success
    assert name == "bfgs" or abs(impossible.violation - 2) < 0.01  # it cannot move an integer


def test_the_lecture_tour(name):
    distance = jnp.array([[0, 10, 15, 20], [10, 0, 35, 25], [15, 35, 0, 30], [20, 25, 30, 0]])

    def length(tour):
        return distance[tour, jnp.roll(tour, 1)].sum()

    result = js.solve(length, js.Permutation(4), name, runs=12, evaluations=300)
    assert result.fun == 80
    assert np.all(np.sort(result.runs.x) == np.arange(4))


def test_nine_cities_against_brute_force():
    cities = np.random.default_rng(0).random((9, 2))
    distance = np.linalg.norm(cities[:, None] - cities, axis=2)
    tours = np.array([(0, *rest) for rest in itertools.permutations(range(1, 9))])
    shortest = distance[tours, np.roll(tours, 1, axis=1)].sum(axis=1).min()
    table = jnp.asarray(distance)
    for method in ("auto", "de"):
        result = js.solve(
            lambda t: table[t, jnp.roll(t, 1)].sum(), js.Permutation(9), method, runs=4
        )
        np.testing.assert_allclose(result.fun, shortest, rtol=1e-6)


def test_a_saved_state_resumes_identically(name, tmp_path):
    algorithm = js.METHODS[name]().build(js.Problem(js.suite.get("himmelblau").fun, BOX), 8)
    step = jax.jit(algorithm.step)
    straight = resumed = jax.jit(algorithm.init)(0)
    for iteration in range(8):
        straight, resumed = step(straight, iteration), step(resumed, iteration)
        if iteration == 3:
            algorithm.save(tmp_path / "state.npz", resumed)
            resumed = algorithm.load(tmp_path / "state.npz")
    jax.tree.map(np.testing.assert_array_equal, straight, resumed)
