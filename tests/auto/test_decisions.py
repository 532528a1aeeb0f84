"""The default's recipe, whose turn it is, and when it stops: the rules at their bounds."""

import dataclasses
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import default_for, new_search

import jaxswarm as js
from jaxswarm.auto import scheduling, stopping
from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.recipe import Entry, HeadStart, Recipe, Rule
from jaxswarm.core.needs import Device
from jaxswarm.fitting.residuals import Residuals

pytestmark = pytest.mark.xdist_group("decisions")
USUAL = ["local", "coordinates", "islands", "large_cmaes"]
LONG = ["local", "coordinates", "large_cmaes", "lsrtde"]
LEAN, FEW = ["local", "islands"], ["local", "coordinates", "islands"]
SHARES = [0.4, 0.1, 0.2, 0.3]
HOST, GPU = js.host(np.sum), Device(1024, 64)


def resolved(dim=4, budget=None, fun=jnp.sum, space=None, device=None, **options):
    problem, method = js.Problem(fun, space or js.Box(0, 1, dim), **options), default_for(options)
    if budget is None:
        budget, method = method.default_budget(problem)[1], method.unbudgeted()
    problem = method.prepare(problem)
    return problem, method.resolve(problem, None, budget).sized_for(device or Device())


def recipe_for(**given):
    problem, method = resolved(**given)
    return method.recipe(problem)


def shares_for(**given):
    return {name: e.share for name, e in recipe_for(**given).entries.items() if e.share}


WHOLE_NUMBERS = js.Box(0, 99, 4, integer=True)
LABELS = js.Box(0, 9, 4, categorical=[True, False, False, False])
MIXED, SMALL = js.Box(0, 9, 4, integer=[True, False, False, False]), ["local", "small_cmaes"]
FIT, MANY = (
    {"fun": jnp.sin, "_evaluator": Residuals.of("linear", 1.0)},
    lambda x: x[0] * jnp.ones(10**5),
)
# The problem, its strategies, and the points in a round, the local searches and the rounds.
RECIPES = {
    "bare": ({}, FEW, (128, 64, 10)),
    "more variables": ({"dim": 6}, USUAL, (128, 32, 16)),
    "many variables": ({"dim": 60}, USUAL, (128, 16, 32)),
    "an accelerator": ({"device": GPU}, FEW, (1024, 512, 64)),
    "constraints": ({"inequality": jnp.sum}, FEW, (128, 16, 10)),
    "a short budget": ({"budget": 9000}, USUAL, (16, 8, 10)),
    "a small budget": ({"budget": 2000}, ["local", "small_cmaes"], (8, 1, 10)),
    "a long budget": ({"dim": 30, "budget": 300_000}, LONG, (128, 32, 16)),
    "long in few": ({"dim": 20, "budget": 300_000}, USUAL, (128, 32, 16)),
    "not long enough": ({"dim": 30, "budget": 100_000}, USUAL, (128, 32, 16)),
    "long on the host": ({"fun": HOST, "budget": 40_000}, LONG, (64, 4, 4)),
    "the host": ({"fun": HOST}, ["local", "small_cmaes"], (8, 1, 4)),
    "workers": ({"fun": js.host(np.sum, workers=15)}, ["local", "small_cmaes"], (15, 3, 4)),
    "whole numbers": ({"space": WHOLE_NUMBERS}, FEW[1:], (128, 64, 10)),
    "few of them": ({"space": js.Box(0, 9, 4, integer=True)}, ["enumeration"], (128, 64, 10)),
    "labels": ({"space": LABELS, "device": GPU}, FEW, (128, 64, 64)),
    "a tour": ({"space": js.Permutation(48)}, ["annealing"], (16, 1, 256)),
    "a short tour": ({"space": js.Permutation(9)}, ["annealing"], (4, 1, 16)),
    "of twenty": ({"space": js.Permutation(20)}, ["annealing"], (8, 1, 16)),
    "of one more": ({"space": js.Permutation(21), "budget": 2000}, ["annealing"], (1, 1, 128)),
    "a long tour": ({"space": js.Permutation(400)}, ["annealing"], (64, 1, 256)),
    "five": ({"dim": 5}, FEW, (128, 64, 10)),
    "forty": ({"dim": 40}, USUAL, (128, 32, 16)),
    "one more": ({"dim": 41}, USUAL, (128, 32, 32)),
    "fifty-one": ({"dim": 51}, USUAL, (128, 16, 32)),
    "thousands": ({"dim": 1001}, USUAL, (128, 4, 32)),
    "many constrained": ({"dim": 31, "inequality": jnp.sum}, USUAL, (128, 4, 16)),
    "a fit": (FIT | {"fun": lambda x: x[0] * jnp.ones(257)}, LEAN, (128, 32, 10)),
    "of ten parameters": (FIT | {"dim": 10}, LEAN, (128, 32, 16)),
    "of eleven": (FIT | {"dim": 11}, USUAL, (128, 32, 16)),
    "of a long table": (FIT | {"fun": lambda x: x * jnp.arange(1e5)[:4]}, LEAN, (128, 32, 10)),
    "on an accelerator": (FIT | {"device": GPU}, LEAN, (1024, 256, 64)),
    "of many residuals": (FIT | {"fun": MANY}, LEAN, (16, 4, 5)),
    "of many variables": (FIT | {"dim": 101, "budget": 10**6}, USUAL, (128, 16, 32)),
    "under constraints": (FIT | {"inequality": jnp.sum}, FEW, (128, 16, 10)),
    "very long on the host": ({"fun": HOST, "budget": 10**6}, LONG, (128, 8, 4)),
    "few whole numbers": ({"space": MIXED, "budget": 900}, [*SMALL, "coordinates"], (8, 1, 10)),
    "noise": ({"fun": lambda x, key: jnp.sum(x), "noisy": True}, ["noisy_cmaes"], (64, 12, 10)),
}


