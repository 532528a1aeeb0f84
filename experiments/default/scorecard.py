"""One line of figures for each kind of problem that the default must solve.

Run it before and after a change to the default, and with two seeds to see the noise. The BBOB
instances are from 11 on, so that those of `bbob.py` stay new to it. `score` is a share of BBOB's
targets, `digits` the mean of -log10 of the errors, and `cost` the geometric mean of the
evaluations. `misled` counts the answers that were confirmed and wrong.
"""

import itertools
import sys
import time
import warnings
from pathlib import Path
from types import SimpleNamespace

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import bbob
import common
import confirmations
import jax
import jax.numpy as jnp
import noise
import numpy as np
import simulators
from problems.curves import CURVES
from problems.smooth import MIXED, OPEN

import jaxswarm as js


def on_the_host(dim, per_variable, count, seed):
    given = {"functions": range(1, 25), "instances": range(11, 11 + count), "out": None}
    args = SimpleNamespace(per_variable=per_variable, seed=seed, **given)
    return {"score": bbob.score(bbob.measure("auto", dim, args))}


def verdicts(solves):
    """From pairs of a result and the value that is good enough."""
    rows = [
        (r.fun <= enough and r.success, r.status == js.Status.CONFIRMED, r.runs.evaluations[0])
        for r, enough in solves
    ]
    right, confirmed, spent = np.array(rows, int).T
    found = {"of": len(rows), "solved": int(right.sum()), "confirmed": int(confirmed.sum())}
    return found | {"misled": int(confirmed @ (1 - right)), "cost": round(geometric(spent))}


def geometric(numbers):
    return float(np.exp(np.mean(np.log(numbers))))


def digits(errors):
    return {"digits": round(-float(np.mean(np.log10(np.maximum(errors, 1e-10)))), 2)}


def keys(count, seed):
    return range(100 * seed, 100 * seed + count)


def bare(dim, count, seed):
    for number, key in itertools.product(range(1, 25), range(count)):
        problem = js.suite.bbob(number, dim, 11 + key)
        yield js.solve(problem.fun, problem.space, key=100 * seed + key), problem.minimum + 1e-4


def curves(count, seed, entry_point):
    for double, curve, key in itertools.product((False, True), CURVES.values(), keys(count, seed)):
        with jax.enable_x64(double):
            truth, t, y = curve.sample(np.random.default_rng(key), 0.02 * (key % 2))
            enough = 1.01 * curve.misfit(truth, t, y) + 1e-6 * np.var(y) * len(y)
            yield entry_point(curve, js.Box(*curve.box), args=(t, y), key=key), float(enough)


def by_solve(curve, box, **options):
    return js.solve(curve.misfit, box, **options)


def by_differences(curve, box, **options):
    """In a loop, as in a solver of differential equations, which has no gradient."""

    def looped(p, t, y):
        return curve.misfit(
            jax.lax.while_loop(lambda s: s[0], lambda s: (False, p), (True, p))[1], t, y
        )

    return js.solve(looped, box, **options)


def by_fit(curve, box, **options):
    return js.fit(lambda p, t, y: curve.model(p, t) - y, box, **options)


def host_fits(count, seed):
    for curve, key in itertools.product(CURVES.values(), keys(count, seed)):
        truth, t, y = curve.sample(np.random.default_rng(key), 0.02)
        residuals = js.host(jax.jit(lambda p, t, y, curve=curve: curve.model(p, t) - y))
        found = js.fit(residuals, js.Box(*curve.box), args=(t, y), key=key)
        yield found, 1.01 * float(curve.misfit(truth, t, y))


def labelled(count, seed):
    errors = []
    for shape, key in itertools.product([(2, 6, 2, 0), (3, 5, 3, 1)], keys(4 * count, seed)):
        mask = np.arange(shape[0] + shape[2]) < shape[0]
        box = js.Box(np.where(mask, 0, -5), np.where(mask, shape[1] - 1, 5), categorical=mask)
        fun = js.host(simulators.mixed_problem(key, *shape))
        errors.append(js.solve(fun, box, evaluations=300, key=key).fun)
    return {"error": round(float(np.mean(errors)), 3)}


