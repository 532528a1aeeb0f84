"""Collective Animal Behavior: Tables 1-5 and the Wilcoxon tests, at the paper's equal iterations.

An error is "reproduced" if it is within a factor of 10 of the printed one, a value of f5
within 10%, and a count of iterations within a factor of 2.
The paper's times are of other programs, and are not compared.
"""

import argparse

import common
import numpy as np

import jaxswarm as js

NAMES = [
    "sphere",
    "schwefel_2_22",
    "schwefel_1_2",
    "rosenbrock",
    "schwefel",
    "rastrigin",
    "griewank",
]
FUNCTIONS = {f"f{number}": name for number, name in enumerate(NAMES, 1)}
CHANCES = [0.5, 0.6, 0.7, 0.8, 0.9]
SWEEPS = {
    ("1", "move_probability"): {
        "f1": [2.63e-11, 1.98e-17, 1.28e-23, 2.33e-29, 4.53e-23],
        "f3": [5.71e-13, 7.78e-19, 4.47e-27, 7.62e-31, 3.42e-26],
        "f4": [5.68e-11, 1.54e-17, 5.11e-22, 9.02e-28, 4.77e-20],
        "f7": [1.57e-2, 1.14e-6, 2.81e-8, 4.21e-10, 4.58e-4],
    },
    ("2", "history_probability"): {
        "f1": [2.23e-10, 3.35e-18, 3.85e-22, 2.33e-29, 4.72e-21],
        "f3": [5.71e-10, 3.24e-18, 6.29e-27, 7.62e-31, 5.41e-22],
        "f4": [8.80e-9, 6.72e-21, 1.69e-23, 9.02e-28, 7.39e-21],
        "f7": [1.81e-4, 2.89e-6, 2.36e-7, 4.21e-10, 3.02e-4],
    },
}
RIVALS = {
    "GA": js.GA(50, crossover=0.3, mutation=0.1),
    "PSO": js.PSO(50, inertia=(0.9, 0.2), cognitive=2, social=2),
    "GSA": js.GSA(50, gravity=100, decay=20),
    "DE": js.DE(50, mutation=0.8, crossover=0.9),
    "CAB": js.CAB(),
}
MEANS = {
    "GA": [23.13, 1.07, 5.6e3, 1.1e3, -1.2e4, 5.90, 1.16],
    "PSO": [1.8e-3, 2.0, 4.1e-3, 3.6e4, -9.8e3, 55.1, 0.01],
    "GSA": [7e-11, 4e-5, 160.0, 25.16, -2.8e3, 15.32, 0.29],
    "DE": [11.21, 0.95, 0.12, 0.25, -4.1e3, 30.12, 1e-3],
    "CAB": [2e-29, 5e-20, 8e-31, 9e-28, -1.2e4, 1e-3, 1e-13],
}
MEDIANS = {
    "GA": [21.87, 1.13, 5.6e3, 1.0e3, -1.2e4, 5.71, 1.14],
    "PSO": [1.2e-3, 1.9e-3, 2.2e-3, 1.7e3, -9.8e3, 56.6, 0.008],
    "GSA": [7e-11, 4e-5, 150.0, 25.18, -2.6e3, 14.42, 0.04],
    "DE": [13.21, 1.05, 0.09, 0.31, -4.1e3, 31.43, 1e-3],
    "CAB": [1e-20, 3e-11, 1e-19, 3e-18, -1.2e4, 7e-4, 1e-13],
}
ITERATIONS = {2: (6, 89), 10: (22, 98), 30: (41, 108), 50: (68, 112), 70: (93, 115)}
ITERATIONS |= {100: (105, 121), 120: (125, 129)}
# function: the iterations and the mean value of multistart, then of CAB
MULTIMODAL = {"f6": ((23.3, 1.2e-2), (633, 1.0e-3)), "f7": ((102.3, 4.51e-10), (884, 1.14e-13))}


def some(items, args: argparse.Namespace) -> list:
    return list(items)[:1] if args.quick else list(items)


