"""What the profiles need of a fit: the level at which they end, and models of its value."""

import functools
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxswarm.doors.visits import Visit
from jaxswarm.engine.hardware.devices import memory_limit
from jaxswarm.evaluators.likelihoods import Curvature
from jaxswarm.evaluators.residuals import GaussNewton, Quadratic, Residuals
from jaxswarm.fitting.errors import Linearized, noise_of
from jaxswarm.fitting.profiles import Profiler, Profiles
from jaxswarm.fitting.stencils import Stencil
from jaxswarm.kit.scoring.readings import VALUE, Outputs
from jaxswarm.numerics.arrays import is_traced, namespace
from jaxswarm.numerics.geometry import lengths, matmul
from jaxswarm.problem.problem import Problem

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
            "interval= works within limits, but not under constraints. Choose parameters that "
            "meet them by themselves, or bootstrap with method='lm'"
        )
    if not problem.encoding.layout.continuous.any():
        raise ValueError("interval= needs a parameter that is a real number")
    return float(interval)


class Intervals:
    """Making one starts the compiler. A host function is called at most `allowance` times."""

    def __init__(
        self, problem: Problem, settings: Any, probability: float, is_plain: bool, allowance: Any
    ) -> None:
        self._problem = problem = problem.replace(encoding=problem.encoding.of_values())
        self._probability, self.spare = probability, allowance
        self._allowance = 2**30 if allowance is None else allowance
        self._loss = problem.evaluator if isinstance(problem.evaluator, Residuals) else None
        axes, self._stencil = problem.encoding.layout.continuous, None
        is_exact = not problem.on_host and problem.objective.code.has_forward_mode
        self._levels = _DRAWN_LEVELS if is_plain and is_exact else 1
        self._lanes = lanes = 2 * int(axes.sum()) * self._levels
        self._settings = settings
        if not problem.on_host:  # each lane holds derivatives of every array in the function
            each = problem.largest_step * (problem.dim + 1) ** (is_exact * (1 if self._loss else 2))
            fitting = min(_MOST_AT_ONCE, memory_limit(None) // _BYTES_PER_NUMBER) // each
            if fitting < lanes or not is_exact:
                most = max(min(fitting, problem.batch_size or fitting), 1)
                self._problem = problem = problem.replace(batch_size=most)
        if is_exact:
            self._visit = Visit(
                problem, GaussNewton() if self._loss else Curvature(), lanes, settings
            )
        else:
            self._stencil = Stencil(axes, has_pairs=self._loss is None)
            self._visit = Visit(problem, Outputs(), lanes * self._stencil.size, settings)

    def at(self, x: Any, value: Any, at: Linearized, absolute: bool) -> Profiles:
        if is_traced((x, value, at)):  # the ends have no derivatives
            x, value, at, self._problem = lax.stop_gradient((x, value, at, self._problem))
            self._visit = self._visit.of(self._problem)
        xp, encoding = namespace((x, value, at)), self._problem.encoding
        level, noise = self._level(at, absolute)
        is_relative = self._loss is not None and not absolute
        level = level / xp.where(value > 0, value, 1) if is_relative else level
        sizes = lengths(xp.nan_to_num(at.slopes))
        errors = noise / xp.where(sizes > 0, sizes, 1)
        steps = xp.clip(at.steps, _STEPS[0] * errors, _STEPS[1] * errors)
        steps = xp.where(sizes > 0, steps, 1e-3 * abs(x))
        steps = xp.maximum(steps, 1e3 * np.finfo(x.dtype).eps * abs(x))
        steps = (
            xp.minimum(steps, (encoding.upper - encoding.lower) / 4) * encoding.layout.continuous
        )
        models = self._exact if self._stencil is None else functools.partial(self._measured, steps)
        profiler = Profiler(
            encoding if xp is not np else jax.device_get(encoding), self._levels, level, is_relative
        )
        scales = xp.where(sizes > 0, errors, 1e-2 * xp.where(x == 0, 1, abs(x)))
        scales = xp.minimum(scales, encoding.upper - encoding.lower) * encoding.layout.continuous
        return profiler(models, self._values, x, value, scales.astype(x.dtype))

    def _level(self, at: Linearized, absolute: bool) -> tuple[Any, Any]:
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
    def _by_values(self) -> Visit:
        return Visit(self._problem, VALUE, self._lanes, self._settings)

    def _values(self, x: Any, where: Any, calls: Any) -> tuple[Any, Any]:
        points, _, paid = self._by_values.insisting(
            self._in_period(x), self._allowance - calls, where
        )
        xp = namespace((points, where))
        return xp.where(
            paid < xp.sum(where), np.nan, points.value
        ), calls + paid * self._problem.on_host

    def _exact(self, x: Any, where: Any, calls: Any) -> tuple[Any, Quadratic, Any]:
        points, model, _ = self._visit(self._in_period(x), where=where)
        return points.value, model, calls

    def _measured(self, steps: Any, x: Any, where: Any, calls: Any) -> tuple[Any, Quadratic, Any]:
        xp, stencil, encoding = namespace((x, steps)), self._stencil, self._problem.encoding
        assert stencil is not None
        probes = stencil.probes(self._in_period(x), steps, (encoding.lower, encoding.upper))
        probes = probes.astype(x.dtype)
        wanted = xp.repeat(where, stencil.size)
        points, outputs, paid = self._visit.insisting(
            probes.reshape(-1, x.shape[1]), self._allowance - calls, wanted
        )
        values = points.value.reshape(len(x), -1)
        if self._loss is None:
            model = stencil.of_values(probes, values)
        else:
            outputs = outputs.reshape(len(x), stencil.size, -1)
            roots = self._problem.evaluator.weights(outputs[:, 0]) ** 0.5
            slopes = stencil.slopes(probes, outputs) * roots[:, None]
            gradient = 2 * xp.sum(slopes * (roots * outputs[:, 0])[:, None], axis=-1)
            model = Quadratic(gradient, 2 * matmul(slopes, xp.swapaxes(slopes, 1, 2)))
        # Without its probes a trial has no model. Once the calls are spent, no lane can end.
        value = xp.where(xp.all(values < np.inf, axis=1), values[:, 0], np.inf)
        return xp.where(paid < xp.sum(wanted), np.nan, value), model, calls + paid

    def _in_period(self, x: Any) -> Any:
        cycle = self._problem.encoding.cycle
        return x if cycle is None else cycle.wrapped(x)
