"""The local searches' models and steps against their formulas, and where they begin."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import changed, flat, new_search
from scipy import optimize

import jaxswarm as js
from jaxswarm.auto.evidence import Evidence
from jaxswarm.auto.strategies import chains
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.core.derivatives.batched import Differentiated
from jaxswarm.core.derivatives.kinds import Quadratic
from jaxswarm.core.derivatives.scaling import Scaling
from jaxswarm.fitting.marquardt import Marquardt
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.methods.local.solvers import inverse_hessian
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.methods.local.solvers.sqp import SQP

pytestmark = pytest.mark.usefixtures("x64")
ROOT = np.random.default_rng(0).normal(size=(3, 3))
BENDS, CENTRE = ROOT @ ROOT.T + np.eye(3), np.array([1.0, -2, 0.5])
LOWER, UPPER = np.array([-4.0, -6, -1]), np.array([6.0, 2, 4])
BOX, WIDTH = js.Box(LOWER, UPPER), UPPER - LOWER


def bowl(x):
    return (x - CENTRE) @ BENDS @ (x - CENTRE) / 2


def bfgs(inverse, step, change):
    left = np.eye(len(step)) - np.outer(step, change) / (step @ change)
    return left @ inverse @ left.T + np.outer(step, step) / (step @ change)


@pytest.mark.parametrize("dim", [40, 41], ids=["BFGS", "L-BFGS"])
def test_the_curvature_is_the_textbooks(dim):
    random = np.random.default_rng(0)
    steps, vector = random.normal(size=(8, dim)), random.normal(size=dim)
    changes = steps * random.uniform(1, 9, dim)

    @jax.jit
    def product(steps, changes):
        estimate = (
            inverse_hessian.empty_estimate(jnp.zeros(dim)).updated(vector, vector).restarted()
        )
        forgotten = estimate.times(vector)
        for step, change in zip(steps, changes, strict=True):
            estimate = estimate.updated(step, change)
        return forgotten, estimate.times(vector)

    first, kept = (1e4, 8) if dim == 40 else (1, 6)
    inverse = np.eye(dim) * (
        first if dim == 40 else steps[-1] @ changes[-1] / np.sum(changes[-1] ** 2)
    )
    for step, change in zip(steps[-kept:], changes[-kept:], strict=True):
        inverse = bfgs(inverse, step, change)
    np.testing.assert_allclose(product(steps, changes), [first * vector, inverse @ vector], 1e-8)


def path(solver, start, count, **problem):
    """One solver's state before each round."""

    def run():
        search = new_search(box=BOX, **problem)

        def one(carry, _):
            search.tally = carry[0]
            new = solver.step(search, carry[1])
            return (search.tally, new), jax.tree.map(lambda a: a[0], carry[1])

        first = solver.init(search, jnp.asarray(start, float)[None])
        return jax.lax.scan(one, (search.tally, first), length=count)[1]

    return jax.tree.map(np.asarray, jax.jit(run)())


@pytest.mark.quick
def test_quasi_newton_steps_on_a_bowl():
    runs = path(QuasiNewton(), [2, -1, 1], 30, fun=bowl)
    aims, inside, state = (
        runs.trial / WIDTH,
        np.clip(runs.trial, LOWER, UPPER),
        runs.state,
    )
    x, gradients = inside / WIDTH, (inside - CENTRE) @ BENDS * WIDTH
    np.testing.assert_allclose(x[1] - x[0], -0.1 * gradients[0] / np.abs(gradients[0]).max())
    unit, inverse, here = np.abs(gradients[0]).max(), 1e4 * np.eye(3), 0
    for turn in range(1, 6):
        step, rise = x[turn] - x[here], bowl(inside[turn]) - bowl(inside[here])
        if rise < 0:
            inverse, here = bfgs(inverse, step, (gradients[turn] - gradients[here]) / unit), turn
            wanted = -inverse @ gradients[turn] / unit
            wanted *= min(state.line.radius[turn + 1] / np.abs(wanted).max(), 1)
            assert state.line.radius[turn + 1] >= min(4 * np.abs(step).max(), 1) - 1e-12
        else:  # to the minimizer of the parabola, but at least half of the way back
            slope = gradients[here] @ step
            wanted = (aims[turn] - x[here]) * np.clip(-slope / (2 * (rise - slope)), 0.02, 0.5)
        np.testing.assert_allclose(aims[turn + 1], x[here] + wanted, 1e-6)
    assert runs.active[:6].all() and not runs.active[-1] and runs.best.value[-1] < 1e-25


