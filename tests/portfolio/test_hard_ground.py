"""From their starts to their ends, the descents' whole states equal plain loops' on hard ground."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search, row, watched
from oracles.descents.common import LOWER, UPPER, WIDTH, OtherProbes
from oracles.descents.marquardt import marquardt
from oracles.descents.quasi_newton import START_AGAIN, as_one, quasi_newton
from oracles.descents.sqp import sqp

import jaxswarm as js
from jaxswarm.evaluators.residuals import Residuals
from jaxswarm.kit import Points
from jaxswarm.methods.descents.differenced import quasi_newton as quasi_newton_for
from jaxswarm.methods.descents.marquardt import Marquardt
from jaxswarm.methods.descents.sqp import SQP

COUNT, ROUNDS, T = 40, 50, np.linspace(0, 1, 7)
FIT = {"_evaluator": Residuals.of("linear", 1.0)}

pytestmark = pytest.mark.usefixtures("x64_in_every_thread")


def ground(x, xp=jnp):
    """Many minima, some on walls or at a kink, and a region of NaN."""
    smooth = (x[0] - 1) ** 2 / 9 + (x[1] + 0.3 * x[0] * x[2]) ** 2 + 3 * xp.sin(1.5 * x[0] + x[2])
    return xp.where(
        x[0] < -3, xp.nan, smooth + 30 * xp.maximum(x[0] + x[1] - 5.5, 0) + x[2] ** 2 / 4
    )


def residuals(p):
    found = p[0] * jnp.exp(p[1] * T) + jnp.sin(3 * p[2] * T) - 3 * np.exp(-2 * T) - np.cos(9 * T)
    return jnp.where(p[0] < -3, jnp.nan, found)


def sides(x):
    return jnp.stack([x @ x - 30, jnp.sin(x[0]) - x[2] + 0.5])


def surface(x):
    return x[0] * x[2] + x[1] ** 2 - 3


def rounded(fun, digits):
    return lambda x: jnp.round(fun(x), digits)


# XLA may compute a traced value twice, with different roundings, which differences would magnify.
HOSTED = js.host(lambda x: ground(x, np))
CONSTRAINTS = {"inequality": sides, "equality": surface}
CASES = {  # the strategy, its problem, and how it gets derivatives
    "quasi-Newton": (quasi_newton_for, {"fun": ground, "inequality": sides}, "JAX"),
    "quasi-Newton side by side": (quasi_newton_for, {"fun": HOSTED}, "side by side"),
    "quasi-Newton in turn": (quasi_newton_for, {"fun": ground, "inequality": sides}, "in turn"),
    "quasi-Newton, few digits": (
        quasi_newton_for,
        {"fun": js.host(lambda x: np.round(ground(x, np), 4))},
        "in turn",
    ),
    "Marquardt": (Marquardt, {"fun": residuals, **FIT}, "JAX"),
    "Marquardt side by side": (Marquardt, {"fun": residuals, **FIT}, "side by side"),
    "Marquardt, few digits": (Marquardt, {"fun": rounded(residuals, 6), **FIT}, "in turn"),
    "SQP": (SQP, {"fun": ground, **CONSTRAINTS}, "JAX"),
    "SQP, few digits": (SQP, {"fun": rounded(ground, 6), **CONSTRAINTS}, "in turn"),
}
ORACLES = {quasi_newton_for: quasi_newton, Marquardt: marquardt, SQP: sqp}


def rounds(kind, problem, way):
    search = new_search(box=js.Box(LOWER, UPPER), **problem)
    search.problem = search.problem if way == "JAX" else search.problem.of_values()
    answers, descent = watched(search), kind(search.problem) if kind is quasi_newton_for else kind()

    def one(carry, _):
        search.tally, old = carry
        new = descent.advanced(search, old)
        both = (as_one(state) if kind is quasi_newton_for else state for state in (old, new))
        return (search.tally, new), ((*both, answers), search.best)

    first = descent.begun(search, search.scatter((COUNT,)))
    return jax.lax.scan(one, (search.tally, first), length=ROUNDS)[1]


def differences(found, expected, tolerance=1e-5):
    if jax.tree.structure(found) != jax.tree.structure(expected):
        return ["whether it goes on"]
    pairs = zip(jax.tree.leaves_with_path(found), jax.tree.leaves(expected), strict=True)
    return [
        (path, one, other)
        for (path, one), other in pairs
        if not np.array_equal(one, other)
        and not np.abs(1.0 * one - other).max() <= tolerance * np.abs(other).max() < np.inf
    ]


def shaken(descent, random):
    """With errors in the eleventh digit of its model."""

    def shake(path, leaf):
        is_model = jax.tree_util.keystr(path).endswith(("gradient", "inverse", "hessian"))
        return leaf * random.normal(1, 1e-11, leaf.shape) if is_model else leaf

    return jax.tree.map_with_path(shake, descent)


def is_swayed(oracle, old, given, expected, random):
    others = (oracle(shaken(old, random), *given) for _ in range(4))
    try:
        return any(differences(other, expected, 1e-6) for other in others)
    except OtherProbes:
        return True


def is_sound(*states):
    """Where an estimate is all but singular, or has been, rounding decides the step."""
    inverses = np.array([state.course.curvature.inverse for state in states])
    bends, skew = np.linalg.eigvalsh(inverses), np.abs(inverses - inverses.swapaxes(3, 4))
    blur = np.maximum(1e-10 * bends.max(axis=(0, 3)), 1e6 * skew.max(axis=(0, 3, 4)))
    return bends.min(axis=(0, 3)) >= blur


@pytest.mark.parametrize("case", CASES)
def test_each_round_of_each_descent(case, monkeypatch):
    kind, *problem = CASES[case]
    monkeypatch.setattr(js.Problem, "calls_in_turn", "in turn" in problem)
    descents, best = jax.tree.map(np.asarray, jax.jit(lambda: rounds(kind, *problem))())
    going = descents[0].going
    assert going[0].all() and not going[-1].all() and np.all(going[1:] <= going[:-1])
    if kind is quasi_newton_for:
        going = going & (is_sound(*descents[:2]) | ~descents[0].point.scored)
        assert going.sum() > 0.5 * descents[0].going.sum()
    random, unsteady = np.random.default_rng(0), 0
    for place in map(tuple, np.argwhere(going)):
        old, new, answers = row(descents, place)
        given = answers, row(best, place[0]), getattr(new.course, "resolution", None)
        with np.errstate(all="ignore"):
            expected = ORACLES[kind](old, *given)
            course = new.course
            course = START_AGAIN if kind is quasi_newton_for and not course.here.scored else course
            found = (new.point, *((course, new.trial) if new.going else (None, None)))
            unsteady += bool(differences(found, expected))
            # A large difference is allowed only where rounding sways the plain loop too.
            if wrong := differences(found, expected, 1e-2):
                assert is_swayed(ORACLES[kind], old, given, expected, random), (place, wrong)
    assert unsteady <= 0.01 * going.sum()


def test_sqp_forgets_the_curvature_of_a_steep_wall(optimized):
    """The problem is convex, so each descent can reach the one minimum, where a wall cuts x[0]."""

    def walls(x):
        return 100 + x[0] ** 6 + x[1] ** 4 + x[1] ** 2 + jnp.sum((x[2:] - 1) ** 2)

    with jax.enable_x64(False):
        result = js.solve(walls, js.Box(-30, 30, 5), inequality=lambda x: 1 - x[0], key=0)
    hits, ended = np.ravel(result.runs.evidence)
    assert hits > 0.7 * ended
    assert float(result.fun) == pytest.approx(101)


def test_sqp_takes_a_step_that_raises_the_merit_if_the_steps_shrink_fast():
    @jax.jit
    def takes(step, last_length, length):
        search = new_search(ground, js.Box(LOWER, UPPER), **CONSTRAINTS)
        old = SQP().blank(search)._replace(steps=1, last_length=last_length, length=length)
        old = old._replace(site=old.site._replace(x=jnp.ones(3)))
        return SQP().takes(search, old, Points(1 + step * WIDTH, jnp.ones(()), None), jnp.zeros(3))

    cases = [(9e-3, 1, 1), (11e-3, 1, 1), (9e-4, 2e-3, 1), (11e-4, 2e-3, 1), (9e-3, 1, 0.3)]
    assert [takes(*map(float, case)) for case in cases] == [True, False, True, False, False]
