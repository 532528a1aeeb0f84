"""Gradients and line searches inside the box, for the quasi-Newton methods.

They descend the *height*: the value at a feasible point, and the violation at an infeasible one.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, gate, select
from jaxswarm.numerics.geometry import nonzero

_LINE_SEARCH_STEPS = 20


class Site(NamedTuple):
    point: Points
    gradient: Array


def gradient_cost(problem: Any) -> int:
    """Evaluations for one value with its gradient."""
    if problem.differentiable:
        return 1
    return 1 + 2 * int(problem.encoding.layout.continuous.sum())


def survey(search: Search, x: Array, unless_worse_than: Points | None = None) -> Site:
    """The point with its gradient: by JAX where it can, else by central differences.

    Differences are not paid for at a point that does not beat `unless_worse_than`.
    """
    if search.problem.differentiable:
        search.tally, point, gradient = gate.evaluate(
            search.problem, search.tally, search.limit, x, gradient=True
        )
    else:
        point = search.evaluate(x)
        rival = search.unscored(x) if unless_worse_than is None else unless_worse_than
        gradient = _differences(search, point, point.beats(rival))
    steepest = jnp.finfo(search.dtype).max ** 0.75
    gradient = jnp.nan_to_num(gradient, nan=0.0, posinf=steepest, neginf=-steepest)
    movable = search.problem.encoding.layout.continuous & (search.width > 0) & point.scored
    return Site(point, jnp.where(movable, gradient, 0))


def height(points: Points, origin: Points) -> Array:
    """The height of `points` on the surface that `origin` is descending."""
    if points.violation is None:
        return points.value
    on_value = jnp.where(points.feasible, points.value, jnp.inf)
    return jnp.where(origin.feasible, on_value, points.violation)


def _differences(search: Search, centre: Points, wanted: Array) -> Array:
    (axes,) = search.problem.encoding.layout.continuous.nonzero()
    if len(axes) == 0:
        return jnp.zeros_like(centre.x)
    eps = jnp.finfo(search.dtype).eps
    size = jnp.abs(centre.x)
    step = jnp.maximum(
        eps ** (1 / 3) * jnp.clip(size, search.width / 100, search.width), eps * size
    )
    offsets = jnp.where(axes[:, None] == jnp.arange(search.dim)[None], step[None], 0)
    probes = search.clip(centre.x[None, None] + jnp.stack([offsets, -offsets]))
    wanted = wanted & (search.width[axes] > 0)
    heights = height(search.evaluate(probes, wanted[None]), centre)
    # Where a probe failed, the difference is taken on the other side alone.
    usable = jnp.isfinite(heights)
    heights = jnp.where(usable, heights, height(centre, centre))
    places = jnp.where(usable, probes[:, jnp.arange(len(axes)), axes], centre.x[axes][None])
    slopes = (heights[0] - heights[1]) / nonzero(places[0] - places[1])
    return jnp.zeros_like(centre.x).at[axes].set(slopes)


def inward(search: Search, x: Array, direction: Array) -> Array:
    """The direction without the components that would leave the box at once."""
    blocked = ((x <= search.lower) & (direction < 0)) | ((x >= search.upper) & (direction > 0))
    return jnp.where(blocked, 0, direction)


def projected_gradient(search: Search, site: Site) -> Array:
    return -inward(search, site.point.x, -site.gradient)


def line_search(search: Search, origin: Site, direction: Array) -> Site:
    """The best site that Optax's zoom search finds on the path `clip(x + t * direction)`.

    Optax would call the objective inside its own loop, past the gate. So each of its steps is
    taken twice: once to ask which `t` it wants, and once to tell it what the gate found there.
    """
    from optax._src.linesearch import zoom_linesearch

    init, step, unfinished = zoom_linesearch(_LINE_SEARCH_STEPS)
    # A first trial beyond the box would only see its faces.
    direction = direction / jnp.maximum(jnp.max(jnp.abs(direction) / nonzero(search.width)), 1)
    zero, one = jnp.zeros((), search.dtype), jnp.ones((), search.dtype)
    base = height(origin.point, origin.point)
    first_slope = jnp.sum(origin.gradient * direction)
    unit = nonzero(jnp.abs(first_slope))  # Optax's tolerances then hold at any scale

    def tell(zoom: Any, rise: Array, slope: Array) -> Any:
        return step(zoom, value_and_grad_fn=lambda _: (rise, slope), fn_kwargs={})

    def trial(carry: tuple[Any, Site]) -> tuple[Any, Site]:
        zoom, kept = carry
        length = tell(zoom, -jnp.inf * one, zero).stepsize
        site = survey(search, origin.point.x + length * direction)
        slope = jnp.sum(site.gradient * inward(search, site.point.x, direction))
        zoom = tell(zoom, (height(site.point, origin.point) - base) / unit, slope / unit)
        stuck = jnp.all(site.point.x == origin.point.x)
        arrived = site.point.feasible & ~origin.point.feasible
        kept = select(site.point.beats(kept.point), site, kept)
        return zoom._replace(done=zoom.done | stuck | arrived), kept

    zoom = init(one, zero, value=zero, grad=first_slope / unit)
    zoom = type(zoom)(*(_like(field, search.dtype) for field in zoom))
    zoom = zoom._replace(done=~(first_slope < 0))
    return search.loop_while(lambda carry: unfinished(carry[0]), trial, (zoom, origin))[1]


def _like(field: Any, dtype: Any) -> Array:
    field = jnp.asarray(field)
    return field.astype(dtype if jnp.issubdtype(field.dtype, jnp.floating) else field.dtype)
