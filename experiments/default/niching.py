"""`js.minima` on the niching suite of CEC 2013, and against restarts of SciPy's L-BFGS-B.

The *peak ratio* is the share of a function's global optima that one call finds, as a mean over the
competition's five accuracies. The budgets are the competition's, and there are no gradients.
"""

import subprocess
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import common
import ioh
import jax.numpy as jnp
import numpy as np
from scipy.optimize import minimize

import jaxswarm as js

# Each function's variables, and its budget in thousands.
SUITE = [(1, 50)] * 3 + [(2, 50)] * 2 + [(2, 200)] * 2 + [(3, 400)] * 2 + [(2, 200)] * 4
SUITE += [(dim, 400) for dim in (3, 3, 5, 5, 10, 10, 20)]
TERMS, LOWEST = np.arange(1, 6), -186.73
FIRST_CALL = """
import sys, time, jax.numpy as jnp, jaxswarm as js
problem, _ = js.suite.get("himmelblau"), jnp.zeros(1)
started = time.perf_counter()
getattr(js, sys.argv[1])(problem.fun, problem.space).fun.block_until_ready()
print(time.perf_counter() - started)
"""


def peak_ratio(number, key):
    dim, thousands = SUITE[number - 1]
    problem = ioh.get_problem(1100 + number, 1, dim, ioh.ProblemClass.CEC2013)
    fun = js.host(lambda rows: problem(rows.tolist()), batched=True)
    box = js.Box(problem.bounds.lb, problem.bounds.ub)
    found = js.minima(fun, box, 256, maximize=True, evaluations=1000 * thousands, key=key)
    peaks = np.array([peak.x for peak in problem.optima])
    owners = np.linalg.norm(np.asarray(found.x)[:, None] - peaks, axis=2).argmin(axis=1)
    errors = np.full(len(peaks), np.inf)
    np.minimum.at(errors, owners, problem.optimum.y - np.asarray(found.fun))
    return np.mean(errors[:, None] <= 10.0 ** -np.arange(1, 6))


def suite(numbers, keys):
    ratios = {f"F{number}": [peak_ratio(number, key) for key in keys] for number in numbers}
    ratios["mean"] = np.mean(list(ratios.values()), axis=0)
    return [{"function": name, "peak ratio": np.mean(each)} for name, each in ratios.items()]


def shubert(x):
    return jnp.prod(jnp.sum(TERMS * jnp.cos((TERMS + 1) * x[:, None] + TERMS), axis=1))


def with_gradient(x):
    angles = (TERMS + 1) * x[:, None] + TERMS
    sums, slopes = np.cos(angles) @ TERMS, -np.sin(angles) @ (TERMS * (TERMS + 1))
    return sums.prod(), slopes * sums[::-1]


def ours(key):
    return int(np.sum(np.asarray(js.minima(shubert, js.Box(-10, 10, 2), key=key).fun) < LOWEST))


def restarts(key):
    """They are told when they have all 18, which `js.minima` is not."""
    random, seen = np.random.default_rng(key), set()
    while len(seen) < 18:
        end = minimize(with_gradient, random.uniform(-10, 10, 2), jac=True, bounds=[(-10, 10)] * 2)
        seen |= {tuple(end.x.round(1))} if end.fun < LOWEST else set()
    return len(seen)


def all_of_shuberts(keys):
    def timed(solver, key):
        started = time.perf_counter()
        return solver(key) == 18, time.perf_counter() - started

    ours(keys[0])
    solvers = {"js.minima": ours, "SciPy's L-BFGS-B": restarts}
    turns = np.array([[timed(solver, key) for solver in solvers.values()] for key in keys])
    found, seconds = turns[..., 0].sum(axis=0), np.median(turns[..., 1], axis=0)
    return [
        {
            "solver": name,
            "keys with all 18": int(count),
            "warm": warm,
            "over ours": warm / seconds[0],
        }
        for name, count, warm in zip(solvers, found, seconds, strict=True)
    ]


def first_calls(repeats):
    def seconds(entry_point):
        return float(subprocess.check_output([sys.executable, "-c", FIRST_CALL, entry_point]))

    times = np.median([[seconds("solve"), seconds("minima")] for _ in range(repeats)], axis=0)
    return [{"solve": times[0], "minima": times[1], "ratio": times[1] / times[0]}]


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", default=["suite", "shubert", "first"])
    args = parser.parse_args()
    keys = range(args.seed, args.seed + (1 if args.quick else 10))
    if "suite" in args.parts:
        common.show("CEC 2013", suite([2] if args.quick else range(1, 21), keys[:3]), args)
    if "shubert" in args.parts:
        common.show("Shubert's global minima", all_of_shuberts(keys), args)
    if "first" in args.parts and not args.quick:
        common.show("The first call on Himmelblau's function", first_calls(3), args)
