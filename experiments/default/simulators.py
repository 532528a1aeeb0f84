"""The default on what simulators bring: values with few digits, and choices that have no order.

Each figure is the median error over 10 problems, so less is better. The peers are SciPy's COBYQA
and Optuna's TPE, with their defaults.
"""

import importlib.util
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import common
import numpy as np
from scipy import optimize

import jaxswarm as js

PRINTED = {
    "%g": lambda value: float(f"{value:g}"),
    "%g, 100 higher": lambda value: float(f"{value + 100:g}"),
    "%.4f": lambda value: float(f"{value:.4f}"),
    "float32": lambda value: float(np.float32(value)),
    "every digit": float,
}


def coarse(seeds):
    """A tilted bowl in 3 variables, with 100 evaluations."""
    for name, printed in PRINTED.items():
        errors = []
        for seed in seeds:
            random = np.random.default_rng(seed)
            centre, tilt = random.uniform(-3, 3, 3), np.eye(3) + 0.3 * random.normal(size=(3, 3))

            def bowl(x, centre=centre, tilt=tilt):
                return np.sum((tilt @ (x - centre)) ** 2)

            def fun(x, bowl=bowl, printed=printed):
                return printed(bowl(x))

            box, start = [(-5, 5)] * 3, random.uniform(-4, 4, 3)
            ours = js.solve(js.host(fun), box, evaluations=100, key=seed)
            peer = optimize.minimize(
                fun, start, method="COBYQA", bounds=box, options={"maxfev": 100}
            )
            errors.append([bowl(np.asarray(ours.x)), bowl(peer.x)])
        yield {"output": name} | dict(zip(("auto", "COBYQA"), np.median(errors, 0), strict=True))


def mixed_problem(seed, choices, labels, reals, ripple):
    """Each label has a cost, and moves the best place of the real variables. The minimum is 0."""
    random, rows = np.random.default_rng(seed), np.arange(choices)
    costs = np.array([random.permutation(np.linspace(0, 3, labels)) for _ in rows])
    shifts = random.uniform(-1, 1, (choices, labels, reals))

    def fun(x):
        chosen = np.asarray(x[:choices], int)
        z = np.asarray(x[choices:]) - shifts[rows, chosen].sum(axis=0)
        return costs[rows, chosen].sum() + np.sum(z**2 + ripple * (1 - np.cos(5 * z)))

    return fun


def by_tpe(fun, seed, choices, labels, reals, budget):
    import optuna

    def trial(asked):
        chosen = [asked.suggest_categorical(f"c{i}", range(labels)) for i in range(choices)]
        return fun(chosen + [asked.suggest_float(f"x{i}", -5, 5) for i in range(reals)])

    optuna.logging.disable_default_handler()
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(trial, budget)
    return study.best_value


def categories(seeds, shapes, with_peer):
    """With 300 evaluations."""
    for choices, labels, reals, ripple in shapes:
        errors, mask = [], np.arange(choices + reals) < choices
        limits = np.where(mask, 0, -5), np.where(mask, labels - 1, 5)
        boxes = js.Box(*limits, categorical=mask), js.Box(*limits, integer=mask)
        for seed in seeds:
            fun = mixed_problem(seed, choices, labels, reals, ripple)
            errors.append([js.solve(js.host(fun), b, evaluations=300, key=seed).fun for b in boxes])
            errors[-1].append(
                by_tpe(fun, seed, choices, labels, reals, 300) if with_peer else np.nan
            )
        row = {"choices": choices, "labels": labels, "reals": reals, "ripples": bool(ripple)}
        yield row | dict(zip(("auto", "as integers", "TPE"), np.median(errors, 0), strict=True))


if __name__ == "__main__":
    args = common.start(common.parser(__doc__))
    seeds = range(args.seed, args.seed + (1 if args.quick else 10))
    shapes = [(2, 6, 2, 0), (3, 5, 3, 0), (5, 4, 4, 0), (2, 6, 2, 1), (3, 5, 3, 1), (4, 8, 2, 1)]
    common.show("Coarse output", list(coarse(seeds)), args)
    if not args.quick:
        rows = list(categories(seeds, shapes, bool(importlib.util.find_spec("optuna"))))
        common.show("Categories", rows, args)
