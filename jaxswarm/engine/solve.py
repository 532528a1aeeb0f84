"""The front door."""

import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxswarm.engine.derivatives.gradients import make_differentiable
from jaxswarm.engine.hardware.devices import as_mesh, beside_the_data, refuse_varying
from jaxswarm.engine.job import Job, Lanes, precision_for
from jaxswarm.engine.result import Result
from jaxswarm.engine.running.checkpoint import Stored
from jaxswarm.engine.running.launch import Attendance, Launch, check_size
from jaxswarm.engine.running.programs import program_for
from jaxswarm.engine.running.ways import Form
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.kit.method import Method
from jaxswarm.kit.stored_states import is_of_first_auto
from jaxswarm.methods import as_method
from jaxswarm.numerics.arrays import is_staging, is_traced
from jaxswarm.problem.constraints import with_scipys
from jaxswarm.problem.problem import EQUALITY_TOLERANCE, Problem
from jaxswarm.problem.spaces import as_space
from jaxswarm.problem.tolerance import warn_if_swamped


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
    constraints: Any = (),
    noisy: bool = False,
    callback: Callable[[Result], Any] | None = None,
) -> Result:
    """Minimise `fun(x, *args)` over `space`, in independent runs that share one launch.

    It works under `jit`, `vmap`, `scan` and `grad`.

    Args:
        fun: a scalar function of one point, in JAX or wrapped by `js.host`.
        space: a `Box`, a `Permutation`, or SciPy's bounds.
        method: a name in `js.METHODS`, or an instance such as `js.PSO(population=50)`.
        key: an integer or a JAX key. A run depends only on it and on the run's index.
        runs: how many independent searches to make; by default 1.
        iterations, evaluations: budgets per run; the first that is spent ends the run. With
            neither, "auto" ends when more search is unlikely to pay, and a named method spends
            10,000 evaluations per variable (1,000 with `js.host`).
        args: further arguments of `fun` and the constraints. New numbers compile nothing.
        x0: one starting point or several. No run ends worse than the best of them.
        maximize: values, targets and history keep the user's sign.
        inequality: `g(x, *args) <= 0`, a scalar or a vector.
        equality: `abs(h(x, *args)) <= equality_tolerance`, a scalar or a vector.
        stop: rules that end a run early.
        polish: finish each run with L-BFGS, within the budget.
        history: "best" records the best and mean value per iteration; "population" the points too.
        progress: show a bar with the best value.
        checkpoint: a file to save the runs in as they go, and to resume them from.
        mesh: "all" or a `jax.sharding.Mesh`, to split the runs over devices.
        constraints: SciPy's `LinearConstraint` and `NonlinearConstraint`, one or a list.
        noisy: the objective gives another value each time. One in JAX is then `fun(x, key, *args)`.
            `result.fun` is a mean of fresh evaluations, with its `result.standard_error`.
        callback: called with the result so far after each iteration. Returning True ends the solve.

    >>> import jax.numpy as jnp
    >>> result = solve(lambda x: jnp.sum((x - 1) ** 2), [(-5, 5), (-5, 5)], "de")
    >>> bool(result.fun < 1e-6)
    True
    """
    started, method, space = time.perf_counter(), as_method(method), as_space(space)
    inequality, equality = with_scipys(constraints, space._layout, inequality, equality)
    stored = Stored.read(checkpoint) if checkpoint and os.path.exists(checkpoint) else None

    def prepare() -> tuple[Problem, Job]:
        problem = Problem(
            fun,
            space,
            args=args,
            maximize=maximize,
            inequality=inequality,
            equality=equality,
            equality_tolerance=equality_tolerance,
            noisy=noisy,
        )
        options: dict[str, Any] = {"x0": x0, "stop": stop, "polish": polish, "history": history}
        budget: dict[str, Any] = {"iterations": iterations, "evaluations": evaluations}
        job = Job.of(
            method, problem, key=key, sized_for=stored and stored.sized_for, **budget, **options
        )
        return problem, job.after(*stored.spent) if stored else job

    staged = is_staging() or jax.config.jax_disable_jit  # type: ignore[attr-defined]
    with precision_for(
        (fun, inequality, equality), stored.identity if stored else None, not staged
    ):
        problem, job = prepare()
    if job.x64 != jax.enable_x64.value and is_traced(job):
        problem, job = prepare()  # a transformation runs in the caller's precision
    if runs is None:
        runs = (
            stored.runs
            if stored and is_of_first_auto(stored.identity)
            else method.default_runs(problem)
        )
    runs = whole_number("runs", runs, 1)
    mesh = as_mesh(mesh, job, runs)
    check_size(job, runs, mesh)
    lanes = Lanes(np.arange(runs, dtype=np.int32))
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
    deadline = None if stop is None or stop.seconds is None else started + stop.seconds
    attendance = Attendance(flag("progress", progress), checkpoint, callback, deadline)
    if not (staged or is_traced(job)):
        with beside_the_data(job):
            result = Launch(job, lanes, mesh, attendance).run()[0]
        if problem.equality is not None and result.success:
            with jax.enable_x64(job.x64):
                warn_if_swamped(job.algorithm.problem, space._layout.flatten(result.x))
        return result
    if attendance != Attendance():
        raise ValueError(
            "progress, checkpoint, callback and Stop(seconds=...) need Python: "
            "not under jit, vmap, scan or grad"
        )
    program, inputs = program_for(job, lanes, mesh, Form.WHOLE)
    refuse_varying(inputs)
    result, _ = program.whole([lax.stop_gradient(i) if is_traced(i) else i for i in inputs])
    return make_differentiable(problem, result) if is_traced(problem) else result
