"""The entry point for fits."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.auto.default import Auto
from jaxswarm.core.derivatives.pointwise import Hessians, Jacobians
from jaxswarm.core.derivatives.step_search import MOST_ROUNDS
from jaxswarm.core.method import Method
from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result
from jaxswarm.fitting import missing
from jaxswarm.fitting.assembling import with_errors
from jaxswarm.fitting.default import AutoFit, AutoLikelihood
from jaxswarm.fitting.likelihood import Likelihood
from jaxswarm.fitting.precision import narrowed
from jaxswarm.fitting.refit import LevenbergMarquardt
from jaxswarm.fitting.residuals import Residuals
from jaxswarm.fitting.result import Fit
from jaxswarm.fitting.uncertainty.covariance import Linearized
from jaxswarm.fitting.uncertainty.diagnostics import Diagnostic
from jaxswarm.fitting.uncertainty.intervals import Intervals, checked_interval
from jaxswarm.fitting.uncertainty.linearization import linearize
from jaxswarm.fitting.uncertainty.profiles import Profiles
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import is_traced, namespace
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import as_space
from jaxswarm.runtime.checkpoint import Stored
from jaxswarm.runtime.hardware.threads import under
from jaxswarm.runtime.launch import attach, with_failures
from jaxswarm.solver.call import Call
from jaxswarm.solver.direct import DirectEvaluator
from jaxswarm.solver.entry import entry_point
from jaxswarm.solver.registry import as_method
from jaxswarm.solver.solve import options_of


@entry_point
def fit(
    residuals: Callable[..., Any],
    space: Any,
    args: Any = (),
    loss: str = "linear",
    loss_scale: float = 1.0,
    absolute: bool = False,
    *,
    where: Any = None,
    interval: float | None = None,
    **options: Any,
) -> Fit:
    """Find the parameters for which `residuals(x, *args)` are least, with their standard errors.

    It searches the whole space, and works under `jit`, `vmap` and `grad`, as `solve` does.

    An eager call computes in double precision, unless the code casts to single precision, works
    only in it, draws random numbers or has a callback; or closes over a NumPy array that is in
    single precision or that a jitted function has read. The result holds JAX's usual arrays, or
    NumPy's doubles if those would lose something or a constraint holds the answer.

    A `js.host` function is first called once to count its residuals, so its `args` cannot be
    traced. Up to a quarter of its budget is kept for the errors, and about half for any profiles.
    An exception in those calls has the finished search as its `result`.

    Args:
        residuals: the model less the data, as any array or pytree, real or complex. It is in JAX,
            or wrapped by `js.host`. Divide each by its standard deviation if these differ.
            A complex residual counts as two.
        space: the parameters' bounds, as in `solve`.
        args: further arguments, such as the data.
        loss: "linear" for least squares, or one of SciPy's robust losses, which give less weight
            to residuals above `loss_scale`: "soft_l1", "huber", "cauchy" or "arctan". With
            "likelihood" the function returns negative log-likelihoods instead, which are summed.
            Its errors come from the Hessian. If it returns only the sum, `degrees_of_freedom`
            and `bic` are NaN. Under a robust loss, `fun` is twice SciPy's `cost`, and the errors
            follow Huber's formula with his factor for few samples. With `absolute` that takes
            the residuals within 3.5 as normal noise.
        loss_scale: the size of a residual that is still no outlier.
        absolute: the residuals are in units of their standard deviations. Otherwise their variance
            is estimated from the fit.
        where: a mask in the residuals' form, which is False for samples that are missing.
            A residual that is 0 whatever the parameters, or a term that is 0, is missing too.
        interval: a probability such as 0.95, for profile intervals in `x_low` and `x_high`.
            The level is from χ² for a likelihood or with `absolute`, and else from the F-test.
            Whole numbers are held at their best values, a periodic parameter's ends may lie
            beyond its bounds, and the ends have no derivatives.
        options: any of `solve`'s, such as `key`, `x0` or `evaluations`. `method="lm"` is one local
            local search from `x0`.

    Returns:
        A `Fit`, which is a `Result` with `x_error`, `covariance` and `residuals`.

    Raises:
        ValueError: if an argument is invalid, or NaN in the data spoils a residual everywhere.
        TypeError: if a function cannot be traced by JAX and is not wrapped by `js.host`.

    References:
        P. J. Huber, *Robust Statistics*, Wiley, 1981, for the errors under a robust loss.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> t, y = jnp.arange(4.0), jnp.array([1.1, 2.9, 5.2, 6.8])
        >>> line = js.fit(lambda p: p[0] * t + p[1] - y, [(-10, 10), (-9, 9)])
        >>> print(f"{line.x[0]:.2f} ± {line.x_error[0]:.2f}")
        1.94 ± 0.09
    """
    absolute, space, reserve = flag("absolute", absolute), as_space(space), None
    for name in ("maximize", "noisy"):
        if options.get(name):
            raise ValueError(f"a fit minimises residuals that repeat, so it has no {name}=True")
    if options.get("y0") is not None:
        raise ValueError("a fit needs the residuals at each point, so it has no y0")
    is_likelihood = isinstance(loss, str) and loss == Likelihood.name
    evaluator = Likelihood(where is not None) if is_likelihood else Residuals.of(loss, loss_scale)
    kind, for_profiles = Hessians if is_likelihood else Jacobians, None
    if isinstance(residuals, Host) and options.get("evaluations") is not None:
        reserve = _reserve(kind, space, options["evaluations"], options.get("checkpoint"))
        for_profiles = (options["evaluations"] - reserve) // 2 * (interval is not None)
        options["evaluations"] -= reserve + for_profiles
    options["method"] = _as_method(options.get("method", "auto"), is_likelihood)
    given = options_of("fit", args=args, **options)
    function = residuals if where is None else missing.masked(residuals, where)
    call = Call(function, space, given, evaluator, prefers_double=True)
    with contextlib.closing(call), call.in_precision():
        # The job's encoding has the infinite bounds laid out, and its functions may lack
        # derivatives.
        problem = call.problem.replace(encoding=call.job.algorithm.problem.encoding)
        _warn_of_one_number(problem)
        make = functools.partial(DirectEvaluator, settings=call.settings)
        derivatives, intervals = kind(problem, make, reserve), None
        if interval is not None:
            interval = checked_interval(interval, problem)
            intervals = Intervals(problem, call.settings, interval, call.is_eager, for_profiles)
        if call.is_eager:
            missing.refuse_gaps(problem, args, derivatives.outputs_at)
            call.job, derivatives.calls = call.job.having_paid(derivatives.calls), 0
        result = searched = under(call.settings, call.run)()
        if call.is_eager and result.status == Status.NO_FINITE_VALUE:
            missing.refuse_lasting(problem, derivatives.outputs_at)
        try:
            with np.errstate(all="ignore"):
                result, at, profiles = _examined(problem, result, derivatives, intervals, absolute)
        except BaseException as error:
            attach(error, result)
            raise
        if isinstance(function, Host):
            result = _charged(
                problem, result, derivatives.calls + (profiles.calls if profiles else 0)
            )
        with np.errstate(all="ignore"):
            found, noise = with_errors(problem, result, at, profiles, absolute, interval)
    if not call.is_eager:
        return found
    if found._diagnostics:
        warn(f"the fit is doubtful: {Diagnostic(int(found._diagnostics)).message}.")
    if int(searched.status) == Status.CONFIRMED != int(result.status):
        warn(
            "the answer is not confirmed: a profile found a better fit than the searches had "
            "agreed on, so a still better one may exist. Narrower bounds would help."
        )
    return narrowed(found, at, noise) if call.is_widened else call.returned(found)


def _as_method(given: str | Method, is_likelihood: bool) -> Method:
    if isinstance(given, str) and given.lower() == "lm":
        return LevenbergMarquardt()
    if type(method := as_method(given)) is not Auto:
        return method
    return AutoLikelihood() if is_likelihood else AutoFit()


def _warn_of_one_number(problem: Problem) -> None:
    form = problem.objective.arrangement
    if form and form.leaves == (((), False),) and isinstance(problem.evaluator, Residuals):
        warn(
            "the function returns a single number, whose square is minimised. If that is a "
            'negative log-likelihood, pass loss="likelihood"; if it is a sum of squares, return '
            "the residuals themselves. If you mean one residual, return it in a list."
        )


def _examined(
    problem: Problem,
    result: Result,
    derivatives: Jacobians,
    intervals: Intervals | None,
    absolute: bool,
) -> tuple[Result, Linearized, Profiles | None]:
    """The result moves to any better minimum that a profile finds."""
    layout = problem.encoding.layout
    x = layout.flatten(result.x).astype(problem.dtype)
    at = linearize(problem, derivatives, x)
    if intervals is None:
        return result, at, None
    xp = namespace((result, at))
    fun = xp.asarray(result.fun)
    profiles = intervals.at(x, xp.where(xp.asarray(result.success), fun, np.nan), at, absolute)
    has_moved = profiles.has_moved
    if xp is np and not has_moved:
        return result, at, profiles
    cycle = problem.encoding.of_values().cycle
    turns = 0 * x if cycle is None else cycle.wrapped(profiles.x) - profiles.x
    profiles = profiles._replace(
        x=profiles.x + turns, places=profiles.places + turns[:, None, None]
    )
    x, value = xp.where(has_moved, profiles.x, x), xp.where(has_moved, profiles.value, fun)
    runs, own = result.runs, has_moved & (xp.asarray(result.runs.fun) == fun)
    rows = problem.encoding.typed(xp.where(own[:, None], x[None], layout.flatten(runs.x)))
    runs = dataclasses.replace(runs, x=rows, fun=xp.where(own, value, xp.asarray(runs.fun)))
    # The searches agreed on another point.
    status = xp.where(
        has_moved & (result.status == Status.CONFIRMED), Status.CONVERGED, result.status
    )
    runs = dataclasses.replace(runs, status=xp.where(own, status, xp.asarray(runs.status)))
    moved = dataclasses.replace(
        result, x=problem.encoding.typed(x), fun=value, status=status, runs=runs
    )
    derivatives.allowance = (
        derivatives.allowance if intervals.spare is None else intervals.spare - profiles.calls
    )
    return (
        moved if xp is not np else jax.device_put(moved),
        linearize(problem, derivatives, x),
        profiles,
    )


def _reserve(kind: type[Jacobians], space: Any, budget: Any, checkpoint: Any) -> int:
    """The host calls that are kept for the errors: one, and some rounds of differences."""
    each = kind.probes(int(space._layout.continuous.sum())) - 1
    least = 1 + each * kind.least_rounds
    budget = whole_number(f"evaluations, of which the errors need {least},", budget, least + 1)
    spare = budget // 4
    if checkpoint and os.path.exists(checkpoint):  # its search keeps the budget that it had
        spare = min(spare, budget - 1 - (Stored.read(checkpoint).identity["evaluations"] or 0))
    return max(1 + each * min(spare // max(each, 1), MOST_ROUNDS), least)


def _charged(problem: Problem, result: Result, calls: Any) -> Result:
    """The first run pays for the host calls that the errors needed."""
    runs = result.runs
    spent = runs.evaluations + calls * (np.arange(len(runs.fun)) == 0)
    result = dataclasses.replace(result, runs=dataclasses.replace(runs, evaluations=spent))
    return result if is_traced(result) else with_failures(problem, result)
