"""Rounding that looks like hills, lists that are too short, and a mesh that is of no use."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import QUICK_COMPILER, cpu_devices, python

import jaxswarm as js


@pytest.mark.parametrize("roots", [(2, 2, 2), (1, 1, 1, 1), (1, 1, 1, 3.5)], ids=str)
def test_rounding_errors_are_no_hills(roots, optimized):
    def expanded(x):
        value = sum(c * x[0] ** power for power, c in enumerate(np.poly(roots)[::-1].tolist()))
        return value if roots == (1, 1, 1, 1) else value**2

    for key in range(3):
        found = js.minima(expanded, js.Box(0, 5, 1), within=1e-4, key=key)
        np.testing.assert_allclose(np.sort(found.x[:, 0]), np.unique(roots), atol=0.05)
        assert found.status == js.Status.CONFIRMED and found.runs.evaluations[0] < 500_000


@pytest.mark.parametrize("within", [None, 1e-6])
def test_a_full_list_says_so_and_counts_what_it_leaves_out(within, optimized):
    found = js.minima(lambda x: jnp.sin(x[0]) ** 2, js.Box(0.5, 400, 1), within=within)
    assert len(found.x) == 100 and "the list is full" in found.message
    assert found.unseen == pytest.approx(27 / 127, abs=0.08)  # four standard errors of 400 starts


MESH = """
import jax, jax.numpy as jnp, jaxswarm as js
compiled = []
note = lambda event, *_, **__: compiled.append("backend_compile" in event)
jax.monitoring.register_event_duration_secs_listener(note)
for mesh in (None, "all"):
    compiled.clear()
    js.minima(lambda x: jnp.cos(x[0]), js.Box(0, 9, 1), evaluations=900, mesh=mesh)
    js.fit(lambda p: p[0] * jnp.arange(3.0) - 1, js.Box(0, 9, 1), mesh=mesh)
print(sum(compiled))
"""


def test_a_mesh_that_one_run_cannot_use_compiles_nothing_more():
    done = python("-c", MESH, env=cpu_devices(2) | QUICK_COMPILER)
    assert done.stdout.strip() == "0", done.stderr
