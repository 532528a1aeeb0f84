"""The engine's choices for speed leave the results as they are."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import python

import jaxswarm as js
from jaxswarm.core import control
from jaxswarm.core.needs import Needs
from jaxswarm.core.scoring.assessment import Assessment
from jaxswarm.engine.job import Job
from jaxswarm.numerics.batching import most_of_any_run
from jaxswarm.numerics.deadlock import in_small_batches
from jaxswarm.problem import problem
from jaxswarm.runtime import launch, programs
from jaxswarm.runtime.objective import Objective
from jaxswarm.runtime.plans import Mode, Plan, Situation, choose

BOX = js.Box(-4, 4, 3)


def rippled(x):
    return jnp.sum((x - np.array([1, -2, 0.3])) ** 2 + jnp.cos(5 * x))


SWARM, AUTO = Needs(50), Needs(128, diverges=True)
WHOLE, SEGMENTS, STEPWISE = Mode


@pytest.mark.quick
@pytest.mark.parametrize(
    ("needs", "given", "on_cpu", "on_gpu"),
    [
        (SWARM, {}, Plan(SEGMENTS, 1, 4), Plan(SEGMENTS, 1, block=25)),
        (SWARM, {"runs": 100}, Plan(SEGMENTS, 25, 4), Plan(SEGMENTS, 100, block=25)),
        (
            SWARM,
            {"runs": 1000, "coordinates": 3000},
            Plan(SEGMENTS, 125, 4),
            Plan(SEGMENTS, 1000, block=25),
        ),
        (SWARM, {"runs": 13}, Plan(SEGMENTS, 7, 4), Plan(SEGMENTS, 13, block=25)),
        (
            SWARM,
            {"runs": 99, "has_file_or_clock": True},
            Plan(SEGMENTS, 99),
            Plan(SEGMENTS, 99, block=25),
        ),
        (SWARM, {"runs": 100, "is_costly": True}, Plan(SEGMENTS, 25, 4), Plan(SEGMENTS, 100)),
        (SWARM, {"runs": 99, "has_callback": True}, Plan(SEGMENTS, 99), ...),
        (SWARM, {"runs": 99, "has_visible_calls": True}, Plan(SEGMENTS, 99), ...),
        (
            SWARM,
            {"runs": 99, "has_mesh": True},
            Plan(SEGMENTS, 99, 1, True),
            Plan(SEGMENTS, 99, 1, True, 25),
        ),
        (SWARM, {"runs": 9, "spans_hosts": True}, Plan(WHOLE, 9, uses_mesh=True), ...),
        (SWARM, {"runs": 9, "on_host": True}, Plan(STEPWISE, 9), ...),
        (SWARM, {"runs": 9, "is_long": True}, Plan(STEPWISE, 9), Plan(STEPWISE, 9, block=25)),
        (
            SWARM,
            {"is_long": True, "is_regular": False},
            Plan(STEPWISE, 1),
            Plan(SEGMENTS, 1, block=25),
        ),
        (SWARM, {"runs": 24, "is_long": True}, Plan(SEGMENTS, 6, 4), Plan(SEGMENTS, 24, block=25)),
        (AUTO, {}, Plan(STEPWISE, 1), ...),
        (AUTO, {"runs": 4, "has_callback": True}, Plan(STEPWISE, 1), ...),
        (AUTO, {"runs": 9, "on_host": True}, Plan(STEPWISE, 9), ...),
        (AUTO, {"runs": 9}, Plan(SEGMENTS, 1, 4), Plan(SEGMENTS, 9)),
        (AUTO, {"runs": 2, "has_mesh": True}, Plan(STEPWISE, 1), Plan(SEGMENTS, 2, uses_mesh=True)),
        (AUTO, {"has_spread_data": True}, Plan(SEGMENTS, 1, 4), Plan(SEGMENTS, 1)),
        (AUTO._replace(light_rounds=True), {}, Plan(SEGMENTS, 1, 4), Plan(SEGMENTS, 1)),
    ],
)
def test_the_way_for_each_situation(needs, given, on_cpu, on_gpu):
    assert choose(Situation(needs, "cpu", cores=4, **given)) == on_cpu
    assert choose(Situation(needs, "gpu", cores=4, **given)) == (
        on_cpu if on_gpu is ... else on_gpu
    )


@pytest.fixture
def both_ways(monkeypatch, x64):
    """Solves before and after some changes to the engine, and compares the runs."""

    def compare(changes, method, **options):
        usual = js.solve(rippled, BOX, method, **options).runs
        programs._cached.cache_clear()
        for change in changes:
            monkeypatch.setenv(*change) if len(change) == 2 else monkeypatch.setattr(*change)
        changed = js.solve(rippled, BOX, method, **options).runs
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, 1e-5, 1e-6), usual, changed)
        return usual

    yield compare
    programs._cached.cache_clear()


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (js.DE(10), {"stop": js.Stop(target=-2.5), "polish": True}),
        (js.ABC(5, limit=3), {}),
        ("bfgs", {}),
        (js.Multistart(1e-3), {}),
        (js.Relaunch(js.PSO(7)), {}),
    ],
    ids=["stop and polish", "abc", "bfgs", "multistart", "relaunch"],
)
def test_an_accelerators_fixed_blocks(both_ways, method, options):
    both_ways([("JAXSWARM_PLATFORM", "gpu")], method, runs=4, evaluations=700, **options)


@pytest.mark.parametrize(
    "method", [js.LSHADE(30), js.ABCAnnealing(30, 0.02, 0.5)], ids=["de", "bees"]
)
def test_narrower_steps_for_a_population_that_has_shrunk(both_ways, method):
    widths = control, "_widths", lambda capacity, _: [capacity, 14, 8]
    runs = both_ways([widths], method, runs=3, evaluations=900, history="population")
    assert np.diff(runs.history.evaluations[0, : runs.iterations[0]])[-5:].min() < 14


def test_runs_that_share_the_cores(both_ways, monkeypatch):
    monkeypatch.setattr(launch, "cores", lambda: 1)
    both_ways([(launch, "cores", lambda: 3)], "cmaes", runs=19, evaluations=900)


@pytest.mark.parametrize(
    ("method", "runs"), [(js.ABC(7), 1), (js.PSS(10), 2), (js.Multistart(1e-3), 3)]
)
def test_a_long_objective_is_compiled_once(as_on_a_cpu, both_ways, compilations, method, runs):
    both_ways([(problem, "_LONG_CODE", 1)], method, runs=runs, evaluations=600)
    compilations.clear()
    js.solve(lambda x: jnp.sum(jnp.cosh(x - runs)), BOX, method, runs=runs, evaluations=600)
    assert 1 <= len(compilations) <= 1 + (runs == 3)  # and once with its gradient


def test_searches_side_by_side_do_not_wait_for_each_others_factorisations():
    script = """