def noisy(count, seed):
    cases = itertools.product(noise.SHAPES.values(), (0.1, 1), (3000, 20_000))
    errors = [
        shape(np.asarray(x) - noise.CENTRE, np)
        for shape, sigma, budget in cases
        for x in noise.ours(shape, sigma, budget, count, seed)
    ]
    return digits(errors)


def long_in_30(count, seed):
    problems = [js.suite.cec2017(number, 30) for number in (8, 10, 16, 20)]
    errors = [
        js.solve(problem.fun, problem.space, evaluations=300_000, key=key).fun - problem.minimum
        for problem, key in itertools.product(problems, keys(count, seed))
    ]
    return digits(errors)


def rugged(count, seed):
    """With gradients."""
    problems = [js.suite.bbob(number, 10) for number in (4, 19, 20)]
    errors = [
        js.solve(problem.fun, problem.space, evaluations=20_000, key=key).fun - problem.minimum
        for problem, key in itertools.product(problems, keys(count, seed))
    ]
    return digits(errors)


def tours(count, seed):
    def length(tour, cities):
        return jnp.sum(jnp.abs(cities[tour] - cities[jnp.roll(tour, 1)]))

    maps = np.random.default_rng(0).uniform(size=(count, 60, 2)) @ np.array([1, 1j])
    found = [
        js.solve(length, js.Permutation(60), args=(cities,), evaluations=100_000, key=seed).fun
        for cities in maps
    ]
    return {"length": round(float(np.mean(found)), 3)}


def designs(names, count, seed):
    cases = {name: (OPEN | MIXED)[name] for name in names}
    return verdicts(confirmations.known(cases, keys(count, seed)))


#: Each takes a number of repeats and a seed.
PARTS = {
    "tiny budget": lambda n, seed: on_the_host(5, 50, 2 * n, seed),
    "small budget": lambda n, seed: on_the_host(10, 300, n // 2 + 1, seed),
    "middle budget": lambda n, seed: on_the_host(5, 2000, n // 2 + 1, seed),
    "large budget": lambda n, seed: on_the_host(10, 10_000, n // 2 + 1, seed),
    "long in 30": lambda n, seed: long_in_30(n // 2 + 1, seed),
    "bare in 3": lambda n, seed: verdicts(bare(3, n, seed)),
    "bare in 8": lambda n, seed: verdicts(bare(8, n // 2 + 1, seed)),
    "curves": lambda n, seed: verdicts(curves(2 * n, seed, by_solve)),
    "loops": lambda n, seed: verdicts(curves(n, seed, by_differences)),
    "fits": lambda n, seed: verdicts(curves(4 * n, seed, by_fit)),
    "host fits": lambda n, seed: verdicts(host_fits(n, seed)),
    "constraints": lambda n, seed: designs(["7", "15", "26", "27", "46", "64", "78"], 2 * n, seed),
    "whole numbers": lambda n, seed: designs(MIXED, 2 * n, seed),
    "few digits": lambda n, seed: digits([row["auto"] for row in simulators.coarse(keys(n, seed))]),
    "rugged": lambda n, seed: rugged(8 * n, seed),
    "labels": labelled,
    "noise": noisy,
    "tours": lambda n, seed: tours(4 * n, seed),
}

if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", default=list(PARTS), choices=list(PARTS))
    parser.add_argument("--repeats", type=int, default=4)
    args = common.start(parser)
    warnings.simplefilter("ignore")
    for name in ["few digits"] if args.quick else args.parts:
        started = time.perf_counter()
        figures = PARTS[name](1 if args.quick else args.repeats, args.seed)
        shown = ", ".join(f"{figure} {value}" for figure, value in figures.items())
        print(f"{name}: {shown} ({time.perf_counter() - started:.0f} s)", flush=True)
