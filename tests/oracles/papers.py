"""Perch, Bat and CAB, and the CAB paper's baselines."""

import itertools

import numpy as np

from oracles.landscape import DIM, LOWER, UPPER, WIDTH, clip


def perch(f, rng, T, steps, schools, school_size, levy_scale, levy_exponent, **_):
    def swim(members, heading, low, high, skip=None):
        last = int(rng.uniform(low, high) * steps)
        for j in members:
            if j != skip:
                path = [x[j] + k * heading(j) / steps for k in range(1, last + 1)]
                x[j], y[j] = f.best_of(path, x[j].copy(), y[j])

    def cauldron(members, leader, low, high):
        goal = x[leader].copy()
        swim(members, lambda j: goal - x[j], low, high, skip=leader)

    x, y = f.population(schools * school_size)
    for t in range(1, T + 1):
        groups = [np.argsort(y)[m::schools] for m in range(schools)]
        for group in groups:
            cauldron(group, group[0], 0.1, 0.5)
        groups.sort(key=lambda group: y[group].min())
        leaders = [group[y[group].argmin()] for group in groups]
        cauldron(groups[0], leaders[0], 1, 1.5)
        best, jump = x[groups[0][y[groups[0]].argmin()]].copy(), np.full(DIM, np.inf)
        for i in range(DIM):
            while not LOWER[i] <= jump[i] <= UPPER[i]:
                r = rng.uniform(1e-7, WIDTH[i])
                wave = (np.sin if i < DIM // 2 else np.cos)(2 * np.pi * r)
                jump[i] = x[leaders[-1], i] + levy_scale / t * r ** (-1 / levy_exponent) * wave
        half = np.minimum(jump - LOWER, UPPER - jump)
        for place, j in enumerate(groups[-1]):
            x[j] = jump + (place > 0) * half * rng.uniform(-1, 1, DIM)
            y[j] = f(x[j])
        cauldron(groups[-1], groups[-1][0], 0.1, 0.5)
        for group, leader in zip(groups[1:-1], leaders[1:-1], strict=True):
            swim(group, lambda _, heading=best - x[leader]: heading, 0.6, 0.8)
        yield x


def bat(f, rng, T, population, velocity_rule, tries, reach, around):
    x, y = f.population(population)
    v, own, own_y = np.zeros_like(x), x.copy(), y.copy()
    loud, first_rate = rng.random(population), rng.random(population)
    rate, sign = first_rate.copy(), 1 if velocity_rule == "repel" else -1
    for t in range(1, T + 1):
        best, least, radius = f.best, f.least, loud.mean() * reach * WIDTH
        for i in range(population):
            v[i][((x[i] <= LOWER) & (v[i] < 0)) | ((x[i] >= UPPER) & (v[i] > 0))] = 0
            v[i] += sign * rng.uniform(0, 2) * (x[i] - best)
            x[i], y[i] = f.best_of([x[i] + v[i]])
            if y[i] < own_y[i]:
                own[i], own_y[i] = x[i], y[i]
            if rng.random() > rate[i]:
                x[i], y[i] = (own[i], own_y[i]) if around == "own" else (best, least)
                for _ in range(tries):
                    tried, found = f.best_of([x[i] + radius * rng.uniform(-1, 1, DIM)])
                    if found < y[i]:
                        x[i], y[i] = tried, found
                        break
            tried, found = f.best_of([x[i] + radius * rng.uniform(-1, 1, DIM)])
            if rng.random() < loud[i] and found < least:
                x[i], y[i] = tried, found
                loud[i], rate[i] = 0.9 * loud[i], first_rate[i] * (1 - np.exp(-0.9 * t))
            if y[i] < own_y[i]:
                own[i], own_y[i] = x[i], y[i]
        yield x


def cab(f, rng, T, population, memory_size, perturbation):
    x, y = f.population(population)
    x, y, rho = x[np.argsort(y)], np.sort(y), WIDTH.sum() / (10 * DIM)
    historic = list(zip(y[:memory_size], x[:memory_size], strict=True))
    for _ in range(T):
        new = [
            member + perturbation * WIDTH * rng.uniform(-1, 1, DIM)
            for _, member in itertools.islice(itertools.cycle(historic), memory_size)
        ]
        for agent in x[memory_size:]:
            memory = [m for _, m in historic] if rng.random() < 0.8 else x[:memory_size]
            nearest = min(memory, key=lambda m, agent=agent: np.linalg.norm(m - agent))
            moved = agent + rng.uniform(-1, 1) * (nearest - agent)
            new.append(moved if rng.random() < 0.8 else f.anywhere())
        x = clip(np.array(new))
        y = np.array([f(point) for point in x])
        x, y = x[np.argsort(y)], np.sort(y)
        united = historic + list(zip(y[:memory_size], x[:memory_size], strict=True))
        kept = [
            a
            for a in united
            if not any(b[0] < a[0] and np.linalg.norm(a[1] - b[1]) < rho for b in united)
        ]
        historic = sorted(kept, key=lambda member: member[0])[:memory_size]
        yield x


def ga(f, rng, T, population, crossover, mutation, mutation_scale):
    x, y = f.population(population)
    for _ in range(T):
        elite, chances, children = (f.best, f.least), (y.max() - y) / (y.max() - y).sum(), []
        while len(children) < population:
            a, b = x[rng.choice(population, 2, p=chances)]
            blend = rng.random() if rng.random() < crossover else 1
            children += [blend * a + (1 - blend) * b, blend * b + (1 - blend) * a]
        noise = mutation_scale * WIDTH * rng.normal(size=x.shape)
        x = clip(np.array(children) + (rng.random(x.shape) < mutation) * noise)
        y = np.array([f(point) for point in x])
        x[y.argmax()], y[y.argmax()] = elite
        yield x


def gsa(f, rng, T, population, gravity, decay):
    x, y = f.population(population)
    v = np.zeros_like(x)
    for t in range(T):
        mass = (y.max() - y) / (y.max() - y).sum()
        heavy = np.argsort(y)[: round(population - (population - 1) * t / T)]
        for i in range(population):
            pulls = [
                rng.random() * mass[j] * (x[j] - x[i]) / (np.linalg.norm(x[j] - x[i]) + 1e-15)
                for j in heavy
            ]
            v[i] = rng.random(DIM) * v[i] + gravity * np.exp(-decay * t / T) * sum(pulls)
        x = clip(x + v)
        y = np.array([f(point) for point in x])
        yield x


def de(f, rng, T, population, strategy, mutation, crossover):
    x, y = f.population(population)
    for _ in range(T):
        old, best = x.copy(), x[y.argmin()].copy()
        for i in range(population):
            a, b, c, d, e = old[rng.permutation(np.delete(np.arange(population), i))[:5]]
            mutant = {
                "rand1": a + mutation * (b - c),
                "best1": best + mutation * (a - b),
                "rand2": a + mutation * (b + c - d - e),
                "best2": best + mutation * (a + b - c - d),
                "randtobest1": a + mutation * (best - a + b - c),
                "currenttobest1": old[i] + mutation * (best - old[i] + a - b),
            }[strategy[:-3]]
            trial, first = old[i].copy(), rng.integers(DIM)
            for step in range(DIM):
                if step == 0 or rng.random() < crossover:
                    trial[(first + step) % DIM] = mutant[(first + step) % DIM]
                elif strategy.endswith("exp"):
                    break
            trial = np.where(trial == clip(trial), trial, (clip(trial) + old[i]) / 2)
            x[i], y[i] = f.best_of([trial], old[i], y[i])
        yield x


def lshade(f, rng, T, population):
    x, y = f.population(population)
    memory, slot, archive = np.full((6, 2), 0.5), 0, []
    for t in range(T):
        size = round(population - (population - 4) * t / T)
        x, y = x[np.argsort(y)[:size]], np.sort(y)[:size]
        archive = [archive[i] for i in rng.permutation(len(archive))[: round(2.6 * size)]]
        old, pool, successes = x.copy(), [*x.copy(), *archive], []
        for i in range(size):
            mean_f, mean_cr = memory[rng.integers(6)]
            scale, rate = -1, np.clip(rng.normal(mean_cr, 0.1), 0, 1)
            while scale <= 0:
                scale = min(mean_f + 0.1 * rng.standard_cauchy(), 1)
            first = rng.choice([j for j in range(size) if j != i])
            second = rng.choice([j for j in range(len(pool)) if j not in (i, first)])
            guide = old[rng.integers(max(round(0.11 * size), 2))]
            mutant = old[i] + scale * (guide - old[i] + old[first] - pool[second])
            mutant = np.where(mutant == clip(mutant), mutant, (clip(mutant) + old[i]) / 2)
            crossed = (rng.random(DIM) < rate) | (np.arange(DIM) == rng.integers(DIM))
            trial, found = f.best_of([np.where(crossed, mutant, old[i])])
            if found < y[i]:
                archive.append(old[i])
                successes.append((y[i] - found, scale, rate))
                x[i], y[i] = trial, found
        if successes:
            gain, *learnt = np.array(successes).T
            memory[slot], slot = (
                [gain @ s**2 / max(gain @ s, 1e-300) for s in learnt],
                (slot + 1) % 6,
            )
        yield x
