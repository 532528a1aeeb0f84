"""Narrow features thousands of times their width from 0, in bounds that say nothing of that."""

import warnings

import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js


def valley(z):
    return (30 * (z[1:] - z[:-1] ** 2) ** 2 + (z[:-1] - 1) ** 2).sum()


def test_local_searches_that_stall_at_different_values_do_not_end_the_search(optimized):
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


@pytest.mark.parametrize("key", range(2))
def test_a_small_feasible_region_far_from_zero_is_followed_from_the_inside(key):
    origin, aim = np.array([58, 450, -4100]), np.array([1.5, 1.2, 0.8])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = js.solve(
            js.host(lambda x: np.sum((x - origin - aim) ** 2)),
            js.Box(-np.inf, np.inf, 3),
            x0=origin + np.array([3, -2, 4]),
            inequality=lambda x: jnp.sum((x - origin) ** 2) - 0.5,
            key=key,
        )
    assert result.fun == pytest.approx((np.linalg.norm(aim) - 0.5**0.5) ** 2, abs=1e-4)


def test_printed_values_far_from_zero_get_steps_that_suit_their_curvature():
    origin, values = np.array([2e3, -900, 4e3]), []

    def simulator(x):
        values.append(float(f"{valley(x - origin):.6g}"))
        return values[-1]

    js.solve(js.host(simulator), js.Box(-np.inf, np.inf, 3), x0=origin + 2, evaluations=800)
    assert min(values) < 1e-8
