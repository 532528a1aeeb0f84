"""The front door."""

import os
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxswarm.engine.gradients import make_differentiable
from jaxswarm.engine.hardware.devices import as_mesh, refuse_varying
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.launch import Launch, check_size
from jaxswarm.engine.program import program_for
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.kit.method import Method
from jaxswarm.methods import as_method
from jaxswarm.numerics.arrays import is_staging, is_traced
from jaxswarm.problem.problem import EQUALITY_TOLERANCE, Problem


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
    equality_tolerance: float = EQUALITY_TOLERANCE,
    stop: Stop | None = None,
    polish: bool | None = None,
    history: str | None = None,
    progress: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    mesh: Any = None,
) -> Result:
    """Minimise `fun(x, *args)` over `space`, in independent runs that share one launch.

    It works under `jit`, `vmap`, `scan` and `grad`.

    Args:
        fun: a scalar function of one point, in JAX or wrapped by `js.host`.
        space: a `Box`, a `Permutation`, or SciPy's bounds.
        method: a name in `js.METHODS`, or an instance such as `js.PSO(population=50)`.
        key: an integer or a JAX key. A run depends only on it and on the run's index.
        runs: by default 8 for "auto", and 1 for a named method or a `js.host` function.
        iterations, evaluations: budgets per run; the first that is spent ends the run. With
            neither, 10,000 evaluations per variable (1,000 with `js.host`), for 2 to 50 variables.
        args: further arguments of `fun` and the constraints. New numbers compile nothing.
        x0: one starting point or several. No run ends worse than the best of them.
        maximize: values, targets and history keep the user's sign.
        inequality: `g(x, *args) <= 0`, a scalar or a vector.
        equality: `abs(h(x, *args)) <= equality_tolerance`, a scalar or a vector.
        stop: rules that end a run early.
        polish: finish each run with L-BFGS, within the budget. By default only "auto" does.
        history: "best" records the best and mean value per iteration; "population" the points too.
        progress: show a bar with the best value.
        checkpoint: a file to save the runs in as they go, and to resume them from.
        mesh: "all" or a `jax.sharding.Mesh`, to split the runs over devices.

    >>> import jax.numpy as jnp
    >>> result = solve(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5), (-5, 5)], "de")
    >>> bool(result.fun < 1e-6)
    True
    """
    method = as_method(method)
    problem = Problem(
        fun,
        space,
        args=args,
        maximize=maximize,
        inequality=inequality,
        equality=equality,
        equality_tolerance=equality_tolerance,
    )
    job = Job.of(
        method,
        problem,
        key=key,
        iterations=iterations,
        evaluations=evaluations,
        x0=x0,
        stop=stop,
        polish=polish,
        history=history,
    )
    runs = method.default_runs(problem) if runs is None else whole_number("runs", runs, 1)
    mesh = as_mesh(mesh, problem, runs)
    check_size(job, runs, mesh)
    lanes = Lanes(np.arange(runs, dtype=np.int32))
    progress = flag("progress", progress)
    if not (is_traced(job) or is_staging() or getattr(jax.config, "jax_disable_jit", False)):
        return Launch(job, lanes, mesh, progress, checkpoint).run()[0]
    if progress or checkpoint is not None:
        raise ValueError("progress and checkpoint need Python: not under jit, vmap, scan or grad")
    program, inputs = program_for(job, lanes, mesh, whole=True)
    refuse_varying(inputs)
    result, _ = program.whole([lax.stop_gradient(i) if is_traced(i) else i for i in inputs])
    return make_differentiable(problem, result) if is_traced(problem) else result
