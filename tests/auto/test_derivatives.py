"""Finite differences against derivatives that are known in closed form."""

import zlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Log, new_search
from scipy.optimize import rosen, rosen_der

import jaxswarm as js
from jaxswarm.core.derivatives.batched import Hints, differentiate, initial_noise
from jaxswarm.core.derivatives.kinds import Gradient

pytestmark = pytest.mark.usefixtures("x64_in_every_thread")
BOX = js.Box(-2, 2, 3)
X = np.r_[[[2.0, -2, 0.5]], np.random.default_rng(0).uniform(-1.5, 1.5, (29, 3))]  # one on bounds
EXACT = rosen_der(X.T).T


def measured(fun, rounds=1, wanted=True, **hints):
    def run():
        search = new_search(fun, BOX)
        noise = jax.tree.map(lambda a: jnp.stack([a] * len(X)), initial_noise(search, Gradient()))
        given = Hints(lambda tried, _: (tried, jnp.asarray(wanted)), **hints)
        best, every = search.unscored(jnp.asarray(X)), jnp.ones(len(X), bool)
        for _ in range(rounds):
            found = differentiate(search, search, Gradient(), X, every, best, noise, given)
            best, noise = found.best, found.noise
        return found

    return jax.device_get(jax.jit(run)())


def errors(found):
    return np.linalg.norm(found.derivative - EXACT, axis=1) / np.linalg.norm(EXACT, axis=1)


@pytest.mark.quick
@pytest.mark.parametrize("batched", [False, True])
def test_a_smooth_function_gets_short_steps(batched):
    found = measured(js.host(lambda x: rosen(x.T), batched=batched))
    assert errors(found).max() < 1e-6 and not found.must_restart.any()


@pytest.mark.parametrize("factor", [1, np.pi / 3.14159], ids=["printed", "computed from that"])
def test_noisy_values_are_noticed_and_get_long_steps(factor):
    fun = js.host(lambda x: factor * float(f"{rosen(x):.6g}"))
    assert measured(fun).must_restart.all()
    assert np.median(errors(measured(fun, rounds=3))) < 1e-3


def test_the_other_side_makes_up_for_a_failed_call():
    def flaky(x):
        if zlib.crc32(x.tobytes()) % 5 == 0:
            raise RuntimeError("busy")
        return rosen(x)

    found = measured(js.host(flaky, errors="skip"))
    off = errors(found)[found.points.scored]
    # Both sides of one of three variables fail once in nine times; one side alone, every other.
    assert np.mean(np.isnan(off)) < 0.3 and np.nanmax(off) < 1e-6


def test_probes_that_are_not_wanted_cost_no_call():
    log = Log(rosen)
    found = measured(js.host(lambda x: log(x)), wanted=np.arange(len(X)) < 4)
    assert len(log.batches) == len(X) + 4 * (3 + 1)  # with one call to test for noise
    assert found.is_known.sum() == 4 and not found.derivative[4:].any()
