"""What tracing an objective refuses, warns of and learns."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.problem.traced import code

LINE = [(0, 10)]


def test_a_masked_array_is_refused_or_taken_for_a_failure():
    data = np.ma.masked_equal([2.0, 2, 20], 20)
    with pytest.raises(ValueError, match="masked array"):
        js.solve(lambda p, y: jnp.mean((p[0] - y) ** 2), LINE, "de", args=(data,))
    with pytest.raises(ValueError, match="masked array"):
        js.Box(0, data)
    hidden = js.host(lambda p: np.ma.masked if p[0] < 5 else p[0])
    assert js.solve(hidden, LINE, "de").x[0] == pytest.approx(5, abs=1e-3)


HARMED = [1.7e9 + np.arange(100.0), np.array([2**40, 1]), np.full(2, 1e-60), np.full(2, 1e60)]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("data", HARMED, ids=["times", "int64", "tiny", "huge"])
def test_data_beyond_32_bits_gets_an_error_that_names_x64(data):
    for fun, args in ((lambda p, y: jnp.sum(p * y), (data,)), (lambda p: jnp.sum(p * data), ())):
        with pytest.raises(ValueError, match="x64"):
            js.Problem(fun, LINE, args=args)


@pytest.mark.filterwarnings("error")
def test_ordinary_double_data_stays_quiet():
    t, random = np.linspace(-30, 30, 5000), np.random.default_rng(0)
    table = np.c_[2000 + t, 1e-9 * t, 1e9 * random.random(5000)]
    for data in (np.exp(-(t**2)), np.tanh(t), np.sin(t), 293.15 + t / 30, np.arange(9), table):
        js.Problem(lambda p, y: jnp.sum(p * y * y[0]), LINE, args=(data,))
        js.Problem(lambda p, y=data: jnp.sum(p * y), LINE)
    with jax.enable_x64():
        js.Problem(lambda p: jnp.sum(p * HARMED[0]), LINE)


@pytest.mark.parametrize("size", [4, None])
def test_frozen_noise_is_refused(size):
    random = np.random.default_rng(0)
    for _ in range(2):
        with pytest.raises(TypeError, match=r"js\.host.*noisy"):
            js.Problem(lambda x: jnp.sum((x - random.normal(size=size)) ** 2), js.Box(0, 1, 4))


def test_the_advice_for_an_integer_index_works():
    table, box = np.array([3.0, 1, 2]), js.Box({"k": 0}, {"k": 2}, integer=True)
    for rows in (table, jnp.asarray(table), list(table)):
        with pytest.raises((TypeError, IndexError), match=r"astype\(int\)"):
            js.solve(lambda x, rows=rows: rows[x["k"]], box, "de")
    assert js.solve(lambda x: jnp.asarray(table)[x["k"].astype(int)], box, "de").x["k"] == 1


def test_code_that_is_taken_to_have_a_gradient_has_one():
    def everything(x):
        waves = jnp.stack([f(x) for f in (jnp.sin, jnp.cos, jnp.tan, jnp.sinh, jnp.cosh, jnp.tanh)])
        rises = [f(x) for f in (jnp.exp, jnp.expm1, jnp.log, jnp.log1p, jnp.sqrt, jnp.arctan)]
        table = jnp.concatenate(rises).reshape(3, 6).T @ jax.nn.sigmoid(-x) / x[0]
        signs = (x < 1) * 1.0 + (x <= 1) + (x > 1) + (x >= 1) + (x == 1) + (x != 1)
        bounded = jnp.minimum(jnp.maximum(x, 0), 2) ** x - jnp.abs(x) ** 2 + jnp.square(x)
        chosen = jnp.where(x > 0, bounded, signs * jnp.arange(3))
        first, rest = jnp.split(jnp.cumsum(jnp.pad(x, 1)), [1])
        steps = (jnp.floor(x) + jnp.round(x) + jnp.sign(x)) * ((x > 0) & ~(x > 1) | (x > 2))
        chosen += steps * first + rest[jnp.array([2, 0, 1])] + jnp.unstack(x)[1]
        return jnp.sum(waves * x[None]) + jnp.max(table) + jnp.min(table) + jnp.prod(chosen)

    x = jnp.array([0.3, 0.6, 0.9])
    traced = code.TracedFunction.of(everything, [x], [])
    assert traced.code.primitives == code._ELEMENTARY
    np.testing.assert_allclose(jax.grad(traced)(x), jax.grad(everything)(x), rtol=1e-5)
    assert traced.differentiable
    assert not code.TracedFunction.of(
        lambda k: jnp.sum(k * 0.5), [jnp.arange(3)], []
    ).differentiable
