"""A paper's comparison of four methods on a CEC suite, beside minionpy's C++ and evosax.

Our time and evosax's are those of a whole process that starts with an empty compilation cache.
minionpy makes one run of each cell. Its time is scaled up to all runs and divided by the number of
cores, as if it used them perfectly. evosax has only PSO and DE, so it is compared with our study of
those two, on the same functions, if it is installed. Leave the machine idle.
"""

import argparse
import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import jax
import jax.numpy as jnp

import jaxswarm as js

MEMBERS = 50
METHODS = {"PSO": js.PSO(MEMBERS), "DE": js.DE(MEMBERS), "ABC": js.ABC(), "LSHADE": js.LSHADE()}


class Workload(NamedTuple):
    year: int
    numbers: list[int]
    dim: int
    runs: int
    evaluations: int

    def problems(self) -> list:
        suite = {2017: js.suite.cec2017, 2022: js.suite.cec2022}[self.year]
        return [suite(number, self.dim) for number in self.numbers]


WORKLOADS = {
    "short": Workload(2022, [*range(1, 13)], 10, 30, 20_000),
    "long": Workload(2022, [*range(1, 13)], 10, 30, 200_000),
    "full": Workload(2017, [1, *range(3, 31)], 30, 51, 300_000),
    "quick": Workload(2022, [1], 10, 2, 500),
}


def study(workload: Workload, names=tuple(METHODS)) -> None:
    methods = {name: METHODS[name] for name in names}
    options = {"runs": workload.runs, "evaluations": workload.evaluations}
    js.Study(methods, workload.problems(), **options).run(progress=False).summary()


def pair(workload: Workload) -> None:
    study(workload, ("PSO", "DE"))


def evosax(workload: Workload) -> None:
    from evosax.algorithms import PSO, DifferentialEvolution

    def best_value(kind, fun, key):
        strategy = kind(population_size=MEMBERS, solution=jnp.zeros(workload.dim))
        params, values = strategy.default_params, jax.vmap(fun)

        def generation(state, key):
            points, state = strategy.ask(key, state, params)
            points = points.clip(-100, 100)
            return strategy.tell(key, points, values(points), state, params)[0], None

        keys = jax.random.split(key, workload.evaluations // MEMBERS)
        points = jax.random.uniform(keys[0], (MEMBERS, workload.dim), minval=-100, maxval=100)
        state = strategy.init(keys[0], points, values(points), params)
        return jax.lax.scan(generation, state, keys[1:])[0].best_fitness

    keys = jax.random.split(jax.random.key(0), workload.runs)
    for problem in workload.problems():
        for kind in (PSO, DifferentialEvolution):
            runs = jax.vmap(lambda key, kind=kind, fun=problem.fun: best_value(kind, fun, key))
            jax.jit(runs)(keys).block_until_ready()


def minionpy_seconds(workload: Workload) -> float:
    import minionpy

    suite, started = getattr(minionpy, f"CEC{workload.year}Functions"), time.perf_counter()
    for number in workload.numbers:
        fun = suite(number, workload.dim)
        for name in METHODS:
            options = {"x_tol": -1, "f_tol": -1}  # so that it spends its budget, as we do
            options |= {} if name == "LSHADE" else {"population_size": MEMBERS}
            minionpy.Minimizer(
                fun, fun.bounds, algo=name, maxevals=workload.evaluations, seed=1, options=options
            ).optimize()
    return (time.perf_counter() - started) * workload.runs / len(os.sched_getaffinity(0))


CONTENDERS = {f.__name__: f for f in (study, pair, evosax)}


def cold_seconds(contender: str, workload: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, __file__, "--workloads", workload, "--only", contender]
        started = time.perf_counter()
        subprocess.run(command, env=os.environ | {"JAXSWARM_CACHE": cache}, check=True)
        return time.perf_counter() - started


def rows(name: str):
    def row(peer: str, ours: float, theirs: float) -> dict:
        seconds = {"our seconds": ours, "their seconds": theirs}
        return {"workload": name, "peer": peer} | seconds | {"ratio": theirs / ours}

    yield row("minionpy", cold_seconds("study", name), minionpy_seconds(WORKLOADS[name]))
    if name in ("short", "quick") and importlib.util.find_spec("evosax"):
        yield row("evosax", cold_seconds("pair", name), cold_seconds("evosax", name))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--workloads", nargs="+", choices=WORKLOADS, default=["short", "long"])
    parser.add_argument("--quick", action="store_true", help="a small version, as a check")
    parser.add_argument("--only", choices=CONTENDERS, help="run just this, and print nothing")
    parser.add_argument("--format", default="text", choices=["text", "markdown", "csv", "json"])
    args = parser.parse_args()
    names = ["quick"] if args.quick else args.workloads
    if args.only:
        js.configure()
        CONTENDERS[args.only](WORKLOADS[names[0]])
    else:
        print(js.Sheet([row for name in names for row in rows(name)]).format(args.format))