import faulthandler, jax.numpy as jnp, jaxswarm as js
faulthandler.dump_traceback_later(200, exit=True)
js.configure(cache=False)
def likelihood(x):
    return jnp.sum(jnp.linalg.cholesky(jnp.eye(30) + jnp.outer(x, x)))
for fun, method, iterations in ((lambda x: x @ x, "cmaes", 200), (likelihood, js.DE(4), 200)):
    js.solve(fun, js.Box(-1, 1, 30), method, runs=200, iterations=iterations, mesh="all")
"""
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


def test_factorisations_in_small_batches():
    factors = np.tril(np.random.default_rng(0).uniform(0, 0.1, (3, 4, 20, 20))) + np.eye(20)
    root = jax.vmap(jax.vmap(lambda a: in_small_batches(jnp.linalg.cholesky, a)))
    np.testing.assert_allclose(jax.jit(root)(factors @ factors.swapaxes(2, 3)), factors, atol=1e-5)


def test_the_most_of_any_run_is_shared_by_every_vmap():
    most = jax.vmap(jax.vmap(most_of_any_run, out_axes=None), out_axes=None)
    assert jax.jit(most)(jnp.array([[1, 7], [3, 2]])) == 7


def test_differences_are_not_filled_up_to_the_width_of_a_sample():
    problem = js.Problem(rippled, BOX).of_values()
    job = Job.of(js.Auto(), problem, key=0, iterations=None, evaluations=None)
    assert job.needs.sample == 1024
    assert Objective(job, 1, [])._at_once(Assessment(), 225) == job.needs.points == 128
