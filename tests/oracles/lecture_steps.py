"""One step of each swarm of the lecture notes. `s` is a `tape.Step`, and `r` its draws."""

import numpy as np

from oracles.tape import BUDGET, DIM, LOWER, UPPER, WIDTH, clip, fields


def _now(setting, s, i):
    if isinstance(setting, tuple):
        return setting[0] + (setting[1] - setting[0]) * s.t / BUDGET
    return setting[i] if np.ndim(setting) else setting


def _fuzzy_change(value, weight):
    def grades(u, low, medium, high):
        middle = sum(medium) / 2
        rising, peak = (
            np.interp(u, high, [0, 1]),
            np.interp(u, [medium[0], middle, medium[1]], [0, 1, 0]),
        )
        return np.interp(u, low, [1, 0]), peak, rising

    strengths = np.outer(
        grades(value, (0, 0.06), (0.05, 0.4), (0.3, 1)),
        grades(weight, (0.2, 0.6), (0.4, 0.9), (0.6, 1.1)),
    )
    return np.average([[0, -0.02, -0.02], [0.05, 0, -0.02], [0.05, 0, 0]], weights=strengths)


def _by_rule(s, r, last):
    if s.inertia == "fuzzy":
        scaled = (s.least - s.fuzzy_floor) / (s.kept.first_best - s.fuzzy_floor)
        return last + _fuzzy_change(scaled, last)
    if s.inertia == "random":
        return 0.72 + 0.1 * r.normal()
    share = s.t / BUDGET
    return 0.9 - 0.5 * share if s.inertia == "linear" else (last - 0.4) * (1 - share) + 0.4


def pso(s, r):
    if isinstance(s.inertia, str):
        s.inertia = weight = float(_by_rule(s, r, s.kept.inertia))
    else:
        weight = s.kept.inertia
    n, x, v = s.population, s.x, s.kept.velocity
    own, own_y = s.kept.bests.x, s.kept.bests.value
    # The state lacks the last move.
    own[s.y < own_y], own_y = (
        x[s.y < own_y],
        np.minimum(s.y, own_y),
    )
    known, known_y = (own, own_y) if s.asynchronous else (own.copy(), own_y.copy())
    pulls = None if s.asynchronous else (r.uniform(n, DIM), r.uniform(n, DIM))
    for i in range(n):
        r1, r2 = (r.uniform(1, DIM)[0] for _ in "12") if s.asynchronous else (p[i] for p in pulls)
        near = range(n) if s.topology == "star" else [i - 1, i, (i + 1) % n]
        guide = known[min(near, key=known_y.__getitem__)]
        w, c1, c2 = (_now(c, s, i) for c in (s.inertia, s.cognitive, s.social))
        v[i][((x[i] <= LOWER) & (v[i] < 0)) | ((x[i] >= UPPER) & (v[i] > 0))] *= -0.5
        v[i] = w * v[i] + c1 * r1 * (own[i] - x[i]) + c2 * r2 * (guide - x[i])
        if s.constriction:
            v[i] *= 2 * s.constriction / abs(2 - c1 - c2 - np.sqrt((c1 + c2) * (c1 + c2 - 4)))
        if s.clamp:
            v[i] = np.clip(v[i], -_now(s.clamp, s, i) * WIDTH, _now(s.clamp, s, i) * WIDTH)
        x[i], y = s(x[i] + v[i])
        if s.asynchronous and y < own_y[i]:
            own[i], own_y[i] = x[i], y
    return x, fields(velocity=v, bests__x=own, inertia=weight, first_best=s.kept.first_best)


def bees(s, r):
    delta, order, sites = (
        s.shrunk(s.radius),
        list(np.argsort(s.y)),
        s.elite_sites + s.promising_sites,
    )
    if s.form == "redrawn":
        apart = []
        for i in order:
            if all(
                np.linalg.norm((s.x[i] - s.x[j]) / WIDTH) >= s.separation * delta for j in apart
            ):
                apart.append(i)
        order = apart + [i for i in order if i not in apart]
    flights = [
        *r.signed(s.elite_sites, s.elite_bees, DIM),
        *r.signed(s.promising_sites, s.promising_bees, DIM),
    ]
    x = [
        s.best_of(s.x[i] + delta * WIDTH * own, s.x[i], s.y[i])[0]
        for i, own in zip(order, flights, strict=False)
    ]
    rest = s.x[order[sites:]] if s.form == "notes" else s.move(r.anywhere(s.population - sites))[0]
    return [*x, *rest], []


def abc(s, r):
    n, x, y, before = s.population, s.x, s.y, s.y.copy()

    def visit(sources):
        old, axes, (others,), phi = x.copy(), r.below(DIM, n), r.others(n, 1, sources), r.signed(n)
        for i, axis, other, step in zip(sources, axes, others, phi, strict=True):
            trial = old[i].copy()
            trial[axis] += step * (old[i, axis] - old[other, axis])
            x[i], y[i] = s.best_of([trial], x[i], y[i])

    visit(np.arange(n))
    edges = np.cumsum([1 / (1 + v) if v >= 0 else 1 + abs(v) for v in y])
    visit(np.searchsorted(edges, r.uniform(n) * edges[-1]))
    idle = np.where(y < before, 0, s.kept + 1)
    if forgotten := [i for i in range(n) if idle[i] >= s.limit]:
        worst = max(forgotten, key=y.__getitem__)
        x[worst], idle[worst] = s(r.anywhere(1)[0])[0], 0
    return x, [(lambda m: m, idle)]


