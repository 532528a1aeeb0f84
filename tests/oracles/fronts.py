"""NSGA-II and SMPSO as their papers write them, one point at a time."""

import numpy as np


def dominates(one, other):
    """Each is `(values, violation)`."""
    if one[1] > 0 or other[1] > 0:
        return one[1] < other[1]
    return all(one[0] <= other[0]) and any(one[0] < other[0])


def fronts_of(scores):
    left, fronts = list(range(len(scores))), []
    while left:
        fronts.append([i for i in left if not any(dominates(scores[j], scores[i]) for j in left)])
        left = [i for i in left if i not in fronts[-1]]
    return fronts


def crowding(values):
    distances = np.zeros(len(values))
    for column in np.transpose(values):
        line = np.argsort(column, kind="stable")
        for before, own, after in zip(line, line[1:], line[2:], strict=False):
            distances[own] += (column[after] - column[before]) / (np.ptp(column) or 1)
        distances[line[[0, -1]]] = np.inf
    return distances


def crossed(one, other, lower, upper, index, u):
    """One variable of both children, the lower first."""
    low, high = sorted((one, other))
    children = []
    for room, side in ((low - lower, -1), (upper - high, 1)):
        alpha = 2 - (1 + 2 * room / (high - low)) ** -(index + 1)
        beta = (u * alpha if u <= 1 / alpha else 1 / (2 - u * alpha)) ** (1 / (index + 1))
        children.append(np.clip((low + high + side * beta * (high - low)) / 2, lower, upper))
    return children


def mutated(x, lower, upper, index, u):
    if u < 0.5:
        rest = 2 * u + (1 - 2 * u) * (1 - (x - lower) / (upper - lower)) ** (index + 1)
        return x + (rest ** (1 / (index + 1)) - 1) * (upper - lower)
    rest = 2 * (1 - u) + (2 * u - 1) * (1 - (upper - x) / (upper - lower)) ** (index + 1)
    return x + (1 - rest ** (1 / (index + 1))) * (upper - lower)


def mutate(x, chances, box, index, draws):
    mutates, u = draws.uniform_pair(x.shape)
    for i, j in np.argwhere(np.asarray(mutates) < chances):
        x[i, j] = mutated(x[i, j], box[0][j], box[1][j], index, float(u[i, j]))
    return x


def survivors(x, score, count):
    """The points, their fronts and their crowding distances."""
    scores, rows = [score(point) for point in x], []
    for number, front in enumerate(fronts_of(scores)):
        distances = crowding([scores[i][0] * (scores[i][1] == 0) for i in front])
        rows += [(number, -distance, i) for i, distance in zip(front, distances, strict=True)]
    numbers, distances, kept = zip(*sorted(rows)[:count], strict=True)
    return x[list(kept)], np.array(numbers), -np.array(distances)


def nsga2(method, score, box, streams):
    """Each generation's members."""
    size, dim = method.population, len(box[0])
    x, numbers, distances = survivors(
        np.array(next(streams).uniform((size, dim), *box)), score, size
    )
    for draws in streams:
        first, second = map(np.asarray, draws.distinct((2, size // 2), size, 2))
        keys = list(zip(numbers, -distances, strict=True))
        winners = [
            j if keys[j] < keys[i] else i for i, j in zip(first.flat, second.flat, strict=True)
        ]
        children = x[winners].reshape(2, -1, dim)
        crosses = np.asarray(draws.uniform((size // 2, 1))) < method.crossover
        (chosen, swaps), u = draws.uniform_pair(children[0].shape), draws.uniform(children[0].shape)
        for i, j in np.argwhere(
            crosses & (np.asarray(chosen) < 0.5) & (children[0] != children[1])
        ):
            both = crossed(
                *children[:, i, j], box[0][j], box[1][j], method.crossover_index, float(u[i, j])
            )
            children[:, i, j] = both[::-1] if swaps[i, j] < 0.5 else both
        children = mutate(children.reshape(size, dim), 1 / dim, box, method.mutation_index, draws)
        x, numbers, distances = survivors(np.r_[x, children], score, size)
        yield x


def leaders_of(x, score, most):
    scores = [score(point) for point in x]
    kept = []
    for i in fronts_of(scores)[0]:
        if not any(np.array_equal(scores[i][0], scores[j][0]) for j in kept):
            kept.append(i)
    while len(kept) > most:
        kept.pop(np.argmin(crowding([scores[i][0] for i in kept])))
    return x[kept], crowding([scores[i][0] for i in kept])


def smpso(method, score, box, streams):
    """Each iteration's leaders."""
    size, dim = method.population, len(box[0])
    x = np.array(next(streams).uniform((size, dim), *box))
    velocity, own, half = np.zeros_like(x), x.copy(), (box[1] - box[0]) / 2
    leaders, distances = leaders_of(x, score, method.archive)
    for draws in streams:
        rivals = np.asarray(draws.integers((2, size), len(leaders)))
        pulls, chances = (np.asarray(draws.uniform((2, size), *ends)) for ends in (method.pull, ()))
        for i in range(size):
            leader = leaders[max(rivals[:, i], key=distances.__getitem__)]
            (c1, c2), (r1, r2), phi = pulls[:, i], chances[:, i], pulls[:, i].sum()
            chi = 2 / (2 - phi - np.sqrt(phi**2 - 4 * phi)) if phi > 4 else 1
            free = (
                method.inertia * velocity[i] + c1 * r1 * (own[i] - x[i]) + c2 * r2 * (leader - x[i])
            )
            velocity[i] = np.clip(chi * free, -half, half)
            x[i] += velocity[i]
            velocity[i, (x[i] < box[0]) | (x[i] > box[1])] *= method.rebound
        shaken = np.asarray(draws.uniform((size, 1))) < method.turbulence
        x = mutate(np.clip(x, *box), shaken / dim, box, method.mutation_index, draws)
        for i in range(size):
            own[i] = own[i] if dominates(score(own[i]), score(x[i])) else x[i]
        leaders, distances = leaders_of(np.r_[leaders, x], score, method.archive)
        yield leaders
