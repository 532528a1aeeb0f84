"""A generation of the default for several objectives, one point at a time."""

import numpy as np

from oracles import fronts


def placed(values, among):
    return (values - values[among].min(axis=0)) / np.ptp(values[among], axis=0)


def children(stock, count, box, draws):
    """The points, and each one's move, parent and stride."""
    (x, values, violation), dim = stock.members, len(box[0])
    alive, places = int(np.sum(violation < np.inf)), placed(values, violation == 0)
    parents = np.min(draws.integers((2, count), alive), axis=0)
    others, near = np.array(draws.integers((2, count, 4), alive)), draws.uniform((1, count))[0]
    weights, sizes, sides, kinds = np.array(draws.uniform((4, count, 1)))[..., 0]
    axes, spins = np.array(draws.integers((count, 1), dim))[:, 0], np.array(draws.uniform((count,)))
    crosses = draws.uniform((count, 1))
    chosen, swaps, u = np.array([*draws.uniform_pair((count, dim)), draws.uniform((count, dim))])
    mutates, v = np.array(draws.uniform_pair((count, dim)))
    taken, made = np.array(draws.uniform((count, dim))), []
    edges = np.cumsum(np.r_[[0.15] * 4, [0.05] * 6] + stock.merit / stock.merit.max())
    assert np.all(crosses < 1)
    for i, (parent, is_near) in enumerate(zip(np.array(parents), np.array(near), strict=True)):

        def away(other, parent=parent):
            return np.inf if other == parent else np.abs(places[other] - places[parent]).sum()

        mate, third = (x[min(few, key=away) if is_near < 0.5 else few[0]] for few in others[:, i])
        move, child = np.searchsorted(edges, spins[i] * edges[-1]), x[parent].copy()
        stride = stock.strides[move - 4] if move > 3 else 1e-3 ** sizes[i]
        stepped = child + (0.1 + 0.8 * weights[i]) * (mate - third)
        if move == 0:
            for j, limits in enumerate(np.transpose(box)):
                if chosen[i, j] < 0.5 and child[j] != mate[j]:
                    both = fronts.crossed(child[j], mate[j], *limits, 15, u[i, j])
                    child[j] = both[int(swaps[i, j] < 0.5)]
                if mutates[i, j] < 0.5 / dim:
                    child[j] = fronts.mutated(child[j], *limits, 20, v[i, j])
        elif move == 1:
            child = stepped + (kinds[i] < 0.5) * weights[i] * (mate - child)
        elif move == 2:
            j, width = axes[i], (box[1] - box[0])[axes[i]]
            size = abs(child[j] - (box[0][j] if box[0][j] > -width / 10 else 0))
            ends = [100 * size, 2e-5 * size] if size < width / 100 else [width / 10, width / 1e6]
            length = ends[0] ** (1 - sizes[i]) * ends[1] ** sizes[i]
            stepped[j] += (kinds[i] < 0.5) * np.sign(sides[i] - 0.5) * length
            child = np.where((np.arange(dim) == axes[i]) | (taken[i] < 0.2), stepped, child)
        else:
            child[axes[i]] += np.sign(sides[i] - 0.5) * stride * (box[1] - box[0])[axes[i]]
        made.append((child, move, parent, stride))
    return [np.array(column) for column in zip(*made, strict=True)]


def survivors(stock, born, origins, size):
    """The members' positions in their order, the merits and the strides."""
    x, values, violation = map(np.concatenate, zip(stock.members, born, strict=True))
    scores, old = list(zip(values, violation, strict=True)), len(stock.members.x)
    usable = np.flatnonzero(violation < np.inf)

    def is_ahead(j, i):
        repeats = j < i and violation[j] == violation[i] and np.array_equal(values[j], values[i])
        return repeats or fronts.dominates(scores[j], scores[i])

    beaten = {i: sum(is_ahead(j, i) for j in usable) for i in usable}
    front = [i for i in usable if not beaten[i]]
    places = placed(values, front)
    tilted = places + 1e-3 * places.sum(axis=1, keepdims=True)
    ends = {min(front, key=column.__getitem__) for column in tilted.T}

    def lead(i, among):
        behind = [np.linalg.norm(np.maximum(places[j] - places[i], 0)) for j in among if j != i]
        return min(behind)

    kept = list(front)
    while len(kept) > size:
        kept.remove(min((i for i in kept if i not in ends), key=lambda i: lead(i, kept)))
    line = sorted(kept, key=lambda i: -lead(i, kept)) + sorted(
        (i for i in usable if beaten[i]), key=beaten.get
    )
    gains, strides = [[] for _ in stock.merit], stock.strides.copy()
    for i, (move, parent, stride) in [*enumerate(zip(*origins, strict=True), old)][::-1]:
        moves = {move} - {-1}
        if move >= 3 and fronts.dominates(scores[i], scores[parent]) and 2**-7 < stride < 0.5:
            octave = int(-np.log2(stride)) - 1
            strides[octave], moves = stride, {move, 4 + octave}
        for own in moves:
            gains[own].append(min(lead(i, [j for j in front if j < old]), 1) if i in kept else 0)
    merit = [
        mean + (1 - 0.98 ** len(own)) * (np.mean(own or 0) - mean)
        for mean, own in zip(stock.merit, gains, strict=True)
    ]
    return x[line[:size]], merit, strides
