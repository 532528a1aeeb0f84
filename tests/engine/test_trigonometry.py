"""The objective's sine and cosine, whichever code computes them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.kit.gate import Tally, evaluate
from jaxswarm.numerics import jax_0_10
from jaxswarm.numerics.jax_0_10.trigonometry import vectorized

pytestmark = pytest.mark.skipif(not jax_0_10.is_in_use(), reason="XLA's own are used")


def fast(fun, x):
    code = vectorized(jax.make_jaxpr(fun)(x[0]).jaxpr, 10**6)
    assert "wave" in str(code)
    return jax.vmap(lambda one: jax.core.eval_jaxpr(code, (), one)[0])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize("name", ["sin", "cos"])
@pytest.mark.parametrize("reach", [1e-3, 7, 4e3, 6e7, 1e30])
def test_they_are_as_accurate_as_stated(name, dtype, reach, x64, optimized):
    angles = np.random.default_rng(0).uniform(-reach, reach, 50_000)
    near_zeros = np.round(angles / (np.pi / 2)) * (np.pi / 2)
    x = np.concatenate([angles, near_zeros]).astype(dtype)
    exact = getattr(np, name)(x.astype(np.longdouble))
    error = np.abs(np.asarray(jax.jit(fast(getattr(jnp, name), x))(x)) - exact)
    oracle = np.finfo(np.longdouble).eps / np.finfo(dtype).eps
    assert np.max(error / np.spacing(np.abs(exact).astype(dtype))) < 1.2 + oracle


def test_special_angles_are_exact_and_spoil_no_others():
    x = np.array([0.0, -0.0, 1.0, np.inf, np.nan, 1e30], np.float32)
    sine, cosine = (np.asarray(jax.jit(fast(f, x))(x)) for f in (jnp.sin, jnp.cos))
    assert sine[:2].tobytes() == x[:2].tobytes() and np.all(cosine[:2] == 1)
    assert np.all(np.isnan([sine[3:5], cosine[3:5]]))
    assert cosine[2] == jax.jit(fast(jnp.cos, x))(x[:3])[2]


@pytest.mark.parametrize(("name", "phase"), [("sin", 1), ("cos", 1j)])
def test_derivatives_in_either_mode_and_of_the_second_order(name, phase, x64):
    x = np.r_[np.random.default_rng(0).uniform(-9, 9, 20), 0, 1e30]
    fun, ones = fast(getattr(jnp, name), x), np.ones_like(x)

    def forward(f):
        return lambda x: jax.jvp(f, (x,), (ones,))[1]

    def reverse(f):
        return jax.grad(lambda x: f(x).sum())

    turned = phase * (np.cos(x) + 1j * np.sin(x))  # each derivative turns it by a right angle
    for mode in (forward, reverse):
        np.testing.assert_allclose(jax.jit(mode(fun))(x), (1j * turned).imag, atol=1e-15)
        np.testing.assert_allclose(jax.jit(mode(reverse(fun)))(x), -turned.imag, atol=1e-15)


def test_the_gate_uses_them_inside_jit_and_scan_and_only_on_a_cpu(x64):
    @jax.jit
    def waves(x):
        return jax.lax.scan(lambda sum, k: (sum + jnp.sin(k * x), None), jnp.cos(x), x[:2])[0].sum()

    problem = js.Problem(waves, js.Box(-5, 5, 30))
    x = jnp.asarray(np.random.default_rng(0).uniform(-5, 5, (20, 30)))

    def gated(x):
        return evaluate(problem, Tally.empty(problem), None, x)[1].value.sum()

    assert str(jax.make_jaxpr(gated)(x)).count(" wave[") == 2
    np.testing.assert_allclose(jax.jit(gated)(x), sum(map(waves, x)), atol=1e-11)
    assert "stablehlo.case" in jax.jit(gated).lower(x).as_text()
    on_gpu = jax.jit(gated).trace(x).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.case" not in on_gpu
