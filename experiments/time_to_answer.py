"""The seconds from a new objective to its answer: the bare `js.solve` beside SciPy's defaults.

The problems come one after another in one process, as in a notebook, in float64 and without a
compilation cache. "first" includes compiling, and "again" is the median with other keys.
SciPy makes one call.
"""

import functools
import time

import common
import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxswarm as js

TIMES = np.linspace(0, 5, 80)


def ringing(p, xp):
    return p[0] * xp.exp(-p[1] * TIMES) * xp.cos(p[2] * TIMES + p[3])


def peaks(p, xp):
    return sum(p[i] * xp.exp(-(((TIMES - p[i + 1]) / p[i + 2]) ** 2)) for i in (0, 3))


def misfit(model, truth):
    seen = model(np.array(truth), np)
    return lambda p, xp: xp.sum((model(p, xp) - seen) ** 2)


def rastrigin(x, xp):
    z = x - np.linspace(-2, 1.7, len(x))
    return xp.sum(z**2 + 10 - 10 * xp.cos(2 * np.pi * z))


def valley(x, xp):
    return xp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


# Every minimum is 0.
PROBLEMS = {
    "a damped wave": (misfit(ringing, [1.4, 0.5, 11, 1]), [(0, 3), (0, 2), (1, 20), (-3, 3)]),
    "two peaks": (misfit(peaks, [2, 1.5, 0.4, 1, 2.6, 0.7]), [(0, 4), (0, 5), (0.1, 2)] * 2),
    "Rastrigin, 4": (rastrigin, [(-5.12, 5.12)] * 4),
    "Rastrigin, 10": (rastrigin, [(-5.12, 5.12)] * 10),
    "Rosenbrock, 10": (valley, [(-5, 5)] * 10),
}


def timed(solver, fun, xp, box, **seed) -> tuple[float, bool]:
    started = time.perf_counter()
    solved = bool(solver(functools.partial(fun, xp=xp), box, **seed).fun < 1e-6)
    return time.perf_counter() - started, solved


def main() -> None:
    args, rows = common.parser(__doc__).parse_args(), []
    jax.config.update("jax_enable_x64", True)
    seeds = range(args.seed, args.seed + (2 if args.quick else 4))
    peers = {"DE": optimize.differential_evolution, "annealing": optimize.dual_annealing}
    for name, (fun, box) in list(PROBLEMS.items())[: 1 if args.quick else None]:
        seconds, solved = zip(*(timed(js.solve, fun, jnp, box, key=k) for k in seeds), strict=True)
        row = {"problem": name, "first": seconds[0], "again": float(np.median(seconds[1:]))}
        row["solved"] = f"{sum(solved)} of {len(seeds)}"
        for peer, solver in peers.items():
            taken, found = timed(solver, fun, np, box, rng=args.seed)
            row |= {f"SciPy's {peer}": taken, f"{peer} solved": "yes" if found else "no"}
        rows.append(row)
    common.show("Seconds to the answer", rows, args)


if __name__ == "__main__":
    main()
