"""The function that runs is the one that the user wrote."""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, ROOT, bowl
from scipy import optimize

import jaxswarm as js

pandas = pytest.importorskip("pandas")


def traced_value(fun, x, **options):
    return js.Problem(fun, BOX, **options).objective(jnp.asarray(x, float))


@pytest.mark.parametrize(
    ("target", "integer"),
    [
        (lambda k: 3 * 10**-k, 1),
        (lambda n: 1e10 / n**2, 100_000),
        (lambda n: (n << 40) / 2**41, 3),
        (lambda n: 2 if isinstance(n, int) else 0, 3),
        (lambda n: (n > 1) + (n > 2), 3),
    ],
)
def test_integers_keep_pythons_arithmetic(target, integer):
    found = js.solve(lambda x, k: jnp.sum((x - target(k)) ** 2), BOX, "de", args=(integer,))
    np.testing.assert_allclose(found.x, target(integer), atol=1e-3)


def test_another_integer_compiles_nothing(compilations):
    for k in (1, 2, 3):
        compilations.clear()
        found = js.solve(lambda x, k: jnp.sum((x - 3 * 10**-k) ** 2), BOX, "de", args=(k,))
    assert not compilations and found.x[0] == pytest.approx(0.003, abs=1e-5)


def root(x):
    try:
        return math.sqrt(x[0] + 6)
    except Exception:
        return 0.0


@pytest.mark.parametrize(
    "options",
    [{"fun": root}, {"fun": lambda x: bowl(x) + root(x)}, {"fun": bowl, "inequality": root}],
    ids=["all of it", "one term", "a constraint"],
)
def test_a_swallowed_error_points_to_the_host(options):
    for _ in range(2):
        with pytest.raises(TypeError, match=r"js\.host"):
            js.solve(space=BOX, method="de", **options)


@pytest.mark.filterwarnings("error")
def test_an_error_that_is_caught_on_purpose_is_fine():
    def checked(x):
        try:
            assert float(x[0]) < 9
        except jax.errors.ConcretizationTypeError:
            return bowl(x)
        return bowl(x)

    assert traced_value(checked, [1.5, -1.5]) == 1


def test_scipys_constraint_with_a_swallowed_error_runs_on_the_host():
    result = js.solve(bowl, BOX, "de", constraints=optimize.NonlinearConstraint(root, 0, 2))
    np.testing.assert_allclose(result.x, [-2, -2.5], atol=1e-2)


def test_an_output_that_ignores_x_gets_a_warning():
    with pytest.warns(UserWarning, match="the objective does not depend on x"):
        js.Problem(lambda x, y: jnp.sum(y), BOX, args=(np.ones(2),))
    with pytest.warns(UserWarning, match="the inequality does not depend on x"):
        js.Problem(bowl, BOX, inequality=lambda x: -1.0)


def volume(x):
    return np.pi * x[0] ** 2 * x[1]


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": optimize.NonlinearConstraint(lambda x: float(volume(x)), 5e-5, 5e-5)},
        {"equality": js.host(lambda x: volume(x) - 5e-5)},
        {"equality": lambda x: volume(x) - 5e-5, "x0": [1e-3, 1e-3]},
    ],
    ids=["SciPy's", "host", "JAX"],
)
def test_a_tolerance_that_swamps_its_constraint_is_named(options):
    def solve(**more):
        def area(x):
            return 2 * np.pi * x[0] * (x[0] + x[1])

        return js.solve(area, js.Box(1e-3, 0.2, 2), "de", evaluations=4000, **options, **more)

    with pytest.warns(UserWarning, match="equality_tolerance=0.0001"):
        solve(equality_tolerance=1e-4)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert volume(solve().x) == pytest.approx(5e-5, rel=1e-2)


def test_the_manual_says_how_to_keep_a_loops_body_fresh():
    goal = [1.0]

    def body(total, x):
        return total + (x - goal[0]) ** 2, None

    def fun(x):
        return jax.lax.scan(lambda *both: body(*both), 0.0, x)[0]

    for goal[0] in (1.0, 3.0):
        assert traced_value(fun, [0, 0]) == 2 * goal[0] ** 2
    assert "`lax.scan`" in (ROOT / "docs/pipelines.md").read_text().split("compiles again")[1]


def test_a_linear_constraint_is_traced_in_jaxs_precision(monkeypatch):
    shaped, seen = jax.ShapeDtypeStruct, []
    monkeypatch.setattr(
        jax, "eval_shape", lambda _, point: seen.append(point.dtype) or shaped((), float)
    )
    js.Problem(bowl, BOX, constraints=optimize.LinearConstraint([[1, 1]], 2, 2))
    assert seen[0] == np.float32


def test_a_setting_inside_the_objective_makes_another_program():
    def towards_a_draw(partitionable):
        def draw():
            with jax.threefry_partitionable(partitionable):
                return jax.random.uniform(jax.random.key(0), (2,))

        return js.solve(lambda x: bowl(x, draw()), BOX, "de").x, draw()

    for setting in (True, False):
        np.testing.assert_allclose(*towards_a_draw(setting), atol=1e-3)


def test_values_without_an_order_are_refused():
    asker = js.Asker(BOX, js.DE(10), evaluations=100)
    values = [float(bowl(x)) for x in asker.ask()]
    series = pandas.Series(values)
    for wrong in (dict(enumerate(values)), set(values), series.sort_values()):
        with pytest.raises((TypeError, ValueError), match="order"):
            asker.tell(wrong)
    asker.tell(series)
    assert asker.result.fun == min(values)
    sorting = js.host(lambda x: pandas.Series(x[:, 0]).sort_values(), batched=True)
    with pytest.raises(ValueError, match="order"):
        js.solve(sorting, BOX, js.DE(10), evaluations=100)
