"""A budget that ends while local searches are still checking poor minima."""

import numpy as np
import pytest
from helpers import Log

import jaxswarm as js

CENTRES = np.random.default_rng(0).uniform(-3, 3, (3, 12))


def rough_funnels(x):
    """Only the floors are smooth, so each local search elsewhere takes long."""
    away = np.min(np.sum((x[:, None] - CENTRES) ** 2, axis=2), axis=1)
    ripples = np.sum(np.cos(3 * x) + np.cos(40 * x) / 10 + 1e-6 * np.cos(1e10 * x) + 2, axis=1)
    return away + 3 * ripples * (1 - np.exp(-away))


@pytest.mark.filterwarnings("ignore:the search ended before")
def test_the_list_begins_with_the_lowest_point_that_was_seen():
    for key in range(3):
        log = Log(rough_funnels)
        found = js.minima(log.host, js.Box(-5, 5, 12), evaluations=70_000, key=key)
        assert found.fun[0] == pytest.approx(rough_funnels(np.array(log.points)).min(), abs=1e-6)
        np.testing.assert_allclose(found.fun, rough_funnels(np.asarray(found.x)), rtol=1e-9)
        assert len(found.x) > 1 and min(found.hits[1:]) > 0
