"""Where the default's searches by CMA-ES begin."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import new_search, watched
from scipy import stats

import jaxswarm as js
from jaxswarm.auto.strategies.cmaes import LargeCMAES, RestartCMAES


def test_large_searches_take_turns_in_size():
    @jax.jit
    def begun(starts, left):
        search, strategy = new_search(jnp.sum, js.Box(0, 1, 4)), LargeCMAES(32, 4)
        old = strategy.start(search, None, left)._replace(starts=starts)
        new = strategy.start(search, old, left)
        return new.attempt.multiple, new.attempt.gaussian.sigma, new.starts

    sizes, steps, counts = np.transpose([begun(starts, 1e5) for starts in range(7)])
    assert sizes.tolist() == [24, 80, 80, 24, 96, 96, 24] and counts.tolist() == [*range(1, 8)]
    np.testing.assert_allclose(steps, 0.04, 1e-6)
    assert [begun(1, left)[0] for left in (3500.0, 700.0)] == [50, 24]  # for 70 generations


def test_a_plain_search_begins_away_from_the_bounds_with_wide_steps():
    @jax.jit
    @jax.vmap
    def begun(key):
        return RestartCMAES(7, 7).start(new_search(jnp.sum, js.Box(0, 1, 2), key), None, 0)

    found = begun(np.arange(500))
    assert np.all(found.attempt.multiple == 7)
    np.testing.assert_allclose(found.attempt.gaussian.sigma, 0.2)
    assert stats.kstest(found.attempt.gaussian.mean.ravel(), "uniform", (0.2, 0.6)).pvalue > 1e-4


@pytest.mark.parametrize(
    ("width", "dim", "sizes"), [(128, 4, (384, 96)), (129, 100, (129, 96)), (20, 101, (20, 17))]
)
def test_the_sizes_of_the_large_ones(width, dim, sizes):
    strategy = LargeCMAES(width, dim)
    assert (strategy.capacity, strategy.least) == sizes


def test_samples_copy_their_labels_from_the_best_of_the_last_two_generations():
    @jax.jit
    def advanced():
        search = new_search(jnp.sum, js.Box(0, 9, 3, categorical=[True, True, False]))
        strategy, answers = RestartCMAES(8, 8), watched(search)
        states = [strategy.start(search, None, 0)]
        for _ in range(2):
            states.append(strategy.advance(search, states[-1]))
        return [state.elite for state in states], [points for points, _ in answers]

    elites, samples = jax.tree.map(np.asarray, advanced())
    for old, new, tried in zip(elites, elites[1:], samples, strict=False):
        np.testing.assert_array_equal(new, [*tried.x[np.argsort(tried.value)[:2]], *old[:2]])
