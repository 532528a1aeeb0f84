"""One timing, in a process of its own: `speed.py` passes a case as JSON and reads JSON back."""

import functools
import json
import resource
import statistics
import sys
import time

import numpy as np

HALF = 5.12


def objective(name: str, xp):
    """The same plain function for every contender, over the last axis."""
    if name == "sphere":
        return lambda x: xp.sum(x * x, axis=-1)
    return lambda x: xp.sum(x * x - 10 * xp.cos(2 * np.pi * x) + 10, axis=-1)


def configured(case):
    """Our method for a case, and the options of `solve`."""
    import jaxswarm as js

    kind, size = js.METHODS[case["method"]], case["population"]
    sizes = (
        {"population": size // 2 if kind is js.ABC else size} if hasattr(kind, "population") else {}
    )
    if kind is js.DE:
        sizes |= {"strategy": case["strategy"], "mutation": 0.8, "crossover": 0.9}
    budget = {"iterations": case["iterations"]}
    if case["equal_evaluations"]:
        budget = {"evaluations": size * case["iterations"]}
    mesh = "all" if case["all_cores"] else None
    return kind(**sizes), {"runs": case["runs"], "mesh": mesh, **budget}


def jaxswarm(case):
    import jax
    import jax.numpy as jnp

    import jaxswarm as js

    if case["all_cores"]:
        js.configure(float64=case["float64"], cache=False)
    jax.config.update("jax_enable_x64", case["float64"])
    fun, box = objective(case["function"], jnp), js.Box(-HALF, HALF, case["dim"])
    method, options = configured(case)

    def call(seed):
        runs = js.solve(fun, box, method, key=seed, **options).runs
        return np.asarray(runs.fun), float(np.mean(np.asarray(runs.evaluations)))

    return call


def floor(case):
    """The objective alone, on points spread over the box, in a bare `scan`."""
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", case["float64"])
    shape, plain = (case["runs"], case["population"], case["dim"]), objective(case["function"], jnp)
    fun = jax.vmap(jax.vmap(plain))
    points = jnp.asarray(np.random.default_rng(0).uniform(-HALF, HALF, shape))

    @jax.jit
    def loop(points):
        def step(least, scale):
            return jnp.minimum(least, fun(points * scale)), None

        scales = jnp.linspace(1, 0.5, case["iterations"])
        return jax.lax.scan(step, jnp.full(shape[:2], jnp.inf), scales)[0]

    return lambda seed: (np.asarray(loop(points)).min(axis=1), shape[1] * case["iterations"])


def evosax(case):
    import jax
    import jax.numpy as jnp
    from evosax.algorithms import CMA_ES, PSO, DifferentialEvolution

    kind = {"pso": PSO, "de": DifferentialEvolution, "cmaes": CMA_ES}[case["method"]]
    strategy = kind(population_size=case["population"], solution=jnp.zeros(case["dim"]))
    fun, params = jax.vmap(objective(case["function"], jnp)), strategy.default_params

    def step(state, key):
        ask_key, tell_key = jax.random.split(key)
        points, state = strategy.ask(ask_key, state, params)
        return strategy.tell(tell_key, points, fun(points), state, params)[0], None

    def run(key):
        keys = jax.random.split(key, case["iterations"] + 2)
        shape = case["population"], case["dim"]
        points = jax.random.uniform(keys[0], shape, minval=-HALF, maxval=HALF)
        start = (points[0],) if kind is CMA_ES else (points, fun(points))
        state = strategy.init(keys[1], *start, params)
        return jax.lax.scan(step, state, keys[2:])[0].best_fitness

    launch = jax.jit(
        lambda seed: jax.vmap(run)(jax.random.split(jax.random.key(seed), case["runs"]))
    )
    return lambda seed: (np.asarray(launch(seed)), case["population"] * case["iterations"])


def pygmo(case, seed):
    import pygmo as pg

    name = {"abc": "bee_colony"}.get(case["method"], case["method"])
    options = {"de": {"variant": 7, "ftol": 0, "xtol": 0}, "pso": {"neighb_type": 1}}.get(name, {})
    size = case["population"] // (2 if name == "bee_colony" else 1)
    algorithm = pg.algorithm(getattr(pg, name)(gen=case["iterations"], seed=seed, **options))
    evolved = algorithm.evolve(pg.population(pg.rastrigin(case["dim"]), size, seed=seed))
    return evolved.champion_f[0], evolved.problem.get_fevals()


def pyswarms(case, seed):
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)
    limit, options = np.full(case["dim"], HALF), {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    swarm = GlobalBestPSO(case["population"], case["dim"], options, bounds=(-limit, limit))
    value, _ = swarm.optimize(objective(case["function"], np), case["iterations"], verbose=False)
    return value, case["population"] * case["iterations"]


def scipy(case, seed):
    from scipy.optimize import differential_evolution

    fun = objective(case["function"], np)
    found = differential_evolution(
        lambda columns: fun(columns.T),
        [(-HALF, HALF)] * case["dim"],
        strategy=case["strategy"],
        init=np.random.default_rng(seed).uniform(-HALF, HALF, (case["population"], case["dim"])),
        maxiter=case["iterations"],
        mutation=0.8,
        recombination=0.9,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )
    return found.fun, case["population"] * (found.nit + 1)


def niapy(case, seed):
    from niapy.algorithms.basic import BatAlgorithm, CatSwarmOptimization
    from niapy.problems import Problem
    from niapy.task import Task

    class Plain(Problem):
        _evaluate = staticmethod(objective(case["function"], np))

    kind = {"bat": BatAlgorithm, "cat": CatSwarmOptimization}[case["method"]]
    task = Task(Plain(case["dim"], -HALF, HALF), max_iters=case["iterations"])
    return kind(population_size=case["population"], seed=seed).run(task)[1], task.evals


def minionpy(case, seed):
    """Its search is C++, and it calls the objective with a whole population."""
    import minionpy

    fun, budget = objective(case["function"], np), case["population"] * case["iterations"]
    found = minionpy.Minimizer(
        func=lambda points: fun(np.asarray(points)).tolist(),
        x0=None,
        bounds=[(-HALF, HALF)] * case["dim"],
        algo=case["method"].upper(),
        maxevals=budget,
        seed=seed,
        options={"population_size": case["population"], "convergence_tol": 0},
    ).optimize()
    return found.fun, found.nfev


def modcma(case, seed):
    """Its C++ version, on `ioh`'s Rastrigin in C++, which is distorted a little."""
    import ioh
    from modcma import c_maes

    c_maes.utils.set_seed(seed + 1)
    modules, problem = c_maes.parameters.Modules(), ioh.get_problem(3, 1, case["dim"])
    modules.active, modules.restart_strategy = True, c_maes.options.RestartStrategy.IPOP
    budget = case["population"] * case["iterations"]
    settings = c_maes.parameters.Settings(
        case["dim"], modules, sigma0=2.0, lambda0=case["population"], budget=budget
    )
    c_maes.ModularCMAES(settings).run(problem)
    return problem.state.current_best.y - problem.optimum.y, problem.state.evaluations


def fcmaes(case, seed):
    """Its compiled CMA-ES, asked for a population at a time and restarted at twice the size."""
    from fcmaes.cmaescpp import ACMA_C
    from scipy.optimize import Bounds

    fun, budget = objective(case["function"], np), case["population"] * case["iterations"]
    limit, random = np.full(case["dim"], HALF), np.random.default_rng(seed)
    best, spent, size, search = np.inf, 0, case["population"], None
    while spent < budget:
        search = search or ACMA_C(case["dim"], Bounds(-limit, limit), popsize=size, rg=random)
        values = fun(search.ask())
        best, spent = min(best, values.min()), spent + size
        if search.tell(values):
            search, size = None, 2 * size
    return best, spent


LAUNCHERS = {f.__name__: f for f in (jaxswarm, floor, evosax)}
ONE_RUN = {f.__name__: f for f in (pygmo, pyswarms, scipy, niapy, minionpy, modcma, fcmaes)}


def measure(case) -> dict:
    """A contender that makes one run at a time is scaled up to the case's runs."""
    scale, name = 1, case["contender"]
    if name in ONE_RUN:
        call, scale = functools.partial(ONE_RUN[name], case), case["runs"]
    else:
        call = LAUNCHERS[name](case)
    seconds, outcomes = [], []
    for seed in range(case["repeats"] + 1):
        started = time.perf_counter()
        outcomes.append(call(seed))
        seconds.append(scale * (time.perf_counter() - started))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "first": None if name in ONE_RUN else seconds[0],
        "warm": statistics.median(seconds[1:]),
        "error": float(np.median([error for error, _ in outcomes])),
        "evaluations": float(np.mean([spent for _, spent in outcomes])),
        "megabytes": peak / (2**20 if sys.platform == "darwin" else 2**10),
    }


if __name__ == "__main__":
    print(json.dumps(measure(json.loads(sys.argv[1]))))