def study(methods, functions, args: argparse.Namespace, iterations=1000, **options) -> js.Study:
    runs, iterations = (4, 10) if args.quick else (30, iterations)
    return js.Study(methods, functions, runs=runs, iterations=iterations, key=args.seed, **options)


def sweeps(args: argparse.Namespace) -> None:
    for (number, setting), printed in SWEEPS.items():
        names = some(printed, args)
        cells = study("cab", [FUNCTIONS[f] for f in names], args, settings={setting: CHANCES})
        ours = iter(common.run(cells, args, f"table-{number}").rows)
        rows = [
            {"function": f, setting: chance, "printed mean": mean, "our mean": row["error_mean"]}
            | {"our variance": row["error_variance"]}
            | {"verdict": common.against_printed(row["error_mean"], mean)}
            for f in names
            for chance, mean, row in zip(CHANCES, printed[f], ours, strict=False)
        ]
        common.show(f"Table {number}", rows, args)


def rivals(args: argparse.Namespace) -> None:
    table, rows = common.run(study(RIVALS, some(NAMES, args), args), args, "table-3"), []
    for row in table.rows:
        place = NAMES.index(row["function"])
        mean = MEANS[row["method"]][place]
        verdict = common.against_printed(row["value_mean"], mean)
        if mean < 0:  # Schwefel's values, of which a factor of 10 would cover the whole range
            verdict = common.against_printed(-mean, -row["value_mean"], factor=1.1)
        rows.append(
            {"function": f"f{place + 1}", "method": row["method"]}
            | {"printed mean": mean, "our mean": row["value_mean"]}
            | {"printed median": MEDIANS[row["method"]][place], "our median": row["value_median"]}
            | {"verdict": verdict}
        )
    common.show("Table 3", rows, args)
    tests = [
        {name: test[name] for name in ("problem", "against", "effect", "p_holm")}
        | {"printed": "CAB better", "ours": f"CAB {test['verdict']}".replace("CAB no", "no")}
        | {"verdict": "reproduced" if test["verdict"] == "better" else "not reproduced"}
        for test in table.compare("CAB").rows
    ]
    common.show("Wilcoxon rank-sum tests", tests, args)


def against_bfgs(args: argparse.Namespace) -> None:
    dims = some(ITERATIONS, args)
    problems = [js.suite.get("rosenbrock", dim) for dim in dims]
    both = study("bfgs", problems, args, 5000) + study(
        "cab", problems, args, stop=js.Stop(memory=10)
    )
    rows = []
    for row in common.run(both, args, "table-4").rows:
        printed = ITERATIONS[row["dim"]][row["method"] == "cab"]
        rows.append(
            {"method": row["method"], "n": row["dim"], "printed iterations": printed}
            | {"our iterations": row["iterations"], "our median error": row["error_median"]}
            | {"verdict": common.against_printed(row["iterations"], printed, factor=2)}
        )
    common.show("Table 4: Rosenbrock; CAB stops when Mh is unchanged for 10 iterations", rows, args)


def against_multistart(args: argparse.Namespace) -> None:
    rows = []
    for f in some(MULTIMODAL, args):
        stops = [js.Stop(target=value) for _, value in MULTIMODAL[f]]
        both = study("multistart", FUNCTIONS[f], args, 200, stop=stops[0])
        both += study("cab", FUNCTIONS[f], args, stop=stops[1])
        table = common.run(both, args, f"table-5-{f}")
        for (iterations, mean), row, cell in zip(
            MULTIMODAL[f], table.rows, table.cells, strict=True
        ):
            rows.append(
                {"function": f, "method": row["method"], "printed iterations": float(iterations)}
                | {"our iterations": row["iterations"], "printed mean": mean}
                | {"our mean": row["error_mean"], "runs on target": int(np.sum(cell.fun <= mean))}
                | {"verdict": common.against_printed(row["error_mean"], mean, floor=mean)}
            )
    common.show(
        "Table 5: until the printed value, at most 200 starts or 1000 iterations", rows, args
    )


if __name__ == "__main__":
    arguments = common.start(common.parser(__doc__))
    for part in (sweeps, rivals, against_bfgs, against_multistart):
        part(arguments)
