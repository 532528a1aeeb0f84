"""One round of some of the default's strategies, a point at a time. `s.kept` is the state."""

import numpy as np
from scipy import stats

from oracles.paper_steps import hansen
from oracles.tape import DIM, LOWER, UPPER, WIDTH, clip, fields


def first_islands(s, r):
    x, crossover = np.zeros((2, 24, DIM)), 0.1 + 0.8 * r.uniform(2, 1)
    memory = fields(population__x=x, replaced=x, mutation=0.5, crossover=crossover, idle=0)
    return memory + fields(mark__x=x[:, 0], first__x=x[:, 0])


def islands(s, r):
    """JADE's current-to-pbest/1/bin, with a tournament of four for the guide."""
    old, shape = s.kept, s.kept.population.value.shape
    cauchy = stats.cauchy(old.mutation, 0.1)
    f = np.minimum(cauchy.ppf(cauchy.cdf(0) + cauchy.sf(0) * r.uniform(*shape)), 1)
    cr = np.clip(old.crossover + 0.25 * r.signed(*shape), 0, 1)
    entrants = r.below(shape[1], *shape, 4)
    one, other = r.others(shape[1], 2, np.full(shape, -1))
    archived = r.uniform(*shape, 1) < 0.5
    crossed = np.arange(DIM) == r.below(DIM, *shape, 1)
    crossed |= r.uniform(*shape, DIM) < cr[..., None]
    anywhere, x, y = LOWER + WIDTH * r.uniform(*shape, DIM), old.population.x, old.population.value
    new, replaced, won = x.copy(), old.replaced.copy(), np.zeros(shape, bool)
    for k, i in np.ndindex(shape):
        guide = x[k, min(entrants[k, i], key=y[k].__getitem__)]
        partner = (old.replaced if archived[k, i] else x)[k, other[k, i]]
        mutant = x[k, i] + f[k, i] * (guide - x[k, i] + x[k, one[k, i]] - partner)
        trial = np.where(crossed[k, i], mutant, x[k, i])
        trial = np.where(trial == clip(trial), trial, (clip(trial) + x[k, i]) / 2)
        trial, found = s(trial if s.t else anywhere[k, i])
        new[k, i], won[k, i] = trial if found <= y[k, i] else x[k, i], s.t and found < y[k, i]
    replaced = np.where(won[..., None], x, replaced) if s.t else new
    for means, drawn in ((old.mutation, f), (old.crossover, cr)):
        for k in np.flatnonzero(won.any(axis=1)):
            good = drawn[k, won[k]]
            means[k] = 0.85 * means[k] + 0.15 * np.sum(good**2) / np.sum(good)
    old.crossover[::2] = 0.85
    memory = fields(population__x=new, replaced=replaced, idle=0, mark__x=old.mark.x)
    memory += fields(mutation=old.mutation, crossover=old.crossover)
    return memory + fields(first__x=old.first.x if s.t else new[:, 0])


def first_walkers(s, r):
    x = r.anywhere(2)
    memory = fields(point__x=x, centre=x, steps=0.03, turn=0, idle=0)
    return memory + fields(mark__x=x, first__x=x)


def walkers(s, r):
    old, moves = s.kept, 52
    draws, point, centres = r.uniform(3, 2, moves), old.point.x.copy(), []
    for k, (start, steps) in enumerate(zip(old.centre, old.steps, strict=True)):
        tried, combined = [s(start)], start.copy()
        least, tries, wins = np.full(DIM, tried[0][1]), np.zeros(DIM), np.zeros(DIM)
        for move, (kind, size, side) in enumerate(draws[:, k].T):
            axis, x = (old.turn[k] + move) % DIM, start.copy()
            share = 2 * size * steps[axis] if kind < 0.35 else 0.003**size
            x[axis] += np.sign(side - 0.5) * share * WIDTH[axis]
            if kind > 0.4:
                x[axis] += WIDTH[axis] * (int(x[axis] < LOWER[axis]) - int(x[axis] > UPPER[axis]))
            tried.append(s(x))
            x, found = tried[-1]
            tries[axis] += kind < 0.35
            wins[axis] += kind < 0.35 and found < tried[0][1]
            if found < least[axis]:
                combined[axis], least[axis] = x[axis], found
        jump = np.abs(combined - start) / WIDTH
        adapted = steps * np.where(wins, 1.2, 0.7 ** np.minimum(tries, 4))
        steps[:] = np.clip(np.where(jump > 4 * steps, jump / 16, adapted), 1e-12, 0.1)
        best, found = min(tried, key=lambda pair: pair[1])
        point[k] = best if found < old.point.value[k] else point[k]
        centres.append(combined if found <= old.point.value[k] else point[k])
    memory = fields(point__x=point, centre=centres, steps=old.steps, turn=(old.turn + moves) % DIM)
    return memory + fields(idle=0, mark__x=old.mark.x, first__x=old.first.x if s.t else point)


