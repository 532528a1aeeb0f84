"""How often the bare `js.solve` confirms a wrong value, and what a confirmation costs.

A fit is wrong if it is over 1% worse than the parameters that made its data, half of which have
noise. The other problems have a known minimum. Each is solved in single and in double precision.
"""

import itertools

import common
import jax
import numpy as np
from problems.curves import CURVES, walled
from problems.smooth import MIXED, OPEN

import jaxswarm as js


def fits(keys):
    for curve, key in itertools.product(CURVES.values(), keys):
        truth, t, y = curve.sample(np.random.default_rng(key), 0.02 * (key % 2))
        enough = 1.01 * curve.misfit(truth, t, y) + 1e-6 * np.var(y) * len(y)
        yield js.solve(curve.misfit, js.Box(*curve.box), args=(t, y), key=key), enough


def penalties(keys):
    for height, key in itertools.product((1e6, 1e30), keys):
        centre = np.random.default_rng(key).uniform(-2.5, 2.5, 4)
        yield js.solve(walled, js.Box(-5, 5, 4), args=(centre, height), key=key), 1e-2


def known(cases, keys):
    for case, key in itertools.product(cases.values(), keys):
        yield case.solve(key), case.best + 1e-4 * max(abs(case.best), 1)


def main() -> None:
    args, rows = common.parser(__doc__).parse_args(), []
    keys = range(args.seed, args.seed + (1 if args.quick else 10))
    kinds = {
        "a huge penalty": lambda: penalties(keys),
        "fits in loose boxes": lambda: fits(keys),
        "infinite bounds": lambda: known(OPEN, keys[:2]),
        "whole numbers": lambda: known(MIXED, keys[:2]),
    }
    for kind, solves in list(kinds.items())[: 1 if args.quick else None]:
        outcomes = []
        for double in (False, True)[: 1 if args.quick else None]:
            with jax.enable_x64(double):
                outcomes += [
                    (r.status == js.Status.CONFIRMED, not r.fun <= enough, r.runs.evaluations[0])
                    for r, enough in solves()
                ]
        confirmed, wrong, spent = np.array(outcomes, int).T
        rows.append(
            {"problems": kind, "solves": len(spent), "confirmed": int(confirmed.sum())}
            | {"wrong": int(wrong.sum()), "confirmed wrong": int(confirmed @ wrong)}
            | {"median evaluations": int(np.median(spent)), "most": int(spent.max())}
        )
    common.show("Confirmations", rows, args)


if __name__ == "__main__":
    main()