def test_marquardt_keeps_its_pace_along_a_narrow_curved_valley():
    def residuals(p):
        return jnp.stack([1e4 * (p[1] + jnp.exp(p[0] / 4)), p[0] - 5, p[2]])

    runs = path(
        Marquardt(), [-3, -1, 1], 150, fun=residuals, _evaluator=Residuals.of("linear", 1.0)
    )
    assert runs.best.value[-1] < 1e-12


@pytest.mark.quick
def test_marquardts_steps():
    t = np.linspace(0, 1, 7)

    def residuals(p, xp=jnp):
        return p[0] * xp.exp(p[1] * t) + p[2] * t - np.exp(-2 * t) - 0.5 * t

    runs = path(Marquardt(), [4, 1, 3], 40, fun=residuals, _evaluator=Residuals.of("linear", 1.0))
    scales = np.zeros(3)
    for turn, x in enumerate(runs.trial[:4]):
        rows = optimize.approx_fprime(x, residuals, 1e-8, np) * WIDTH
        gradient, hessian = 2 * rows.T @ residuals(x, np), 2 * rows.T @ rows
        scales = np.maximum(np.diag(hessian), scales / 2)
        room = np.where(gradient < 0, UPPER - x, x - LOWER) / WIDTH
        step = np.linalg.solve(
            hessian + np.diag(scales / 5**turn + abs(gradient) / room), -gradient
        )
        np.testing.assert_allclose(runs.trial[turn + 1], x + step * WIDTH, 1e-5)
    assert not runs.active[-1] and runs.best.value[-1] < 1e-25


def test_a_rise_that_led_back_to_the_record_is_not_taken_again():
    """Among rounding errors, the steps from two neighbours can lead to each other."""
    search, solver = new_search(bowl, BOX), Marquardt()
    state, model = solver.initial_state(search), Quadratic(jnp.ones(3), jnp.eye(3))
    start, low, high = (
        js.kit.Points(jnp.full(3, x), jnp.asarray(value), None)
        for x, value in ((0.0, 9.0), (0.1, 1.0), (0.2, 2.0))
    )
    for point in (start, low, high, low):
        state = solver.update(search, state, Differentiated(point, model, True, point), 0.0)[0]
        assert state.value == point.value
    assert not solver.accepts(search, state, high)


@pytest.mark.quick
def test_sqps_steps_solve_their_models_and_learn_the_lagrangian():
    def ball(x):
        return x @ x - 4

    def plane(x):
        return x.sum() - 0.5

    runs = path(SQP(), [2, -1, 1], 30, fun=bowl, inequality=ball, equality=plane)
    state, x = runs.state, runs.trial
    first = np.abs((x[0] - CENTRE) @ BENDS * WIDTH).max() / 0.5
    np.testing.assert_allclose(state.hessian[1], first * np.eye(3))
    for turn in range(3):
        at, hessian = state.iterate.x[turn + 1], state.hessian[turn + 1] / np.outer(WIDTH, WIDTH)
        sides = [
            optimize.LinearConstraint(2 * at, ub=-ball(at)),
            optimize.LinearConstraint(np.ones(3), -plane(at), -plane(at)),
        ]
        model = lambda d, at=at, h=hessian: (at - CENTRE) @ BENDS @ d + d @ h @ d / 2  # noqa: E731
        step = optimize.minimize(model, np.zeros(3), method="SLSQP", constraints=sides, tol=1e-14).x
        np.testing.assert_allclose(x[turn + 1], at + state.length[turn + 1] * step, atol=1e-5)
    step = x[1] - x[0]
    change = (BENDS @ step + 2 * state.multipliers[1, 0] * step) * WIDTH
    np.testing.assert_allclose(state.hessian[2] @ (step / WIDTH), change, 1e-6)
    sides = [optimize.NonlinearConstraint(ball, -9, 0), optimize.NonlinearConstraint(plane, 0, 0)]
    least = optimize.minimize(bowl, x[0], method="SLSQP", constraints=sides, tol=1e-14).fun
    assert not runs.active[-1] and runs.best.value[-1] == pytest.approx(least, rel=1e-9)


