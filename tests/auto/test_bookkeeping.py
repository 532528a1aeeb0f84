"""What the default notes after a turn, and what it then decides."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import bowl, new_search

import jaxswarm as js
from jaxswarm.auto import portfolio
from jaxswarm.auto.default import Sizes
from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.recipe import Agreement, Entry, Recipe, Rule
from jaxswarm.auto.scheduling import Usage
from jaxswarm.auto.strategies.islands import IslandDE
from jaxswarm.auto.strategies.lsrtde import ShrinkingDE
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.auto.strategies.sample import Sample
from jaxswarm.core.needs import Device
from jaxswarm.kit import Points
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.xdist_group("bookkeeping")]
ENTRIES = {  # the names mean nothing
    "a": Entry(LocalSearches(QuasiNewton(), 8), 0.5, 10, least_cost=80),
    "b": Entry(IslandDE(16, 2, 10), 0.3, 10, least_cost=60),
    "c": Entry(ShrinkingDE(2), 0.2, 10, is_scheduled=True),
    "d": Entry(Sample(16_384), 0, 16),
}
RECIPE = Recipe(ENTRIES, 16, Rule((Agreement(("a",), 8),), 16_384, 65_536, 0, "d"))
HOST = js.host(np.sum)


def standing_of(search, turn=0, refining=False, hits=0, with_neighbourhood=True):
    search.tally = search.tally.add(Points(jnp.ones(2), jnp.asarray(5.0), None), 100)
    evidence = Evidence.empty(search, 4)
    around = evidence.neighbourhood._replace(centre=jnp.ones(2) * with_neighbourhood)
    counts = evidence.hits.at[0].set(jnp.int32(hits))
    evidence = evidence._replace(neighbourhood=around, hits=counts, ended=counts)
    return portfolio.Ledger(evidence, Usage.empty(search, 4), jnp.asarray(refining), turn, 1.0)


@jax.jit
def after(turn, value, spent, busy, refining):
    search, no = new_search(), jnp.zeros(1, bool)
    old = standing_of(search, turn, refining)
    search.tally = search.tally.add(Points(jnp.zeros(2), jnp.asarray(value), None), spent)
    ends = Ends(search.best.repeat(1), no, no, busy, no[0])
    return portfolio.recorded(search, RECIPE, old, ends, 100)


def booking(**given):
    usual = {"turn": 0, "value": 5.0, "spent": 7, "busy": False, "refining": False}
    return after(**usual | given)


def test_a_turn_counts_for_its_least_cost_or_more():
    costs = [booking(turn=turn).usage.spent[turn] for turn in range(3)]
    assert costs == [80, 60, 7] and booking(spent=99).usage.spent[0] == 99


@pytest.mark.parametrize(
    ("fun", "space", "sizes", "costs"),
    [
        (bowl, {}, (16, 8, 10), [80, 80, 1]),  # half of a full turn
        (bowl, {}, (16, 4, 10), [1, 1, 1]),  # unless each evaluation takes its own time
        (HOST, {}, (16, 8, 10), [1, 1, 1]),
        (HOST, {"integer": [True, False]}, (16, 8, 10), [1, 80, 1]),
        (bowl, {}, (16, 8, 64), [512, 512, 1]),
        (bowl, {"categorical": [True, False]}, (16, 8, 64), [128, 128, 1]),  # a chain's link
    ],
)
def test_the_least_cost_of_a_turn(fun, space, sizes, costs):
    problem = js.Auto().prepare(js.Problem(fun, js.Box(-5, 5, 2, **space)))
    names = "local", "islands", "lsrtde"
    assert [js.Auto()._entry(problem, n, 1, Sizes(*sizes)).least_cost for n in names] == costs


def test_what_another_strategy_finds_needs_a_local_search():
    assert booking(turn=1, value=4.0).refining and booking(turn=1, refining=True).refining
    assert not booking(turn=1, busy=True).refining and booking(busy=True).refining
    assert not booking(value=4.0, refining=True).refining
    cases = [{"value": 4.0}, {}]
    assert [booking(turn=1, **case).usage.paying[1] for case in cases] == [0.5, 0]


def test_before_a_stop_the_best_is_refined_and_surveyed_and_the_box_is_sampled():
    @jax.jit
    def decided(spent, hits, refining, with_neighbourhood, exhausted):
        search = new_search(evaluations=20_000)
        old = standing_of(search, 0, refining, hits, with_neighbourhood)
        accounts = old.usage._replace(spent=jnp.array([19_000.0, 0, 9000, 0]))
        search.tally = dataclasses.replace(search.tally, evaluations=spent)
        new = portfolio.decided(
            search, RECIPE, old._replace(usage=accounts, is_exhausted=exhausted)
        )
        return search.converged, new.turn, new.left

    assert decided(16_384, 8, False, True, False)[0] and decided(9, 0, False, True, True)[0]
    assert decided(16_383, 8, False, True, False)[:2] == (False, 3)
    assert decided(16_384, 8, True, True, False)[:2] == (False, 0)
    assert decided(16_384, 8, False, False, False)[:2] == (False, 0)
    assert decided(17_000, 7, False, True, False) == (False, 1, pytest.approx(3000 * 0.8 * 3 / 8))


def test_the_last_sample_is_what_is_owed():
    @jax.jit
    def sampled():
        search, entry = new_search(evaluations=20_000), ENTRIES["d"]
        standing_of(search)
        search.loop(entry.rounds, lambda _, old: entry.strategy.advance(search, old), None)
        return search.evaluations

    assert sampled() == 16_384


def looping(x):
    return jax.lax.while_loop(lambda s: s < 1, lambda s: s + 1, jnp.sum(x))


solver = jax.custom_jvp(looping)  # a loop with a derivative of its own
solver.defjvp(lambda x, way: (looping(*x), jnp.sum(*way)))


def prepared(fun=jnp.sum, dim=4, **options):
    return js.Auto().prepare(js.Problem(fun, js.Box(0, 1, dim), **options))


def test_when_it_does_without_gradients():
    assert prepared().differentiable and prepared(solver, 31).differentiable
    assert prepared(solver, inequality=jnp.sum).differentiable
    noisy = {"fun": lambda x, key: jnp.sum(x), "noisy": True}
    assert not (prepared(solver, 30).differentiable or prepared(**noisy).differentiable)
    assert prepared(HOST).remembers and prepared().exact_equalities and not prepared().remembers
    assert not prepared(HOST, noisy=True).remembers


def test_its_budgets():
    problems = [prepared(dim=dim) for dim in (1, 3, 60)] + [prepared(HOST)]
    problems.append(prepared(lambda x, key: jnp.sum(x), noisy=True))
    caps = [js.Auto().default_budget(problem)[1] for problem in problems]
    assert caps == [160_000, 240_000, 4_000_000, 4000, 40_000]
    cases = [(prepared(), 10, None), (prepared(HOST), 13, None), (prepared(), 99, 4095)]
    assert [js.Auto().resolve(*case)._budget for case in cases] == [4096, 512, 2048]


@pytest.mark.parametrize(
    ("fun", "enough", "too_little"),
    [
        (jnp.sum, (None, 2500), (None, 2499)),
        (jnp.sum, (3, 9999), (2, 9999)),
        (HOST, (None, 1250), (None, 1249)),
    ],
)
def test_a_space_is_swept_if_the_budget_allows(fun, enough, too_little):
    problem = js.Problem(fun, js.Box(1, 50, 2, integer=True))
    swept, other = (js.Auto().resolve(problem, *budget) for budget in (enough, too_little))
    assert swept.recipe(problem).size == 2500 and swept.terminates and not other.terminates
    assert (swept.recipe(problem).entries["enumeration"].share, other.recipe(problem).size) == (
        1 / (1 + (fun is HOST)),
        0,
    )


@pytest.mark.parametrize(
    ("given", "device", "sample"),
    [
        ({"dim": 2}, Device(), 1024),
        ({"dim": 25}, Device(64), 1024),
        ({"dim": 26}, Device(64), 1),
        ({"dim": 2, "fun": HOST}, Device(), 1),
        ({"dim": 2, "inequality": jnp.sum}, Device(8), 1),
    ],
)
def test_the_sample_that_the_engine_should_expect(given, device, sample):
    problem = prepared(**given)
    method = js.Auto().resolve(problem, None, 10**6).sized_for(device)
    needs = method.unbudgeted().needs_for(problem)
    assert needs == (method.recipe(problem).width, sample, True, False)
    assert method.needs_for(problem).sample == 0


def test_without_gradients_the_first_points_spread_from_the_middle():
    @jax.jit
    def first():
        search = new_search(looping, js.Box(1, 3, 300))
        return ENTRIES["a"].strategy.first_points(search).x

    reach = np.abs(first() - 2).max(axis=1)
    np.testing.assert_allclose(reach, np.linspace(0.1, 0.9, 32), 0.03)
