"""The lecture notes' claims on PSO's neighbourhoods and coefficients, on shifted 10-D functions.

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
    "c1 = 2.7, c2 = 0.3": js.PSO(30, cognitive=2.7, social=0.3),
    "c1 = 0.3, c2 = 2.7": js.PSO(30, cognitive=0.3, social=2.7),
    # The condition for convergence is w > (c1 + c2) / 2 - 1.
    "w = 0.7, c = 1.5": js.PSO(30, 0.7, 1.5, 1.5),
    "w = 0.7, c = 2.2": js.PSO(30, 0.7, 2.2, 2.2),
    "w = 0.95, c = 1.9": js.PSO(30, 0.95, 1.9, 1.9),
    "w = 0.4, c = 2": js.PSO(30, 0.4, 2.0, 2.0),
    **{f"{size} particles": js.PSO(size) for size in (5, 20, 100)},
}
# (claim, the better, the worse, functions, evaluations in thirties)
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
    ("c1 ≈ c2 is best", "star", "c1 = 2.7, c2 = 0.3", SMOOTH + RUGGED, 500),
    ("c1 ≈ c2 is best", "star", "c1 = 0.3, c2 = 2.7", SMOOTH + RUGGED, 500),
    ("the condition separates", "w = 0.7, c = 1.5", "w = 0.7, c = 2.2", SMOOTH, 500),
    ("the condition separates", "w = 0.95, c = 1.9", "w = 0.4, c = 2", SMOOTH, 500),
    ("10 to 30 particles are best", "20 particles", "5 particles", SMOOTH + RUGGED, 500),
    ("10 to 30 particles are best", "20 particles", "100 particles", SMOOTH + RUGGED, 500),
]


def main() -> None:
    args, rows = common.start(common.parser(__doc__)), []
    for number, (claim, better, worse, names, rounds) in enumerate(
        CLAIMS[:1] if args.quick else CLAIMS
    ):
        problems = [
            js.suite.get(name, 10, shift=True) for name in names[: 1 if args.quick else None]
        ]
        pair = {name: METHODS[name] for name in (better, worse)}
        table = common.run(
            js.Study(pair, problems, evaluations=30 * rounds, key=args.seed),
            args,
            f"claim-{number}",
        )
        rows.append(
            {"claim": claim, "says better": better, "than": worse} | common.claim(table, better)
        )
    common.show("The lecture's claims, at equal evaluations, 100 runs", rows, args)


if __name__ == "__main__":
    main()