def test_local_searches_that_have_ended_begin_again():
    @jax.jit
    def reviewed(found_elsewhere):
        search, strategy = new_search(bowl, BOX), LocalSearches(QuasiNewton(), 2000)
        state = strategy.start(search, None, 0)
        ends = search.evaluate(state.slots.runs.trial)
        first = search.unscored(ends.x).put(0, ends[0])
        search.evaluate(jnp.asarray(CENTRE)[None], found_elsewhere)
        state = changed(state, best=ends, first=first, active=jnp.arange(2000) >= 1800)
        search.scaling = Scaling(jnp.full(3, jnp.inf), 0, multiscale=0)
        new, ends = strategy.review(search, state, Evidence.empty(search, 1).tolerances(search))
        return flat(state), flat(new), ends, search.best.x

    old, new, ends, best = jax.tree.map(np.asarray, reviewed(True))
    # The last eighth are multiscale starts.
    assert (
        np.flatnonzero(ends.independent & ends.ended).tolist() == [*range(1, 1750)]
        and ends.refining
    )
    np.testing.assert_array_equal(new.trial[1800:], old.trial[1800:])
    assert new.active.all() and np.flatnonzero(new.best.scored).tolist() == [*range(1800, 2000)]
    assert np.flatnonzero(new.adopted).tolist() == [0] and np.array_equal(new.trial[0], best)
    hops = np.abs(new.trial - best)[1:1800][~new.independent[1:1800]] / WIDTH
    assert len(hops) / 1800 == pytest.approx(0.25, abs=0.04)  # four errors
    assert 0.6 < np.mean(hops > 0) < 0.85 and np.all(hops.max(axis=1) > 0)
    assert 0.02 < np.median(hops[hops > 0]) < 0.05 and hops.max() < 0.6
    _, new, ends, _ = reviewed(False)
    assert not np.any(new.adopted)


def test_a_chain_changes_an_integer_or_two_and_keeps_what_is_better():
    @jax.jit
    def linked():
        box = js.Box(0, 9, 3, integer=[True, True, False])
        search = new_search(jnp.sum, box, inequality=lambda x: -x[0])
        start = search.evaluate(jnp.broadcast_to(jnp.array([0, 4, 2.5]), (1000, 3)))
        chain, going = chains.Chains.starting(search, start.x), []
        for _ in range(9):
            chain = chain.after(start, jnp.arange(1000) > 0)
            going.append(chain.go_on(search)[:2])
        chain = chain._replace(best=start)
        return search.problem.encoding.values(chain.next_starts(search)), going

    x, going = linked()
    assert np.array(going).T.tolist() == [[False] * 9, [True] * 8 + [False]]
    found, counts = np.unique(x, axis=0, return_counts=True)
    assert found[:, :2].tolist() == [[0, 3], [0, 5], [1, 3], [1, 4], [1, 5]] and np.all(
        found[:, 2] == 2.5
    )
    np.testing.assert_allclose(counts / 1000, np.array([3, 3, 2, 6, 2]) / 16, atol=0.06)


@pytest.mark.parametrize(
    ("box", "hops"),
    [
        (js.Box(0, 9, 10), False),
        (js.Box(0, 9, 11), True),
        (js.Box(0, 9, 2, integer=[True, False]), True),
    ],
)
def test_every_start_of_a_fit_in_few_real_parameters_is_evidence(box, hops):
    @jax.jit
    def independent():
        search = new_search(lambda x: x - 1, box, _evaluator=Residuals.of("linear", 1.0))
        strategy = search.algorithm.method.recipe(search.problem).entries["local"].strategy
        state = strategy.start(search, None, 0)
        state = changed(state, best=search.evaluate(flat(state).trial), active=~flat(state).active)
        tolerances = Evidence.empty(search, 1).tolerances(search)
        return strategy.review(search, state, tolerances)[0].slots.independent

    assert np.all(independent()) != hops
