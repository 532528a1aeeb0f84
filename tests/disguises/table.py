"""A metamorphic test: how many answers are right, flagged, and wrong in silence.

    python -m disguises.table --outfits 100 --cuts 20

An answer is *loud* if it is not confirmed, and a warning or an error names a cause. Under `jit`
nothing can be raised, so there the status must say it. A wrong answer is tried with other keys. If
most of them go wrong too, it is a *fault*, whose cause must be mended. The others are misses, which
no global optimizer can avoid, and are reported as a rate with its exact 95% interval.

The exit code is 1 for any fault, if that interval lies wholly above 1 in 1,000, or if more than 5%
are loud. The seed is new each time, as a rate over seeds that were used for mending says nothing.
"""

import argparse
import collections
import multiprocessing
import os
import secrets
import warnings
from concurrent.futures import ProcessPoolExecutor

import jax
import numpy as np
from scipy import stats

import jaxswarm as js
from disguises.clothes import Cut, Outfit, arguments
from disguises.doors import DOORS

_SHARES = {
    "fit": 0.3,
    "solve": 0.2,
    "minima": 0.1,
    "pareto": 0.1,
    "intervals": 0.1,
    "likelihood": 0.1,
    "refit": 0.1,
}
_OTHER_KEYS, _MOST_WRONG, _MOST_LOUD = 5, 1e-3, 0.05
_CURES = ("rescale", "jax_enable_x64", "limits")  # an error that names none is a fault of ours


def verdicts(outfit, seed, cuts, first=0):
    """For each cut from the `first`: "right", "loud", "wrong" or "fault", and a line about it."""
    found, random = [], np.random.default_rng(seed)
    with jax.enable_x64(not outfit.is_single), np.errstate(all="ignore"):
        door = DOORS[outfit.door](outfit, np.random.default_rng([*seed, 1]))
        lower, upper, cut = door.problem.lower, door.problem.upper, None
        for key in range(cuts):
            # Under jit, other open limits would compile again.
            if cut is None or not (outfit.is_open and outfit.way in ("jit", "vmap")):
                cut = Cut.drawn(random, len(lower))
            data, known = door.data(cut, random)
            given = key, *arguments(outfit, cut, lower, upper, random), (cut, *data)
            if key < first:
                continue
            verdict, text = _judged(door, given, cut, known)
            if verdict == "wrong":
                others = [(cuts + other, *given[1:]) for other in range(_OTHER_KEYS)]
                wrong = sum(_judged(door, other, cut, known)[0] == "wrong" for other in others)
                verdict = "fault" if 2 * wrong > _OTHER_KEYS else verdict
            found.append((verdict, f"{outfit}, seed {seed}, cut {key}: {text}\n      {cut}"))
    return found


def _judged(door, given, cut, known):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = jax.device_get(door.call(*given))
        except ValueError as error:
            return "loud" if any(cure in str(error) for cure in _CURES) else "wrong", repr(error)
    said = [str(w.message) for w in caught if w.category is UserWarning]
    status, fault = js.Status(int(answer.status)), door.fault(answer, cut, known)
    is_staged = door.outfit.way in ("jit", "vmap")
    unconfirmed = status != js.Status.CONFIRMED and door.outfit.door not in ("pareto", "refit")
    text = f"{fault}; {status.name}, {answer.runs.evaluations[0]}; {[s[:60] for s in said]}"
    if status < 0 or status == js.Status.DOUBTFUL or (said and status != js.Status.CONFIRMED):
        return "loud", text
    return "right" if fault is None else "loud" if is_staged and unconfirmed else "wrong", text


def miss_rate(counts):
    return stats.binomtest(counts["wrong"] + counts["fault"], counts.total()).proportion_ci()


def has_failed(counts):
    is_often_loud = counts["loud"] > _MOST_LOUD * counts.total()
    return counts["fault"] > 0 or miss_rate(counts).low > _MOST_WRONG or is_often_loud


def _on(platform):
    os.environ["JAXSWARM_PLATFORM"] = platform


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in (
        ("outfits", 100),
        ("cuts", 20),
        ("seed", secrets.randbelow(10**9)),
        ("workers", 2),
    ):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", default="", help="words that an outfit's name must have")
    given = parser.parse_args()
    random, outfits = np.random.default_rng(given.seed), []
    for number in range(given.outfits):
        door = str(random.choice(list(_SHARES), p=list(_SHARES.values())))
        outfit = Outfit.drawn(random, door, str(random.choice(list(DOORS[door].problems))))
        if all(word in str(outfit).split() for word in given.only.split()):
            outfits.append((outfit, [given.seed, number]))
    counts = collections.defaultdict(collections.Counter)
    for platform in ("cpu", "gpu"):
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(given.workers, context, _on, (platform,)) as pool:
            chosen = [pair for pair in outfits if pair[0].platform == platform]
            runs = [pool.submit(verdicts, *pair, given.cuts) for pair in chosen]
            for (outfit, _), run in zip(chosen, runs, strict=True):
                for verdict, text in run.result():
                    counts[outfit.door][verdict] += 1
                    if verdict != "right":
                        print(f"{verdict}: {text}", flush=True)
    total = sum(counts.values(), collections.Counter())
    for name, count in (*counts.items(), ("all", total)):
        print(f"{name:10}", *(f"{count[v]:5} {v}" for v in ("right", "loud", "wrong", "fault")))
    low, high = miss_rate(total)
    print(f"Seed {given.seed}: between {1000 * low:.2f} and {1000 * high:.2f} in 1,000 are wrong.")
    return int(has_failed(total))


if __name__ == "__main__":
    raise SystemExit(main())
