"""The default solver with eight workers beside one, and on tours beside LKH. It prints JSON."""

import importlib.util
import json
import time

import jax.numpy as jnp
import numpy as np

import jaxswarm as js


def sleepy(x):
    time.sleep(0.1)
    return float(np.sum((x - 1) ** 2 - np.cos(3 * x)))


def workers() -> dict:
    def seconds(count: int, fun) -> float:
        started = time.perf_counter()
        js.solve(js.host(fun, workers=count), js.Box(-5, 5, 5), evaluations=400)
        return time.perf_counter() - started

    for count in (1, 8):
        seconds(count, lambda x: float(np.sum((x - 1) ** 2 - np.cos(3 * x))))  # it compiles
    one, eight = seconds(1, sleepy), seconds(8, sleepy)
    return {"case": "8 workers: one's time over theirs", "seconds": eight, "ratio": one / eight}


def tour(count: int) -> dict:
    import elkai

    cities = np.random.default_rng(0).random((count, 2))
    distance = np.linalg.norm(cities[:, None] - cities, axis=2)

    def length(order):
        return jnp.asarray(distance)[order, jnp.roll(order, 1)].sum()

    started = time.perf_counter()
    found = float(js.solve(length, js.Permutation(count)).fun)
    seconds = time.perf_counter() - started
    best = elkai.DistanceMatrix(np.round(1e5 * distance).astype(int).tolist()).solve_tsp()
    ratio = found / float(length(np.array(best[:-1])))
    return {"case": f"{count} cities: our length over LKH's", "seconds": seconds, "ratio": ratio}


if __name__ == "__main__":
    sizes = (100, 200) if importlib.util.find_spec("elkai") else ()
    print(json.dumps([workers(), *map(tour, sizes)]))
