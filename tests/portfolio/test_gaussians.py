"""Where the default's searches by CMA-ES begin."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search, watched

import jaxswarm as js
from jaxswarm.methods.portfolio.strategies.gaussians import LargeGaussian, SmallGaussians


def on_a_slope():
    search, strategy = new_search(jnp.sum, js.Box(0, 1, 2)), LargeGaussian(8, 2)
    return search, strategy, strategy.start(search, None, 1e4)


def test_a_short_search_looks_between_two_ends_that_are_near():
    @jax.jit
    def restart(ends):
        search, strategy, state = on_a_slope()
        ends = search.evaluate(ends)
        state = state._replace(attempt=state.attempt._replace(record=ends[:1]), elder=ends[1:])
        new = strategy.start(search, state, 1e4)
        return new.attempt.gaussian.mean[0], new.independent[0]

    mean, independent = restart(np.array([[0.4, 0.5], [0.5, 0.46]]))
    np.testing.assert_allclose(mean, [0.45, 0.48], 1e-6)
    assert not independent and restart(np.array([[0.1, 0.5], [0.9, 0.46]]))[1]


def test_large_searches_take_turns_in_size_and_step():
    @jax.jit
    def begun(starts, left):
        search, strategy = new_search(jnp.sum, js.Box(0, 1, 4)), LargeGaussian(32, 4)
        old = strategy.start(search, None, left)._replace(starts=starts[None])
        new = strategy.start(search, old, left)
        return new.attempt.multiple[0], new.attempt.gaussian.sigma[0], new.starts[0]

    sizes, steps, counts = np.transpose([begun(starts, 1e5) for starts in range(7)])
    assert sizes.tolist() == [24, 80, 80, 24, 96, 96, 24] and counts.tolist() == [*range(1, 8)]
    np.testing.assert_allclose(steps, [0.04] * 4 + [0.14, 0.04, 0.04], 1e-6)
    assert [begun(1, left)[0] for left in (3500.0, 700.0)] == [50, 24]  # for 70 generations


def test_small_searches_begin_anywhere_and_later_at_the_best_too():
    @jax.jit
    def begun():
        search, strategy = new_search(jnp.sum, js.Box(0, 1, 2)), SmallGaussians(6000, 2)
        search.evaluate(jnp.array([[0.95, 0.5]]))
        first = strategy.start(search, None, 0)
        return first, strategy.start(search, first, 0)

    first, later = begun()
    assert np.all(first.independent) and np.all(first.attempt.multiple == 6)
    np.testing.assert_allclose(
        [*first.attempt.gaussian.mean[0], first.attempt.gaussian.sigma[0]], [0.5, 0.5, 0.2]
    )
    at_best = np.all(np.isclose(later.attempt.gaussian.mean, np.array([0.95, 0.5])), axis=1)
    np.testing.assert_array_equal(at_best, ~later.independent)
    assert np.mean(at_best) == pytest.approx(0.4, abs=0.06)  # four errors
    steps = np.quantile(later.attempt.gaussian.sigma, [0, 0.5, 1])
    np.testing.assert_allclose(steps, [0.009, 0.052, 0.3], rtol=0.25)


@pytest.mark.parametrize(
    ("width", "dim", "small", "large"),
    [(128, 4, (16, 8), (384, 96)), (129, 100, (3, 43), (129, 96)), (20, 101, (1, 20), (20, 17))],
)
def test_their_sizes(width, dim, small, large):
    many, one = SmallGaussians(width, dim), LargeGaussian(width, dim)
    assert (many.searches, many.capacity) == small and (one.capacity, one.least) == large


def test_how_near_two_ends_must_be():
    @jax.jit
    def restart(apart, independent):
        search, strategy, state = on_a_slope()
        ends = search.evaluate(jnp.stack([jnp.full(2, 0.4), jnp.full(2, 0.4 + apart)]))
        state = state._replace(
            attempt=state.attempt._replace(record=ends[:1]),
            elder=ends[1:],
            independent=independent[None],
        )
        new = strategy.start(search, state, 1e4)
        return (
            new.attempt.gaussian.sigma[0],
            new.attempt.multiple[0],
            new.starts[0],
            new.elder.value[0],
        )

    for apart in (0.0011, 0.09):
        np.testing.assert_allclose(restart(apart, True), [0.4 * apart, 6, 1, 0.8], 1e-4)
    for other in ((0.0009, True), (0.11, True), (0.05, False)):
        np.testing.assert_allclose(restart(*other), [0.04, 24, 2, 0.8], 1e-4)


def test_samples_copy_their_labels_from_the_best_of_the_last_two_generations():
    @jax.jit
    def advanced():
        search = new_search(jnp.sum, js.Box(0, 9, 3, categorical=[True, True, False]))
        strategy, answers = SmallGaussians(8, 3), watched(search)
        states = [strategy.start(search, None, 0)]
        for _ in range(2):
            states.append(strategy.advance(search, states[-1]))
        return [state.elite[0] for state in states], [points[0] for points, _ in answers]

    elites, samples = jax.tree.map(np.asarray, advanced())
    for old, new, tried in zip(elites, elites[1:], samples, strict=False):
        np.testing.assert_array_equal(new, [*tried.x[np.argsort(tried.value)[:2]], *old[:2]])
