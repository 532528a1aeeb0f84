"""jaxswarm beside its peers on workload W: 100 runs, 50 members, 1000 iterations, 30 variables.

Each timing has a fresh process, with JAX's default device and no compilation cache. "first" is the
first call with its compilation, and "warm" the median of the later ones, in seconds. Leave the
machine idle. The peers are in the `peers` extra; a missing one is skipped.
"""

import importlib.util
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common

import jaxswarm as js

HERE = Path(__file__).resolve().parent
W = {"runs": 100, "population": 50, "iterations": 1000, "dim": 30, "function": "rastrigin"}
W |= {"float64": False, "all_cores": False, "equal_evaluations": False, "strategy": "rand1bin"}
W |= {"repeats": 3, "quick": False}
_measured: dict[str, dict] = {}


def python(*arguments, env=None, **options) -> str:
    # PySwarms writes a log into its working directory.
    with tempfile.TemporaryDirectory() as scratch:
        command, env = [sys.executable, *map(str, arguments)], os.environ | (env or {})
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=scratch, env=env, **options
        )
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def measure(contender: str, **changes) -> dict:
    case = json.dumps(W | changes | {"contender": contender}, sort_keys=True)
    if case not in _measured:
        output = python(
            HERE / "timing/contenders.py", case, env={"JAX_ENABLE_COMPILATION_CACHE": "0"}
        )
        _measured[case] = json.loads(output.splitlines()[-1])
    return _measured[case]


def installed(package: str) -> bool:
    if not (found := importlib.util.find_spec(package)):
        print(f"{package}: skipped, as it is not installed")
    return bool(found)


def side_by_side(ours: dict, theirs: dict, *figures: str) -> dict:
    return {
        f"{who} {f}": side[f] for f in figures for who, side in (("our", ours), ("their", theirs))
    }


def evosax():
    for method, targets in (("de", ("20, 8",) * 2), ("pso", ("2",) * 2)) * installed("evosax"):
        for function, target in zip(("sphere", "rastrigin"), targets, strict=True):
            case = {"method": method, "function": function}
            case |= {"strategy": "best1bin"} if method == "de" else {}
            ours, theirs = measure("jaxswarm", **case), measure("evosax", **case)
            yield (
                {"method": method, "function": function}
                | side_by_side(ours, theirs, "warm", "first", "error", "megabytes")
                | {f"{call} ratio": theirs[call] / ours[call] for call in ("warm", "first")}
                | {"targets": target}
            )


