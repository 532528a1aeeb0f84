"""The front door for fits."""

import contextlib
import dataclasses
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.doors.call import Call
from jaxswarm.doors.solve import options_of
from jaxswarm.engine.hardware.threads import under
from jaxswarm.engine.result import Result
from jaxswarm.engine.running.checkpoint import Stored
from jaxswarm.engine.running.launch import attach, with_failures
from jaxswarm.evaluators.residuals import Residuals
from jaxswarm.fitting import gaps
from jaxswarm.fitting.doubts import Doubt, doubts_of, rounding
from jaxswarm.fitting.errors import Linearized, errors_of
from jaxswarm.fitting.narrowing import narrowed
from jaxswarm.fitting.report import Fit
from jaxswarm.fitting.slopes import MOST_ROUNDS, Slopes
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.inputs.notices import warn
from jaxswarm.kit.status import Status
from jaxswarm.methods import as_fit_method
from jaxswarm.numerics.arrays import is_traced, namespace
from jaxswarm.problem.hosted.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import as_space


def fit(
    residuals: Callable[..., Any],
    space: Any,
    args: Any = (),
    loss: str = "linear",
    loss_scale: float = 1.0,
    absolute: bool = False,
    *,
    where: Any = None,
    **options: Any,
) -> Fit:
    """Find the parameters for which `residuals(x, *args)` are least, with their standard errors.

    It searches the whole space, and works under `jit`, `vmap` and `grad`, as `solve` does.

    Args:
        residuals: the model less the data, as any array or pytree, real or complex. It is in JAX,
            or wrapped by `js.host`. Divide each by its standard deviation if these differ.
        space: the parameters' limits, as in `solve`.
        args: further arguments, such as the data.
        loss: "linear" for least squares, or one of SciPy's robust losses, which give less weight
            to residuals above `loss_scale`: "soft_l1", "huber", "cauchy" or "arctan".
        loss_scale: the size of a residual that is still no outlier.
        absolute: the residuals are in units of their standard deviations. Otherwise their variance
            is estimated from the fit.
        where: a mask in the residuals' form, which is False for samples that are missing.
        options: any of `solve`'s, such as `method`, `key`, `x0` or `evaluations`.

    >>> import jax.numpy as jnp
    >>> t, y = jnp.arange(4.0), jnp.array([1.1, 2.9, 5.2, 6.8])
    >>> line = fit(lambda p: p[0] * t + p[1] - y, [(-10, 10), (-9, 9)])
    >>> print(f"{line.x[0]:.2f} ± {line.x_error[0]:.2f}")
    1.94 ± 0.09
    """
    absolute, space, reserve = flag("absolute", absolute), as_space(space), None
    for name in ("maximize", "noisy"):
        if options.get(name):
            raise ValueError(f"a fit minimises residuals that repeat, so it has no {name}=True")
    if options.get("y0") is not None:
        raise ValueError("a fit needs the residuals at each point, so it has no y0")
    if isinstance(residuals, Host) and options.get("evaluations") is not None:
        reserve = _reserve(space, options["evaluations"], options.get("checkpoint"))
        options["evaluations"] -= reserve
    options["method"] = as_fit_method(options.get("method", "auto"))
    given = options_of("fit", args=args, **options)
    function = residuals if where is None else gaps.masked(residuals, where)
    call = Call(function, space, given, Residuals.of(loss, loss_scale), prefers_double=True)
    with contextlib.closing(call), call.in_precision():
        # The job's encoding has the open limits laid out, and its functions may lack derivatives.
        problem = call.problem.replace(encoding=call.job.algorithm.problem.encoding)
        slopes = Slopes(problem, call.settings, reserve)
        if call.is_plain:
            gaps.refuse_gaps(problem, args, slopes.residuals_at)
            call.job, slopes.calls = call.job.having_paid(slopes.calls), 0
        result = under(call.settings, call.run)()
        if call.is_plain and result.status == Status.NO_FINITE_VALUE:
            gaps.refuse_lasting(problem, slopes.residuals_at)
        try:
            at = slopes.at(problem.encoding.layout.flatten(result.x).astype(problem.dtype))
        except BaseException as error:
            attach(error, result)
            raise
        result = _charged(problem, result, slopes.calls) if isinstance(function, Host) else result
        with np.errstate(all="ignore"):
            found, noise = _with_errors(problem, result, at, absolute)
    if not call.is_plain:
        return found
    if found._doubts:
        warn(f"the fit is doubtful: {Doubt(int(found._doubts)).message}.")
    return narrowed(found, at, noise) if call.is_widened else call.returned(found)


