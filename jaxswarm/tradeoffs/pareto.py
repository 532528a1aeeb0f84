"""The front door for several objectives."""

from collections.abc import Callable
from typing import Any

from jaxswarm.doors.call import Call
from jaxswarm.doors.entry import entry_point
from jaxswarm.doors.several import answered, refuse_single_values
from jaxswarm.doors.solve import options_of
from jaxswarm.engine.hardware import compiler
from jaxswarm.engine.result import Result
from jaxswarm.evaluators.objectives import Objectives
from jaxswarm.inputs.notices import warn
from jaxswarm.kit.method import Method
from jaxswarm.methods import as_front_method
from jaxswarm.methods.defaults.for_fronts import Frontier
from jaxswarm.tradeoffs.front import Front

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
    """Find the trade-offs between the values of `fun(x, *args)`.

    One point *dominates* another if it is as good in every value and better in one. The *front* is
    the points that none dominates. It works under `jit` and `vmap`.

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

    >>> front = pareto(lambda x: [x[0] ** 2, (x[0] - 2) ** 2], [(-5, 5)], points=3)
    >>> [round(float(x), 1) + 0 for x in front.x[:, 0]]
    [0.0, 1.0, 2.0]
    """
    objectives, given = Objectives.of(maximize, points), options_of("pareto", **options)
    refuse_single_values(given, "needs a single best value, which several objectives do not have")

    def front_of(call: Call, result: Result) -> Front:
        values = result.runs._kept[1]
        pairs = values.size * values.shape[1]
        chosen = compiler.stretch_options(call.problem, False, pairs) if call.is_plain else None
        return Front.of(result, objectives, chosen)

    given.method = as_front_method(method)
    slides = "a front cannot be differentiated: its points can slide along it"
    call, front = answered(fun, space, given, objectives, front_of, slides)
    if call.is_plain and len(front.fun):
        call.check_equalities(front.x)
        _warn_if_sparse(call, given, len(front.fun))
    return front


def _warn_if_sparse(call: Call, given: Any, found: int) -> None:
    """Left to itself, the default fills a front of real variables that it has reached."""
    is_bare = given.evaluations is None and given.iterations is None and given.stop is None
    is_bare &= isinstance(given.method, Frontier) and given.callback is None
    wanted = min(call.problem.evaluator.points, _USUAL_POINTS)
    if is_bare and call.problem.encoding.layout.continuous.all() and found < wanted * 3 / 4:
        warn(
            f"the front has only {found} points. Unless the objectives hardly conflict, the search "
            "has not reached it, and narrower limits or more evaluations would help."
        )
