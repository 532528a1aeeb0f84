"""Which constraints hold a fit's answer, of those that JAX can differentiate."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.fitting.uncertainty.covariance import Linearized
from jaxswarm.numerics.arrays import AnyArray, namespace
from jaxswarm.numerics.geometry import lengths
from jaxswarm.problem.problem import Problem

_ROUNDINGS = 30


def nearby(problem: Problem, x: AnyArray) -> tuple[AnyArray, AnyArray, np.ndarray]:
    """The jacobian of the constraints that a search may have ended on, and 0 for the others; by how
    much more than rounding each is slack; and which are equalities.
    """
    known = [f if f and f.differentiable else None for f in (problem.inequality, problem.equality)]
    equal = np.repeat([False, True], [f.size if f else 0 for f in known])
    if not any(known):
        return np.zeros((0, len(x)), x.dtype), np.zeros(0, x.dtype), equal
    jacobian, gaps = _nearby(*known, x)
    return jacobian, gaps, equal


def holding(at: Linearized, gaps: Any) -> Any:
    """Without those that the data can tell from the answer. Far from 0, even these are nearby."""
    if not len(gaps):
        return at.normals
    xp, noise = namespace((at, gaps)), lengths(at.residuals) / len(at.residuals) ** 0.5
    errors = xp.where(at.normals != 0, at.normals / lengths(at.jacobian)[None] * noise, 0)
    return xp.where((gaps > lengths(errors))[:, None], 0, at.normals)


@jax.jit
def _nearby(inequality: Any, equality: Any, x: Array) -> tuple[Array, Array]:
    rows, gaps, eps = [], [], np.finfo(x.dtype).eps
    if inequality is not None:
        jacobian, slack = jax.jacrev(inequality)(x), -inequality(x)
        size = jnp.sum(jnp.abs(jacobian * x[None]), axis=1)
        rows.append(jnp.where((slack <= eps**0.5 * size)[:, None], jacobian, 0))
        gaps.append(slack - _ROUNDINGS * eps * size)
    if equality is not None:
        rows.append(jax.jacrev(equality)(x))
        gaps.append(jnp.zeros(equality.size, x.dtype))
    return jnp.concatenate(rows), jnp.concatenate(gaps)
