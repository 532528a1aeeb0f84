"""Which local searches end, what they show, and where they begin again, beside a plain loop."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import changed, flat, new_search, row

import jaxswarm as js
from jaxswarm.auto.evidence import Evidence
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.kit import Points
from jaxswarm.methods import sampling
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.numerics.random import Draws

pytestmark = pytest.mark.usefixtures("x64")
COUNT, CASES = 8, 400
FLAGS = ("going", "independent", "adopted", "is_original")


def made_up(random):
    """Values are whole, and at least the best's 1, so that only equal ones match."""

    def points(values, *shape):
        return Points(random.uniform(0, 10, (*shape, 3)), random.choice(values, shape), None)

    runs = {name: random.random(COUNT) < random.random() ** 0.7 for name in FLAGS}
    runs["adopted"] &= random.random(COUNT) < 0.2
    values = [1.0, 2, 3, 4, np.inf][random.integers(2) :]
    runs |= {name: points(values, COUNT) for name in ("point", "first")}
    runs["settled"] = points([1.0, 2, np.inf])
    return runs, points([1.0])


def plain_review(old, best, draws):
    value, settled = old["point"].value, old["settled"].value

    def leads(value, adopted):
        return (value == 1 and (settled > 1 or adopted)) or (adopted and value == np.inf)

    leading = np.array([*map(leads, value, old["adopted"])])
    ended = ~old["going"] | ((value == 1) & ~leading)
    independent = old["independent"] & (value < old["first"].value)
    settled = min([settled, *value[ended]])
    adopter = np.argmax(ended) if ended.any() and settled > 1 and ended[leading].all() else None
    settled = settled if adopter is None else 1
    is_multiscale, scouts, anywhere, kind, (size, share), moves, offsets = draws
    new = {name: old[name].copy() for name in FLAGS} | {"going": ~ended}
    trial, value = np.zeros((COUNT, 3)), value.copy()
    for i in np.flatnonzero(ended):
        if i == adopter:
            trial[i] = best.x
        elif kind[i] < 0.25:
            moved = moves[i] <= max(1.4 * share[i, 0], moves[i].min())
            hop = best.x + moved * 0.05 * 60 ** size[i] * (4 * offsets[i] - 2)
            trial[i] = np.where((hop < 0) | (hop > 10), (hop.clip(0, 10) + best.x) / 2, hop)
        else:
            trial[i] = scouts[i] if is_multiscale[i] < 1 / 16 else 10 * anywhere[i]
        flags = (
            True,
            i != adopter and kind[i] >= 0.25 and is_multiscale[i] >= 1 / 16,
            i == adopter,
            False,
        )
        for name, flag in zip(FLAGS, flags, strict=True):
            new[name][i] = flag
        value[i] = np.inf
    going = new["going"]
    refining = any(map(leads, value[going], new["adopted"][going]))
    refining |= np.sum(going & new["is_original"]) > 1
    return [*new.values(), trial, value, settled, ended, independent, refining]


def test_a_review():
    def reviewed(key, given, best):
        search, strategy = (
            new_search(jnp.sum, js.Box(0, 10, 3), key),
            LocalSearches(QuasiNewton(), COUNT),
        )
        runs = strategy.start(new_search(jnp.sum, js.Box(0, 10, 3)), None, 0)
        search.tally = search.tally.add(best, 1)
        tolerances = Evidence.empty(search, 1).tolerances(search)
        new, ends = strategy.review(
            search, changed(runs, trial=jnp.zeros((COUNT, 3)), **given), tolerances
        )
        new = flat(new)
        found = [getattr(new, name) for name in (*FLAGS, "trial")]
        again, shape = Draws.from_key(key, search.dtype), (COUNT, 3)
        search.draws = again
        draws = again.uniform((COUNT,)), sampling.multiscale(search, (COUNT,))
        draws += again.uniform(shape), again.uniform((COUNT,)), again.uniform((2, COUNT, 1))
        draws += again.uniform_pair(shape)
        return [*found, new.best.value, new.settled.value, *ends[1:4]], draws

    random = np.random.default_rng(0)
    cases = [made_up(random) for _ in range(CASES)]
    stacked = jax.tree.map(lambda *leaves: np.array(leaves), *cases)
    results = jax.tree.map(np.asarray, jax.jit(jax.vmap(reviewed))(np.arange(CASES), *stacked))
    for number, case in enumerate(cases):
        found, draws = row(results, number)
        for place, pair in enumerate(zip(found, plain_review(*case, draws), strict=True)):
            assert np.allclose(*pair), (number, place)


@pytest.mark.parametrize("starts", [0, 1, 2])
@pytest.mark.parametrize("differentiable", [True, False])
def test_the_first_descents_begin_at_the_callers_points(starts, differentiable):
    x0 = np.array([[1.0, 2], [3, -4]])[:starts] if starts else None

    @jax.jit
    def begun():
        search = new_search(x0=x0)
        search.problem = search.problem if differentiable else search.problem.of_values()
        search.evaluate(jnp.array([0.5, 0.25]))
        return flat(LocalSearches(QuasiNewton(), 5).start(search, None, 0))

    runs = jax.tree.map(np.asarray, begun())
    given = [[0.5, 0.25], [1, 2], [3, -4]][: [int(not differentiable), 1, 3][starts]]
    assert [x for x in runs.trial.tolist() if x[1] * 4 % 1 == 0] == given
    assert runs.independent.tolist() == [not starts or i >= len(given) for i in range(5)]
    assert np.all(runs.active & runs.is_original & ~runs.adopted)
    assert runs.settled.value == np.inf


def test_a_chain_goes_on_until_it_runs_out_or_confirms_the_best():
    @jax.jit
    def reviewed():
        box = js.Box(0, 9, 2, integer=[True, False])
        search, strategy = (
            new_search(jnp.sum, box, inequality=lambda x: -x[0]),
            LocalSearches(QuasiNewton(), 6),
        )
        runs, place = strategy.start(search, None, 0), jnp.arange(6)
        ends = search.evaluate(jnp.stack([place + 1.0, place + 1.0], axis=1))
        chain = runs.slots.chain._replace(failures=jnp.int32(3 * (place == 2)))
        chain = chain._replace(best=ends[1].repeat(6).only(place == 2))
        flags = {"going": place == 3, "independent": place < 4}
        runs = changed(runs, best=ends, chain=chain, settled=ends[0], **flags)
        return strategy.review(search, runs, Evidence.empty(search, 1).tolerances(search))

    runs, ends = reviewed()
    assert ends.ended.tolist() == [True, False, True, False, True, True]
    assert ends.points.value.tolist() == [2, np.inf, 4, 8, 10, 12]
    assert runs.slots.chain.best.value[1] == 4 and flat(runs).trial[1, 1] == 2
