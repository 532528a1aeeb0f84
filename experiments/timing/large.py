"""Large searches from a start, beside evosax's OpenES, SNES and Sep-CMA-ES.

All get the same start, step and budget. A loss is the median over three keys.
"""

import importlib.util
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxswarm as js

sys.path.insert(0, str(Path(__file__).parents[1]))
import common
from problems.searches import Search, searches

MEMBERS = 64
OURS = {
    "OpenES": js.OpenES(MEMBERS),
    "SNES": js.SNES(MEMBERS),
    "Sep-CMA-ES": js.CMAES(MEMBERS, most_multiple=1),
}


def ours(task, method="auto"):
    loss = task.loss if task.noisy else lambda x: task.loss(x, None)
    options = {"noisy": task.noisy, "evaluations": task.evaluations, "gradients": False}
    return lambda key: (
        js.solve(loss, js.Around(task.start, task.step), method, key=key, **options).x
    )


def peer(task, name):
    from evosax import algorithms

    if name == "OpenES":
        rates = {"optimizer": optax.adam(task.step / 5), "std_schedule": lambda _: task.step}
        strategy = algorithms.Open_ES(MEMBERS, task.start, **rates)
        settings = strategy.default_params
    else:
        strategy = getattr(algorithms, name.replace("-", "_"))(MEMBERS, task.start)
        settings = strategy.default_params.replace(std_init=task.step)

    def generation(state, keys):
        members, state = strategy.ask(keys[0], state, settings)
        losses = jax.vmap(task.loss)(members, keys[2:])
        return strategy.tell(keys[1], members, losses, state, settings)[0], None

    def search(key):
        keys = jax.random.split(key, (task.evaluations // MEMBERS, MEMBERS + 2))
        state = strategy.init(key, task.start, settings)
        return strategy.get_mean(jax.lax.scan(generation, state, keys)[0])

    return jax.jit(search)


def measure(task, search, seed):
    """The loss, and the seconds of the first call and of a later one."""
    fresh = jax.random.split(jax.random.key(seed + 99), 512 if task.noisy else 1)
    losses, seconds = [], []
    for key in range(seed, seed + 3):
        started = time.perf_counter()
        answer = jax.block_until_ready(search(jax.random.key(key)))
        seconds.append(time.perf_counter() - started)
        losses.append(float(jax.vmap(task.loss, (None, 0))(answer, fresh).mean()))
    return np.median(losses), seconds[0], min(seconds[1:])


def main():
    options = common.parser(__doc__)
    options.add_argument("--problems", nargs="*", choices=searches(), default=list(searches()))
    args = options.parse_args()
    peers = list(OURS) if importlib.util.find_spec("evosax") else []
    tasks, rows = {name: searches()[name] for name in args.problems}, []
    if args.quick:
        tasks, peers = {"cone": tasks["cone"]._replace(evaluations=640)}, peers[:1]
    for name, task in tasks.items():
        mine = measure(task, ours(task), args.seed)
        rows.append({"problem": name, "loss": mine[0]})
        if peers:
            best = min(measure(task, peer(task, other), args.seed) for other in peers)
            titles = "loss over the best peer's", "first time over its", "warm time over its"
            rows[-1] |= dict(zip(titles, np.divide(mine, best), strict=True))
    if rows:
        common.show("The default solver", rows, args)
    if peers and not args.quick:
        bowl = Search(lambda x, _: jnp.sum((x - 1) ** 2), jnp.zeros(100_000), 0.1, 3200, False)
        rows = []
        for name, method in OURS.items():
            theirs, mine = (measure(bowl, s, 0)[2] for s in (peer(bowl, name), ours(bowl, method)))
            rows.append({"method": name, "seconds": mine, "times as fast": theirs / mine})
        common.show("50 generations in 100,000 variables", rows, args)


if __name__ == "__main__":
    main()
