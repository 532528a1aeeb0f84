"""Fronts under narrow constraints, in small spaces, and from stored runs."""

import itertools

import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxswarm as js

pytestmark = pytest.mark.xdist_group("hard fronts")
BOX = js.Box(-5, 5, 3)


def two_bowls(x):
    return x @ x, ((x - np.array([1, 1, 0])) ** 2).sum()


def test_a_host_equality_does_not_freeze_the_front_where_it_is_first_met(optimized):
    for key in range(6):
        front = js.pareto(two_bowls, BOX, equality=js.host(lambda x: x[0] - x[2]), key=key)
        np.testing.assert_allclose(front.fun.min(axis=0), [0, 0.5], atol=0.02)


def test_a_front_along_a_narrow_band_keeps_up_with_nsga2(optimized):
    problem = pytest.importorskip("pymoo.problems").get_problem("mw3")
    from pymoo.algorithms.moo.nsga2 import NSGA2
    from pymoo.optimize import minimize

    fun, side = (
        js.host(lambda x, part=part: problem.evaluate(x, return_values_of=[part]), batched=True)
        for part in "FG"
    )
    box, options = js.Box(*problem.bounds()), {"inequality": side, "evaluations": 10_000}
    ours = [js.pareto(fun, box, key=key, **options).fun for key in range(3)]
    theirs = [minimize(problem, NSGA2(100), ("n_evals", 10_000), seed=s).F for s in range(3)]
    volumes = [
        [moocore.hypervolume(np.asarray(f), [1.1, 1.1]) for f in own] for own in (ours, theirs)
    ]
    assert np.mean(volumes[0]) > 0.95 * np.mean(volumes[1])


def test_an_equality_in_small_units_gets_a_warning():
    with pytest.warns(UserWarning, match="equality_tolerance"):
        js.pareto(
            two_bowls,
            BOX,
            "nsga2",
            iterations=30,
            equality=js.host(lambda x: 1e-6 * (x[0] - x[2] - 2)),
            equality_tolerance=1e-4,
        )


@pytest.mark.quick
@pytest.mark.parametrize("wrap", [lambda f: f, js.host], ids=["jax", "host"])
def test_maximize_has_the_form_of_the_objectives(wrap):
    beam = wrap(lambda x: {"weight": x[0] + x[1], "stiffness": x[0]})
    box, method = js.Box(0, 1, 2), js.NSGA2(20)
    for maximize in ([False, True], {"weight": False, "strength": True}):
        with pytest.raises(ValueError, match=r"maximize=\{'stiffness': False, 'weight': False"):
            js.pareto(beam, box, method, maximize=maximize, iterations=30)
    front = js.pareto(
        beam, box, method, maximize={"weight": False, "stiffness": True}, iterations=30
    )
    assert np.ptp(front.x[:, 0]) > 0.9 and np.max(front.x[:, 1]) < 0.1


@pytest.mark.parametrize("method", ["auto", js.NSGA2(8)], ids=["auto", "nsga2"])
def test_a_checkpoint_notices_a_change_in_any_objective(method, tmp_path):
    def front(shift):
        fun = js.host(lambda x: (x @ x, np.sum((x - shift) ** 2)))
        return js.pareto(fun, BOX, method, evaluations=100, checkpoint=tmp_path / "front.npz")

    front(1)
    with pytest.warns(UserWarning, match="agrees"):
        front(1)
    with pytest.raises(ValueError, match="another search"):
        front(2)


def test_more_points_and_a_checkpoint_with_another_number(tmp_path, optimized):
    def front(points, evaluations):
        options = {"evaluations": evaluations, "checkpoint": tmp_path / "front.npz"}
        return js.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], points=points, **options)

    before = front(100, 1000)
    assert np.isin(front(150, 1000).x, before.x).all() and len(front(150, 1000).x) == 100
    assert len(front(500, 3000).x) == 500 and len(front(20, 3000).x) == 20
    with pytest.warns(UserWarning, match="at most 1000 points"):
        js.pareto(lambda x: (x[0], 1 - x[0]), [(0, 1)], points=2000, evaluations=10)


@pytest.mark.quick
def test_a_small_space_is_paid_for_once():
    def costs(x):
        return x[0] + (x[1] - 3) ** 2, (x[0] - 7) ** 2 + x[1]

    calls, every = [], np.array([*itertools.product(range(9), range(7))], float)
    fun = js.host(lambda x: calls.append(x) or costs(x))
    front = js.pareto(fun, js.Box(0, [8, 6], integer=True))
    assert len(calls) == 63 and front.status == js.Status.EXHAUSTED
    expected = moocore.filter_dominated(np.array([costs(x) for x in every]))
    assert set(map(tuple, front.fun.tolist())) == set(map(tuple, expected.tolist()))


def test_a_hypervolume_in_ten_objectives_is_approximated():
    def simplex(x):
        return x / jnp.sum(x)

    front = js.pareto(simplex, js.Box(0.1, 1, 10), js.NSGA2(100), iterations=1)
    with pytest.warns(UserWarning, match="approximation"):
        volume = front.hypervolume(np.ones(10))[0]
    samples = np.random.default_rng(0).uniform(size=(20_000, 1, 10))
    share = np.mean(np.any(np.all(samples > np.asarray(front.fun), axis=2), axis=1))
    assert volume == pytest.approx(share, abs=4 * 0.5 / 20_000**0.5)


@pytest.mark.parametrize("key", range(3))
def test_variables_on_which_all_members_agree_grow_out_of_a_tiny_size(key, optimized):
    """Each objective's minimum is 0. A constraint on the host leaves out the local searches."""

    def printed(x):
        return [float(f"{np.sum((x - centre) ** 2):.6g}") for centre in (1, -0.5)]

    tiny = np.random.default_rng(key).uniform(-1e-3, 1e-3, (24, 2))
    front = js.pareto(
        js.host(printed),
        js.Box([-5e6, -5e6, -5], [5e6, 5e6, 5]),
        x0=np.column_stack([tiny, np.linspace(-0.5, 1, 24)]),
        inequality=js.host(lambda x: x[2] - 4),
        key=key,
    )
    assert front.fun.min(axis=0).max() < 0.2
