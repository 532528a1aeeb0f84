"""A point with its gradient, and the directions that the bounds leave open there."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.differences import value_and_gradient
from jaxswarm.kit import Points, Search


class Iterate(NamedTuple):
    point: Points
    gradient: Array

    @classmethod
    def at(cls, search: Search, x: Array, where: Array | None = None) -> "Iterate":
        return cls(*value_and_gradient(search, x, where))


def has_same_merit(origin: Points, point: Points) -> Array:
    """Whether both are feasible or both are not, so that a model from `origin` still holds."""
    return origin.scored & (point.feasible == origin.feasible)


def inward(search: Search, x: Array, direction: Array) -> Array:
    """The direction without the components that would leave the box at once."""
    blocked = ((x <= search.lower) & (direction < 0)) | ((x >= search.upper) & (direction > 0))
    return jnp.where(blocked, 0, direction)


def projected_gradient(search: Search, iterate: Iterate) -> Array:
    return -inward(search, iterate.point.x, -iterate.gradient)


def newton_direction(search: Search, iterate: Iterate, product: Array) -> Array:
    """From the `product` of the inverse Hessian and the projected gradient. A variable that the
    gradient presses against a bound stays there.
    """
    pressed = projected_gradient(search, iterate) != iterate.gradient
    return jnp.where(pressed, 0, inward(search, iterate.point.x, -product))
