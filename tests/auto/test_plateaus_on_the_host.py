"""A rate whose limit is far too high has no effect nearly anywhere."""

import warnings

import numpy as np
import pytest

import jaxswarm as js

T = np.linspace(0, 10, 30)
LOOSE = [(0, 9), (0, 5e7), (-5, 5)]


def misfit(p):
    return np.sum((p[0] * np.exp(-p[1] * T) + p[2] - 2 * np.exp(-T) - 1) ** 2)


@pytest.mark.parametrize("key", range(4))
def test_the_edge_of_a_plateau_is_found_soon(key):
    values = []

    def logged(p):
        values.append(misfit(p))
        return values[-1]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        js.solve(js.host(logged), LOOSE, key=key)
    assert min(values[:400]) < 1e-6


@pytest.mark.parametrize("key", range(6))
def test_calls_that_fail_do_not_hide_a_plateau(key):
    random = np.random.default_rng(key)

    def ledge(p):
        if random.uniform() < 0.4:
            raise RuntimeError("busy")
        return (p[0] - 1) ** 2 + 1 + max(2 - p[1], 0)

    with pytest.warns(UserWarning, match="not confirmed"):
        result = js.solve(js.host(ledge, errors="skip"), [(-5, 5), (0, 10)], key=key)
    assert result.status != js.Status.CONFIRMED


@pytest.mark.parametrize("sign", [1, -1])
def test_the_edge_of_a_plateau_is_found_beside_a_limit_that_is_far_from_zero(sign):
    def moved(p):
        return misfit([p[0], sign * p[1] + 2e5, p[2]])

    limits = [(0, 9), sorted([-2e5 * sign, 1e6 * sign]), (-5, 5)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [js.solve(js.host(moved), limits, key=key).fun < 1e-6 for key in range(4)]
    assert sum(found) >= 3  # a key fails now and then
