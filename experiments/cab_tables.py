"""Collective Animal Behavior: Tables 1-5 and the Wilcoxon tests, at the paper's equal iterations.

A row is "reproduced" if all of its figures are: an error within a factor of 10 of the printed one,
a variance within 100, a value of f5 within 10%, and a count of iterations within a factor of 2.
The sweeps run again with a perturbation that ends at 1e-12, as our default sets a floor of its own.
The paper's times are of other programs, and are not compared.
"""

import argparse

import common
import numpy as np
from printed.cab import (
    CHANCES,
    FUNCTIONS,
    ITERATIONS,
    MEANS,
    MEDIANS,
    MULTIMODAL,
    NAMES,
    SWEEPS,
    VARIANCES,
)

import jaxswarm as js

RIVALS = {
    "GA": js.GA(50, crossover=0.3, mutation=0.1),
    "PSO": js.PSO(50, inertia=(0.9, 0.2), cognitive=2, social=2),
    "GSA": js.GSA(50, gravity=100, decay=20),
    "DE": js.DE(50, mutation=0.8, crossover=0.9),
    "CAB": js.CAB(),
}


def some(items, args: argparse.Namespace) -> list:
    return list(items)[:1] if args.quick else list(items)


def study(methods, functions, args: argparse.Namespace, iterations=1000, **options) -> js.Study:
    runs, iterations = (4, 10) if args.quick else (30, iterations)
    return js.Study(methods, functions, runs=runs, iterations=iterations, key=args.seed, **options)


def sweeps(args: argparse.Namespace) -> None:
    for (number, setting), printed in SWEEPS.items():
        names = some(printed, args)
        problems, deep = [FUNCTIONS[f] for f in names], js.CAB(perturbation=(0.1, 1e-12))
        found = [
            common.run(study(cab, problems, args, settings={setting: CHANCES}), args, folder).rows
            for cab, folder in ((js.CAB(), f"table-{number}"), (deep, f"table-{number}-deep"))
        ]
        ours, rows = zip(*found, strict=True), []
        for f in names:
            for chance, mean, variance in zip(
                CHANCES, printed[f], VARIANCES[number][f], strict=True
            ):
                row = {"function": f, setting: chance, "printed mean": mean, "printed σ²": variance}
                for label, own in zip(("", ", to 1e-12"), next(ours), strict=True):
                    judged = {
                        "mean": common.against_printed(own["error_mean"], mean),
                        "σ²": common.against_printed(own["error_variance"], variance, 100),
                    }
                    row |= {f"mean{label}": own["error_mean"], f"σ²{label}": own["error_variance"]}
                    row[f"verdict{label}"] = common.verdict(judged)
                rows.append(row)
        common.show(f"Table {number}", rows, args)


def against_value(ours: float, printed: float) -> str:
    if printed < 0:  # Schwefel's values, of which a factor of 10 would cover the whole range
        return common.against_printed(-printed, -ours, factor=1.1)
    return common.against_printed(ours, printed)


def rivals(args: argparse.Namespace) -> None:
    table, rows = common.run(study(RIVALS, some(NAMES, args), args), args, "table-3"), []
    for row in table.rows:
        place = NAMES.index(row["function"])
        mean = MEANS[row["method"]][place]
        judged = {
            "mean": against_value(row["value_mean"], mean),
            "median": against_value(row["value_median"], MEDIANS[row["method"]][place]),
        }
        rows.append(
            {"function": f"f{place + 1}", "method": row["method"]}
            | {"printed mean": mean, "our mean": row["value_mean"]}
            | {"printed median": MEDIANS[row["method"]][place], "our median": row["value_median"]}
            | {"verdict": common.verdict(judged)}
        )
    common.show("Table 3", rows, args)
    tests = [
        {name: test[name] for name in ("problem", "against", "effect", "p_holm")}
        | {"printed": "CAB better", "ours": f"CAB {test['verdict']}".replace("CAB no", "no")}
        | {"verdict": "reproduced" if test["verdict"] == "better" else "not reproduced"}
        for test in table.compare("CAB", floor=0).rows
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
            | {
                "verdict": common.verdict(
                    {"count": common.against_printed(row["iterations"], printed, 2)}
                )
            }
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
            judged = {  # a run stops at the printed value, so it cannot be said to do better
                "mean": common.against_printed(max(row["error_mean"], mean), mean),
                "count": common.against_printed(row["iterations"], iterations, factor=2),
            }
            rows.append(
                {"function": f, "method": row["method"], "printed iterations": float(iterations)}
                | {"our iterations": row["iterations"], "printed mean": mean}
                | {"our mean": row["error_mean"], "runs on target": int(np.sum(cell.fun <= mean))}
                | {"verdict": common.verdict(judged)}
            )
    common.show(
        "Table 5: until the printed value, at most 200 starts or 1000 iterations", rows, args
    )


if __name__ == "__main__":
    arguments = common.start(common.parser(__doc__))
    for part in (sweeps, rivals, against_bfgs, against_multistart):
        part(arguments)
