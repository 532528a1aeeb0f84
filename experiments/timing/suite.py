"""A whole BBOB study with DE, beside SciPy on `ioh` and evosax on its own BBOB. It prints JSON."""

import importlib.util
import json
import time

import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

DIM, INSTANCES, MEMBERS, EVALUATIONS = 10, 15, 50, 10_000
ITERATIONS = EVALUATIONS // MEMBERS - 1


def ours():
    def call(seed):
        study = js.Study("de", "bbob", dim=DIM, evaluations=EVALUATIONS, key=seed)
        return study.run(progress=False)

    return call, 1


def scipy():
    """It hands `ioh` a whole population at a time. One instance is timed, and scaled up."""
    import ioh
    from scipy.optimize import differential_evolution

    def call(seed):
        for number in range(1, 25):
            problem = ioh.get_problem(number, 1, DIM)
            differential_evolution(
                lambda columns, problem=problem: problem(columns.T.tolist()),
                [(-5, 5)] * DIM,
                strategy="rand1bin",
                popsize=MEMBERS // DIM,
                maxiter=ITERATIONS,
                atol=-1,
                tol=0,
                polish=False,
                vectorized=True,
                updating="deferred",
                rng=seed,
            )

    return call, INSTANCES


def evosax():
    from evosax.algorithms import DifferentialEvolution
    from evosax.problems import MetaBBOBProblem
    from evosax.problems.bbob.bbob_fns import fn_names_short_dict

    strategy = DifferentialEvolution(population_size=MEMBERS, solution=jnp.zeros(DIM))
    suite, params = MetaBBOBProblem(list(fn_names_short_dict), DIM, DIM), strategy.default_params

    def run(function, key):
        instance = suite.sample_params(key).replace(fn_id=function)

        def evaluate(key, points):
            return suite.eval(key, points, suite.init(key, instance), instance)[0]

        def step(state, key):
            points, state = strategy.ask(key, state, params)
            return strategy.tell(key, points, evaluate(key, points), state, params)[0], None

        points = jax.random.uniform(key, (MEMBERS, DIM), minval=-5, maxval=5)
        state = strategy.init(key, points, evaluate(key, points), params)
        return jax.lax.scan(step, state, jax.random.split(key, ITERATIONS))[0].best_fitness

    # The instances share the function's number, so only that function is computed.
    launch = jax.jit(jax.vmap(run, (None, 0)))

    def call(seed):
        keys = jax.random.split(jax.random.key(seed), INSTANCES)
        return [np.asarray(launch(function, keys)) for function in range(24)]

    return call, 1


def measure(contender) -> dict:
    (call, scale), seconds = contender(), []
    for seed in (0, 1):
        started = time.perf_counter()
        call(seed)
        seconds.append(scale * (time.perf_counter() - started))
    return {"solver": contender.__name__, "first": seconds[0], "warm": seconds[1]}


if __name__ == "__main__":
    js.configure(cache=False)
    needs = {ours: "jaxswarm", scipy: "ioh", evosax: "evosax"}
    rows = [measure(who) for who, package in needs.items() if importlib.util.find_spec(package)]
    print(json.dumps([row | {"warm over ours": row["warm"] / rows[0]["warm"]} for row in rows]))
