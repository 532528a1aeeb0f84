"""`solve` under JAX's transformations."""

import functools
import gc

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import BOX, CENTRE, bowl

import jaxswarm as js

solve = functools.partial(js.solve, method="de", iterations=150)


@pytest.mark.quick
def test_jit_and_vmap_over_data_bounds_keys_and_coefficients():
    def fit(centre, upper, key, mutation):
        box = js.Box(-5, upper, shape=2)
        return solve(bowl, box, method=js.DE(mutation=mutation), args=(centre,), key=key, runs=2)

    centres, uppers = jnp.array([[1.0, 2], [3, 4], [0, 0]]), jnp.array([5.0, 3.5, -6])
    result = jax.jit(jax.vmap(fit))(
        centres, uppers, jax.random.split(jax.random.key(0), 3), jnp.full(3, 0.5)
    )
    np.testing.assert_allclose(result.x[:2], [[1, 2], [3, 3.5]], atol=1e-3)
    assert result.status[2] == js.Status.INVALID_BOX and result.success.tolist() == [
        True,
        True,
        False,
    ]
    assert result.runs.fun.shape == (3, 2) and "Result(x=" in repr(result)


def test_scan_with_a_warm_start_and_a_box_as_an_argument():
    def track(box, centres):
        def step(x, centre):
            x = solve(bowl, box, args=(centre,), x0=x).x
            return x, x

        return jax.lax.scan(step, jnp.zeros(2), centres)[1]

    centres = jnp.array([[1.0, 1], [2, 0], [3, -1]])
    np.testing.assert_allclose(jax.jit(track)(BOX, centres), centres, atol=1e-3)


def test_auto_under_jit_and_vmap():
    fit = jax.vmap(lambda c: js.solve(bowl, BOX, args=(c,), runs=2, evaluations=2000).x)
    centres = jnp.array([[1.0, 2], [-3, 4]])
    np.testing.assert_allclose(jax.jit(fit)(centres), centres, atol=1e-3)


def test_failure_and_host_functions_under_jit():
    assert not jax.jit(lambda: solve(lambda x: jnp.nan * x[0], BOX).success)()
    plain = js.host(lambda x, centre: np.sum((x - centre) ** 2, axis=1), batched=True)
    fit = jax.jit(jax.vmap(lambda centre: solve(plain, BOX, args=(centre,), runs=2).x))
    for centres in (jnp.array([[1.0, 2], [3, 4]]), jnp.zeros((2, 2))):
        np.testing.assert_allclose(fit(centres), centres, atol=1e-3)
        gc.collect()
    with pytest.raises(ValueError, match="not under jit"):
        jax.jit(lambda: solve(bowl, BOX, progress=True).x)()


def test_new_numbers_and_new_lambdas_compile_nothing_and_keep_nothing(compilations):
    def call(a):
        data = jnp.asarray(np.full(2, a, "f"))
        method = js.DE(mutation=0.5 + a / 100)
        result = solve(
            lambda x: bowl(x, data), js.Box(-5 - a, 5, 2), method=method, key=a, iterations=100 + a
        )
        np.testing.assert_allclose(result.x, data, atol=1e-3)

    call(0)
    gc.collect()
    compilations.clear()
    live = len(jax.live_arrays())
    for a in range(1, 5):
        call(a)
    gc.collect()
    assert not compilations and len(jax.live_arrays()) <= live


GOAL = 0.0


def reads_a_global(x):
    return bowl(x, GOAL)


def reads_an_object(x, model):
    return model.loss(x)


def test_a_changed_global_closure_or_attribute_is_seen(monkeypatch):
    class Model:
        def loss(self, x):
            return bowl(x, self.goal)

    model, array = Model(), np.zeros(2)

    def reads_an_array(x):
        return bowl(x, array)

    for goal in (1.0, 2.0):
        monkeypatch.setitem(globals(), "GOAL", goal)
        model.goal, array[:] = goal, goal
        for fun in (reads_a_global, model.loss, reads_an_array):
            np.testing.assert_allclose(solve(fun, BOX).x, goal, atol=1e-3)
        np.testing.assert_allclose(solve(reads_an_object, BOX, args=(model,)).x, goal, atol=1e-3)


