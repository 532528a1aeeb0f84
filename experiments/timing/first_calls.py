"""The seconds to the first answers of a process, in each way of calling. `speed.py` runs this."""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

way, dim, method = sys.argv[1], int(sys.argv[2]), sys.argv[3]
centre, box = np.linspace(-2, 1.7, dim), js.Box(-5, 5, dim)
OBJECTIVES = (
    lambda x: jnp.sum((x - centre) ** 2 * np.arange(1, dim + 1)),
    lambda x: jnp.sum(jnp.log(jnp.cosh(x - centre)) + 0.1 * (x - centre) ** 2),
)


def seconds(fun) -> float:
    def solve(key):
        return js.solve(fun, box, method, key=key).fun

    started = time.perf_counter()
    assert (jax.jit(solve) if way == "jit" else solve)(0) < 1e-3
    return time.perf_counter() - started


jnp.zeros(1).block_until_ready()  # starting JAX is no part of a call
print(json.dumps([seconds(fun) for fun in OBJECTIVES]))
