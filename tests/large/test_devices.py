"""One population over several devices, and over two processes."""

import json

import numpy as np
from helpers import QUICK_COMPILER, cpu_devices, in_two_processes, python

SOLVES = """
import json, sys, jax, jax.numpy as jnp, numpy as np, jaxswarm as js
jax.config.update("jax_enable_x64", True)
if sys.argv[1:]:
    jax.distributed.initialize(
        sys.argv[1], 2, int(sys.argv[2]),
        cluster_detection_method="deactivate", coordinator_bind_address=sys.argv[1],
    )

def rollout(x, key):
    end = jax.lax.fori_loop(0, 3, lambda _, y: jnp.sin(y) + x, x)
    return end.var() + jax.random.normal(key) / 99

def solved(method, mesh, **options):
    space = js.Around(np.linspace(0, 1, 120))
    options = {"noisy": True, "evaluations": 400} | options
    return js.solve(rollout, space, method, mesh=mesh, **options).runs.x

cases = [(js.OpenES(18), {}), ("auto", {"noisy": "shared", "batch_size": 1})]
cases += [(js.DE(9), {"runs": 2})] * (not sys.argv[1:])
found = [[solved(m, mesh, **more)[-1].tolist() for m, more in cases] for mesh in ("all", None)]
if not sys.argv[1:]:
    staged = jax.jit(lambda key: solved("snes", "all", key=key))
    text = staged.lower(0).compile().as_text()
    assert "all-gather" in text and "f64[5,120]" in text  # 18 members, on four devices
    np.testing.assert_allclose(staged(0), solved("snes", None), atol=1e-9)
    few = js.solve(lambda x: jnp.sum((x - 1) ** 2), js.Box(-5, 5, 2), mesh="all", evaluations=200)
    assert few.fun < 1e-12
print("found", json.dumps(found))
"""


def assert_as_on_one(output):
    shared, alone = json.loads(output.split("found")[1])
    np.testing.assert_allclose(shared, alone, atol=1e-9)


def test_four_devices_give_the_result_of_one():
    done = python("-c", SOLVES, env=QUICK_COMPILER | cpu_devices(4))
    assert done.returncode == 0, done.stderr
    assert_as_on_one(done.stdout)


def test_two_processes_do_too():
    for output in in_two_processes(SOLVES, devices=2):
        assert_as_on_one(output)