@pytest.mark.quick
@pytest.mark.parametrize("kind", RECIPES)
def test_the_recipe_is_the_same_under_jit(kind):
    given, strategies, sizes = RECIPES[kind]
    whole = given | {"device": given.get("device", Device())._replace(batched=True)}
    for case in (given, whole):
        problem, method = resolved(**case)
        assert list(shares_for(**case)) == strategies
        assert method._sizes(problem) == sizes and shares_for(**case) == shares_for(**given)


def test_the_first_shares_suit_the_problem():
    def favourite(**given):
        shares = shares_for(**given)
        return max(shares, key=shares.get)

    assert favourite(dim=6) == favourite(fun=HOST, budget=40_000) == "large_cmaes"
    assert favourite(dim=6, inequality=jnp.sum) == favourite(space=WHOLE_NUMBERS) == "islands"
    assert favourite(dim=30, budget=300_000) == "lsrtde"
    assert [shares_for(budget=budget)["local"] for budget in (511, 512)] == [0.75, 0.5]
    assert shares_for(budget=400, space=LABELS) == {"local": 0.1, "small_cmaes": 0.9}
    assert shares_for(budget=400, space=MIXED)["coordinates"] == 0.3


def test_the_kind_of_local_solver():
    def kind(**given):
        return type(recipe_for(**given).entries["local"].strategy.solver).__name__

    assert kind() == kind(dim=101, inequality=jnp.sum) == kind(**FIT, dim=101) == "QuasiNewton"
    assert kind(fun=HOST, equality=jnp.sum) == "QuasiNewton" and kind(**FIT) == "Marquardt"
    assert kind(inequality=jnp.sum) == kind(fun=HOST, equality=HOST) == "SQP"
    assert kind(fun=HOST, inequality=jnp.sum) == "SQP"


def test_the_points_that_are_owed_before_a_stop():
    problems = [{"dim": dim} for dim in (1, 2, 3, 4)] + [{"inequality": jnp.sum}, {"fun": HOST}]
    owed = [
        recipe_for(**given).rule.least_points for given in (*problems, FIT, FIT | {"fun": MANY})
    ]
    assert owed == [16_384, 16_384, 8192, 4096, 1024, 1000, 640, 160]


def made_of(names):
    """The entries are empty, as scheduling and stopping read only the data."""
    starts = {"local": HeadStart(63, 1 / 200), "coordinates": HeadStart(1, 1 / 2, waits_for=4)}
    entries = [
        Entry(None, share, 10, 1, starts.get(name), name == "lsrtde")
        for name, share in zip(names, SHARES, strict=True)
    ]
    return Recipe(dict(zip(names, entries, strict=True)), 128)


