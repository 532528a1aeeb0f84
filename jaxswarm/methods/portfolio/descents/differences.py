"""Gradients by differences, for lanes of descents. Every array has a row for each lane."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.kit import Points, Search
from jaxswarm.methods.local.descent import height
from jaxswarm.methods.portfolio.region import span
from jaxswarm.numerics.geometry import nonzero

_COARSE_STEP = 1e-3  # for outputs that have few digits


def along_axes(
    search: Search, x: Array, share: Array, central: Array | bool, least: Any = 0
) -> tuple[Array, Array]:
    """A point along each axis, one on the other side, and which of these are needed.

    Each lane's steps are its `share` of the variables' sizes, or `least` of their spans.
    """
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    eps, size, width = jnp.finfo(search.dtype).eps, jnp.abs(x), span(search)[None]
    share, central = share[:, None], jnp.broadcast_to(central, share.shape)
    step = jnp.maximum(share * jnp.clip(size, jnp.minimum(width / 10, 1), width), 2 * eps * size)
    step = jnp.maximum(step, jnp.reshape(least, (-1, 1)) * width)
    step = jnp.where(x + step > search.upper[None], -step, step)
    offsets = (axes[:, None] == np.arange(search.dim))[None] * step[:, None]
    needed = jnp.broadcast_to(span(search)[axes] > 0, offsets.shape[:2])
    paid = jnp.concatenate([needed, needed & central[:, None]], axis=1)
    return x[:, None] + jnp.concatenate([offsets, -offsets], axis=1), paid


def slopes(search: Search, centre: Points, probes: Points) -> Array:
    """From the probes of `along_axes`. Where one is missing, the centre stands in for it."""
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    centre = centre[:, None]
    heights = height(probes, centre)
    usable, own = jnp.isfinite(heights), np.tile(axes, 2)
    rises = jnp.subtract(*jnp.split(jnp.where(usable, heights, height(centre, centre)), 2, axis=1))
    places = jnp.where(usable, probes.x[:, np.arange(len(own)), own], centre.x[:, 0, own])
    found = rises / nonzero(jnp.subtract(*jnp.split(places, 2, axis=1)))
    return jnp.zeros_like(centre.x[:, 0]).at[:, axes].set(found)


class Differenced(NamedTuple):
    tried: Points
    outputs: Array
    probe: Points  # the best; it is unscored where the lane took no differences
    gradient: Array
    slopes: Array  # of the outputs, with a row for each variable


def of_outputs(
    search: Search,
    kind: Any,
    x: Array,
    where: Array,
    going: Array,
    is_coarse: Array,
    takes: Callable[[Points, Array], Array],
) -> Differenced:
    """The trials `x` with their outputs of this `kind`, and forward differences of both.

    Where calls are made in turn, a lane pays for them only if it `takes` its trial.
    """
    (axes,), x = search.problem.encoding.layout.continuous.nonzero(), search.clip(x)
    share = jnp.where(is_coarse, _COARSE_STEP, jnp.finfo(search.dtype).eps ** 0.5)
    probes, paid = (a[:, : len(axes)] for a in along_axes(search, x, share, False))
    paid &= going[:, None]
    if search.problem.calls_in_turn:
        tried, here = search.read(kind, x, where)
        probed, beside = search.read(kind, probes, paid & takes(tried, here)[:, None])
    else:
        joined = jnp.concatenate([x[:, None], probes], axis=1)
        both, rows = search.read(kind, joined, jnp.column_stack([where, paid]))
        tried, here, probed, beside = both[:, 0], rows[:, 0], both[:, 1:], rows[:, 1:]
    changes = jnp.concatenate(
        [(probed.value - tried.value[:, None])[..., None], beside - here[:, None]], axis=2
    )
    steps = nonzero(probed.x[:, np.arange(len(axes)), axes] - x[:, axes])[..., None]
    found = jnp.zeros((len(x), search.dim, changes.shape[2]), search.dtype)
    found = found.at[:, axes].set(jnp.where(probed.scored[..., None], changes / steps, 0))
    return Differenced(tried, here, probed.best(), found[..., 0], found[..., 1:])


def conjugate(search: Search, x: Array, inverse_hessian: Array, rise: Array) -> tuple[Array, Array]:
    """Probes along directions in which the model is equally curved, and whether they can be used.

    In a narrow valley each axis crosses the walls, whose curvature drowns the floor's slope.
    Each of these probes climbs about `rise` by curvature alone, however narrow the valley is.
    """
    eps = jnp.finfo(search.dtype).eps
    factor = lax.linalg.cholesky(inverse_hessian, symmetrize_input=False).mT
    longest = jnp.max(jnp.abs(factor), axis=2, keepdims=True)
    length = jnp.clip(longest * jnp.sqrt(rise)[:, None, None], 100 * eps, eps**0.3)
    offsets = factor / longest * length * span(search)
    probes = x[:, None] + jnp.concatenate([offsets, -offsets], axis=1)
    return probes, jnp.all((probes > search.lower) & (probes < search.upper), axis=(1, 2))


def conjugate_slopes(search: Search, centre: Points, probes: Points) -> Array:
    centre = centre[:, None]
    heights = height(probes, centre)
    usable = jnp.isfinite(heights)
    rises = jnp.subtract(*jnp.split(jnp.where(usable, heights, height(centre, centre)), 2, axis=1))
    spans = jnp.subtract(*jnp.split(jnp.where(usable[..., None], probes.x, centre.x), 2, axis=1))
    return lax.linalg.triangular_solve(spans, rises[..., None], left_side=True, lower=False)[..., 0]
