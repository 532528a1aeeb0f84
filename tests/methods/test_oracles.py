"""Each method agrees in distribution with a plain loop written from its paper."""

import jax.numpy as jnp
import numpy as np
import pytest
from oracles import landscape, lectures, papers
from scipy.stats import ks_2samp

import jaxswarm as js

RUNS, ITERATIONS = 300, 8
# Three statistics for each of 30 cases: a faithful method fails by chance once in 100 suites.
LEVEL = 1e-4

PERCH = {"steps": 10, "schools": 4, "school_size": 3, "levy_scale": 0.6, "levy_exponent": 1.5}
BAT = {"population": 6, "tries": 2, "reach": 0.1}
BEES = {"elite_sites": 1, "promising_sites": 2, "elite_bees": 4, "promising_bees": 2}
CAT = {"population": 6, "seeking": 0.5, "copies": 3, "seeking_range": 0.3, "changed_share": 0.67}
PROWL = {"population": 3, "probes": 3, "step_size": 0.1, "patience": 1, "tracing_steps": 2}
DE = {"population": 8, "mutation": 0.7, "crossover": 0.6}
CASES = [
    ("pss", papers.perch, PERCH | {"relinks": 0}),
    ("bat", papers.bat, BAT | {"velocity_rule": "attract", "around": "own"}),
    ("bat", papers.bat, BAT | {"velocity_rule": "repel", "around": "flock"}),
    ("cab", papers.cab, {"population": 10, "memory_size": 3, "perturbation": 0.03}),
    ("ga", papers.ga, {"population": 8, "crossover": 0.6, "mutation": 0.2, "mutation_scale": 0.1}),
    ("gsa", papers.gsa, {"population": 6, "gravity": 4.0, "decay": 2.0}),
    ("lshade", papers.lshade, {"population": 12}),
    *[
        ("de", papers.de, DE | {"strategy": strategy})
        for strategy in (
            "rand1bin",
            "best1bin",
            "rand2exp",
            "best2bin",
            "randtobest1exp",
            "currenttobest1bin",
        )
    ],
    ("pso", lectures.pso, {"population": 6}),
    ("pso", lectures.pso, {"population": 8, "topology": "ring", "inertia": "linear"}),
    ("pso", lectures.pso, {"population": 6, "asynchronous": True, "inertia": "nonlinear"}),
    ("pso", lectures.pso, {"population": 6, "clamp": 0.1, "inertia": "random"}),
    (
        "pso",
        lectures.pso,
        {"population": 6, "constriction": 1.0, "topology": "ring", "asynchronous": True},
    ),
    ("bees", lectures.bees, BEES | {"population": 5, "radius": (0.3, 0.03)}),
    ("abc", lectures.abc, {"population": 5, "limit": 2}),
    ("abc_annealing", lectures.abc_annealing, {"population": 5, "radius": 0.1, "cooling": 0.6}),
    ("gwo", lectures.gwo, {"population": 6, "schedule": "linear"}),
    ("gwo", lectures.gwo, {"population": 6, "schedule": "quadratic"}),
    ("cat", lectures.cat, CAT | {"keep_self": True, "max_velocity": 0.2}),
    ("cat", lectures.cat, CAT | {"keep_self": False, "max_velocity": 0.05}),
    *[
        ("cat_randomized", lectures.cat_randomized, PROWL | {"gradient": gradient})
        for gradient in ("forward", "single", "best", "statistical")
    ],
]


def from_oracle(oracle, settings):
    """Each run's best value, its last population's mean value, and its evaluations."""
    rows = []
    for seed in range(RUNS):
        rng = np.random.default_rng(seed)
        f = landscape.Objective(rng)
        *_, population = oracle(f, rng, ITERATIONS, **settings)
        rows.append((f.least, np.mean([landscape.value(x) for x in population]), f.calls))
    return np.array(rows).T


def p_values(method, expected):
    runs = js.solve(
        lambda x: landscape.value(x, jnp),
        js.Box(landscape.LOWER, landscape.UPPER),
        method,
        runs=RUNS,
        iterations=ITERATIONS,
        history="best",
    ).runs
    ours = runs.fun, runs.history.mean[:, -1], runs.evaluations
    return [ks_2samp(a, b, method="asymp").pvalue for a, b in zip(ours, expected, strict=True)]


@pytest.mark.parametrize(("method", "oracle", "settings"), CASES, ids=[case[0] for case in CASES])
def test_agrees_with_the_plain_loop(method, oracle, settings, x64):
    assert min(p_values(js.METHODS[method](**settings), from_oracle(oracle, settings))) > LEVEL


def test_the_comparison_notices_a_wrong_coefficient(x64):
    expected = from_oracle(lectures.pso, {"population": 6})
    assert min(p_values(js.PSO(6, inertia=0.6), expected)) < LEVEL