def _reserve(space: Any, budget: Any, checkpoint: Any) -> int:
    """The host calls that are kept for the errors: one, and rounds of two for each parameter."""
    each = 2 * int(space._layout.continuous.sum())
    budget = whole_number(f"evaluations, of which the errors need {1 + each},", budget, 2 + each)
    spare = budget // 4
    if checkpoint and os.path.exists(checkpoint):  # its search keeps the budget that it had
        spare = min(spare, budget - 1 - (Stored.read(checkpoint).identity["evaluations"] or 0))
    return 1 + each * min(max(spare // max(each, 1), 1), MOST_ROUNDS)


def _charged(problem: Problem, result: Result, calls: Any) -> Result:
    """The first run pays for the host calls that the errors needed."""
    runs = result.runs
    spent = runs.evaluations + calls * (np.arange(len(runs.fun)) == 0)
    result = dataclasses.replace(result, runs=dataclasses.replace(runs, evaluations=spent))
    return result if is_traced(result) else with_failures(problem, result)


def _with_errors(
    problem: Problem, result: Result, at: Linearized, absolute: bool
) -> tuple[Fit, Any]:
    """And the noise."""
    encoding, layout, loss = problem.encoding, problem.encoding.layout, problem.evaluator
    xp = namespace((problem, result, at))
    x = xp.asarray(layout.flatten(result.x))
    if xp is np:  # double precision loses nothing more
        at, loss = jax.tree.map(lambda a: np.asarray(a, float)[()], (at, loss))
        problem = problem.replace(encoding=jax.device_get(encoding))
    free = layout.continuous & (xp.asarray(encoding.least) < xp.asarray(encoding.most))
    found, success = errors_of(at, free, loss, absolute), xp.asarray(result.status) >= 0
    doubts = success * doubts_of(
        problem, x, at, found, loss, xp.asarray(result.status) == Status.CONFIRMED
    )
    # About the 95th percentile of χ², and what rounding leaves of a perfect fit.
    count = xp.sum(free)
    slack = found.noise**2 * (count + 2 * xp.sqrt(2 * count) + 1) * (found.freedom > 0)
    slack += 100 * rounding(x, at, problem.dtype) ** 2 / np.finfo(problem.dtype).eps

    def out(array: Any, dtype: Any = problem.dtype) -> Any:
        array = xp.asarray(array).astype(dtype)
        return array if is_traced(array) else jax.device_put(array)

    def doubted(status: Any) -> Any:
        status = xp.asarray(status)
        withdrawn = (doubts > 0) & (status == Status.CONFIRMED)
        return out(xp.where(withdrawn, Status.DOUBTFUL, status), np.int32)

    residuals = xp.asarray(at.residuals).astype(problem.dtype)
    if arrangement := problem.objective.arrangement:  # a host function may never have been called
        residuals = arrangement.restored(residuals)
    runs = dataclasses.replace(result.runs, status=doubted(result.runs.status))
    fit = Fit(
        **vars(dataclasses.replace(result, status=doubted(result.status), runs=runs)),
        x_error=jax.tree.map(out, layout.unflatten(xp.where(success, found.errors, np.nan))),
        covariance=out(xp.where(success, found.covariance, np.nan)),
        residuals=residuals if xp is jnp else jax.device_put(residuals),
        _freedom=out(found.freedom),
        _slack=out(slack),
        _doubts=out(doubts, np.int32),
        _loss=loss.name,
    )
    return fit, found.noise
