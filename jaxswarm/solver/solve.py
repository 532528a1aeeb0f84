"""The entry point."""

import dataclasses
import inspect
import os
from collections.abc import Callable
from typing import Any

from jax.sharding import Mesh
from numpy.typing import ArrayLike

from jaxswarm.core.method import Method
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, unknown
from jaxswarm.problem.host.host import Host
from jaxswarm.runtime.launch import attach
from jaxswarm.solver.auxiliary import aux_at, without_aux
from jaxswarm.solver.call import Call
from jaxswarm.solver.entry import entry_point
from jaxswarm.solver.options import Options


@entry_point
def solve(
    fun: Callable[..., Any],
    space: Any,
    method: str | Method = "auto",
    *,
    key: Any = 0,
    runs: int | None = None,
    iterations: int | None = None,
    evaluations: int | None = None,
    args: Any = (),
    x0: Any = None,
    maximize: bool = False,
    inequality: Callable[..., Any] | None = None,
    equality: Callable[..., Any] | None = None,
    equality_tolerance: float | None = None,
    stop: Stop | None = None,
    polish: bool | None = None,
    history: str | bool | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    mesh: str | Mesh | None = None,
    constraints: Any = (),
    noisy: bool | str = False,
    callback: Callable[[Result], Any] | None = None,
    y0: ArrayLike | None = None,
    gradients: bool = True,
    has_aux: bool = False,
    batch_size: int | None = None,
) -> Result:
    """Minimise `fun(x, *args)` over `space`, in independent runs that share one launch.

    It works under `jit`, `vmap`, `scan` and `grad`.

    Args:
        fun: a scalar function of one point, in JAX or wrapped by `js.host`.
        space: a `Box`, an `Around`, a `Permutation`, or SciPy's bounds.
        method: a name in `js.METHODS`, or an instance such as `js.PSO(population=50)`.
        key: an integer or a JAX key. A run depends only on it and on the run's index.
        runs: how many independent searches to make; by default 1.
        iterations: a budget of iterations per run.
        evaluations: a budget of evaluations per run. Whichever is spent first ends the run, even
            within an iteration. A value with its JAX gradient is one evaluation. With no budget, a
            named method spends 10,000 evaluations per variable, and "auto" ends when more search is
            unlikely to pay or at 80,000. With `js.host` both are 1,000. At least 2 variables and at
            most 50 are counted. In single precision a run can count to 2.1e9.
        args: further arguments of `fun` and the constraints. New numbers compile nothing.
        x0: one starting point or several. No run ends worse than the best of them.
        y0: their values, if you know them. They are then not evaluated, and cost nothing.
        maximize: whether to maximise. Values, targets and history keep the user's sign.
        inequality: a function g, for `g(x, *args) <= 0`, a scalar or a vector.
        equality: a function h, for `abs(h(x, *args)) <= equality_tolerance`, a scalar or a vector.
            Before a point is scored, a few Gauss-Newton steps on `h` move it there, unless `h` is
            in `js.host`.
        equality_tolerance: by default 1e-4, or less for an equality of a small scale: at most 0.5%
            of its value nearest to 0, and 0.1% of its range. With `js.host`, finding those takes
            three evaluations.
        stop: rules that end a run early.
        polish: finish each run with a BFGS search, which moves no integer and makes nothing worse.
            It gets up to a tenth of the evaluations, and spends what is left on random probes. With
            only `iterations` it adds at most 1,000 trials. A run that reached its target is not
            polished, and "auto" has no need of it.
        history: True or "best" records the best and mean value per iteration, and "population" the
            points too.
        progress: show a bar with the best value, or in a log a plain line now and then.
        checkpoint: a file to save the runs in as they go, and to resume them from. Runs that are
            computed apart get a file each, such as "runs.npz.1". SIGTERM saves and raises
            `SystemExit(143)`, unless it has a handler. Under a larger budget, schedules step back
            to the share of it that is spent, and population sizes stay.
        mesh: "all" or a `jax.sharding.Mesh`, to split the runs over devices. With fewer runs than
            devices, these share each run's evaluations.
        constraints: SciPy's `LinearConstraint` and `NonlinearConstraint`, one or a list.
        noisy: the objective gives another value each time. One in JAX is then `fun(x, key, *args)`.
            `result.fun` is a mean of fresh evaluations, with its `result.standard_error`. With
            "shared", all points of an iteration get the same key.
        callback: called with the result so far after each iteration. Returning True ends the solve.
        gradients: False says that JAX's gradient of `fun` is of no use.
        has_aux: `fun` returns a pair. Its second part, at `result.x`, becomes `result.aux`. That
            takes one more call, which a `js.host` function pays from its budget.
        batch_size: the most points that a device evaluates at once, to save memory.

    Returns:
        A `Result` with the best run's `x`, `fun` and `status`, and every run in `runs`.

    Raises:
        ValueError: if an argument is invalid, or a function returns the wrong shape.
        TypeError: if a function cannot be traced by JAX and is not wrapped by `js.host`.
        MemoryError: if one run does not fit.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> result = js.solve(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5), (-5, 5)], "de", runs=10)
        >>> result.runs.fun.shape, bool(result.fun < 1e-6)
        ((10,), True)
    """
    options = Options(
        method=method,
        key=key,
        runs=runs,
        iterations=iterations,
        evaluations=evaluations,
        args=args,
        x0=x0,
        maximize=maximize,
        inequality=inequality,
        equality=equality,
        equality_tolerance=equality_tolerance,
        stop=stop,
        polish=polish,
        history=history,
        progress=progress,
        checkpoint=checkpoint,
        mesh=mesh,
        constraints=constraints,
        noisy=noisy,
        callback=callback,
        y0=y0,
        gradients=gradients,
        has_aux=has_aux,
        batch_size=batch_size,
    )
    if not flag("has_aux", has_aux):
        return Call(fun, space, options).run()
    call = Call(without_aux(fun), space, options)
    if isinstance(fun, Host):
        if not call.is_eager:
            raise ValueError("has_aux with js.host needs Python: not under jit, vmap, scan or grad")
        call.job = call.job.having_paid(int(evaluations != 1))
    result = call.run()
    try:
        aux = aux_at(fun, result.x, args, key if noisy else None)
    except BaseException as error:
        attach(error, result)
        raise
    return dataclasses.replace(result, aux=aux)


def options_of(entry: str, **given: Any) -> Options:
    """The keywords of `solve`, for another entry point that takes them."""
    defaults = {"method": "auto", **inspect.unwrap(solve).__kwdefaults__}
    for name in sorted(given.keys() - defaults.keys()):
        raise TypeError(unknown(f"argument of {entry}", name, defaults))
    if given.get("has_aux"):
        raise ValueError(f"{entry} has no has_aux; call your function at its answer instead")
    return Options(**defaults | given)
