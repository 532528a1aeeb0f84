"""The bat paper: Tables 1-6 with wolves and grids, and its claims for territories and a relaunch.

A mean deviation S is "reproduced" if it is within a factor of 10 of the printed one; below 1e-4,
the tables' usual last digit, all count as equal. The verdict is on the velocity rule as printed
("repel"), and the other sign stands beside it. The paper's times are not compared.
"""

import argparse
import dataclasses
import functools

import common
from bat_printed import GRIDS, SWARMS

import jaxswarm as js


@functools.cache
def problem(function: str, dim: int) -> js.suite.Benchmark:
    known = js.suite.get(function, dim)
    if function != "rosenbrock":
        return known
    return dataclasses.replace(known, space=js.Box(-2.048, 2.048, dim))


def bats(members: int, benchmark: js.suite.Benchmark, rule: str = "repel") -> js.Bat:
    """The paper's steps have length 1 throughout."""
    return js.Bat(members, rule, reach=1 / (2 * benchmark.space.upper[0]), around="own")


def swarms(args: argparse.Namespace) -> None:
    planned, studies = [], []
    for (table, function, dim, swarm, members), printed in (
        list(SWARMS.items())[1:3] if args.quick else SWARMS.items()
    ):
        benchmark = problem(function, dim)
        methods = [bats(members, benchmark, rule) for rule in ("repel", "attract")]
        for iterations, least, deviation in printed:
            chosen = methods if swarm == "bats" else [js.GWO(members)]
            studies.append(
                js.Study(chosen, benchmark, runs=20, iterations=iterations, key=args.seed)
            )
            row = {"dim": dim, "swarm": f"{members} {swarm}", "iterations": iterations}
            planned.append((table, function, row, float(least), float(deviation)))
    results, tables = iter(common.run(common.total(studies), args, "swarms").rows), {}
    for table, function, row, least, deviation in planned:
        ours = next(results)
        attracted = next(results)["error_mean"] if row["swarm"].endswith("bats") else None
        tables.setdefault(f"Table {table}: {function}, 20 runs", []).append(
            row
            | {
                "evaluations": ours["evaluations"],
                "printed min": least,
                "our min": ours["error_best"],
            }
            | {"printed S": deviation, "our S": ours["error_mean"], "S, attract": attracted}
            | {"verdict": common.against_printed(ours["error_mean"], deviation, floor=1e-4)}
        )
    for title, rows in tables.items():
        common.show(title, rows, args)


def grids(args: argparse.Namespace) -> None:
    """The paper's nodes start at the lower limit and stop one step short of the upper."""
    rows = []
    for table, function, dim, step, printed in GRIDS[:1] if args.quick else GRIDS:
        known = problem(function, dim)
        lower = known.space.lower
        points = int(-2 * lower[0] / step + 1e-9)
        row = {
            "table": table,
            "function": function,
            "dim": dim,
            "step": step,
            "points": points**dim,
        }
        least, verdict = None, "needs --huge"
        if args.huge or points**dim < 2e9:
            nodes = js.suite.Benchmark(
                function, known.fun, js.Box(lower, lower + (points - 1) * step)
            )
            study = js.Study(js.Grid(points, block=2**16), nodes, runs=1)
            least = common.run(study, args, f"grid-{function}-{dim}-{step}").rows[0]["value_best"]
            verdict = "reproduced" if abs(least - printed) < 1e-4 else "differs"
        rows.append(row | {"printed min": float(printed), "our min": least, "verdict": verdict})
    common.show("Grids and exhaustive search", rows, args)


def improvements(args: argparse.Namespace) -> None:
    """The paper says that both raise the accuracy. Each meets plain bats at equal evaluations."""
    rows = []
    for function, dim in [("de_jong", 3), ("rosenbrock", 3), ("himmelblau", 2)][
        : 1 if args.quick else 3
    ]:
        benchmark = problem(function, dim)
        methods = {
            "one flock of 80": bats(80, benchmark),
            "4 territories of 20": js.Territories(bats(20, benchmark), 4),
            "second launch of 80": js.Relaunch(bats(80, benchmark)),
        }
        study = js.Study(
            methods, benchmark, evaluations=12_000, key=args.seed, runs=10 if args.quick else 100
        )
        table = common.run(study, args, f"improvements-{function}")
        for row, test in zip(table.rows[1:], table.compare("one flock of 80").rows, strict=True):
            rows.append(
                {"function": function, "improvement": row["method"]}
                | {"plain median": table.rows[0]["error_median"], "its median": row["error_median"]}
                | {"p_holm": test["p_holm"]}
                | {"verdict": "holds" if test["verdict"] == "worse" else "does not hold"}
            )
    common.show("Territories and a second launch, 12,000 evaluations", rows, args)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--huge", action="store_true", help="include the grid of 6.9e10 points")
    arguments = common.start(parser)
    for part in (swarms, grids, improvements):
        part(arguments)
