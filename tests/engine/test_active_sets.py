"""Derivatives, against finite differences of SciPy's solutions, in boxes of any width."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, bowl
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import optimize

import jaxswarm as js

TIMES = np.linspace(-3, 0, 20)


@pytest.mark.parametrize(
    ("box", "inequality"),
    [(js.Box(0, 1000, 2), None), (js.Box(-1000, 1000, 2), lambda x, scale: -x)],
)
def test_a_limit_that_is_only_near_is_not_active(box, inequality):
    def misfit(x, scale):
        return jnp.mean((x[0] * TIMES + x[1] - scale * (2 * TIMES + 8)) ** 2)

    def fit(scale):
        return js.solve(misfit, box, "de", args=(scale,), inequality=inequality, iterations=300).x

    np.testing.assert_allclose(jax.jvp(fit, (1.0,), (1.0,))[1], [2, 8], rtol=1e-3)


def coupled(x, a, mix, pull, ripple, xp=jnp):
    """Not convex where `ripple` is 1."""
    return xp.sum((mix @ (x - a * pull)) ** 2) + ripple * xp.sum(xp.cos(2 * x + a))


def ball(x, a, *_, xp=jnp):
    return xp.stack([xp.sum((x - 1) ** 2) - 2 * a - 1, x[0] - x[1] - 1])


@functools.partial(jax.jit, static_argnums=0)
def derivatives(constrained, near, lower, upper, data):
    def solution(a):
        options = {"args": (a, *data), "inequality": ball if constrained else None, "x0": near}
        result = js.solve(coupled, js.Box(lower * a, upper), "de", evaluations=1, **options)
        return jnp.append(result.x, result.fun)

    return jax.jvp(solution, (1.0,), (1.0,))[1]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    width=st.sampled_from([1, 1e2, 1e4, 1e6]),
    ripple=st.sampled_from([0.0, 1.0]),
    constrained=st.booleans(),
    error=st.sampled_from([1e-9, 1e-5]),
)
def test_derivatives_match_finite_differences(seed, width, ripple, constrained, error):
    random = np.random.default_rng(seed)
    data = random.normal(size=(3, 3)) + np.eye(3), random.uniform(-1, 3, 3), ripple
    lower = random.uniform(0, 0.5, 3) * np.where(random.random(3) < 0.3, -width, 1)
    upper = np.full(3, 2.0 * width)

    def scipys(a, start):
        sides = [{"type": "ineq", "fun": lambda x: -ball(x, a, xp=np)}] * constrained
        found = optimize.minimize(
            coupled,
            start,
            (a, *data, np),
            "SLSQP",
            "3-point",
            bounds=optimize.Bounds(lower * a, upper),
            constraints=sides,
            tol=1e-15,
        )
        return np.append(found.x, found.fun)

    at = scipys(1, np.ones(3))
    above, below = ((scipys(1 + h, at[:3]) - at) / h for h in (1e-3, -1e-3))
    assume(np.allclose(above, below, atol=5e-3, rtol=5e-3))  # the active set does not change
    near = at[:3] + error * (1 - at[:3])  # as a search leaves it: a little inside
    assume(not constrained or np.all(ball(near, 1, xp=np) < 0))
    with jax.enable_x64():
        found = derivatives(constrained, near, lower, upper, data)
    np.testing.assert_allclose(found, (above + below) / 2, atol=1e-2, rtol=1e-2)


def test_a_derivative_through_a_methods_own_steps(x64):
    def spread(inertia):
        algorithm = js.PSO(inertia=inertia).build(js.Problem(bowl, BOX), 2)
        state = algorithm.step(algorithm.step(algorithm.init(0), 1), 2)
        return jnp.mean(state.points.value) + state.best.fun

    spread = jax.jit(spread)
    expected = (spread(0.5 + 1e-7) - spread(0.5 - 1e-7)) / 2e-7
    assert abs(expected) > 0.1
    np.testing.assert_allclose(jax.grad(spread)(0.5), expected, rtol=1e-4)
