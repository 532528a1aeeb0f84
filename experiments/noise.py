"""`noisy=True` beside pycma with its noise handling: the true error at equal evaluations.

The functions have 10 variables and normal noise. pycma's answer is the mean of its distribution,
which is what it advises under noise.
"""

import cma
import common
import jax
import jax.numpy as jnp
import numpy as np

import jaxswarm as js

CENTRE = np.linspace(-2, 1.5, 10)
SHAPES = {
    "bowl": lambda z, xp: xp.sum(z**2),
    "stretched bowl": lambda z, xp: xp.sum(np.geomspace(1, 1000, 10) * z**2),
    "valley": lambda z, xp: xp.sum(100 * (z[1:] - z[:-1] ** 2 - 2 * z[:-1]) ** 2 + z[:-1] ** 2),
}


def ours(shape, sigma: float, budget: int, runs: int, seed: int) -> np.ndarray:
    def measured(x, key):
        return shape(x - CENTRE, jnp) + sigma * jax.random.normal(key)

    box = js.Box(-5, 5, 10)
    return js.solve(measured, box, noisy=True, evaluations=budget, runs=runs, key=seed).runs.x


def theirs(shape, sigma: float, budget: int, seed: int) -> np.ndarray:
    random = np.random.default_rng(seed)
    _, strategy = cma.fmin2(
        lambda x: shape(x - CENTRE, np) + sigma * random.normal(),
        random.uniform(-4, 4, 10),
        2,
        {"maxfevals": budget, "bounds": [-5, 5], "verbose": -9, "seed": seed + 1},
        noise_handler=cma.NoiseHandler(10, maxevals=[1, 1, 30]),
    )
    return strategy.result.xfavorite


def main() -> None:
    args, rows = common.start(common.parser(__doc__)), []
    runs, budgets = (1, [500]) if args.quick else (7, [3000, 20_000])
    for name, shape in list(SHAPES.items())[: 1 if args.quick else None]:
        for sigma, budget in ((sigma, budget) for sigma in (0.1, 1) for budget in budgets):
            answers = {
                "ours": np.asarray(ours(shape, sigma, budget, runs, args.seed)),
                "pycma": [theirs(shape, sigma, budget, args.seed + run) for run in range(runs)],
            }
            rows.append(
                {"function": name, "noise": float(sigma), "evaluations": budget}
                | {
                    who: float(np.median([shape(x - CENTRE, np) for x in found]))
                    for who, found in answers.items()
                }
            )
    common.show(f"The median true error of {runs} runs", rows, args)


if __name__ == "__main__":
    main()
