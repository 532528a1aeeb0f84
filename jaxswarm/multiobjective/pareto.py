"""The entry point for several objectives."""

from collections.abc import Callable
from typing import Any

from jaxswarm.auto.default import Auto
from jaxswarm.core.method import Method
from jaxswarm.engine.result import Result
from jaxswarm.inputs.checks import unknown
from jaxswarm.inputs.notices import warn
from jaxswarm.multiobjective.candidates import FrontMethod
from jaxswarm.multiobjective.default import AutoPareto
from jaxswarm.multiobjective.front import Front
from jaxswarm.multiobjective.nsga2 import NSGA2
from jaxswarm.multiobjective.objectives import Objectives
from jaxswarm.multiobjective.smpso import SMPSO
from jaxswarm.runtime.hardware import compiler
from jaxswarm.solver.call import Call
from jaxswarm.solver.entry import entry_point
from jaxswarm.solver.options import Options
from jaxswarm.solver.point_sets import answered, refuse_single_values
from jaxswarm.solver.registry import as_method, name_of
from jaxswarm.solver.solve import options_of

_METHODS: dict[str, type[FrontMethod]] = {"nsga2": NSGA2, "smpso": SMPSO, "auto": AutoPareto}
_USUAL_POINTS = 100


@entry_point
def pareto(
    fun: Callable[..., Any],
    space: Any,
    method: str | Method = "auto",
    points: int = 100,
    maximize: Any = False,
    **options: Any,
) -> Front:
    """Find the Pareto front of the objectives `fun(x, *args)`.

    It works under `jit` and `vmap`.

    Args:
        fun: gives two to about ten numbers for one point. It is in JAX, or wrapped by `js.host`.
            A host function is first called once to count its values, so its `args` cannot be
            traced. That call is an evaluation, and respects cheap constraints.
        space: as in `solve`.
        method: "auto", "nsga2" or "smpso", or an instance such as `js.NSGA2(population=200)`.
        points: the most points to return.
        maximize: True or False for each objective, in the form that `fun` gives, or once for all.
        options: those of `solve` that do not need a single value, such as `key`, `runs`,
            `evaluations`, `args`, `x0`, the constraints, `checkpoint` and `Stop(seconds=...)`.

    Returns:
        A `Front` of feasible points, none of which dominates another.

    Raises:
        ValueError: if an argument is invalid, or a function returns the wrong shape.
        TypeError: if a function cannot be traced by JAX and is not wrapped by `js.host`.

    Examples:
        >>> import jaxswarm as js
        >>> front = js.pareto(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [(-5, 5)], points=3)
        >>> [round(float(x), 1) + 0 for x in front.x[:, 0]]
        [0.0, 1.0, 2.0]
    """
    objectives = Objectives.of(maximize, points)
    given = options_of("pareto", method=_as_method(method), **options)
    refuse_single_values(given, "needs a single best value, which several objectives do not have")

    def front_of(call: Call, result: Result) -> Front:
        values = result.runs._kept[1]
        pairs = values.size * values.shape[1]
        chosen = compiler.fragment_options(call.problem, False, pairs) if call.is_eager else None
        return Front.of(result, objectives, chosen)

    slides = "a front cannot be differentiated: its points can slide along it"
    call, front = answered(fun, space, given, objectives, front_of, slides)
    if call.is_eager and len(front.fun):
        call.check_equalities(front.x)
        _warn_if_sparse(call, given, len(front.fun))
    return front


def _as_method(given: str | Method) -> FrontMethod:
    if isinstance(given, str):
        name = given.lower().replace("-", "").replace("_", "").replace("nsgaii", "nsga2")
        if name not in _METHODS:
            raise ValueError(unknown("method for several objectives", given, _METHODS))
        return _METHODS[name]()
    method = as_method(given)
    method = AutoPareto() if isinstance(method, Auto) else method
    if not isinstance(method, FrontMethod):
        raise ValueError(unknown("method for several objectives", name_of(method), _METHODS))
    return method


def _warn_if_sparse(call: Call, given: Options, found: int) -> None:
    """Left to itself, the default fills a front of real variables that it has reached."""
    is_default = isinstance(given.method, AutoPareto) and not given.has_budget
    is_default &= given.stop is None and given.callback is None
    wanted = min(call.problem.evaluator.points, _USUAL_POINTS)
    if is_default and call.problem.encoding.layout.continuous.all() and found < wanted * 3 / 4:
        warn(
            f"the front has only {found} points. Unless the objectives hardly conflict, the search "
            "has not reached it, and narrower bounds or more evaluations would help."
        )
