"""The swarms of the lecture notes."""

import numpy as np

from oracles.landscape import DIM, LOWER, UPPER, WIDTH, clip


def pso(
    f,
    rng,
    T,
    population,
    inertia=0.7298,
    topology="star",
    asynchronous=False,
    clamp=np.inf,
    constriction=None,
):
    x, y = f.population(population)
    v, own, own_y = np.array([(f.anywhere() - point) / 2 for point in x]), x.copy(), y.copy()
    pull, chi, w = (2.05, 0.729844, 1) if constriction else (1.49618, 1, 0.9)
    for t in range(T):
        if inertia == "linear":
            w = 0.9 - 0.5 * t / T
        elif inertia == "nonlinear":
            w = (w - 0.4) * (T - t) / T + 0.4
        elif inertia == "random":
            w = min(rng.normal(0.72, 0.1), 1)
        elif not constriction:
            w = inertia
        known, known_y = (own, own_y) if asynchronous else (own.copy(), own_y.copy())
        for i in range(population):
            near = range(population) if topology == "star" else [i - 1, i, (i + 1) % population]
            guide = known[min(near, key=known_y.__getitem__)]
            v[i][((x[i] <= LOWER) & (v[i] < 0)) | ((x[i] >= UPPER) & (v[i] > 0))] *= -0.5
            pulls = rng.random(DIM) * (own[i] - x[i]) + rng.random(DIM) * (guide - x[i])
            v[i] = np.clip(chi * (w * v[i] + pull * pulls), -clamp * WIDTH, clamp * WIDTH)
            x[i], y[i] = f.best_of([x[i] + v[i]])
            if y[i] < own_y[i]:
                own[i], own_y[i] = x[i], y[i]
        yield x


def bees(f, rng, T, population, elite_sites, promising_sites, elite_bees, promising_bees, radius):
    x, y = f.population(population)
    for t in range(T):
        delta = radius[0] * (radius[1] / radius[0]) ** (t / T)
        x, y = x[np.argsort(y)], np.sort(y)
        crowded = np.zeros(population, bool)
        for i in range(population):
            kept = x[:i][~crowded[:i]]
            crowded[i] = any(np.linalg.norm((x[i] - b) / WIDTH) < delta / 2 for b in kept)
        order = np.argsort(crowded, kind="stable")
        x, y = x[order], y[order]
        for i in range(population):
            if i < elite_sites + promising_sites:
                count = elite_bees if i < elite_sites else promising_bees
                flights = x[i] + delta * WIDTH * rng.uniform(-1, 1, (count, DIM))
                x[i], y[i] = f.best_of(flights, x[i].copy(), y[i])
            else:
                x[i], y[i] = f.best_of([f.anywhere()])
        yield x


def abc(f, rng, T, population, limit):
    def visit(sources):
        old = x.copy()
        for i in sources:
            axis, other = rng.integers(DIM), rng.choice(np.delete(np.arange(population), i))
            trial = old[i].copy()
            trial[axis] += rng.uniform(-1, 1) * (old[i, axis] - old[other, axis])
            x[i], y[i] = f.best_of([trial], x[i].copy(), y[i])

    x, y = f.population(population)
    idle = np.zeros(population)
    for _ in range(T):
        before = y.copy()
        visit(range(population))
        weights = np.array([1 / (1 + v) if v >= 0 else 1 + abs(v) for v in y])
        visit(rng.choice(population, population, p=weights / weights.sum()))
        idle = np.where(y < before, 0, idle + 1)
        if forgotten := [i for i in range(population) if idle[i] >= limit]:
            worst = max(forgotten, key=y.__getitem__)
            (x[worst], y[worst]), idle[worst] = f.best_of([f.anywhere()]), 0
        yield x


