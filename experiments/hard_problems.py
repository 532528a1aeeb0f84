"""How often the default solver `js.solve(fun, space)` finds the best known value of hard problems.

It runs with JAX's default configuration, so in float32. Success is a relative error of 1e-4, or an
absolute one of 1e-3 where the minimum is 0.
"""

import time

import common
import jax.numpy as jnp
import numpy as np

import jaxswarm as js
from jaxswarm.suite import Benchmark


def cluster_energy(x):
    atoms = x.reshape(-1, 3)
    first, second = np.triu_indices(len(atoms), 1)
    attraction = jnp.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** -3
    return 4 * jnp.sum(attraction * (attraction - 1))


def wave(x):
    phase = np.arange(101) * 2 * np.pi / 100
    return x[0] * jnp.sin(
        x[1] * phase + x[2] * jnp.sin(x[3] * phase + x[4] * jnp.sin(x[5] * phase))
    )


def wave_misfit(x):
    return jnp.sum((wave(x) - wave(np.array([1, 5, -1.5, 4.8, 2, 4.9]))) ** 2)


PROBLEMS = [
    *map(js.suite.get, ("spring", "pressure_vessel", "welded_beam")),
    js.suite.get("rastrigin", 10, shift=True),
    Benchmark("frequency-modulated wave", wave_misfit, js.Box(-6.4, 6.35, 6), 0),
    Benchmark("13 Lennard-Jones atoms", cluster_energy, js.Box(-2, 2, 39), -44.326801),
]


def main() -> None:
    args, rows = common.parser(__doc__).parse_args(), []
    keys = range(args.seed, args.seed + (2 if args.quick else 20))
    for problem in PROBLEMS[:1] if args.quick else PROBLEMS:
        solved, seconds = [], []
        for key in keys:
            started = time.perf_counter()
            runs = js.solve(problem.fun, problem.space, inequality=problem.inequality, key=key).runs
            close = runs.fun - problem.minimum <= (1e-4 * abs(problem.minimum) or 1e-3)
            solved.append(np.asarray(close & runs.success))
            seconds.append(time.perf_counter() - started)
        rows.append(
            {"problem": problem.name, "dim": problem.dim, "calls": len(keys)}
            | {"calls solved": int(np.any(solved, axis=1).sum()), "share of runs": np.mean(solved)}
            | {"first call, s": seconds[0], "later calls, s": float(np.median(seconds[1:]))}
        )
    common.show("The default solver", rows, args)


if __name__ == "__main__":
    main()
