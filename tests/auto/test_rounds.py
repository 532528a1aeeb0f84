"""The strategies' rounds equal plain loops on the same draws."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search, row, watched
from oracles import strategies, tape

import jaxswarm as js
from jaxswarm.auto.strategies.annealing import PermutationAnnealing
from jaxswarm.auto.strategies.cmaes import LargeCMAES
from jaxswarm.auto.strategies.coordinates import CoordinateSearch
from jaxswarm.auto.strategies.enumeration import Enumeration, size_of
from jaxswarm.auto.strategies.islands import IslandDE
from jaxswarm.auto.strategies.lsrtde import ShrinkingDE
from jaxswarm.auto.strategies.noisy import NoisyCMAES
from jaxswarm.methods import labels

pytestmark = pytest.mark.usefixtures("x64_in_every_thread")


@pytest.mark.quick
@pytest.mark.parametrize(
    ("strategy", "first", "oracle"),
    [
        (IslandDE(48, tape.DIM, 1), strategies.first_islands, strategies.islands),
        (CoordinateSearch(106, tape.DIM, 1), strategies.first_walkers, strategies.walkers),
        (LargeCMAES(16, tape.DIM), strategies.first_gaussian, strategies.gaussian),
    ],
    ids=["islands", "coordinates", "gaussians"],
)
def test_a_round(strategy, first, oracle):
    class Rounds(js.Method):
        def init(self, search):
            return search.evaluate(jnp.zeros((1, tape.DIM))), strategy.start(search, None, 1e4)

        def step(self, search, population, memory):
            return population, strategy.advance(search, memory)

    def started(s, r):
        return [s(np.zeros(tape.DIM))[0]], first(s, r)

    tape.compare(Rounds(), started, lambda s, r: (s.x, oracle(s, r)), tolerance=1e-5, counted=False)


def rounds(strategy, count, left, look, **problem):
    """What `look` sees after each round, stacked."""

    def run():
        search = new_search(**problem)
        state = strategy.start(search, None, jnp.asarray(left, float))

        def one(carry, key):
            own = new_search(key=key, **problem)
            own.tally = carry[0]
            state = strategy.advance(own, carry[1])
            return (own.tally, state), look(own, state)

        return jax.lax.scan(one, (search.tally, state), jnp.arange(count))[1]

    return jax.tree.map(np.asarray, jax.jit(run)())


def test_the_shrinking_population_spends_its_allowance():
    def look(search, state):
        return search.evaluations, jnp.sum(state.record.top.scored), state.spent

    spent, alive, counted = rounds(ShrinkingDE(2), 600, 12_000, look)
    sizes = np.diff(spent, prepend=0)
    expected = np.maximum(30 - 22 * (spent - sizes) / 12_000, 8)
    assert np.all((sizes <= expected + 1e-9) & (sizes > expected - 1 - 1e-9))
    assert np.array_equal(alive[5:], sizes[5:]) and np.array_equal(counted, spent)


def test_the_noisy_gaussian_grows_measures_the_noise_and_stays_wide():
    def measured(x, key):
        return jnp.sum((x - 1) ** 2) + 0.5 * jax.random.normal(key)

    def look(search, state):
        deviation = jnp.max(state.usual.attempt.gaussian.deviations)
        return search.evaluations, state.noise, deviation, state.trail.x

    strategy = NoisyCMAES(16, 6, 4096)
    spent, noise, deviation, trail = rounds(
        strategy, 200, 0, look, fun=measured, box=js.Box(-5, 5, 6), noisy=True, evaluations=4096
    )
    sizes, during = np.diff(spent, prepend=0), spent < 4096
    expected = 16 * 4 ** ((spent - sizes) / 4096) ** 4
    np.testing.assert_allclose(sizes[during], expected[during] - 0.5, atol=0.501)
    # Two values differ by 0.56 on average, and the mean of 150 such gaps has an error of 0.035.
    assert np.mean(noise[50:]) == pytest.approx(2 * 0.5 / np.pi**0.5, abs=0.12)
    # Ranking by noise alone would shrink it for ever.
    assert 0.015 < np.median(deviation[50:]) < 0.2
    np.testing.assert_array_equal(trail[-1], trail[::-1][:16, 0])
    np.testing.assert_allclose(np.mean(trail[-1], axis=0), 1, atol=0.15)
    steps = np.abs(np.diff(trail[:, 0], axis=0))[during[1:]]
    assert np.mean(steps[-10:]) < np.mean(steps[50:100]) / 1.5


def test_the_moves_of_an_ordering():
    order, drawn = np.random.default_rng(0).permutation(9), tape.Tape()
    neighbours = np.random.default_rng(1).integers(9, size=(9, 12))
    with tape.recording(drawn, []):
        moves = jax.jit(
            lambda *given: PermutationAnnealing(400)._moves(
                new_search(jnp.sum, js.Permutation(9)), *given
            )
        )(order.astype("i"), neighbours.astype("i"))
        jax.effects_barrier()
    a, b = drawn.others(9, 2, np.full(400, -1))
    near = np.argsort(order)[neighbours[order[a], drawn.below(12, 400)]]
    b = np.where(drawn.uniform(400) < 0.8, near, b)
    kind, run, after = (drawn.below(count, 400, 1)[:, 0] for count in (10, 3, 2))
    expected = [
        strategies.reordered(order, *move) for move in zip(kind, a, b, run + 1, after, strict=True)
    ]
    np.testing.assert_array_equal(order[np.asarray(moves[0])], expected)
    np.testing.assert_array_equal(moves[1:], [order[a], order[b]])


def test_each_round_of_the_annealing():
    weights = np.random.default_rng(0).integers(5, size=(6, 6)) * 1.0

    def cost(order):  # with ties
        return jnp.sum(jnp.asarray(weights)[order, jnp.roll(order, 1)])

    def one(old, key):
        search, again = (new_search(cost, js.Permutation(6), key) for _ in range(2))
        answers = watched(search)
        pairs = strategy._moves(again, old.here.x.astype("i"), old.neighbours)[1:]
        draws = again.draws.uniform((3,)), again.draws.integers((3,), 12)
        return (new := strategy.advance(search, old)), (old, new, answers[0][0], pairs, draws)

    def run():
        first = strategy.start(new_search(cost, js.Permutation(6)), None, jnp.asarray(9000.0))
        first = first._replace(neighbours=0 * first.neighbours, length=first.length / 4)
        return jax.lax.scan(one, first, jnp.arange(300))[1]

    strategy = PermutationAnnealing(3)
    seen = jax.tree.map(np.asarray, jax.jit(run)())
    assert seen[2].scored[0].tolist() == [True, False, False] and seen[0].temperature[0] == 0
    assert np.all(seen[1].length == 4500 / 4) and np.all(seen[1].first.x == seen[0].here.x[0])
    for turn in range(1, 300):
        old, new, *given = row(seen, turn)
        found = new.here.x, new.neighbours, new.temperature, new.spent, new.record.value
        for pair in zip(found, strategies.annealing(old, *given), strict=True):
            np.testing.assert_allclose(*pair)


def test_each_round_of_the_noisy_gaussian():
    """It is the usual generation, but wider where noise rules."""

    def measured(x, key):
        return jnp.sum((x - 1) ** 2) + jax.random.normal(key)

    class Watched(NoisyCMAES):
        def _generation(self, *given):
            self.usual = super()._generation(*given)
            return self.usual

    def look(search, state):
        return state, strategy.advance(search, state), *strategy.usual

    assert [NoisyCMAES(16, 2, n).least for n in (999, 2560, 9999)] == [8, 10, 16]
    assert [NoisyCMAES(16, 2, n).capacity for n in (999, 4096, 10**6)] == [16, 64, 1024]
    strategy = Watched(16, 2, 4096)
    seen = rounds(strategy, 40, 0, look, fun=measured, noisy=True, evaluations=1000)
    for turn in range(40):
        old, new, usual, tried = row(seen, turn)
        gaps = np.abs(np.diff(tried.value[:16]))
        after, found = usual.attempt.gaussian, new.usual.attempt.gaussian
        assert np.array_equal(*tried.x[:2])
        assert new.noise == pytest.approx(0.9 * old.noise + 0.1 * gaps[0])
        narrow = after.sigma * np.linalg.norm(after.factor, axis=1).min() < 0.2
        widens = narrow and gaps[1:].mean() < 3 * new.noise
        assert found.sigma == pytest.approx(after.sigma * (1.1 if widens else 1))
        np.testing.assert_allclose(found.mean, after.mean)
        np.testing.assert_allclose(new.trail.x[0], 10 * found.mean - 5)


def test_the_annealing_cools_and_learns_the_neighbours():
    cities = np.exp(2j * np.pi * np.arange(40) / 40)

    def length(tour):
        return jnp.sum(jnp.abs(jnp.asarray(cities)[tour] - jnp.asarray(cities)[jnp.roll(tour, 1)]))

    def look(search, chain):
        return chain.here.value, chain.temperature, chain.neighbours, chain.spent, search.best.value

    values, heat, neighbours, spent, best = rounds(
        PermutationAnnealing(8), 4000, 32_000, look, fun=length, box=js.Permutation(40)
    )
    assert spent[-1] == 32_000 and best[-1] == pytest.approx(80 * np.sin(np.pi / 40))
    rises = np.diff(values) > 1e-9
    assert rises[300:800].mean() > 0.05 > 5 * rises[-500:].mean() and heat[500] > 2 * heat[-1] > 0
    apart = np.abs(cities[neighbours[[0, -1]]] - cities[:, None]).mean(axis=(1, 2))
    assert apart[1] < apart[0] - 0.11  # four errors


@pytest.mark.parametrize(
    ("space", "size"), [(js.Permutation(4), 24), (js.Box([0, 2, -1], [2, 2, 5], integer=True), 21)]
)
def test_a_sweep_visits_each_point_once(space, size):
    seen, strategy = [], Enumeration(5, size)

    def noted(x):
        jax.debug.callback(lambda x: seen.append(tuple(x.tolist())), x)
        return jnp.sum(x)

    assert size_of(js.Problem(jnp.sum, space)) == size
    done = rounds(
        strategy,
        6,
        0,
        lambda s, state: strategy.review(s, state, None)[1].exhausts,
        fun=noted,
        box=space,
    )
    jax.effects_barrier()
    assert len(seen) == len(set(seen)) == size and done.tolist() == [False] * 4 + [True] * 2


def test_labels_are_copied_or_drawn_evenly():
    @jax.jit
    def moved(x, origin):
        search = new_search(jnp.sum, js.Box([2, 0, 0], [5, 1, 9], categorical=[True, True, False]))
        x, origin = (jnp.broadcast_to(point, (6000, 3)) for point in (x, origin))
        return search.problem.encoding.values(labels.mutated(search, x, origin))

    found = np.asarray(moved(np.array([2, 0, 7.5]), np.array([3.2, 0.9, 1])))
    shares = [np.mean(found[:, 0] == label) for label in range(2, 6)] + [np.mean(found[:, 1] == 0)]
    np.testing.assert_allclose(shares, [0.1, 0.7, 0.1, 0.1, 0.3], atol=0.024)  # four errors
    assert np.all(found[:, 2] == 7.5)


def test_a_changed_label_is_any_other_one():
    @jax.jit
    def changed():
        search = new_search(jnp.sum, js.Box([2, 0], [5, 9], categorical=[True, False]))
        x = labels.changed(search, jnp.full((6000, 2), 2.5), jnp.array([3.2, 1]), True)
        return search.problem.encoding.values(x)

    found, counts = np.unique(changed(), axis=0, return_counts=True)
    assert found.tolist() == [[2, 2.5], [4, 2.5], [5, 2.5]]
    np.testing.assert_allclose(counts / 6000, 1 / 3, atol=0.025)  # four errors


def test_an_annealing_ends_with_its_best_ordering_as_keys():
    @jax.jit
    def reviewed(spent):
        search, strategy = (
            new_search(lambda x: x[0] * 1.0, js.Permutation(4)),
            PermutationAnnealing(8),
        )
        chain = strategy.advance(search, strategy.start(search, None, jnp.asarray(50.0)))
        ends = strategy.review(search, chain._replace(spent=spent), None)[1]
        best = search.best.x
        strategy.advance(search, chain)
        return ends, chain.record.x, best, search.evaluations

    ends, order, best, spent = reviewed(50.0)
    assert spent == 1 + 8
    np.testing.assert_allclose([ends.points.x[0], best], [(np.argsort(order) + 0.5) / 4] * 2)
    assert ends.ended[0] and not ends.independent[0] and not reviewed(49.0)[0].ended[0]


def test_how_the_width_is_shared_out():
    islands = [IslandDE(*given, 1) for given in ((128, 2), (120, 5), (128, 40), (7, 2))]
    assert [(m.searches, m.size) for m in islands] == [(8, 16), (6, 20), (2, 64), (1, 7)]
    counts = [CoordinateSearch(*given, 1) for given in ((144, 2), (120, 4), (7, 2))]
    assert [(m.searches, m.moves) for m in counts] == [(8, 17), (5, 23), (1, 6)]
    assert [ShrinkingDE(dim).capacity for dim in (3, 99)] == [60, 1024]
