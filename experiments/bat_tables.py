"""The bat paper: Tables 1-6 with wolves and grids, and its conclusions, each with a control.

A row is "reproduced" if both its minimum and its mean deviation S lie in the middle 99% of
series of 20 drawn from 200 runs of ours, rounded as the paper rounds. The verdict is on the
velocity rule as printed ("repel"), and the other sign stands beside it. A conclusion holds where
Wilcoxon's test says so at 5%. The paper's times are not compared.
"""

import argparse
import dataclasses
import decimal
import functools
import time

import common
import jax
import numpy as np
from printed.bat import GRIDS, SWARMS

import jaxswarm as js


@functools.cache
def problem(function: str, dim: int) -> js.suite.Benchmark:
    known = js.suite.get(function, dim)
    if function != "rosenbrock":
        return known
    return dataclasses.replace(known, space=js.Box(-2.048, 2.048, dim))


def bats(
    members: int, benchmark: js.suite.Benchmark, rule: str = "repel", length: float = 1
) -> js.Bat:
    """The paper's steps have length 1 throughout."""
    return js.Bat(members, rule, reach=length / (2 * benchmark.space.upper[0]), around="own")


def landscapes(args: argparse.Namespace, shifted: bool) -> list[js.suite.Benchmark]:
    known = [problem("de_jong", 3), problem("rosenbrock", 3), problem("himmelblau", 2)]
    return [p.shifted() if shifted else p for p in known[: 1 if args.quick else 3]]


def last_digit(printed: float, table: int) -> float:
    """A printed 0 is taken to be rounded like the finest figure of its table."""
    rows = (row for name, own in SWARMS.items() if name[0] == table for row in own)
    figures = [printed] if printed else [figure for row in rows for figure in row[1:] if figure]
    return min(10.0 ** decimal.Decimal(repr(f)).as_tuple().exponent for f in figures)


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
                js.Study(chosen, benchmark, runs=200, iterations=iterations, key=args.seed)
            )
            row = {"dim": dim, "swarm": f"{members} {swarm}", "iterations": iterations}
            planned.append((table, function, row, float(least), float(deviation)))
    found, tables = common.run(common.total(studies), args, "swarms"), {}
    results = zip(found.rows, found.cells, strict=True)
    for table, function, row, least, deviation in planned:
        ours, cell = next(results)
        attracted = next(results)[0]["error_mean"] if row["swarm"].endswith("bats") else None
        errors = np.abs(cell.fun - cell.about["minimum"])
        judged = {
            "min": common.against_series(errors, np.min, 20, least, last_digit(least, table)),
            "S": common.against_series(
                errors, np.mean, 20, deviation, last_digit(deviation, table)
            ),
        }
        tables.setdefault(f"Table {table}: {function}", []).append(
            row
            | {
                "evaluations": ours["evaluations"],
                "printed min": least,
                "our min of 20": float(np.median(errors.reshape(-1, 20).min(axis=1))),
            }
            | {"printed S": deviation, "our S": ours["error_mean"], "S, attract": attracted}
            | {"verdict": common.verdict(judged)}
        )
    for title, rows in tables.items():
        common.show(title, rows, args)


def grids(args: argparse.Namespace) -> None:
    """The paper's nodes start at the lower bound and stop one step short of the upper."""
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
            verdict = "reproduced" if abs(least - printed) <= 0.5e-4 else "differs"
        rows.append(row | {"printed min": float(printed), "our min": least, "verdict": verdict})
    common.show("Grids and exhaustive search", rows, args)


def shared_grid(args: argparse.Namespace) -> None:
    """Each part of the grid is a run, and the runs are spread over the devices."""
    known, points, rows = problem("rosenbrock", 3), 20 if args.quick else 409, []
    for shares in (1, 2) if args.quick else (1, 2, 4, 8):
        grid = js.Grid(points, block=2**16, shares=shares)
        for _ in "compile", "time":
            started = time.perf_counter()
            least = float(js.solve(known.fun, known.space, grid, mesh="all").fun)
        rows.append(
            {"shares": shares, "devices": min(shares, jax.device_count()), "least": least}
            | {"seconds": time.perf_counter() - started}
        )
    common.show(f"A grid of {points}³ points, shared among processors", rows, args)


def duel(
    name: str, benchmark: js.suite.Benchmark, pair: dict, args: argparse.Namespace, **budget
) -> dict:
    """The first of two methods is said to be the better."""
    runs, first = 10 if args.quick else 100, next(iter(pair))
    study = js.Study(pair, benchmark, runs=runs, key=args.seed, **budget)
    table = common.run(study, args, name)
    ours, other = (row["error_median"] for row in table.rows)
    return (
        {"function": table.cells[0].problem, "said better": first, "than": list(pair)[1]}
        | {
            "its median": ours,
            "the other's": other,
            "p": table.compare(first, floor=0).rows[0]["p"],
        }
        | {"verdict": common.claim(table, first)["verdict"]}
    )


def improvements(args: argparse.Namespace) -> None:
    """The paper says that both raise the accuracy.

    `reach` is a share of a flock's own box, so both would also shorten the steps. Here territories
    keep steps of length 1, and the second launch meets one flock with its short steps too.
    """
    rows = []
    for benchmark in landscapes(args, True) + landscapes(args, False) * (not args.quick):
        flocks = 2**benchmark.dim  # every axis is halved
        contenders = {
            "territories": js.Territories(bats(80 // flocks, benchmark, length=2), flocks),
            "second launch of 80": js.Relaunch(bats(80, benchmark)),
            "one flock": bats(80, benchmark),
            "short steps": bats(80, benchmark, length=0.1),
        }
        territories, launch, plain, short = contenders
        for names in (territories, plain), (launch, plain), (launch, short):
            pair = {name: contenders[name] for name in names}
            rows.append(
                duel(f"improvements-{len(rows)}", benchmark, pair, args, evaluations=12_000)
            )
    common.show("Territories and a second launch, 12,000 evaluations", rows, args)


def conclusions(args: argparse.Namespace) -> None:
    """Each is tried with the minimum shifted, and as printed."""
    rows: list[dict] = []

    def add(benchmark: js.suite.Benchmark, pair: dict, **budget: int) -> None:
        row = duel(f"conclusion-{len(rows)}", benchmark, pair, args, **budget)
        rows.append({"with equal": next(iter(budget))} | row)

    for benchmark in landscapes(args, True) + landscapes(args, False) * (not args.quick):
        for rule in ("repel",) if args.quick else ("repel", "attract"):
            flock, wolves = (
                {f"30 bats, {rule}": bats(30, benchmark, rule)},
                {"30 wolves": js.GWO(30)},
            )
            is_convex = "de_jong" in benchmark.name  # where the paper says that bats err
            add(benchmark, wolves | flock if is_convex else flock | wolves, evaluations=3600)
            add(benchmark, flock | {"a grid": js.Grid(passes=1)}, evaluations=3600)
        sizes = {f"{members} bats": bats(members, benchmark) for members in (80, 20)}
        add(benchmark, sizes, evaluations=12_000)
        add(benchmark, sizes, iterations=50)
    common.show("The paper's conclusions", rows, args)


if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--huge", action="store_true", help="include the grid of 6.9e10 points")
    arguments = common.start(parser)
    for part in (swarms, grids, shared_grid, improvements, conclusions):
        part(arguments)