def attempts(**parts):
    return fields(**{f"attempt__{name}": part for name, part in parts.items()})


def first_gaussian(s, r):
    mean = 0.2 + 0.6 * r.uniform(DIM)
    memory = attempts(gaussian__mean=mean, gaussian__sigma=0.04, gaussian__factor=np.eye(DIM))
    memory += attempts(gaussian__sigma_path=0, gaussian__covariance_path=0, gaussian__generation=0)
    memory += attempts(multiple=12, drift=0, level=0, idle=0, record__x=mean)
    return memory + fields(starts=1, first__x=mean)


def gaussian(s, r):
    """Of its 48 places the first search uses 12."""
    old, z = s.kept.attempt, r.normal(48, DIM)[:12]
    x, values, parts = hansen(s, old.gaussian, z, True)
    change, gained = np.ptp(values), values.min() < old.record.value
    drift = 0.8 * old.drift + 0.2 * (change + abs(values.min() - old.level)) if s.t else change
    memory = [(lambda m, part=part: part(m.attempt.gaussian), expected) for part, expected in parts]
    memory += attempts(record__x=x[values.argmin()] if gained else old.record.x, drift=drift)
    memory += attempts(idle=0 if gained else old.idle + 1, level=values.min(), multiple=12)
    return memory + fields(first__x=s.kept.first.x if s.t else x[0], starts=1)


def reordered(order, kind, a, b, run, after):
    """A swap, a stretch of `run` items that moves beside place `b`, or a reversal."""
    order = list(order)
    if kind == 0:
        order[a], order[b] = order[b], order[a]
    elif kind >= 5:
        low, high = min(a, b) + after, max(a, b) + after
        order[low:high] = order[low:high][::-1]
    elif a < b:
        return reordered(order[::-1], kind, len(order) - 1 - a, len(order) - 1 - b, run, after)[
            ::-1
        ]
    elif a > b:
        stretch, order[a : a + run] = order[a : a + run], []
        order[b + after : b + after] = stretch if after else stretch[::-1]
    return order


def annealing(old, tried, pairs, draws):
    """The ordering, the neighbours, the temperature, the evaluations and the record."""
    rises, neighbours, (chances, slots) = tried.value - old.here.value, old.neighbours.copy(), draws
    passing = [i for i, rise in enumerate(rises) if rise and chances[i] <= _chance(rise, old)]
    for item, other, slot in np.transpose([*pairs, slots])[passing]:
        if other not in old.neighbours[item]:
            neighbours[item, slot] = other
    chosen = min(passing or np.flatnonzero(rises == 0), key=rises.__getitem__, default=None)
    worse, temperature = rises[rises > 0], old.temperature
    if not temperature:
        temperature = worse.sum() / len(rises) / 2
    elif len(worse):
        aim = 0.15 * (2e-4 / 0.15) ** (old.spent / old.length)
        excess = np.mean([_chance(rise, old) for rise in worse]) / aim - 1
        temperature *= np.exp(-min(60 * len(rises) / old.length, 0.2) * min(excess, 20))
    order, record = old.here.x if chosen is None else tried.x[chosen], old.record.value
    return order, neighbours, temperature, old.spent + len(rises), min(record, *tried.value)


def _chance(rise, chain):
    return 1 if rise < 0 else np.exp(-rise / chain.temperature) if chain.temperature else 0
