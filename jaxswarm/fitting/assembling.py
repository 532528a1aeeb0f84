"""From a result and what was measured at its answer to a `Fit`."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.fitting.result import Fit
from jaxswarm.fitting.uncertainty.covariance import Linearized, errors_of
from jaxswarm.fitting.uncertainty.diagnostics import (
    Diagnostic,
    diagnose,
    is_too_coarse_to_profile,
    lacks_curvatures,
    rounding,
)
from jaxswarm.fitting.uncertainty.profiles import Profiles
from jaxswarm.numerics.arrays import AnyArray, is_traced, namespace
from jaxswarm.problem.problem import Problem


def with_errors(
    problem: Problem,
    result: Result,
    at: Linearized,
    profiles: Profiles | None,
    absolute: bool,
    interval: float | None,
) -> tuple[Fit, Any]:
    """And the noise."""
    encoding, layout, loss = problem.encoding, problem.encoding.layout, problem.evaluator
    xp, is_likelihood = namespace((problem, result, at)), at.terms is not None
    if is_likelihood:
        loss, absolute = Residuals.of("linear", 1.0), True
    x = xp.asarray(layout.flatten(result.x))
    if xp is np:  # double precision loses nothing more
        at, loss = jax.tree.map(lambda a: np.asarray(a, float)[()], (at, loss))
        problem = problem.replace(encoding=jax.device_get(encoding))
    free = layout.continuous & (xp.asarray(encoding.least) < xp.asarray(encoding.most))
    found, success = errors_of(at, free, loss, absolute), xp.asarray(result.status) >= 0
    is_alone = result.runs.evidence is None

    def claims_minimum(status: AnyArray) -> AnyArray:
        has_ended = (xp.asarray(status) == Status.CONVERGED) & is_alone
        return (xp.asarray(status) == Status.CONFIRMED) | has_ended

    doubts = diagnose(problem, x, at, found, loss, claims_minimum(result.status), is_alone)
    freedom = found.freedom
    if is_likelihood:  # a single number may be the sum of any count of terms
        samples = xp.sum(at.terms != 0) if len(at.terms) > 1 else np.nan
        freedom = samples - (xp.sum(at.samples) - freedom)
    else:
        samples = xp.sum(at.samples)
    if profiles is not None:
        doubts += Diagnostic.PROFILE.value * (
            xp.any(xp.isnan(profiles.places[..., -1])) & (is_likelihood | (freedom != 0))
        )
        doubts |= Diagnostic.SINGLE_PRECISION.value * lacks_curvatures(at, free, problem.dtype)
        doubts |= Diagnostic.DIGITS.value * is_too_coarse_to_profile(at, free, found.noise)
    doubts *= success
    # About the 95th percentile of χ², and what rounding leaves of a perfect fit.
    count = xp.sum(free)
    slack = found.noise**2 * (count + 2 * xp.sqrt(2 * count) + 1) * (found.freedom > 0)
    slack += 100 * rounding(x, at, problem.dtype) ** 2 / np.finfo(problem.dtype).eps

    def out(array: ArrayLike, dtype: Any = problem.dtype) -> Any:
        array = xp.asarray(array).astype(dtype)
        return array if is_traced(array) else jax.device_put(array)

    def form(row: AnyArray) -> Any:
        return jax.tree.map(out, layout.unflatten(row))

    def doubted(status: AnyArray) -> Array:
        status = xp.asarray(status)
        withdrawn = (doubts > 0) & claims_minimum(status)
        return out(xp.where(withdrawn, Status.DOUBTFUL, status), np.int32)

    residuals = xp.asarray(at.terms if is_likelihood else at.residuals).astype(problem.dtype)
    if arrangement := problem.objective.arrangement:  # a host function may never have been called
        residuals = arrangement.restored(residuals)
    runs = dataclasses.replace(result.runs, status=doubted(result.runs.status))
    low = high = None
    if profiles is not None:
        low, high = (form(profiles.places[:, side, -1]) for side in (0, 1))
    fit = Fit(
        **vars(dataclasses.replace(result, status=doubted(result.status), runs=runs)),
        x_error=form(xp.where(success, found.errors, np.nan)),
        covariance=out(xp.where(success, found.covariance, np.nan)),
        residuals=residuals if xp is jnp else jax.device_put(residuals),
        degrees_of_freedom=out(freedom),
        x_low=low,
        x_high=high,
        _samples=out(samples),
        _roots=out(xp.where(success, found.whitening * found.noise, np.nan)),
        _unseen=out(found.unseen),
        _profiles=profiles and tuple(map(out, (profiles.places, profiles.rises, profiles.level))),
        _has_moved=out(profiles is not None and profiles.has_moved, bool),
        _interval=interval,
        _absolute=absolute,
        _slack=out(slack / (1 + is_likelihood)),
        _diagnostics=out(doubts, np.int32),
        _loss=problem.evaluator.name,
    )
    return fit, found.noise
