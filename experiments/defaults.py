"""The measurement behind the defaults that the papers leave open.

Each such setting is varied alone, on shifted problems of several sizes and scales. The score is
the mean over problems and runs of log10(error / the median error of a random point), cut off at
-10: lower is better, and a difference of 1 is a factor of ten.
"""

import dataclasses

import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

ALTERNATIVES = {
    "pss": {"school_size": [3, 5, 8, 15]},
    "de": {"mutation": [0.4, 0.5, 0.6, 0.8], "crossover": [0.5, 0.7, 0.9]},
    "bees": {
        "radius": [(0.3, 1e-3), (0.3, 1e-4), (0.3, 1e-5), (0.1, 1e-4), (0.1, 1e-5)],
        "separation": [0, 0.5, 2],
    },
    "abc": {"limit": [10, 100, None]},
    "abc_annealing": {
        "radius": [(0.3, 1e-3), (0.3, 1e-5), (0.1, 1e-5)],
        "temperature": [0.01, 1],
        "cooling": [0.8, 0.95],
    },
    "cat": {
        "seeking_range": [0.02, 0.1, 0.2],
        "changed_share": [0.1, 0.3, 0.8],
        "max_velocity": [0.02, 0.1, 0.3],
    },
    "cat_randomized": {
        "step_size": [(0.3, 1e-3), (0.3, 1e-5), (0.1, 1e-5)],
        "patience": [2, 5, 20],
        "probe_length": [0.1, 0.5],
    },
    "bat": {
        "velocity_rule": ["attract", "repel"],
        "around": ["own", "flock"],
        "reach": [0.1, (0.3, 1e-4), (1, 1e-4), (0.3, 1e-5)],
    },
    "cab": {"perturbation": [0.001, (0.1, 1e-9), (0.1, 1e-7), (0.1, 1e-5)]},
    "ga": {
        "mutation_scale": [0.1, (0.2, 1e-4), (0.2, 1e-5)],
        "crossover": [0.3, 0.8],
        "mutation": [0.1, 0.3],
    },
    "gsa": {"decay": [5, 10, 20]},
}
# (function, the factor by which its box is stretched)
FUNCTIONS = [
    ("sphere", 1e-3),
    ("schwefel_1_2", 1),
    ("rosenbrock", 1e3),
    ("rastrigin", 1),
    ("ackley", 10),
]


def family(dim: int):
    """One objective for all the functions, so that they share a compiled program."""
    problems = [js.suite.get(name, dim, shift=True) for name, _ in FUNCTIONS]

    def objective(x, which, stretch):
        return jax.lax.switch(which, [problem.fun for problem in problems], x / stretch)

    for which, (problem, (_, stretch)) in enumerate(zip(problems, FUNCTIONS, strict=True)):
        half = problem.space.upper
        sample = np.random.default_rng(0).uniform(-half, half, (200, dim))
        typical = float(jnp.median(jax.vmap(problem.fun)(sample)))
        yield objective, js.Box(-half * stretch, half * stretch), (which, float(stretch)), typical


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--methods", nargs="+", default=list(ALTERNATIVES))
    args = common.start(parser)
    problems = [problem for dim in ([3] if args.quick else [3, 20]) for problem in family(dim)]

    def score(method: js.Method) -> float:
        errors = [
            js.solve(
                fun, box, method, args=extra, runs=12, evaluations=20_000, key=args.seed
            ).runs.fun
            / typical
            for fun, box, extra, typical in problems
        ]
        return round(float(np.mean(np.log10(np.maximum(errors, 1e-10)))), 2)

    rows = []
    for name in ["de"] if args.quick else args.methods:
        default = js.METHODS[name]()
        for setting, values in ALTERNATIVES[name].items():
            scores = [f"{v}: {score(dataclasses.replace(default, **{setting: v}))}" for v in values]
            row = {"method": name, "setting": setting, "default": str(getattr(default, setting))}
            rows.append(row | {"scores": "; ".join(scores)})
    common.show("Scores of each setting's values", rows, args)


if __name__ == "__main__":
    main()
