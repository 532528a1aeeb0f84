"""A point with its gradient, and the directions that the walls leave open there."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search


class Site(NamedTuple):
    point: Points
    gradient: Array


def height(points: Points, origin: Points) -> Array:
    """The height of `points` on the surface that `origin` is descending."""
    if points.violation is None:
        return points.value
    on_value = jnp.where(points.feasible, points.value, jnp.inf)
    return jnp.where(origin.feasible, on_value, points.violation)


def on_one_surface(origin: Points, point: Points) -> Array:
    """Whether what a descent has learnt at `origin` still holds at `point`."""
    return origin.scored & (point.feasible == origin.feasible)


def movable(search: Search) -> Array:
    return (search.width > 0) & search.problem.encoding.layout.continuous


def inward(search: Search, x: Array, direction: Array) -> Array:
    """The direction without the components that would leave the box at once."""
    blocked = ((x <= search.lower) & (direction < 0)) | ((x >= search.upper) & (direction > 0))
    return jnp.where(blocked, 0, direction)


def projected_gradient(search: Search, site: Site) -> Array:
    return -inward(search, site.point.x, -site.gradient)


def direction(search: Search, site: Site, pulled: Array) -> Array:
    """Newton's, from the inverse Hessian times the projected gradient. A variable that the
    gradient presses against a wall stays there.
    """
    pressed = projected_gradient(search, site) != site.gradient
    return jnp.where(pressed, 0, inward(search, site.point.x, -pulled))