RECIPE = made_of(USUAL)


def state(hits=0, ended=0, in_place=0, improved=0, flat=False, spent=100, paying=0, reached=0):
    """Each count is for the local searches, or for each strategy."""

    def each(counts, dtype):
        return np.array(counts if np.ndim(counts) else [counts, 0, 0, 0], dtype)

    counts = {"hits": hits, "ended": ended, "hits_in_place": in_place}
    counts = {name: each(own, "i") for name, own in counts.items()} | {"improved_at": improved}
    return counts, flat, scheduling.Usage(*(each(a, "f") for a in (spent, paying, reached)))


def decide(counts, flat, accounts, evaluations=1000, refining=np.False_, **problem):
    search = new_search(**problem)
    search.tally = dataclasses.replace(search.tally, evaluations=evaluations)
    evidence = Evidence.empty(search, 4)._replace(**counts)
    yes = jnp.ones(2, bool)
    evidence = evidence._replace(
        neighbourhood=evidence.neighbourhood._replace(idle=yes & flat, effective=yes)
    )
    shares, long = scheduling.shares(search, RECIPE, accounts, evidence), made_of(LONG)
    long_shares, method = (
        scheduling.shares(search, long, accounts, evidence),
        search.algorithm.method,
    )
    rule = Rule(method._agreements(search.problem, USUAL), *method._least_points(search.problem))
    return {
        "sure": stopping.is_confirmed(search, RECIPE, rule, evidence),
        "shares": shares,
        "turn": scheduling.most_deserving(search, RECIPE, accounts, shares),
        "sooner": scheduling.with_head_starts(search, RECIPE, accounts, evidence, refining, 3),
        "long shares": long_shares,
        "long turn": scheduling.most_deserving(search, long, accounts, long_shares),
    }


decided = jax.jit(decide)
POPULATIONS = {"hits": [0, 2, 5, 5], "ended": [50, 9, 9, 9]}


@pytest.mark.quick
@pytest.mark.parametrize(
    ("enough", "too_little"),
    [
        ({"hits": 8, "ended": 40}, [{"hits": 7, "ended": 7}, {"ended": 41}, {"flat": True}]),
        (
            {"hits": 8, "ended": 128, "in_place": 8, "improved": 500},
            [{"in_place": 7}, {"improved": 501}, {"ended": 129}],
        ),
        ({"hits": 24, "ended": 999, "in_place": 24}, [{"in_place": 23}]),
        ({"hits": 48, "ended": 999}, [{"hits": 47}, {"improved": 501}]),
        (
            {"hits": [0, 5, 0, 0], "ended": [16, 8, 0, 0]},
            [{"ended": [15, 8, 0, 0]}, {"ended": [16, 9, 0, 0]}, {"hits": [0, 4, 0, 0]}],
        ),
        (POPULATIONS, [{"hits": [1, 2, 5, 4]}, {"ended": [50, 0, 9, 9]}, {"improved": 501}]),
    ],
)
def test_when_it_is_sure(enough, too_little):
    assert decided(*state(**enough))["sure"]
    assert not any(decided(*state(**enough | change))["sure"] for change in too_little)


def test_a_plateau_needs_a_longer_look():
    flat = state(hits=8, ended=8, flat=True)
    assert [decided(*flat, count)["sure"] for count in (65_535, 65_536)] == [False, True]


@pytest.mark.parametrize(
    ("given", "hits", "plateau"),
    [
        ({"fun": HOST}, 8, 1500),
        ({"inequality": jnp.sum}, 8, 16_384),
        (FIT, 8, 65_536),
        (FIT | {"fun": js.host(np.sin)}, 6, 1500),
    ],
)
def test_expensive_evaluations_get_by_with_less(given, hits, plateau):
    sure = jax.jit(lambda *case: decide(*case, **given)["sure"])
    cases = [(hits, hits + 1), (hits - 1, hits - 1), (7, 9)]
    assert [sure(*state(*case), 1000) for case in cases] == [True, False, False]
    assert [sure(*state(8, 8, flat=True), plateau - n) for n in (0, 1)] == [True, False]


