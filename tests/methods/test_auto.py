"""The default method: when it stops, what it compiles, and its plan for an accelerator."""

import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, ROOT, bowl, wider
from scipy import stats

import jaxswarm as js
from jaxswarm.runtime import interpreter, objective

pytestmark = pytest.mark.xdist_group("default solver")


def well(x, centre, width):
    return -jnp.exp(-bowl(x, centre) / (2 * width**2))


TRAPS = {
    "a plateau": lambda x: jnp.minimum(bowl(x) / 0.01 - 2, 0),
    "steps": lambda x: jnp.floor(bowl(x) * 100) - 2,
    "ripples on a large offset": lambda x: 1e4 + jnp.sum(0.1 * (x - 1) ** 2 - jnp.cos(9 * (x - 1))),
}


@pytest.mark.parametrize("trap", TRAPS)
def test_it_is_not_fooled_into_stopping(trap):
    least = -1.95 + 1e4 * ("offset" in trap)
    assert all(js.solve(TRAPS[trap], BOX, key=key).fun < least for key in range(5))


def test_a_narrow_well_beside_a_broad_one_is_seldom_missed():
    """It is the lower one on 0.017% of the box, which 16,384 points miss 6% of the time."""

    def wells(x):
        return well(x, -1.0, 2) + 2 * well(x, np.r_[3.5, -2], 0.06)

    found = [js.solve(wells, BOX, key=key, stop=js.Stop(target=-1.95)).fun for key in range(40)]
    assert np.sum(np.array(found) > -1.95) <= stats.binom.ppf(0.999, 40, 0.06)


def test_it_stops_on_evidence_unless_it_has_a_budget():
    result = js.solve(bowl, BOX)
    assert result.status == js.Status.CONFIRMED and result.runs.evaluations[0] < 20_000 * wider()
    assert "independent searches ended at this value" in result.message and result.fun < 1e-10
    assert js.solve(bowl, BOX, evaluations=160_000).runs.evaluations[0] == 160_000
    with pytest.warns(UserWarning, match="not confirmed"):  # it saw no evidence
        assert js.solve(lambda x: 0 * x[0], BOX).status == js.Status.EVALUATIONS


@pytest.mark.quick
def test_only_searches_that_end_at_the_best_are_evidence():
    at_best, ended = js.solve(TRAPS["ripples on a large offset"], BOX).runs.evidence
    assert 0 < at_best[0] < ended[0] / 2  # of some 200 basins, one is the best


@pytest.mark.quick
def test_the_next_objective_compiles_only_itself(compilations):
    js.solve(bowl, BOX)
    compilations.clear()
    js.solve(lambda x: jnp.sum(jnp.cosh(x - 1.25)), BOX)
    assert len(compilations) == 2  # its values, and its values with their gradients


def test_an_objectives_programs_compile_side_by_side(monkeypatch):
    js.solve(bowl, BOX)
    events = []

    def noted(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *args: events.append(name) or original(*args))

    noted(interpreter, "in_background")
    noted(objective.Objective, "answer")
    js.solve(lambda x: jnp.sum(jnp.sinh(x - 1) ** 2), BOX)
    assert events[:3] == ["in_background", "in_background", "answer"]
    assert events.count("in_background") == 2


def test_a_loop_is_compiled_without_its_gradient(x64):
    def decayed(x):
        return jax.lax.while_loop(lambda s: s[0] < 3, lambda s: (s[0] + 1, s[1] / 2), (0, x))[1]

    result = js.solve(lambda x: bowl(8 * decayed(x)), BOX)
    assert result.fun < 1e-12 and result.status == js.Status.CONFIRMED


def test_an_equality_is_met_to_rounding(x64):
    def fun(x):
        return x[0] * x[3] * jnp.sum(x[:3]) + x[2]

    sides = {"inequality": lambda x: 25 - jnp.prod(x), "equality": lambda x: x @ x - 40}
    for budget in (None, 20_000):
        result = js.solve(fun, js.Box(1, 5, 4), evaluations=budget, **sides)
        assert abs(result.x @ result.x - 40) < 1e-12 and result.violation == 0
        # Hock and Schittkowski's problem 71.
        assert result.fun == pytest.approx(17.0140173, abs=1e-7)


def test_a_narrow_valley_in_a_few_hundred_host_calls():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    valley = js.host(lambda x: 100 + np.sum((np.logspace(0, 3, 5) * (turn @ (x - 1))) ** 2))
    assert js.solve(valley, js.Box(-5, 5, 5), evaluations=250).fun - 100 < 1e-8


def test_a_hundred_variables():
    result = js.solve(lambda x: jnp.arange(1.0, 101) @ (x - 1) ** 2, js.Box(-5, 5, 100))
    assert result.fun < 1e-6 and result.status == js.Status.CONFIRMED


def test_a_tour_on_a_circle():
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 30)
    cities = jnp.exp(1j * angles)

    def length(tour):
        return jnp.sum(jnp.abs(cities[tour] - cities[jnp.roll(tour, 1)]))

    result = js.solve(length, js.Permutation(30), evaluations=100_000)
    assert result.fun == pytest.approx(float(length(np.argsort(angles))), rel=1e-5)
    assert result.fun == pytest.approx(float(length(result.x)), rel=1e-5)


def test_what_the_first_portfolio_stored_goes_on(tmp_path):
    stored = shutil.copytree(ROOT / "tests/stored/version-1/auto", tmp_path / "stored")
    problem = js.suite.get("himmelblau")
    files = [np.load(path) for path in sorted(stored.glob("checkpoint.npz*"))]
    before = [float(file[".runs.state.tally.best.value"][0]) for file in files]
    options = {"evaluations": 3000, "checkpoint": stored / "checkpoint.npz", "history": "best"}
    runs = js.solve(problem.fun, problem.space, runs=2, **options).runs
    assert np.all(runs.fun <= np.array(before)) and runs.evaluations.tolist() == [3000, 3000]

    algorithm = js.Auto().build(problem.problem(), evaluations=400)
    state = algorithm.load(ROOT / "tests/stored/version-1/states/auto.npz")
    stepped = jax.jit(algorithm.step)(state, 0)
    assert stepped.evaluations > state.evaluations > 100 and stepped.best.fun <= state.best.fun

    study = js.Study("auto", "himmelblau", runs=2, evaluations=1000)
    (old,) = js.Table.load(stored / "study").cells
    (new,) = study.run(stored / "study", progress=False).cells
    assert old.contender == "auto (first portfolio)" and not np.array_equal(old.x, new.x)
    assert [c.contender for c in js.Table.load(stored / "study").cells] == ["auto", old.contender]
