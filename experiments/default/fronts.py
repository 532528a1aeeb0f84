"""`js.pareto` beside pymoo and pygmo: the quality of its fronts, and the speed of NSGA-II.

A front's score is its hypervolume over that of the best solver on the problem, with 10,000
evaluations through `js.host`, as a mean over three seeds.
"""

import functools
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import common
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.moo.sms import SMSEMOA
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import jaxswarm as js

PEERS = {"pymoo's NSGA-II": NSGA2, "pymoo's SMS-EMOA": SMSEMOA}
PROBLEMS = {name: get_problem(name) for name in ("zdt2", "zdt6", "tnk", "truss2d")}
PROBLEMS |= {name: get_problem(name, n_var=12, n_obj=3) for name in ("dtlz2", "dtlz7", "wfg6")}


def front(solver, problem, budget, seed):
    if solver in PEERS:
        return minimize(problem, PEERS[solver](100), ("n_evals", budget), seed=seed).F
    fun, side = (
        js.host(functools.partial(problem.evaluate, return_values_of=[part]), batched=True)
        for part in "FG"
    )
    options = {"inequality": side if problem.n_ieq_constr else None, "evaluations": budget}
    return np.asarray(js.pareto(fun, js.Box(*problem.bounds()), solver, key=seed, **options).fun)


def quality(problems, solvers, budget, seeds):
    for name, problem in problems:
        found = [[front(solver, problem, budget, seed) for seed in seeds] for solver in solvers]
        best = moocore.filter_dominated(np.vstack([one for own in found for one in own]))
        least, span = best.min(axis=0), np.ptp(best, axis=0)
        volumes = [[moocore.hypervolume((one - least) / span, 1.1) for one in own] for own in found]
        volumes = np.mean(volumes, axis=1)
        yield {"problem": name} | dict(zip(solvers, volumes / volumes.max(), strict=True))


def speed():
    """100 runs on ZDT1, of 100 members and 250 iterations. A peer's time is scaled up from one."""
    import pygmo

    problem = js.suite.zdt(1)
    solvers = {
        "jaxswarm": lambda seed: js.pareto(
            problem.fun, problem.space, "nsga2", runs=100, iterations=250, key=seed
        ),
        "pygmo, on both cores": lambda seed: pygmo.algorithm(pygmo.nsga2(250, seed=seed)).evolve(
            pygmo.population(pygmo.zdt(1, 30), 100, seed=seed)
        ),
        "pymoo": lambda seed: minimize(get_problem("zdt1"), NSGA2(100), ("n_gen", 251), seed=seed),
    }

    def seconds(solver, seed) -> float:
        started = time.perf_counter()
        solver(seed)
        return time.perf_counter() - started

    # They take turns, so that a slow spell of the machine meets them all. The first turn compiles.
    turns = [[seconds(solver, seed) for solver in solvers.values()] for seed in range(8)][1:]
    times = np.median(turns, axis=0) * [1, 50, 100]
    for name, warm in zip(solvers, times.tolist(), strict=True):
        yield {"solver": name, "warm": warm, "over ours": warm / times[0]}


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", default=["quality", "speed"])
    args = parser.parse_args()
    seeds, solvers = range(args.seed, args.seed + 3), ["auto", "nsga2", "smpso", *PEERS]
    if args.quick:
        rows = quality([*PROBLEMS.items()][:1], solvers[1::2], 500, seeds[:1])
        common.show("Hypervolume", list(rows), args)
    if "quality" in args.parts and not args.quick:
        common.show("Hypervolume", list(quality(PROBLEMS.items(), solvers, 10_000, seeds)), args)
    if "speed" in args.parts and not args.quick:
        common.show("Seconds", list(speed()), args)
