import dataclasses
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, Log, bowl, python
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxswarm as js


@pytest.mark.quick
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: js.Box([0, 3], [1, 2]), r"coordinate 1 \(x\[1\]\).*above the upper"),
        (lambda: js.Box([0, np.inf], np.inf), "coordinate 1.*finite"),
        (lambda: js.Box({"a": 0, "b": [0, np.nan]}, 1), r"x\['b'\]\[1\].*finite"),
        (lambda: js.Box([0, 0], [1, 1, 1]), "do not match"),
        (lambda: js.Box({"a": 0}, {"b": 1}), "structure"),
        (lambda: js.Box("0", 1), "real numbers"),
        (lambda: js.Box(0, 1, shape=0), "at least 1"),
        (lambda: js.Box(0, 1, log=True), "positive"),
        (lambda: js.Box(0.2, 0.8, integer=True), "no integer"),
        (lambda: js.Box(0, 9, shape=3, integer=[0, 2]), "mask"),
        (lambda: js.Box({"rate": 1}, {"rate": 2}, log={"rat": True}), "Did you mean 'rate'"),
        (lambda: js.Permutation(0), "at least 1"),
        (lambda: js.Problem(bowl, ([-5, -5], [5, 5])), "js.Box"),
        (lambda: js.Problem(bowl, ([-5, -5, -5], [5, 5, 5])), "js.Box"),
        (lambda: js.solve(bowl, [(0, None), (0, 1)]), "coordinate 0.*finite"),
        (lambda: js.Problem(bowl, js.Box(0, 1e50, 2)), "too large for float32"),
        (lambda: js.Problem(bowl, js.Box(1e9, 1e9 + 1, 2)), "too close together for float32"),
    ],
)
def test_a_bad_space_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize(
    "space", [[(0, 1), (2, 3)], np.array([[0, 1], [2, 3]]), optimize.Bounds([0, 2], [1, 3])]
)
def test_scipys_bounds(space):
    result = js.solve(jnp.sum, space, "pso", iterations=50)
    np.testing.assert_array_equal(result.x, [0, 2])


@pytest.mark.parametrize("space", [js.Box(-5, 5), js.Box([-5], [5]), [(-5, 5)]])
def test_one_variable_with_integer_bounds(space):
    result = js.solve(lambda x: (x - 0.25) ** 2, space, "de", iterations=60)
    np.testing.assert_allclose(result.x, 0.25, atol=1e-4)


def test_lists_and_dataclasses_keep_their_structure():
    @jax.tree_util.register_dataclass
    @dataclasses.dataclass
    class Layer:
        weight: jax.Array
        bias: jax.Array

    def fun(x):
        return jnp.sum((x[0].weight - 0.5) ** 2) + (x[0].bias + 1) ** 2 + jnp.sum(x[1] ** 2)

    lower, upper = ([Layer(np.full((2, 2), s), 2 * s), np.full(3, s)] for s in (-1.0, 1.0))
    x = js.solve(fun, js.Box(lower, upper), "de", iterations=300).x
    np.testing.assert_allclose(x[0].weight, np.full((2, 2), 0.5), atol=1e-2)
    assert x[0].bias.shape == () and x[1].shape == (3,)


def test_integers_are_whole_and_their_ends_are_as_likely():
    log = Log(lambda x: (x[:, 0] - 2.4) ** 2 + (x[:, 1] - 0.3) ** 2)
    result = js.solve(
        log.host, js.Box([0, 0], [4, 1], integer=[True, False]), "de", runs=60, iterations=40
    )
    np.testing.assert_allclose(result.x, [2, 0.3], atol=1e-3)
    assert set(log.points[:, 0]) == {0, 1, 2, 3, 4}
    assert stats.chisquare(np.bincount(log.batches[0][:, 0].astype(int))).pvalue > 1e-4


def test_a_log_scale_samples_every_decade():
    log = Log(lambda x: (np.log10(x[:, 0]) + 7) ** 2)
    result = js.solve(log.host, js.Box([1e-9], [1e3], log=True), "de", runs=20, iterations=40)
    np.testing.assert_allclose(result.x, 1e-7, rtol=1e-3)
    assert stats.kstest(np.log10(log.batches[0][:, 0]), "uniform", (-9, 12)).pvalue > 1e-4


def test_scales_from_tiny_to_the_largest():
    scale = np.array([1e-20, 3e38])

    def fun(x):
        return (x[0] * 1e20 - 0.3) ** 2 + (x[1] * 1e-37 - 9) ** 2

    result = js.solve(fun, js.Box(-scale, scale), "pso", iterations=300)
    np.testing.assert_allclose(np.asarray(result.x) / scale, 0.3, rtol=1e-3)


@given(
    lower=st.floats(1e-3, 1e6),
    ratio=st.floats(1.01, 1e6),
    log=st.booleans(),
    at=st.sampled_from([0, 0.3, 1]),
)
def test_decoded_points_are_within_the_bounds_as_given(lower, ratio, log, at):
    encoding = js.Box([lower], [lower * ratio], log=log)._encoding()
    position = jnp.asarray(encoding.lower * (1 - at) + encoding.upper * at)
    assert lower <= float(encoding.decode(position)[0]) <= lower * ratio


def test_a_pinned_variable():
    result = js.solve(bowl, js.Box([-5, 1], [5, 1]), "de", iterations=60, polish=True)
    assert result.x[1] == 1
    np.testing.assert_allclose(result.fun, 12.25)


def test_starting_points():
    for x0 in (CENTRE, [[4, 4], list(CENTRE)], np.r_[np.zeros((70, 2)), [CENTRE]]):
        result = js.solve(bowl, BOX, "gwo", x0=x0, iterations=1)
        assert result.fun == 0
    for x0, message in (((9, 9), r"outside the box: x\[0\] is 9"), ((1, 2, 3), r"shape \(2,\)")):
        with pytest.raises(ValueError, match=message):
            js.solve(bowl, BOX, x0=x0)
    with pytest.raises(ValueError, match="permutation"):
        js.solve(lambda p: p[0], js.Permutation(3), x0=[0, 0, 1])
    order = js.solve(
        lambda p: jnp.abs(p - jnp.array([3, 0, 4, 1, 2])).sum(),
        js.Permutation(5),
        "pso",
        x0=[3, 0, 4, 1, 2],
        evaluations=1,
    )
    assert order.fun == 0


@pytest.mark.parametrize("dtype", ["float16", "bfloat16"])
def test_half_precision_bounds_are_searched_in_single(dtype):
    box = js.Box(np.zeros(2, dtype), np.ones(2, dtype))
    assert js.Problem(lambda x: x.sum(), box).dtype == np.float32


def test_a_box_over_a_tree_with_none_leaves():
    limit = {"layers": [np.ones((2, 2)), None], "activation": None}
    box = js.Box(jax.tree.map(operator.neg, limit), limit)
    x = js.solve(lambda x: jnp.sum((x["layers"][0] - 0.5) ** 2), box, "de").x
    assert x["activation"] is None and x["layers"][1] is None
    np.testing.assert_allclose(x["layers"][0], 0.5, atol=1e-3)
    with pytest.raises(ValueError, match="cannot be None"):
        js.Box([0, None], [1, None])


def test_a_huge_box_is_refused_at_once_with_its_size():
    code = "import jaxswarm as js, resource as r; r.setrlimit(r.RLIMIT_AS, (6 * 10**9,) * 2)\n"
    done = python("-c", code + "js.Box(-1, 1, 10**10)")
    assert "10,000,000,000 variables needs about 640 GB, and 3 GB" in done.stderr
