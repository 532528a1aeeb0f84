"""Profile intervals and refits for many data sets, beside loops of iminuit and SciPy.

All begin at the parameters that made the data. Our times are warm, and in double precision.
"""

import sys
import time
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from iminuit import Minuit
from scipy.optimize import least_squares

import jaxswarm as js

sys.path.insert(0, str(Path(__file__).parents[1]))
import common

T = np.linspace(0, 10, 40)
LOWER, UPPER = np.array([0, 0.01, 0.01]), np.array([500, 10, 50])
TRUTHS = {"about 15 counts in a bin": [60, 0.6, 5], "about 2 counts in a bin": [8, 0.6, 0.8]}


def rate(xp, p):
    return p[0] * xp.exp(-p[1] * T) + p[2]


def poisson(xp, counts, p):
    return rate(xp, p) - counts * xp.log(rate(xp, p))


def minos(start, counts):
    """The errors, and the distances to both ends."""
    peer = Minuit(lambda p: poisson(np, counts, p).sum(), start)
    peer.errordef, peer.limits = Minuit.LIKELIHOOD, list(zip(LOWER, UPPER, strict=True))
    ends = peer.migrad().hesse().minos(cl=0.9).merrors.values()
    return [list(peer.errors), [-end.lower for end in ends], [end.upper for end in ends]]


def timed(fun, data, warm=False):
    if warm:
        jax.block_until_ready(fun(data))
    started = time.perf_counter()
    return jax.block_until_ready(fun(data)), time.perf_counter() - started


def each(fun):
    return jax.jit(jax.vmap(fun))


def counts_row(truth, data):
    options = {"loss": "likelihood", "method": "lm", "x0": truth, "interval": 0.9}
    ours = each(lambda y: js.fit(partial(poisson, jnp, y), js.Box(LOWER, UPPER), **options))
    fits, seconds = timed(ours, data, warm=True)
    theirs, slow = timed(lambda data: np.array([minos(truth, y) for y in data]), data)
    mine = np.stack([fits.x_error, fits.x - fits.x_low, fits.x_high - fits.x], axis=1)
    agreeing = np.abs(mine - theirs) <= 0.02 * theirs + 1e-4
    covered = np.mean((fits.x_low <= truth) & (truth <= fits.x_high), axis=0)
    return {
        "coverage of 90% intervals": ", ".join(f"{share:.1%}" for share in covered.tolist()),
        "errors within 2%": f"{agreeing[:, 0].mean():.1%}",
        "ends within 2%": f"{agreeing[:, 1:].mean():.1%}",
        "seconds": seconds,
        "times as fast as iminuit": slow / seconds,
    }


def refits_row(truth, data):
    def scipys(y):
        return least_squares(lambda p: rate(np, p) - y, truth, bounds=(LOWER, UPPER)).cost * 2

    ours = each(
        lambda y: js.fit(lambda p: rate(jnp, p) - y, js.Box(LOWER, UPPER), method="lm", x0=truth)
    )
    fits, seconds = timed(ours, data, warm=True)
    theirs, slow = timed(lambda data: np.array([scipys(y) for y in data]), data)
    as_low = np.mean(fits.fun <= theirs * (1 + 1e-8))
    return {"as low as SciPy": f"{as_low:.1%}", "seconds": seconds, "times as fast": slow / seconds}


def main():
    args = common.parser(__doc__).parse_args()
    js.configure(all_cores=False)
    random, count, rows = np.random.default_rng(args.seed), 10 if args.quick else 1000, []
    for name, truth in list(TRUTHS.items())[args.quick :]:
        truth = np.array(truth, float)
        data = random.poisson(rate(np, truth), (count, len(T))).astype(float)
        rows.append({"data": name} | counts_row(truth, data))
    common.show(f"{count:,} count fits with intervals", rows, args)
    if not args.quick:
        data = rate(np, truth) + 0.3 * random.normal(size=(count, len(T)))
        common.show(f"{count:,} refits by least squares", [refits_row(truth, data)], args)


if __name__ == "__main__":
    main()
