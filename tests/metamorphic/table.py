"""A metamorphic test: how many answers are right, flagged, and wrong in silence.

    python -m metamorphic.table --configurations 100 --instances 20

An answer is *flagged* if it is not confirmed, and a warning or an error names a cause. Under `jit`
nothing can be raised, so there the status must say it. A wrong answer is tried with other keys. If
most of them go wrong too, it is a *fault*, whose cause must be mended. The others are misses, which
no global optimizer can avoid, and are reported as a rate with its exact 95% interval.

The exit code is 1 for any fault, if that interval lies wholly above 1 in 1,000, or if more than 5%
are flagged. The seed is new each time, as a rate over seeds that were used for mending says
nothing.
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
from metamorphic.entry_points import ENTRY_POINTS
from metamorphic.transforms import Configuration, Instance, arguments

_SHARES = {
    "fit": 0.3,
    "solve": 0.2,
    "minima": 0.1,
    "pareto": 0.1,
    "intervals": 0.1,
    "likelihood": 0.1,
    "refit": 0.1,
}
_OTHER_KEYS, _MOST_WRONG, _MOST_FLAGGED = 5, 1e-3, 0.05
_CURES = ("rescale", "jax_enable_x64", "bounds")  # an error that names none is a fault of ours


def verdicts(config, seed, instances, first=0):
    """For each instance from the `first`: "right", "flagged", "wrong" or "fault", and a line about
    it.
    """
    found, random = [], np.random.default_rng(seed)
    with jax.enable_x64(not config.is_single), np.errstate(all="ignore"):
        entry = ENTRY_POINTS[config.entry](config, np.random.default_rng([*seed, 1]))
        lower, upper, instance = entry.problem.lower, entry.problem.upper, None
        for key in range(instances):
            # Under jit, other open bounds would compile again.
            if instance is None or not (config.is_open and config.way in ("jit", "vmap")):
                instance = Instance.drawn(random, len(lower))
            data, known = entry.data(instance, random)
            given = key, *arguments(config, instance, lower, upper, random), (instance, *data)
            if key < first:
                continue
            verdict, text = _judged(entry, given, instance, known)
            if verdict == "wrong":
                others = [(instances + other, *given[1:]) for other in range(_OTHER_KEYS)]
                wrong = sum(
                    _judged(entry, other, instance, known)[0] == "wrong" for other in others
                )
                verdict = "fault" if 2 * wrong > _OTHER_KEYS else verdict
            found.append(
                (verdict, f"{config}, seed {seed}, instance {key}: {text}\n      {instance}")
            )
    return found


def _judged(entry, given, instance, known):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            answer = jax.device_get(entry.call(*given))
        except ValueError as error:
            return "flagged" if any(cure in str(error) for cure in _CURES) else "wrong", repr(error)
    said = [str(w.message) for w in caught if w.category is UserWarning]
    status, fault = js.Status(int(answer.status)), entry.fault(answer, instance, known)
    is_staged = entry.config.way in ("jit", "vmap")
    unconfirmed = status != js.Status.CONFIRMED and entry.config.entry not in ("pareto", "refit")
    text = f"{fault}; {status.name}, {answer.runs.evaluations[0]}; {[s[:60] for s in said]}"
    if status < 0 or status == js.Status.DOUBTFUL or (said and status != js.Status.CONFIRMED):
        return "flagged", text
    return "right" if fault is None else "flagged" if is_staged and unconfirmed else "wrong", text


def miss_rate(counts):
    return stats.binomtest(counts["wrong"] + counts["fault"], counts.total()).proportion_ci()


def has_failed(counts):
    is_often_flagged = counts["flagged"] > _MOST_FLAGGED * counts.total()
    return counts["fault"] > 0 or miss_rate(counts).low > _MOST_WRONG or is_often_flagged


def _on(platform):
    os.environ["JAXSWARM_PLATFORM"] = platform


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    for name, default in (
        ("configurations", 100),
        ("instances", 20),
        ("seed", secrets.randbelow(10**9)),
        ("workers", 2),
    ):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--only", default="", help="words that a configuration's name must have")
    given = parser.parse_args()
    random, configurations = np.random.default_rng(given.seed), []
    for number in range(given.configurations):
        entry = str(random.choice(list(_SHARES), p=list(_SHARES.values())))
        config = Configuration.drawn(
            random, entry, str(random.choice(list(ENTRY_POINTS[entry].problems)))
        )
        if all(word in str(config).split() for word in given.only.split()):
            configurations.append((config, [given.seed, number]))
    counts = collections.defaultdict(collections.Counter)
    for platform in ("cpu", "gpu"):
        context = multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(given.workers, context, _on, (platform,)) as pool:
            chosen = [pair for pair in configurations if pair[0].platform == platform]
            runs = [pool.submit(verdicts, *pair, given.instances) for pair in chosen]
            for (config, _), run in zip(chosen, runs, strict=True):
                for verdict, text in run.result():
                    counts[config.entry][verdict] += 1
                    if verdict != "right":
                        print(f"{verdict}: {text}", flush=True)
    total = sum(counts.values(), collections.Counter())
    for name, count in (*counts.items(), ("all", total)):
        print(f"{name:10}", *(f"{count[v]:5} {v}" for v in ("right", "flagged", "wrong", "fault")))
    low, high = miss_rate(total)
    print(f"Seed {given.seed}: between {1000 * low:.2f} and {1000 * high:.2f} in 1,000 are wrong.")
    return int(has_failed(total))


if __name__ == "__main__":
    raise SystemExit(main())