def abc_annealing(f, rng, T, population, radius, cooling):
    x, y = f.population(population)
    scouts, temperature = list(zip(x, y, strict=True)), np.ptp(y)
    for _ in range(T):
        best, least = f.best, min(value for _, value in scouts)
        bees = [bee for bee in scouts if np.exp(-(bee[1] - least) / temperature) > rng.random()]
        for worker, _ in list(bees):
            bees += [
                f.best_of([base + rng.uniform(-1, 1, DIM) * (worker - best)])
                for base in (worker, best)
            ]
        bees.append((f.best, f.least))
        y = np.array([value for _, value in bees])
        scaled = (y.max() - y) / np.ptp(y) if np.ptp(y) else 1
        merit = np.minimum(scaled + rng.uniform(-0.1, 0.1, len(y)), 1)
        merit[merit < 0.1] = 0
        dances = np.maximum(merit - 0.5 * merit.mean(), 0) > 0.5 * merit.mean()
        dancers = sorted((bees[i] for i in np.flatnonzero(dances)), key=lambda bee: bee[1])
        found = [
            f.best_of(at + radius * WIDTH * rng.uniform(-1, 1, (2, DIM)), at, value)[0]
            for at, value in dancers[: population - 1]
        ]
        scouts = [f.best_of([at + 2 * radius * WIDTH * (rng.random(DIM) - 0.5)]) for at in found]
        scouts.append((f.best, f.least))
        temperature *= cooling
        yield np.array([at for at, _ in scouts])


def gwo(f, rng, T, population, schedule):
    x, y = f.population(population)
    for k in range(T):
        a = 2 * (1 - k / T) if schedule == "linear" else 2 * (1 - k**2 / T**2)
        leaders = x[np.argsort(y)[:3]]
        for i in range(population):
            guesses = [
                leader - (2 * a * rng.random(DIM) - a) * np.abs(2 * rng.random(DIM) * leader - x[i])
                for leader in leaders
            ]
            x[i], y[i] = f.best_of([np.mean(guesses, axis=0)])
        yield x


def cat(
    f, rng, T, population, seeking, copies, keep_self, seeking_range, changed_share, max_velocity
):
    x, y = f.population(population)
    v = np.zeros_like(x)
    for _ in range(T):
        best = f.best
        for place, i in enumerate(rng.permutation(population)):
            if place < round(seeking * population):
                made = np.tile(x[i], (copies - keep_self, 1))
                for copy in made:
                    for axis in rng.permutation(DIM)[: round(changed_share * DIM)]:
                        copy[axis] *= 1 + rng.uniform(-seeking_range, seeking_range)
                x[i], y[i] = f.best_of(made, x[i].copy(), y[i] if keep_self else np.inf)
            else:
                v[i] += 2 * rng.random(DIM) * (best - x[i])
                v[i] = np.clip(v[i], -max_velocity * WIDTH, max_velocity * WIDTH)
                x[i], y[i] = f.best_of([x[i] + v[i]])
        yield x


def cat_randomized(f, rng, T, population, gradient, probes, step_size, patience, tracing_steps):
    def unit(vector):
        return vector / (np.linalg.norm(vector) or 1)

    def downhill(at, value):
        count = {"single": 1}.get(gradient, probes)
        directions = np.array([unit(rng.normal(size=DIM)) for _ in range(count)])
        if gradient == "forward":
            directions = np.diag(np.where(at + eta / 2 > UPPER, -1, 1))
        rises = np.array([f(clip(at + eta / 2 * d)) - value for d in directions])
        if gradient in ("single", "best"):
            return directions[rises.argmin()] * (gradient == "best" or rises[0] < 0)
        return -unit(rises @ directions)

    x, y = f.population(population)
    previous, alpha, eta = x.copy(), rng.uniform(0.1, 0.9, population), step_size * WIDTH
    failures, tracing = np.zeros(population), np.zeros(population)
    for _ in range(T):
        for i in range(population):
            way, inertia = downhill(x[i], y[i]), alpha[i] * (x[i] - previous[i])
            previous[i], before = x[i], y[i]
            if tracing[i]:
                x[i], y[i] = f.best_of(
                    [x[i] + inertia + eta * (2 * way + unit(rng.normal(size=DIM)))]
                )
                tracing[i], failures[i] = tracing[i] - 1, 0
                continue
            if way.any() or gradient != "single":
                x[i], y[i] = f.best_of([x[i] + eta * way], x[i].copy(), y[i])
            failures[i] = 0 if y[i] < before else failures[i] + 1
            tracing[i] = tracing_steps * (failures[i] >= patience)
        yield x
