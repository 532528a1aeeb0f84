"""Constraints that JAX cannot differentiate still get sequential quadratic programming."""

import jax
import numpy as np
import pytest
from helpers import assert_same
from hypothesis import given
from hypothesis import strategies as st

import jaxswarm as js
from jaxswarm.problem.returns import host_constraints

pytestmark = pytest.mark.xdist_group("constraints by differences")
BOX, LEAST = js.Box(1, 5, 4), 17.0140173  # Hock and Schittkowski's problem 71


def cost(x):
    return x[0] * x[3] * x[:3].sum() + x[2]


def product(x):
    return 25 - x.prod()


def sphere(x):
    return x @ x - 40


def on_host(parts=(cost, product, sphere), **options):
    fun, inequality, equality = (js.host(part, version=1) for part in parts)
    return js.solve(fun, BOX, inequality=inequality, equality=equality, evaluations=400, **options)


def test_a_curved_equality_in_a_few_hundred_calls():
    for key in range(3):
        result = on_host(key=key)
        assert result.success and result.fun == pytest.approx(LEAST, abs=1e-4)


def test_outputs_with_six_digits():
    result = on_host([lambda x, f=f: float(f"{f(x):g}") for f in (cost, product, sphere)])
    assert result.success and result.fun == pytest.approx(LEAST, abs=1e-3)


def test_more_constraints_than_places():
    result = on_host((cost, lambda x: product(x) - np.arange(99.0)[::-1], sphere))
    assert result.success and result.fun == pytest.approx(LEAST, abs=1e-4)


def test_an_interrupted_search_repeats_no_call(tmp_path):
    calls = []

    def fragile(x):
        calls.append(x)
        if len(calls) == 23:
            raise KeyboardInterrupt
        return sphere(x)

    with pytest.raises(KeyboardInterrupt):
        on_host((cost, product, fragile), checkpoint=tmp_path / "search.npz")
    resumed = on_host((cost, product, fragile), checkpoint=tmp_path / "search.npz")
    assert len(calls) == 401
    assert_same(resumed, on_host())


def test_a_jax_function_without_derivatives(x64):
    def opaque(x):  # JAX has no reverse mode for this loop
        return jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (1, sphere(x)), (0, x[0]))[1]

    result = js.solve(cost, BOX, inequality=product, equality=opaque, evaluations=1000)
    assert result.success and result.fun == pytest.approx(LEAST, abs=1e-4)


@given(
    outputs=st.lists(st.floats(-9, 9) | st.just(np.nan), min_size=1, max_size=12),
    slack=st.sampled_from([None, 0.5]),
)
def test_each_place_holds_the_worst_of_its_outputs(outputs, slack):
    excess = (lambda value: value) if slack is None else (lambda value: abs(value) - slack)
    violation, *places = host_constraints(np.array([outputs] * 2), slack, 4)[1]
    np.testing.assert_allclose(violation, np.sum(np.maximum(excess(np.array(outputs)), 0)))
    for place, shown in enumerate(places):
        if own := outputs[place::4]:
            np.testing.assert_equal(excess(shown), np.max(excess(np.array(own))))
        else:
            assert excess(shown) < 0


def test_a_cheap_inequality_is_followed_from_the_inside():
    centre, calls = np.array([1, 1.5, 0.8]), []
    fun = js.host(lambda x: calls.append(x @ x) or np.sum((x - centre) ** 2))
    for key in range(2):
        result = js.solve(fun, js.Box(-5, 5, 3), inequality=lambda x: x @ x - 0.5, key=key)
        assert result.status == js.Status.CONFIRMED and max(calls) <= 0.5 + 1e-15
        assert result.fun == pytest.approx((np.linalg.norm(centre) - 0.5**0.5) ** 2, rel=1e-7)
