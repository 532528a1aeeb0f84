"""Finite differences, in JAX or NumPy. Arrays of probes have the probe as their first axis."""

from typing import Any

import numpy as np

from jaxswarm.numerics.arrays import namespace


def along(axes: np.ndarray, steps: Any) -> Any:
    """An offset for each variable in the mask `axes`, by its own step."""
    return np.eye(len(axes), dtype=bool)[axes] * steps[None]


def around(x: Any, offsets: Any) -> Any:
    """The probes on one side of `x`, and then those on the other."""
    return x[None] + namespace((x, offsets)).concatenate([offsets, -offsets])


def across(centre: Any, probes: Any, usable: Any) -> Any:
    """The change from the other side to the first. The centre stands in for an unusable probe,
    which makes that difference one-sided.
    """
    xp = namespace((centre, probes, usable))
    found = xp.where(usable.reshape(-1, *(1,) * (probes.ndim - 1)), probes, centre[None])
    return found[: len(found) // 2] - found[len(found) // 2 :]


def per_variable(axes: np.ndarray, moves: Any, changes: Any) -> Any:
    """Slopes from the changes over moves `along` the axes; 0 for a variable that did not move."""
    lengths = moves[np.arange(len(moves)), np.flatnonzero(axes)]
    xp, lengths = namespace((moves, changes)), lengths.reshape(-1, *(1,) * (changes.ndim - 1))
    slopes = changes / xp.where(lengths == 0, 1, lengths)
    if axes.all():
        return slopes
    none = xp.zeros((1, *slopes.shape[1:]), slopes.dtype)
    return xp.concatenate([slopes, none])[np.where(axes, np.cumsum(axes) - 1, len(slopes))]
