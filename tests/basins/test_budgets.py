"""A budget that ends while descents are still checking poor minima."""

from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log

import jaxswarm as js
from jaxswarm.kit import Points
from jaxswarm.methods.valleys.claims import Claims
from jaxswarm.methods.valleys.survey import Survey

CENTRES = np.random.default_rng(0).uniform(-3, 3, (3, 12))


def rough_funnels(x):
    """Only the floors are smooth, so each descent elsewhere takes long."""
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


def points(*values):
    return Points(jnp.zeros((len(values), 1)), jnp.array(values, float), None)


@pytest.mark.quick
@pytest.mark.parametrize(
    ("offers", "fourth_rests", "expected"),
    [
        ([1, np.inf], False, [9]),
        ([1, 2], False, [9, 7]),
        ([1, 8], False, [9]),
        ([1, 2], True, [9]),
        ([9, np.inf], False, []),
    ],
    ids=["one", "two", "one is too high", "a place is free", "a tie"],
)
def test_the_highest_claims_give_way_to_lower_offers(offers, fourth_rests, expected):
    claims = Claims.of(points(5, 9, 7, np.inf))
    survey = SimpleNamespace(claims=claims, offers=points(*offers), around=SimpleNamespace(depth=1))
    search = SimpleNamespace(problem=SimpleNamespace(constrained=False))
    yields = Survey.giving_way(survey, search, jnp.array([True, False, False, fourth_rests]))
    assert claims.point.value[yields].tolist() == expected
