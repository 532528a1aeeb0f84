"""Narrow features thousands of times their width from 0, in limits that say nothing of that."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js


def valley(z):
    return jnp.sum(30 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2)


def test_descents_that_stall_at_different_values_do_not_end_the_search(optimized):
    origin = np.array([3800, -48, -2200], np.float32)
    box = js.Box(origin - 8e5, origin + 8e5)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = [js.solve(lambda x: valley(x - origin), box, key=key) for key in range(3)]
    assert max(float(result.fun) for result in results) < 0.01


def test_minima_that_crowd_far_from_zero_are_not_confirmed(optimized, x64):
    with pytest.warns(UserWarning, match="very close together"):
        found = js.minima(lambda x: ((x[0] - 5e4) ** 2 - 1) ** 2, [(-1e8, 1e8)])
    assert found.status == js.Status.CONVERGED
    np.testing.assert_allclose(np.sort(found.x[:, 0]), [5e4 - 1, 5e4 + 1], rtol=0, atol=1e-3)
