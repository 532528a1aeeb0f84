"""A fit's residuals and their Jacobian at the answer. A likelihood gets equivalent ones."""

import jax
import numpy as np

from jaxswarm.core.derivatives.kinds import Quadratic
from jaxswarm.core.derivatives.pointwise import Jacobians
from jaxswarm.fitting.uncertainty.active_constraints import holding, nearby
from jaxswarm.fitting.uncertainty.covariance import Linearized
from jaxswarm.numerics.arrays import AnyArray, namespace
from jaxswarm.numerics.geometry import matmul
from jaxswarm.problem.problem import Problem


def linearize(problem: Problem, derivatives: Jacobians, x: AnyArray) -> Linearized:
    normals, gaps, is_equality = nearby(problem, x)
    outputs, found, accuracy, errors, steps = derivatives.at(x, normals, is_equality)
    if isinstance(found, Quadratic):
        encoding = problem.encoding
        free = encoding.layout.continuous & (encoding.least < encoding.most)
        residuals, jacobian = _as_residuals(x, found, free, accuracy)
        at = Linearized(residuals, jacobian, None, normals, accuracy, outputs, steps)
    else:
        at = Linearized(outputs, found, errors, normals, accuracy, None, steps)
    return at._replace(normals=holding(at, gaps))


def _as_residuals(
    x: AnyArray, model: Quadratic, free: np.ndarray, accuracy: float
) -> tuple[AnyArray, AnyArray]:
    """Residuals of noise 1 with the same gradient and Hessian, and their Jacobian. As many
    residuals again are constant, and stand for that noise.
    """
    xp = namespace((x, model, free))
    if xp is np:
        model = jax.tree.map(lambda part: np.asarray(part, float), model)
    own = xp.diagonal(model.hessian)
    sound = xp.isfinite(own + model.gradient) | ~free
    sound &= xp.all(xp.isfinite(model.hessian) | ~(sound & free)[None], axis=1) | ~free
    used = free & sound & (own > 0)
    unit = xp.sqrt(xp.where(used, own, 1))
    scaled = xp.where(used[:, None] & used[None], model.hessian / unit[:, None] / unit[None], 0)
    gradient = xp.where(used, model.gradient / unit, 0)
    sizes, axes = xp.linalg.eigh(scaled)
    # Beside the floor of a curved valley, the valley itself seems to be curved a little.
    distance = xp.abs(x) * unit
    aside = xp.abs(gradient) * (distance > 1) * (xp.abs(gradient) < 0.1) / xp.maximum(distance, 1)
    is_curved = sizes > accuracy + 10 * xp.max(aside)
    roots = xp.sqrt(xp.where(is_curved, sizes, 1))
    jacobian = axes * (roots * is_curved)[None] * (unit * used)[:, None]
    jacobian = xp.where(sound[:, None], xp.concatenate([jacobian, 0 * jacobian], axis=1), np.nan)
    residuals = xp.concatenate([matmul(gradient, axes) / roots * is_curved, xp.ones_like(roots)])
    return residuals, jacobian