def coupled(x, a):
    return (x[0] - a[0]) ** 2 + jnp.cosh(x[1] - a[1] * x[0]) + 0.3 * a[0] * x[0] * x[1]


GRADIENT_CASES = {
    "inside": lambda a: solve(coupled, BOX, args=(a,)),
    "closed over": lambda a: solve(lambda x: coupled(x, a), BOX),
    "at a bound that moves": lambda a: solve(coupled, js.Box(-5, jnp.stack([a[1], 5])), args=(a,)),
    "maximum": lambda a: solve(lambda x: -coupled(x, a), js.Box(-5, [0.5, 5]), maximize=True),
    "inequality": lambda a: solve(
        coupled,
        BOX,
        args=(a,),
        inequality=lambda x, a: [bowl(x, 0) - a[1], x[1] - 4],
        iterations=600,
    ),
    "equality": lambda a: solve(
        coupled, BOX, args=(a,), equality=lambda x, a: x[0] * a[1] + x[1] - 2
    ),
    "integer and log": lambda a: solve(
        coupled, js.Box([-5, 0.01], [5, 5], integer=[True, False], log=[False, True]), args=(a,)
    ),
}


@pytest.mark.parametrize("case", GRADIENT_CASES)
def test_gradients_match_finite_differences(case, x64):
    def solution(a):
        result = GRADIENT_CASES[case](a)
        return jnp.append(result.x, result.fun)

    a, h = np.array([1.3, 0.7]), 1e-3
    differences = [
        (solution(jnp.asarray(a + d)) - solution(jnp.asarray(a - d))) / (2 * h)
        for d in h * np.eye(2)
    ]
    jacobian = jax.jit(jax.jacrev(solution))(a)
    assert np.abs(jacobian).max() > 0.1
    np.testing.assert_allclose(jacobian, np.transpose(differences), atol=2e-3)


@pytest.mark.quick
def test_second_derivatives_and_a_minimum_close_to_a_limit(x64):
    def least(a):  # x = a / 2, with the value a² / 2
        return solve(lambda x: (x - a) ** 2 + x**2, js.Box(0, 1000), iterations=300).fun

    np.testing.assert_allclose(jax.jit(jax.hessian(least))(1.0), 1, rtol=1e-5)


def test_the_gradient_of_a_tours_length():
    def shortest(weights):
        return solve(lambda p: jnp.sum(weights * p), js.Permutation(3)).fun

    np.testing.assert_array_equal(jax.grad(shortest)(jnp.array([3.0, 1, 2])), [0, 2, 1])


def test_unsupported_derivatives_are_never_a_silent_zero():
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.grad(lambda a: solve(js.host(lambda x, a: x[0] * a), BOX, args=(a,), iterations=1).fun)(
            1.0
        )

    def doubtful(a):
        flat = solve(lambda x: (x[0] - a) ** 2, BOX, history="best")
        failed = solve(lambda x: a * x[0], BOX, inequality=lambda x: 1 + x[0] ** 2)
        return flat.x[1], flat.runs.history.mean[0, 1], failed.fun, flat.fun + a

    *refused, sound = jax.jit(jax.jacfwd(doubtful))(1.0)
    assert np.all(np.isnan(refused)) and sound == pytest.approx(1, abs=1e-3)


def test_gradients_of_the_default_method():
    jacobian = jax.jacrev(lambda c: js.solve(bowl, BOX, args=(c,), evaluations=1000, runs=1).x)
    np.testing.assert_allclose(jacobian(jnp.asarray(CENTRE)), np.eye(2), atol=1e-5)


def test_a_custom_reverse_rule_with_a_key_and_a_size_in_args():
    @jax.custom_vjp
    def square(v):
        return v**2

    square.defvjp(lambda v: (v**2, v), lambda v, cotangent: (2 * v * cotangent,))

    def fun(x, a, key, n):
        return jnp.sum(square(x[:n] - a) + square(x[:n])) + 0 * jax.random.uniform(key)

    def total(a):
        result = solve(fun, BOX, args=(a, jax.random.key(1), 2))
        return result.fun + jnp.sum(result.x)  # a² + a

    np.testing.assert_allclose(jax.grad(total)(1.5), 4, atol=5e-3)