def pygmo():
    """Its time on one core is halved, as if it used two perfectly. It has Rastrigin in C++.

    The bee colonies have 50 sources and half the iterations.
    """
    for method in ("pso", "de", "gwo", "abc") * installed("pygmo"):
        case = {"method": method, "float64": True}
        case |= {"population": 100, "iterations": W["iterations"] // 2} if method == "abc" else {}
        theirs = measure("pygmo", **case, repeats=9)
        ours, sharded = measure("jaxswarm", **case), measure("jaxswarm", **case, all_cores=True)
        yield (
            {"method": method}
            | side_by_side(ours, theirs, "warm", "error")
            | {"ratio": theirs["warm"] / 2 / ours["warm"], "target": 3}
            | {"ratio, all cores": theirs["warm"] / 2 / sharded["warm"]}
        )


def numpy_peers():
    """They compute in float64 on one core, and so do we, on whatever cores XLA takes."""
    peers = [
        ("pyswarms", "pso", 10),
        ("scipy", "de", 30),
        ("niapy", "bat", 50),
        ("niapy", "cat", 50),
    ]
    for package, method, target in peers:
        if installed(package):
            case = {"method": method, "float64": True}
            ours, theirs = measure("jaxswarm", **case), measure(package, **case)
            yield (
                {"peer": package, "method": method}
                | side_by_side(ours, theirs, "warm", "error", "evaluations")
                | {"ratio": theirs["warm"] / ours["warm"], "target": target}
            )


def adaptive():
    """The adaptive methods at equal evaluations. A peer on one core has its time halved."""
    peers = [(package, "cmaes") for package in ("evosax", "modcma", "fcmaes")]
    for package, method in (*peers, ("minionpy", "lshade"), ("minionpy", "lsrtde")):
        if installed(package):
            alone = package != "evosax"
            case = {"method": method, "float64": alone, "equal_evaluations": True}
            ours = measure("jaxswarm", **case, repeats=1)
            theirs = measure(package, **case, repeats=9 if alone else 1)
            yield (
                {"peer": package, "method": method}
                | side_by_side(ours, theirs, "warm", "error", "evaluations")
                | {"ratio": theirs["warm"] / (1 + alone) / ours["warm"], "target": 2}
            )


def floor():
    """Every method at 50,000 evaluations a run, over as many evaluations in a bare `scan`."""
    bare = measure("floor")
    yield {"method": "the floor", **bare, "over the floor": 1.0}
    for method in js.METHODS:
        ours = measure(
            "jaxswarm", method=method, equal_evaluations=True, repeats=1 if method in SLOW else 3
        )
        ratio = ours["warm"] / ours["evaluations"] / (bare["warm"] / bare["evaluations"])
        yield {"method": method, **ours, "over the floor": ratio}


SLOW = ("abc_annealing", "multistart", "cmaes", "auto")


def small():
    """PSO in two variables; the last row is the overhead of a call."""
    cases = {"runs": 100}, {"runs": 10_000}, {"runs": 1}, {"runs": 1, "iterations": 1}
    for changes in cases[-1:] if W["quick"] else cases:
        case = {"method": "pso", "dim": 2, "iterations": 100} | changes
        ours = measure("jaxswarm", **case, repeats=3 if case["runs"] > 100 else 101)
        yield {"runs": case["runs"], "iterations": case["iterations"], **ours}


def growth():
    """Warm time and peak memory at ten times each size, over those at the base."""
    base = {"runs": 20, "population": 50, "iterations": 200, "dim": 30}
    for method in ("pso", "de", "abc", "ga"):
        start = measure("jaxswarm", method=method, **base)
        row = {"method": method, "base warm": start["warm"]}
        for size, value in base.items():
            larger = measure("jaxswarm", method=method, **base | {size: 10 * value})
            ratios = (larger[figure] / start[figure] for figure in ("warm", "megabytes"))
            row[size] = "{:.1f}x time, {:.2f}x memory".format(*ratios)
        yield row


def default():
    """The default solver against SciPy's, on everyday problems."""
    yield from json.loads(python(HERE / "time_to_answer.py", "--format", "json"))


def paths():
    """The default solver on a bowl, and on the next objective of its size, beside `de`."""
    ways = [
        ("plain", "auto", "cpu"),
        ("plain", "auto", "gpu"),
        ("plain", "de", "cpu"),
        ("jit", "auto", ""),
        ("jit", "de", ""),
    ]
    for dim in (4, 10):
        for way, method, platform in ways:
            env = {"JAXSWARM_PLATFORM": platform, "JAX_ENABLE_COMPILATION_CACHE": "0"}
            calls = [
                json.loads(python(HERE / "timing/first_calls.py", way, dim, method, env=env))
                for _ in range(W["repeats"])
            ]
            first, following = map(statistics.median, zip(*calls, strict=True))
            yield {"dim": dim, "call": way, "method": method, "path": platform or "own"} | {
                "first": first,
                "the next": following,
            }


def suite():
    """DE on the 24 BBOB functions in 10 variables, 15 instances and 10,000 evaluations each."""
    yield from json.loads(python(HERE / "timing/suite.py"))


def outside():
    """Eight workers against one, and tours against LKH."""
    yield from json.loads(python(HERE / "timing/outside.py"))


def perch():
    """Whole processes that make the three Perch tables, with an empty cache and with a full one."""
    from perch_tables import TABLES

    def timed(*arguments, **options) -> float:
        started = time.perf_counter()
        python(*arguments, **options)
        return time.perf_counter() - started

    halves = [js.suite.get(function).space.upper[0] for _, function in TABLES]
    rows = [(k, halves[k], row[:7]) for k, table in enumerate(TABLES.values()) for row in table]
    for runs in (100, 1000) * installed("numba"):
        rounds, script = [], (HERE / "perch_tables.py", "--runs", runs)
        for _ in range(W["repeats"]):
            scalar = timed(HERE / "timing/perch_scalar.py", runs, input=json.dumps(rows))
            with tempfile.TemporaryDirectory() as cache:
                env = {"JAXSWARM_CACHE": cache}
                rounds.append([scalar, *(timed(*script, env=env) for _ in "12")])
        scalar, first, second = map(statistics.median, zip(*rounds, strict=True))
        times = {"first": first, "second": second, "Numba": scalar}
        yield {"runs": runs} | times | {"first over Numba": first / scalar, "at most": 0.6}


def draw(found: dict, path: Path) -> None:
    import matplotlib.pyplot as plt

    ratios = {
        f"{row['method']} against {row.get('peer', part)}, {row.get('function', 'rastrigin')}": (
            row.get("warm ratio") or row["ratio"]
        )
        for part in ("evosax", "pygmo", "numpy_peers", "adaptive")
        for row in found.get(part, [])
    }
    figure, ax = plt.subplots(figsize=(8, 0.3 * len(ratios) + 1), layout="constrained")
    bars = ax.barh(list(ratios), [ratio - 1 for ratio in ratios.values()], left=1)
    ax.bar_label(bars, [f" {ratio:.1f}" for ratio in ratios.values()])
    ax.axvline(1, color="black")
    ax.set(xscale="log", xlim=(0.5, 600), xlabel="the peer's warm time over ours")
    ax.invert_yaxis()
    figure.savefig(path, dpi=90)


PARTS = {f.__name__: f for f in (evosax, pygmo, numpy_peers, adaptive, floor, small, growth)}
PARTS |= {f.__name__: f for f in (default, paths, suite, outside, perch)}

if __name__ == "__main__":
    parser = common.parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--plot", type=Path, help="draw the ratios to the peers in this file")
    parser.add_argument("--repeats", type=int, default=W["repeats"], help="of each timing")
    parser.add_argument("--runs", type=int, default=W["runs"], help="of the workload")
    args = parser.parse_args()
    W |= {"repeats": args.repeats, "runs": args.runs}
    if args.quick:
        W |= {"runs": 2, "iterations": 5, "repeats": 1, "quick": True}
    found = {}
    for name in ["small"] if args.quick and len(args.parts) > 1 else args.parts:
        found[name] = list(PARTS[name]())
        common.show(f"{name}. {PARTS[name].__doc__ or ''}".strip(), found[name], args)
    if args.plot:
        draw(found, args.plot)
