"""What the profiles need of a fit: the level at which they end, and models of its value."""

import functools
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxswarm.core.derivatives.kinds import GaussNewton, Hessian, Quadratic
from jaxswarm.core.derivatives.pointwise import has_exact_derivatives, quadratic_models
from jaxswarm.core.derivatives.stencils import Stencil
from jaxswarm.core.scoring.quantities import VALUE, Outputs
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.fitting.uncertainty.covariance import Linearized, noise_of
from jaxswarm.fitting.uncertainty.profiles import Profiles, ProfileSolver
from jaxswarm.numerics.arrays import AnyArray, is_traced, namespace
from jaxswarm.numerics.geometry import lengths
from jaxswarm.problem.problem import Problem
from jaxswarm.runtime.hardware.devices import memory_limit
from jaxswarm.solver.direct import DirectEvaluator

_DRAWN_LEVELS = 4  # where they cost little, more levels give a plot its curve
_MOST_AT_ONCE, _BYTES_PER_NUMBER = 2**24, 32
_STEPS = 0.1, 10  # the range of a difference's, in errors of a parameter if the others were known


def checked_interval(interval: Any, problem: Problem) -> float:
    if (
        isinstance(interval, bool)
        or not isinstance(interval, float | np.floating)
        or not 0 < interval < 1
    ):
        raise ValueError(f"interval must be a probability such as 0.95, not {interval!r}")
    if problem.constrained:
        raise ValueError(
            "interval= works within bounds, but not under constraints. Choose parameters that "
            "meet them by themselves, or bootstrap with method='lm'"
        )
    if not problem.encoding.layout.continuous.any():
        raise ValueError("interval= needs a parameter that is a real number")
    return float(interval)


class Intervals:
    """Making one starts the compiler. A host function is called at most `allowance` times."""

    def __init__(
        self, problem: Problem, settings: Any, probability: float, is_eager: bool, allowance: Any
    ) -> None:
        self._problem = problem = problem.replace(encoding=problem.encoding.of_values())
        self._probability, self.spare = probability, allowance
        self._allowance = 2**30 if allowance is None else allowance
        self._loss = problem.evaluator if isinstance(problem.evaluator, Residuals) else None
        axes, self._stencil = problem.encoding.layout.continuous, None
        is_exact = has_exact_derivatives(problem)
        self._levels = _DRAWN_LEVELS if is_eager and is_exact else 1
        self._lanes = ends = 2 * int(axes.sum()) * self._levels
        self._settings = settings
        if problem.codes:  # each end holds derivatives of every array in the function
            each = problem.largest_step * (problem.dim + 1) ** (is_exact * (1 if self._loss else 2))
            fitting = min(_MOST_AT_ONCE, memory_limit(None) // _BYTES_PER_NUMBER) // each
            if fitting < ends or not is_exact:
                most = max(min(fitting, problem.batch_size or fitting), 1)
                self._problem = problem = problem.replace(batch_size=most)
        if is_exact:
            self._evaluate = DirectEvaluator(
                problem, GaussNewton() if self._loss else Hessian(), ends, settings
            )
        else:
            self._stencil = Stencil(axes, has_pairs=self._loss is None)
            self._evaluate = DirectEvaluator(
                problem, Outputs(), ends * self._stencil.size, settings
            )

    def at(self, x: Any, value: Any, at: Linearized, absolute: bool) -> Profiles:
        if is_traced((x, value, at)):  # the ends have no derivatives
            x, value, at, self._problem = lax.stop_gradient((x, value, at, self._problem))
            self._evaluate = self._evaluate.of(self._problem)
        xp, encoding = namespace((x, value, at)), self._problem.encoding
        level, noise = self._level(at, absolute)
        is_relative = self._loss is not None and not absolute
        level = level / xp.where(value > 0, value, 1) if is_relative else level
        sizes = lengths(xp.nan_to_num(at.jacobian))
        errors = noise / xp.where(sizes > 0, sizes, 1)
        steps = xp.clip(at.steps, _STEPS[0] * errors, _STEPS[1] * errors)
        steps = xp.where(sizes > 0, steps, 1e-3 * abs(x))
        steps = xp.maximum(steps, 1e3 * np.finfo(x.dtype).eps * abs(x))
        steps = (
            xp.minimum(steps, (encoding.upper - encoding.lower) / 4) * encoding.layout.continuous
        )
        models = self._exact if self._stencil is None else functools.partial(self._measured, steps)
        profiler = ProfileSolver(
            encoding if xp is not np else jax.device_get(encoding), self._levels, level, is_relative
        )
        scales = xp.where(sizes > 0, errors, 1e-2 * xp.where(x == 0, 1, abs(x)))
        scales = xp.minimum(scales, encoding.upper - encoding.lower) * encoding.layout.continuous
        return profiler(models, self._values, x, value, scales.astype(x.dtype))

    def _level(self, at: Linearized, absolute: bool) -> tuple[ArrayLike, ArrayLike]:
        """By Wilks's theorem, or if the noise is estimated by the F-test. And that noise."""
        from scipy import special

        tail, problem = (1 + self._probability) / 2, self._problem
        if self._loss is None:
            return special.ndtri(tail).item() ** 2 / 2, 1
        xp, encoding, loss = namespace(at), problem.encoding, problem.evaluator
        dtype = at.residuals.dtype
        count = xp.sum(encoding.layout.continuous & (encoding.least < encoding.most))
        noise, samples = noise_of(at, loss, absolute, count), xp.sum(at.samples)
        quantile: Any = special.ndtri(tail).item()
        if not absolute:
            freedoms = np.array([1e12, *np.geomspace(1e4, 51, 40), *range(50, 0, -1)])
            table = (np.asarray(a, dtype) for a in (1 / freedoms, special.stdtrit(freedoms, tail)))
            quantile = xp.interp(1 / xp.maximum(samples - count, 1).astype(dtype), *table)
            quantile = xp.where(samples > count, quantile, np.nan)
        curvature = xp.sum(loss.curvatures(at.residuals) * at.samples) / samples.astype(dtype)
        return (quantile * noise) ** 2 * curvature, noise

    @functools.cached_property
    def _by_values(self) -> DirectEvaluator:
        return DirectEvaluator(self._problem, VALUE, self._lanes, self._settings)

    def _values(self, x: AnyArray, where: AnyArray, calls: AnyArray) -> tuple[AnyArray, AnyArray]:
        points, _, paid = self._by_values.with_retries(
            self._in_period(x), self._allowance - calls, where
        )
        xp = namespace((points, where))
        return xp.where(
            paid < xp.sum(where), np.nan, points.value
        ), calls + paid * self._problem.is_expensive

    def _exact(
        self, x: AnyArray, where: AnyArray, calls: AnyArray
    ) -> tuple[AnyArray, Quadratic, AnyArray]:
        points, model, _ = self._evaluate(self._in_period(x), where=where)
        return points.value, model, calls

    def _measured(
        self, steps: AnyArray, x: AnyArray, where: AnyArray, calls: AnyArray
    ) -> tuple[AnyArray, Quadratic, Any]:
        assert self._stencil is not None
        given = self._stencil, steps, self._in_period(x), where, self._allowance - calls
        value, model, paid = quadratic_models(self._problem, self._evaluate, *given)
        return value, model, calls + paid

    def _in_period(self, x: Any) -> Any:
        cycle = self._problem.encoding.cycle
        return x if cycle is None else cycle.wrapped(x)
