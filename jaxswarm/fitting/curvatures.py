"""A likelihood's Hessian at the answer, in the form that the errors of least squares need."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxswarm.doors.visits import Visit
from jaxswarm.evaluators.likelihoods import Curvature
from jaxswarm.evaluators.residuals import Quadratic
from jaxswarm.fitting.errors import Linearized
from jaxswarm.fitting.slopes import Slopes
from jaxswarm.fitting.stencils import Stencil
from jaxswarm.kit.scoring.readings import VALUE, Outputs
from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.geometry import matmul
from jaxswarm.problem.problem import Problem

_BEND = 0.05  # that a step of the differences should show; it is then a fifth of an error
_ROUNDS, _MOST_MISMATCH = 6, 0.15
_CLEAR, _MOST_BEND = 2000, 1  # a bend should be so many times the noise, if it can
_MOST_RISE = 1.5  # at one error, where a parabola rises by 0.5
_DISTINCT = 8  # times the share of that noise; a gentler curvature is not known


class Curvatures(Slopes):
    _reading, least_rounds = Curvature(), 3

    def __init__(self, problem: Problem, settings: Any, allowance: int | None = None) -> None:
        super().__init__(problem, settings, allowance)
        self._single = Visit(self._problem, Outputs(), 1, settings)
        if self._is_exact:
            self._beside = Visit(self._problem, VALUE, 2 * problem.dim, settings)

    @staticmethod
    def probes(parameters: int) -> int:
        return 2 + parameters * (parameters + 1)

    def residuals_at(self, x: np.ndarray) -> Any:
        _, terms, paid = self._single(x[None])
        self.calls += paid * self._on_host
        return terms[0] if paid else None

    def _linearized(self, x: Any, sides: Any, equal: np.ndarray) -> Linearized:
        _, terms, paid = self._single.insisting(x[None], self.allowance)
        self.calls += paid * self._on_host
        free = self._axes & self._is_free
        if self._is_exact:
            gradient, hessian = (part[0] for part in self._visit(x[None]).found)
            if namespace(hessian) is jnp or np.isfinite(hessian[free][:, free]).all():
                hessian = self._checked(x, hessian, terms[0])
                return _as_residuals(x, Quadratic(gradient, hessian), free, terms[0], sides, 0)
        with np.errstate(all="ignore"):
            model, steps = self._measured(
                self._by_values() if self._is_exact else self._visit, x, terms[0], paid
            )
            return _as_residuals(x, model, free, terms[0], sides, 1e-4)._replace(steps=steps)

    def _checked(self, x: Any, hessian: Any, terms: Any) -> Any:
        """With NaN for a curvature that says far too little of the rise within one error, as where
        the likelihood has kinks.
        """
        xp, own = namespace((x, hessian, terms)), hessian.diagonal()
        steps = xp.diag(xp.where(own > 0, own, np.inf) ** -0.5 * self._axes)
        values = self._beside(x[None] + xp.concatenate([steps, -steps])).points.value
        rises = xp.where(values < np.inf, values - xp.sum(terms), 0).reshape(2, -1)
        rounding = 30 * np.finfo(x.dtype).eps * xp.sum(xp.abs(terms))
        return xp.where(xp.diag(xp.min(rises, axis=0) > _MOST_RISE + rounding), np.nan, hessian)

    @property
    def _is_free(self) -> Any:
        return self._problem.encoding.least < self._problem.encoding.most

    def _measured(self, visit: Visit, x: Any, terms: Any, spent: Any) -> tuple[Quadratic, Any]:
        """Each step is sized by its parameter's own error, as in MINUIT. A Hessian that changes
        when the steps are doubled is not known. Coarse values get longer steps.
        """
        xp, encoding = namespace((self._problem, x, terms)), self._problem.encoding
        stencil, walls = Stencil(self._axes, True), (encoding.lower, encoding.upper)
        is_single = stencil.ways.sum(axis=1) == 1
        along_axes = np.concatenate([[False, True], is_single, is_single])
        longest = (walls[1] - walls[0]) / 4 * self._axes
        wanted = xp.clip(2000 * np.finfo(x.dtype).eps * xp.sum(xp.abs(terms)), _BEND, 1)

        def model(steps: Any, where: Any, calls: Any) -> tuple[Quadratic, Any]:
            probes = stencil.probes(x[None], steps, walls).astype(x.dtype)
            points, _, paid = visit.insisting(probes[0], self.allowance - calls, where)
            found = stencil.of_values(probes, points.value[None])
            return Quadratic(found.gradient[0], found.hessian[0]), calls + paid

        def resized(carry: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
            steps, _, calls = carry
            found, calls = model(steps, along_axes, calls)
            bends = xp.abs(xp.diagonal(found.hessian)) * steps**2
            factor = xp.where(xp.isfinite(bends), xp.clip((wanted / bends) ** 0.5, 3e-3, 300), 0.03)
            new = xp.minimum(steps * factor, longest).astype(x.dtype)
            return new, xp.all((new <= 2 * steps) & (2 * new >= steps)), calls

        size = xp.where(x != 0, xp.abs(x), xp.minimum(longest, 1))
        carry: Any = xp.minimum(1e-2 * size, longest).astype(x.dtype), np.False_, spent
        if xp is jnp:
            carry = lax.fori_loop(0, _ROUNDS, lambda _, old: resized(old), carry)
        for _ in range(_ROUNDS * (xp is np)):
            affordable = carry[2] + 2 * along_axes.sum() + stencil.size < self.allowance
            carry = resized(carry) if affordable and not carry[1] else carry
        steps, everywhere, is_distinct = carry[0], np.arange(stencil.size) > 0, True
        whole, calls = model(steps, everywhere, carry[2])
        if self._on_host:  # what a far shorter step shows beyond the curvature is noise
            has_spare = calls + 2 * along_axes.sum() <= self.allowance
            short, calls = model(steps / 10, along_axes & has_spare, calls)
            extra = xp.abs(xp.diagonal(short.hessian - whole.hessian)) * (steps / 10) ** 2
            noise = xp.max(xp.where(has_spare & xp.isfinite(extra), extra, 0))
            needed = xp.clip(_CLEAR * noise, wanted, _MOST_BEND)
            is_rough = needed > 2 * wanted
            longer = xp.minimum(steps * (needed / wanted) ** 0.5, longest).astype(x.dtype)
            again, calls = model(longer, everywhere & is_rough, calls)
            steps, whole = jax.tree.map(
                functools.partial(xp.where, is_rough), (longer, again), (steps, whole)
            )
            is_distinct = ~is_rough | (_least_curvature(whole.hessian) > _DISTINCT * noise / needed)
        doubled, calls = model(2 * steps, along_axes, calls)
        self.calls += (calls - spent) * self._on_host
        one, other = xp.diagonal(whole.hessian), xp.diagonal(doubled.hessian)
        known = is_distinct & (xp.abs(one - other) <= _MOST_MISMATCH * xp.abs(one))
        return Quadratic(whole.gradient, xp.where(xp.diag(~known), np.nan, whole.hessian)), steps


def _least_curvature(hessian: Any) -> Any:
    """Along any direction, in units of the parameters' own."""
    xp = namespace(hessian)
    own = xp.diagonal(hessian)
    unit = xp.where(own > 0, own, np.inf) ** -0.5
    scaled = xp.nan_to_num(hessian * unit[:, None] * unit[None]) + xp.diag(unit == 0)
    return xp.linalg.eigvalsh(scaled)[0]


def _as_residuals(
    x: Any, model: Quadratic, free: Any, terms: Any, sides: Any, blur: float
) -> Linearized:
    """Residuals of noise 1 with the same gradient and Hessian. `blur` is the Hessian's own error.

    As many residuals again are constant, and stand for that noise.
    """
    xp, eps = namespace((x, model, free)), float(np.finfo(x.dtype).eps)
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
    is_curved = sizes > max(30 * eps, blur) + 10 * xp.max(aside)
    roots = xp.sqrt(xp.where(is_curved, sizes, 1))
    slopes = axes * (roots * is_curved)[None] * (unit * used)[:, None]
    slopes = xp.where(sound[:, None], xp.concatenate([slopes, 0 * slopes], axis=1), np.nan)
    residuals = xp.concatenate([matmul(gradient, axes) / roots * is_curved, xp.ones_like(roots)])
    return Linearized(residuals, slopes, None, sides, max(30 * eps, blur), terms)