def abc_annealing(s, r):
    n, best, heat = s.population, s.best, s.temperature * s.cooling**s.t * s.kept
    workers = np.flatnonzero(np.exp(-(s.y - s.y.min()) / heat) > r.uniform(n))
    steps, bees = r.signed(n, 2, DIM), {}
    for place, i in enumerate(workers):
        bees[3 * place + 1] = s.x[i], s.y[i]
        for kind, base in enumerate((s.x[i], best)):
            bees[3 * place + 2 + kind] = s(base + steps[place, kind] * (s.x[i] - best))
    bees[0] = s.best, s.least
    y = np.array([value for _, value in bees.values()])
    merit = np.minimum((y.max() - y) / np.ptp(y) + s.noise * r.signed(3 * n + 1)[list(bees)], 1)
    merit[merit < s.floor] = 0
    dances = (
        np.maximum(merit - s.mean_weight * merit.mean(), 0) / s.damping
        > s.dance_threshold * merit.mean()
    )
    dancers = sorted(
        (bee for bee, d in zip(bees.values(), dances, strict=True) if d), key=lambda bee: bee[1]
    )
    reach = s.shrunk(s.radius) * WIDTH
    found = [
        s.best_of(at + reach * own, at, v)[0]
        for (at, v), own in zip(dancers, r.signed(n - 1, s.probes, DIM), strict=False)
    ]
    scouts = [s(at + reach * own)[0] for at, own in zip(found, r.signed(n - 1, DIM), strict=False)]
    r.anywhere(n - 1)  # for a search that has no finite value yet
    return [s.best, *scouts], [(lambda unit: unit, s.kept)]


def gwo(s, r):
    a = 2 * (1 - (s.t / BUDGET) ** (1 if s.schedule == "linear" else 2))

    def hunt():
        draws = [
            (leader, r.uniform(*s.x.shape), r.uniform(*s.x.shape))
            for leader in s.x[np.argsort(s.y)[:3]]
        ]
        return np.mean(
            [m - (2 * a * r1 - a) * np.abs(2 * r2 * m - s.x) for m, r1, r2 in draws], axis=0
        )

    tries = [hunt() for _ in range(16 if s.walls == "redraw" else 1)]
    inside = (
        next((x for x in own if np.all(x == clip(x))), own[-1]) for own in zip(*tries, strict=True)
    )
    return s.move(inside)[0], []


def cat(s, r):
    x, v, best, seekers = s.x, s.kept, s.best, round(s.seeking * s.population)
    cats, shape = np.argsort(r.order(s.population)), (seekers, s.copies - s.keep_self, DIM)
    places = (
        r.order(*shape)
        if s.subsets == "independent"
        else (r.order(DIM) - r.below(DIM, *shape[:2], 1)) % DIM
    )
    factors = 1 + s.seeking_range * r.signed(*shape) * (places < round(s.changed_share * DIM))
    for i, own in zip(cats, factors, strict=False):
        x[i] = s.best_of(x[i] * own, x[i], s.y[i] if s.keep_self else np.inf)[0]
    for i, pull in zip(cats[seekers:], r.uniform(len(cats) - seekers, DIM), strict=True):
        v[i] = np.clip(
            v[i] + pull * s.acceleration * (best - x[i]),
            -s.max_velocity * WIDTH,
            s.max_velocity * WIDTH,
        )
        x[i] = s(x[i] + v[i])[0]
    return x, [(lambda m: m, v)]


def cat_randomized(s, r):
    n, eta, x, hunt = s.population, s.shrunk(s.step_size) * WIDTH, s.x.copy(), s.kept
    if s.gradient == "forward":
        probes = [np.diag(np.where(at + s.probe_length * eta > UPPER, -1, 1)) for at in x]
    else:
        probes = r.directions(n, 1 if s.gradient == "single" else s.probes)
    noise, _ = r.directions(n), r.anywhere(n)
    failures, tracing = hunt.failures, hunt.tracing
    for i in range(n):
        rises = s.move(x[i] + s.probe_length * eta * probes[i])[1] - s.y[i]
        if s.gradient in ("single", "best"):
            way = probes[i][rises.argmin()] * (s.gradient == "best" or rises[0] < 0)
        else:
            way = -(rises @ probes[i]) / np.linalg.norm(rises @ probes[i])
        if tracing[i]:
            push = s.tracing_step * way + s.noise * noise[i]
            x[i] = s(x[i] + hunt.momentum[i] * (x[i] - hunt.previous[i]) + eta * push)[0]
            tracing[i], failures[i] = tracing[i] - 1, 0
            continue
        x[i], y = s.best_of([x[i] + eta * way] if way.any() else [], x[i], s.y[i])
        failures[i] = 0 if y < s.y[i] else failures[i] + 1
        tracing[i] = s.tracing_steps * (failures[i] >= s.patience)
    return x, fields(tracing=tracing, failures=failures, previous=s.x, momentum=hunt.momentum)
