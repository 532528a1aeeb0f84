"""The lecture notes' claims on PSO's neighbourhoods and inertia, on shifted 10-D functions.

The notes give no figures, so each claim is read as "this beats that", and holds where Wilcoxon's
test says so at 5%, with Holm's correction.
"""

import common

import jaxswarm as js

SMOOTH, RUGGED = ["sphere", "schwefel_1_2"], ["rastrigin", "ackley", "griewank"]
METHODS = {
    **{name: js.PSO(30, topology=name) for name in ("star", "ring", "wheel", "von_neumann")},
    "growing ring": js.PSO(30, topology="ring", neighbours=(1, 15)),
    **{f"w = {w}": js.PSO(30, inertia=w) for w in (0.2, 0.6, 0.8, 1.1)},
    "w from 0.9 to 0.4": js.PSO(30, inertia="linear"),
    "w = 1.1, clamped": js.PSO(30, inertia=1.1, clamp=0.05),
}
# (claim, the better, the worse, functions, iterations)
CLAIMS = [
    ("a star converges fastest", "star", "ring", SMOOTH, 200),
    ("a wheel slows the search", "star", "wheel", SMOOTH, 200),
    ("a ring is trapped less often", "ring", "star", RUGGED, 2000),
    ("von Neumann is often best", "von_neumann", "star", RUGGED, 2000),
    ("von Neumann is often best", "von_neumann", "ring", RUGGED, 2000),
    ("a growing neighbourhood helps", "growing ring", "star", RUGGED, 2000),
    ("w above 1 diverges", "star", "w = 1.1", SMOOTH, 200),
    ("clamping contains that", "w = 1.1, clamped", "w = 1.1", SMOOTH, 200),
    ("a smaller w refines", "w = 0.6", "w = 0.8", SMOOTH, 200),
    ("too small a w cannot explore", "w = 0.8", "w = 0.2", RUGGED, 2000),
    ("a falling w balances the two", "w from 0.9 to 0.4", "star", RUGGED, 2000),
]


def main() -> None:
    args, rows = common.start(common.parser(__doc__)), []
    for number, (claim, better, worse, names, iterations) in enumerate(
        CLAIMS[:1] if args.quick else CLAIMS
    ):
        problems = [
            js.suite.get(name, 10, shift=True) for name in names[: 1 if args.quick else None]
        ]
        pair = {name: METHODS[name] for name in (better, worse)}
        table = common.run(
            js.Study(pair, problems, iterations=iterations, key=args.seed), args, f"claim-{number}"
        )
        verdicts = [test["verdict"] for test in table.compare(better).rows]
        wins, losses = verdicts.count("better"), verdicts.count("worse")
        verdict = "holds" if wins == len(verdicts) else "in part" if wins else "does not hold"
        rows.append(
            {"claim": claim, "says better": better, "than": worse, "functions": len(verdicts)}
            | {"better on": wins, "worse on": losses, "verdict": verdict}
        )
    common.show("The lecture's claims, 30 particles, 100 runs", rows, args)


if __name__ == "__main__":
    main()
