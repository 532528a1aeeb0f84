"""From `init` on, each method's whole state equals a plain loop's on the same draws.

No two coefficients are equal, and every pool and memory is short enough to wrap.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log
from oracles import lecture_steps as notes
from oracles import paper_steps as papers
from oracles import tape
from oracles.first_steps import FIRST

import jaxswarm as js

PULLS = {"inertia": 0.6, "cognitive": 1.3, "social": 1.9}
BEES = js.Bees(8, 2, 3, 5, 2, (0.4, 0.05), 2.0)
PERCH = js.PSS(20, 4, 3, 4, 4, 0.7, 1.4)
BASES = ("rand1bin", "best1exp", "rand2exp", "best2bin", "randtobest1bin", "currenttobest1exp")
CASES = [
    (js.PSO(7, **PULLS), notes.pso),
    (js.PSO(7, (0.9, 0.4), (2.5, 0.5), np.linspace(1, 2, 7), "ring", clamp=(0.4, 0.05)), notes.pso),
    (js.PSO(7, 0.95, 1.8, 2.4, constriction=0.9, asynchronous=True), notes.pso),
    *[
        (js.PSO(5, rule, 1.3, 1.9, fuzzy_floor=-25.0), notes.pso)
        for rule in ("linear", "nonlinear", "random", "fuzzy")
    ],
    (BEES, notes.bees),
    (BEES._with(form="notes"), notes.bees),
    (js.ABC(7, limit=2), notes.abc),
    (
        js.ABCAnnealing(7, 0.8, 0.7, None, 0.15, 0.3, 0.4, 1.3, 0.25, (0.2, 0.03), 3),
        notes.abc_annealing,
    ),
    *[  # so few dance that the floor decides who, or that η, β and γ do
        (js.ABCAnnealing(9, 0.8, 0.7, None, 0.15, *dances, (0.2, 0.03)), notes.abc_annealing)
        for dances in ((0.85, 0.1, 0.9, 0.2), (0.2, 0.8, 1.6, 0.3))
    ],
    (js.GWO(7), notes.gwo),
    (js.GWO(7, "quadratic", walls="redraw"), notes.gwo),
    (js.Cat(8, 0.6, 4, True, 0.3, 0.5, 1.7, 0.1), notes.cat),
    (js.Cat(8, 0.4, 3, False, 0.2, 0.34, 0.6, 0.3, subsets="independent"), notes.cat),
    *[
        (
            js.CatRandomized(5, way, 3, (0.3, 0.05), 0.4, 1.6, 0.7, (0.2, 0.8), 1, 2),
            notes.cat_randomized,
        )
        for way in ("forward", "single", "best", "statistical")
    ],
    (PERCH._with(pool=4), papers.perch),
    (js.Bat(12, "attract", (0.2, 1.5), (0.2, 0.9), 0.8, 0.6, 3, "flock", (0.2, 0.05)), papers.bat),
    (js.Bat(12, "repel", (0, 0.7), (0.2, 0.9), 0.7, 0.9, 2, "own", (0.2, 0.05)), papers.bat),
    (js.CAB(14, 4, 0.7, 0.35, (0.1, 0.01), 0.4), papers.cab),
    (js.GSA(7, None, 3.0), papers.gsa),
    (js.GSA(7, 9.0, 2.0, "program"), papers.gsa),
    *[(js.DE(8, strategy, (0.4, 0.9), 0.6), papers.de) for strategy in BASES],
    *[(js.LSHADE(14, 4, 3, 0.3, archive), papers.lshade) for archive in ("ring", "random")],
    (js.LSRTDE(14, 5, 3), papers.lsrtde),
    *[(js.CMAES(9, 0.25, active=active), papers.cmaes) for active in (True, False)],
    (js.CMAES(9, 0.25, diagonal=True), papers.cmaes),
    *[(js.GA(8, 0.7, 0.3, (0.2, 0.02), elitism), papers.ga) for elitism in (True, False)],
]

# An accelerator also computes some points that it then masks, which the oracles do not know.
pytestmark = pytest.mark.usefixtures("x64_in_every_thread", "as_on_a_cpu")


def each_case():
    """The first of each method is among the quick tests."""
    oracles = [oracle for _, oracle in CASES]
    for i, (method, oracle) in enumerate(CASES):
        marks = [pytest.mark.quick] * (oracles.index(oracle) == i)
        yield pytest.param(method, oracle, id=f"{oracle.__name__}-{i}", marks=marks)


@pytest.mark.parametrize(("method", "oracle"), list(each_case()))
def test_a_step(method, oracle):
    # Normal draws are in single precision.
    single = isinstance(method, js.CatRandomized | js.LSHADE | js.LSRTDE | js.CMAES | js.PSO)
    tolerance = 1e-4 if isinstance(method, js.GA) else 1e-5 if single else 1e-7
    tape.compare(method, FIRST[oracle.__name__], oracle, tolerance=tolerance)


@pytest.mark.parametrize("answer", ["seen", "pool"])
def test_perchs_relinking(answer):
    method = PERCH._with(answer=answer, steps=3, relinks=2)
    tape.compare(method, FIRST["perch"], papers.relinking, finish=True)


def bfgs_states(count):
    problem = js.Problem(lambda x: tape.value(x, jnp), js.Box(-50, 50, tape.DIM))
    algorithm = js.BFGS().build(problem, count, x0=tape.CENTRE + np.linspace(-3, 4, 6))
    states, step = [algorithm.init(0)], jax.jit(algorithm.step)
    for _ in range(count):
        states.append(step(states[-1], 0))
    return jax.tree.map(np.array, [state.memory for state in states])


@pytest.mark.quick
def test_bfgs_steps_meet_wolfes_conditions_and_update_by_the_formula():
    states = bfgs_states(8)
    np.testing.assert_array_equal(states[0].inverse_hessian, np.eye(6))
    for old, new in itertools.pairwise(states):
        s, y = (
            new.iterate.point.x - old.iterate.point.x,
            new.iterate.gradient - old.iterate.gradient,
        )
        direction, slope = -old.inverse_hessian @ old.iterate.gradient, old.iterate.gradient @ s
        np.testing.assert_allclose(
            s / np.linalg.norm(s), direction / np.linalg.norm(direction), 1e-6
        )
        assert new.iterate.point.value <= old.iterate.point.value + 1e-4 * slope
        assert abs(new.iterate.gradient @ s) <= -0.9 * slope
        left = np.eye(6) - np.outer(s, y) / (s @ y)
        expected = left @ old.inverse_hessian @ left.T + np.outer(s, s) / (s @ y)
        np.testing.assert_allclose(new.inverse_hessian, expected, 1e-6, 1e-9)


@pytest.mark.quick
def test_multistart_is_one_whole_bfgs_from_x0_and_then_from_new_points():
    def tried(method, **options):
        log = Log(lambda x: np.array([tape.value(point) for point in x]))
        js.solve(log.host, js.Box(tape.LOWER, tape.UPPER), method, x0=np.zeros(6), **options)
        return log.points

    alone = tried(js.BFGS(0.5), iterations=99)
    both = tried(js.Multistart(0.5), iterations=2)
    np.testing.assert_allclose(both[: len(alone)], alone, atol=1e-6)
    assert np.abs(both[len(alone)] - alone).max(axis=1).min() > 0.5
    assert len(tried(js.Multistart(0.5, 2), iterations=1)) == len(tried(js.BFGS(0.5), iterations=2))


@pytest.mark.quick
def test_each_pass_of_a_grid_covers_the_cells_around_the_best_node():
    log = Log(lambda x: np.abs(x[:, 0] - 3.3))
    js.solve(log.host, [(0, 8)], js.Grid(5, passes=3))
    np.testing.assert_allclose(log.points[:, 0], [0, 2, 4, 6, 8, 2, 3, 4, 5, 6, 2, 2.5, 3, 3.5, 4])
