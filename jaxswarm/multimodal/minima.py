"""The entry point for every minimum."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.auto.default import Auto
from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result
from jaxswarm.inputs.capacity import check_fits
from jaxswarm.inputs.notices import warn
from jaxswarm.multimodal.default import AutoMinima
from jaxswarm.multimodal.result import Minima
from jaxswarm.solver.call import Call
from jaxswarm.solver.entry import entry_point
from jaxswarm.solver.options import Options
from jaxswarm.solver.point_sets import answered, refuse_single_values
from jaxswarm.solver.registry import as_method
from jaxswarm.solver.solve import options_of


@entry_point
def minima(
    fun: Callable[..., Any],
    space: Any,
    points: int = 100,
    within: float | None = None,
    **options: Any,
) -> Minima:
    """Find the distinct local minima of `fun(x, *args)`, best first.

    Two points are one minimum if no hill lies between them. A saddle is no minimum, and a flat
    valley is one. With no budget it stops when little can be left. It works under `jit` and `vmap`.

    To stop, it also wants a third of its random starts to have come since it last found anything.
    It gives up after 500,000 evaluations for each variable, or 10,000 with `js.host`. At least two
    variables and at most ten are counted. If a budget ends while the best point is below every
    checked minimum, that point comes first, with 0 hits and a warning. The result joins the lists
    in its `runs`, in which flat valleys of equal value count as one.

    Args:
        fun: gives one number for one point. It is in JAX, or wrapped by `js.host`.
        space: as in `solve`, with real variables.
        points: the most minima to return.
        within: if given, only the minima whose values are within this margin of the best one.
        options: those of `solve` that do not need a single answer, such as `key`, `runs`,
            `evaluations`, `args`, `x0`, `maximize`, the constraints and `checkpoint`.

    Returns:
        A `Minima` with a row for each minimum in `x`, `fun` and `hits`.

    Raises:
        ValueError: if an argument is invalid, or a variable is not real.
        TypeError: if a function cannot be traced by JAX and is not wrapped by `js.host`.

    References:
        S. C. Maree, T. Alderliesten, D. Thierens and P. A. N. Bosman, "Real-valued evolutionary
        multi-modal optimization driven by hill-valley clustering", *GECCO*, 2018.

    Examples:
        >>> import jaxswarm as js
        >>> found = js.minima(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 10, [(-2, 2)])
        >>> [round(float(x), 1) for x in found.x[:, 0]]
        [-1.0, 1.0]
    """
    given = options_of("minima", **options)
    refuse_single_values(given, "is for a search with one answer, such as js.solve")
    if type(as_method(given.method)) is not Auto:
        raise ValueError('minima has only the method "auto"')
    method = AutoMinima(points, within)
    check_fits(f"comparing {points:,} minima", 8 * method.points**2, "ask for fewer points=")
    given = dataclasses.replace(given, method=method)

    def found_in(call: Call, result: Result) -> Minima:
        return Minima.of(result, method.points, method.within)

    jumps = "the list of minima cannot be differentiated; give one of them to js.solve as x0"
    call, found = answered(fun, space, given, None, found_in, jumps)
    if call.is_eager and found.success:
        _warn_if_unfinished(given, found)
    return found


def _warn_if_unfinished(given: Options, found: Minima) -> None:
    if np.asarray(found.hits)[0] == 0:
        warn("the search ended before it had checked x[0], which is only its best point so far")
    if int(found.status) == Status.CONVERGED:
        warn(
            "the minima lie very close together against their bounds, so some may be missing or "
            "false. Give finite bounds that are just around them."
        )
    elif not given.has_budget and int(found.status) == Status.EVALUATIONS:
        warn(
            f"minima may be missing: about {float(found.unseen):.2g} of new starts would find one. "
            "Narrower bounds, fewer points, a margin `within` or more evaluations would help, "
            "and so would jax_enable_x64 if the variables differ much in scale."
        )