def test_the_evaluations_that_a_run_expects():
    def expected(iterations, evaluations):
        budget = SimpleNamespace(iterations=iterations, evaluations=evaluations)
        return scheduling.total(SimpleNamespace(algorithm=budget, dtype=np.float32), RECIPE)

    assert [expected(None, 99), expected(2, None), expected(2, 9999), expected(2, 99)] == [
        99,
        2560,
        2560,
        99,
    ]


def test_shares_follow_what_the_strategies_have_reached():
    def shares(kind="shares", **given):
        found = decided(*state(reached=[4, 3, 2, 1], **given))[kind]
        assert np.sum(found) == pytest.approx(1)
        return found / np.array([0.4, 0.1, 0.2, 0.3])

    favour = shares(ended=[1, 1, 1, 1])
    np.testing.assert_allclose(favour / favour[2], [0.35, 0.5, 1, 3], 1e-5)
    favour = shares(spent=[2001, 499, 0, 0])  # it is judged after half of its share
    np.testing.assert_allclose(favour / favour[2], [0.35, 1, 1, 3], 1e-5)
    favour = shares("long shares", ended=[1, 1, 1, 0])
    np.testing.assert_allclose([*favour[:3] / favour[2], favour[3]], [0.35, 0.5, 1, 1], 1e-5)
    assert shares("long shares", ended=[1, 1, 1, 1])[3] == 0


def test_the_turn_goes_to_whoever_is_furthest_behind():
    spent = [2000, 400, 1000, 1500]
    assert decided(*state(spent=spent))["turn"] == 1
    assert decided(*state(spent=spent, paying=[0, 0, 0.2, 0]))["turn"] == 2
    assert decided(*state(spent=spent))["long turn"] == 3


@pytest.mark.parametrize(
    ("given", "turn"),
    [
        ({"ended": 3}, 0),
        ({"ended": 63, "hits": 4}, 0),
        ({"ended": [64, 2, 0, 0]}, 3),
        ({"ended": [200, 2, 0, 0], "hits": 1}, 0),
        ({"ended": [201, 2, 0, 0], "hits": 1}, 3),
        ({"ended": 3, "spent": 3001}, 3),
        ({"ended": 4}, 1),
        ({"ended": [4, 1, 0, 0]}, 1),
        ({"ended": [4, 2, 0, 0]}, 0),
        ({"ended": [4, 4, 0, 0], "hits": [0, 2, 0, 0]}, 1),
        ({"ended": [4, 5, 0, 0], "hits": [0, 2, 0, 0]}, 0),
        ({"ended": 4, "spent": [0, 3001, 0, 0]}, 0),
    ],
)
def test_who_may_settle_the_matter_goes_first(given, turn):
    assert decided(*state(**given))["sooner"] == turn


def test_the_walkers_wait_for_a_local_search_that_is_still_going_down():
    turns = [decided(*state(ended=4, spent=[0, n, 0, 0]), 1000, True)["sooner"] for n in (0, 1)]
    assert turns == [0, 1]


def test_a_turn_is_booked_to_its_strategy():
    @jax.jit
    def recorded():
        search = new_search(jnp.sum, js.Box(0, 9, 1))
        yes, independent = jnp.ones(3, bool), jnp.array([False, True, True])
        ends = Ends(search.evaluate(jnp.array([[1.0], [4], [3]])), yes, independent)
        accounts, tolerances = scheduling.Usage.empty(search, 4), 0.25
        for turn, paid in ((2, True), (0, False), (2, True)):
            accounts = accounts.after(jnp.int32(turn), jnp.int32(7), paid, ends, tolerances)
        return accounts

    expected = [[7, 0, 14, 0], [0.5, 0, 0.75, 0], [3, np.inf, 3.5, np.inf]]
    np.testing.assert_allclose(recorded(), expected)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("hits", "in_place", "ended", "is_weak"),
    [(2, 2, 2, True), (3, 2, 15, False), (5, 1, 9, True), (3, 2, 16, True), (3, 3, 99, False)],
)
def test_rare_hits_must_be_in_one_place_to_spare_a_warning(hits, in_place, ended, is_weak):
    counts = SimpleNamespace(hits=hits, hits_in_place=in_place, ended=ended)
    assert stopping.is_weak(counts) == is_weak
