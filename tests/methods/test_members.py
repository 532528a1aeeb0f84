"""Single decisions of the default method's members."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxswarm as js
from jaxswarm.kit import Search
from jaxswarm.kit.gate import Tally
from jaxswarm.methods.portfolio.members.gaussians import LargeGaussian
from jaxswarm.numerics.random import Draws


def on_a_slope():
    algorithm = js.DE().build(js.Problem(jnp.sum, js.Box(0, 1, 2)), 1)
    draws = Draws.from_key(0, algorithm.problem.dtype)
    search = Search(algorithm, Tally.empty(algorithm.problem), jnp.int32(0), None, draws)
    member = LargeGaussian(8, 2)
    return search, member, member.start(search, None, 1e4)


def test_a_short_descent_looks_between_two_ends_that_are_near():
    @jax.jit
    def restart(ends):
        search, member, state = on_a_slope()
        ends = search.evaluate(ends)
        state = state._replace(record=ends[:1], elder=ends[1:])
        new = member.start(search, state, 1e4)
        return new.gaussian.mean[0], new.witness[0]

    mean, independent = restart(np.array([[0.4, 0.5], [0.5, 0.46]]))
    np.testing.assert_allclose(mean, [0.45, 0.48], 1e-6)
    assert not independent and restart(np.array([[0.1, 0.5], [0.9, 0.46]]))[1]


@pytest.mark.parametrize(("step", "idle"), [(1e-3, 0), (1e-7, 1)])
def test_tiny_steps_that_do_not_converge_are_no_progress(step, idle, x64):
    @jax.jit
    def advanced():
        search, member, state = on_a_slope()
        narrow = state.gaussian._replace(sigma=jnp.full(1, step))
        return member.advance(search, state._replace(gaussian=narrow, mark=jnp.full(1, step)))

    assert advanced().record.scored[0] and advanced().idle[0] == idle
