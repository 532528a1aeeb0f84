"""Write the generator's words, keyed as `solve` keys them, for a test battery to read.

    python experiments/random_stream.py --order runs | dieharder -g 200 -a

`--order` says which index moves fastest: the draws within a step, the runs, or the iterations.
This script alone reaches into the library, as the generator is not public.
"""

import argparse
import contextlib
import itertools
import sys

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.numerics.random import Draws

RUNS, ITERATIONS, WORDS = 128, 32, 1500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--order", choices=["draws", "runs", "iterations"], default="runs")
    axes = {"draws": (0, 1, 2), "runs": (1, 2, 0), "iterations": (0, 2, 1)}
    order = axes[parser.parse_args().order]

    @jax.jit
    def block(first_iteration: jax.Array) -> jax.Array:
        def step_words(run: jax.Array, iteration: jax.Array) -> jax.Array:
            return Draws.from_key(0, np.float32).fork(run).fork(iteration).words((WORDS,))

        over_iterations = jax.vmap(step_words, (None, 0))
        iterations = first_iteration + jnp.arange(ITERATIONS)
        return jax.vmap(over_iterations, (0, None))(jnp.arange(RUNS), iterations).transpose(order)

    with contextlib.suppress(BrokenPipeError):
        for first in itertools.count(0, ITERATIONS):
            sys.stdout.buffer.write(np.asarray(block(first)).data)


if __name__ == "__main__":
    main()
