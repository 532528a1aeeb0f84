"""The parts of the default for several objectives, against plain loops and its own rules."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import row
from oracles import breeding as plain
from scipy.special import logsumexp

import jaxswarm as js
from jaxswarm.core.evaluation import Tally
from jaxswarm.multiobjective import evolution
from jaxswarm.multiobjective.candidates import Candidates
from jaxswarm.multiobjective.default import AutoPareto
from jaxswarm.multiobjective.objectives import Objectives
from jaxswarm.multiobjective.scalarization import Scalarization, Scalarized
from jaxswarm.numerics.random import Draws

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("front auto")]
LIMITS = np.array([-1.0, -2, 0]), np.array([2.0, 3, 1])


def three_bowls(x, xp=jnp):
    return xp.sum((x[..., None, :] - np.eye(3)) ** 2, axis=-1) * np.array([1, 5, 0.1])


def built(budget=4000, fun=three_bowls, space=None, points=9, **options):
    goals = Objectives.of(False, points)
    problem = js.Problem(fun, space or js.Box(*LIMITS), _evaluator=goals, **options)
    return AutoPareto().build(problem, evaluations=budget)


def new_search(key=0, **given):
    algorithm, draws = built(**given), Draws.from_key(key, np.dtype(float))
    return js.kit.Search(algorithm, Tally.empty(algorithm.problem), jnp.int32(0), None, draws)


@pytest.mark.quick
def test_each_generation_is_a_plain_loops():
    @jax.jit
    def generation(key, stock, size):
        search = new_search(key, inequality=lambda x: x[0] - 1.2)
        x, origins = evolution.children(search, stock, 40, jnp.asarray(False))
        born, some = Candidates.at(search, x), origins._replace(move=origins.move.at[:3].set(-1))
        return (x, *origins), born, some, evolution.survivors(stock, born, some, size)

    x = np.random.default_rng(0).uniform(*LIMITS, (24, 3))
    stock = evolution.Population.of(Candidates(x, three_bowls(x, np), np.repeat([0, np.inf], 12)))
    np.testing.assert_allclose(stock.strides, 0.35 / 2 ** np.arange(6), 1e-6)
    assert not np.any(stock.merit)
    stock = jax.tree.map(np.array, stock._replace(merit=np.linspace(0.01, 0.02, 10)))
    for key, size in enumerate([20, 20, 21, 22, 23, 24, 24, 24]):
        made, born, origins, new = jax.tree.map(np.array, generation(key, stock, size))
        expected = plain.children(stock, 40, LIMITS, Draws.from_key(key, np.dtype(float)))
        for one, other in zip(made, expected, strict=True):
            np.testing.assert_allclose(one, other, atol=1e-5)  # powers are single
        found = new.members.x[new.members.violation < np.inf], new.merit, new.strides
        for one, other in zip(found, plain.survivors(stock, born, origins, size), strict=True):
            np.testing.assert_allclose(one, other)
        stock = new


def test_a_scalarization_and_its_gradient():
    weights, anchor, scale = np.random.default_rng(0).uniform(0.5, 2, (3, 2, 3))
    scalarization, x = (
        Scalarization(weights, anchor, 90 * scale, np.array([True, False])),
        LIMITS[1] / [[2], [3]],
    )

    @jax.jit
    def found(x):
        search = Scalarized(new_search(), scalarization)
        return search.evaluate(x).value, *search.differentiate(x)

    def expected(x):
        rises = (three_bowls(x, np) - anchor) / scalarization.scale
        return np.array([weights[0] @ rises[0], 0.03 * logsumexp(rises[1] / 0.03)])

    values, points, gradient = found(x)
    np.testing.assert_allclose([values, points.value], [expected(x)] * 2)
    slopes = [(expected(x + h) - expected(x - h)) / 2e-5 for h in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(gradient.T, slopes, atol=1e-8)


def looping(x):
    return three_bowls(jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (1, s[1]), (0, x))[1])


@pytest.mark.parametrize(
    ("given", "sizes"),
    [  # the children in a generation, the room for members, and the local searches
        ({}, (24, 100, 24)),
        ({"budget": 500, "points": 150}, (8, 150, 8)),
        ({"budget": 99, "points": 999}, (6, 999, 6)),
        ({"budget": 99, "fun": lambda x: x[0] * jnp.arange(8)}, (9, 100, 9)),
        ({"budget": 512, "fun": looping}, (16, 100, 4)),
        ({"budget": 511, "fun": looping}, (8, 100, None)),
        ({"inequality": jnp.sum}, (24, 100, None)),
        ({"space": js.Box(0, 9, 3, integer=True)}, (24, 100, None)),
        ({"space": js.Box(0, 9, 3, integer=[True, False, False])}, (24, 100, 24)),
    ],
)
def test_its_sizes(given, sizes):
    memory = jax.eval_shape(built(**given).init, 0).memory
    runs = memory.local and jax.eval_shape(lambda d: d.open()[0].active, memory.local).size
    assert (len(memory.arrivals.x), len(memory.members.x), runs) == sizes


def test_its_default_budget():
    problems = [js.Problem(jnp.sum, js.Box(0, 1, dim)) for dim in (1, 3, 60)]
    problems.append(js.Problem(js.host(np.sum), js.Box(0, 1, 3)))
    budgets = [AutoPareto().default_budget(problem)[1] for problem in problems]
    assert budgets == [12_000, 13_000, 60_000, 3000]


def test_local_searches_open_and_polish_while_the_population_grows():
    def valleys(x):  # whose local searches are long
        return three_bowls(x) + 1e4 * (x[1] - x[0] ** 2) ** 2

    algorithm = built(6000, valleys, points=400)

    def one(state, key):
        after = algorithm.step(state, key)
        seen = [s.memory._replace(local=s.memory.local.open()) for s in (state, after)]
        return after, (state.evaluations, after.evaluations, *seen)

    turns = jax.jit(lambda: jax.lax.scan(one, algorithm.init(1), jnp.arange(25))[1])()
    turns, kinds = jax.tree.map(np.asarray, turns), ""
    for turn in np.flatnonzero(turns[1] < 6000):
        before, spent, old, new = row(turns, turn)
        (runs, scalarization), alive = new.local, new.members.violation == 0
        opening = old.is_opening and before < 1200
        if (turn > 0 if opening else turn % 4 == 0) and before < 5400:
            kinds += "o" if opening else "p"
            np.testing.assert_array_equal(
                [new.arrivals.x, new.members.x[:24]], [runs.best.x, old.members.x[:24]]
            )
            assert np.all(scalarization.is_sum == opening) and new.is_opening == (
                opening and runs.active.any()
            )
            values = old.members.values[alive]
            if opening and turn > 1:
                np.testing.assert_array_equal(scalarization.weights, old.local[1].weights)
                continue
            np.testing.assert_allclose(
                scalarization.weights[:4], np.r_[np.eye(3) + 1e-6, np.ones((1, 3))]
            )
            np.testing.assert_allclose(scalarization.scale[0], np.ptp(values, axis=0))
            best = np.min(scalarization.weights @ (values / scalarization.scale[0]).T, axis=1)
            assert np.all(runs.best.value <= best * (1 + 1e-12)) or not opening
            assert (
                np.isin(scalarization.anchor, 0 if opening else values).all()
                and scalarization.weights.min() > 0
            )
        else:
            kinds += "b"
            assert spent - before == 240 and not np.any(new.arrivals.scored)
            assert alive.sum() == min(64 + round(400 * (spent - 24) / 4800), 400) or before > 1200
            arrived = np.isin(old.arrivals.x[old.arrivals.value < np.inf, 0], new.members.x)
            assert arrived.any() or not len(arrived)
    assert kinds.startswith("boo") and "pbbbp" in kinds and kinds.endswith("bb")


@pytest.mark.quick
def test_on_the_host_an_iteration_is_four_generations():
    spent = []

    def noted(front):
        spent.append(front.runs.evaluations[0])
        return True

    host = js.host(lambda x: three_bowls(x, np), batched=True)
    js.pareto(host, js.Box(*LIMITS), evaluations=300, callback=noted)
    assert spent == [8 + 4 * 8]
