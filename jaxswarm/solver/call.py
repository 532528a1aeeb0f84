"""One call of an entry point: from the caller's arguments to a job, and from that to the result."""

import contextlib
import dataclasses
import os
import time
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxswarm.core.method import Method
from jaxswarm.core.status import Status
from jaxswarm.engine.job import Job, PerRun, precision_for
from jaxswarm.engine.result import Result, for_caller
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.inputs.notices import warn
from jaxswarm.methods.local.polish import Polish
from jaxswarm.numerics.arrays import is_staging, is_traced
from jaxswarm.problem.constraints import with_scipys
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import as_space
from jaxswarm.problem.tolerance import EQUALITY_TOLERANCE, warn_if_swamped
from jaxswarm.problem.traced.widening import in_double
from jaxswarm.runtime.checkpoint import Stored
from jaxswarm.runtime.hardware.devices import (
    as_mesh,
    beside_the_data,
    laid_out,
    refuse_varying,
)
from jaxswarm.runtime.hardware.memory import check_size
from jaxswarm.runtime.hardware.threads import local_settings
from jaxswarm.runtime.launch import Callbacks, Launch
from jaxswarm.runtime.plans import Mode
from jaxswarm.runtime.programs import program_for
from jaxswarm.solver.entry import require_mesh_of
from jaxswarm.solver.first_call import with_outputs_counted
from jaxswarm.solver.options import Options
from jaxswarm.solver.registry import as_method
from jaxswarm.solver.sensitivity.implicit import make_differentiable, refusing_search_derivatives

_UNCONFIRMED = (Status.ITERATIONS, Status.EVALUATIONS, Status.CONVERGED)
_LEAST_FOR_PROBES = 30  # evaluations


def job_of(method: Method, problem: Problem, *, polish: bool | None = None, **options: Any) -> Job:
    polishes = polish is not None and flag("polish", polish)
    return Job.of(method, problem, polish=Polish() if polishes else None, **options)


class Call:
    """Making one traces the functions and raises for every mistake that can be seen so far.

    An eager call that `prefers_double` precision gets it, whatever JAX's setting is.
    """

    problem: Problem
    job: Job

    def __init__(
        self,
        fun: Any,
        space: Any,
        options: Options,
        evaluator: Evaluator | None = None,
        prefers_double: bool = False,
    ) -> None:
        self._started, self._options = time.perf_counter(), options
        #: JAX's settings as the caller has them, under which host functions are called.
        self.settings = local_settings()
        self._method, self._space = as_method(options.method), as_space(space)
        self._functions = (
            fun,
            *with_scipys(
                options.constraints, self._space._layout, options.inequality, options.equality
            ),
        )
        path = options.checkpoint
        self._stored = stored = Stored.read(path) if path and os.path.exists(path) else None
        staged = is_staging() or jax.config.jax_disable_jit  # type: ignore[attr-defined]
        #: Whether functions in JAX run in double precision, though the caller's JAX does not.
        self.is_widened = prefers_double and not staged and self._prepared_in_double(evaluator)
        if not self.is_widened:
            with precision_for(self._functions, stored.identity if stored else None, not staged):
                self._prepare(evaluator, self._space)
            if loss := self.problem.loss:
                self.is_widened = not staged and self._prepared_in_double(evaluator)
                if not self.is_widened:
                    loss.report()
                    self._prepare(evaluator, self._space)
            if self.job.x64 != jax.enable_x64.value and is_traced(self.job):
                self._prepare(evaluator, self._space)  # a transformation keeps its precision
        self.is_eager = not (staged or is_traced(self.job))

    def _prepared_in_double(self, evaluator: Evaluator | None) -> bool:
        """False for code that works only in single precision, or would mean something else."""
        options = self._options
        if (
            any(isinstance(function, Host) for function in self._functions)
            or is_traced((self._space, options.args, options.key, options.x0))
            or (self._stored and self._stored.identity["precision"] == "float32")
        ):
            return False

        self.problem = self.job = None  # type: ignore[assignment]  # and with them, JAX's copies

        def make(space: Any) -> Problem:
            self._prepare(evaluator, space)
            return self.problem

        if in_double(make, self._functions, self._space, options.args) and not is_traced(self.job):
            return True
        self.problem = self.job = None  # type: ignore[assignment]  # and with them, JAX's copies
        return False

    def _prepare(self, evaluator: Evaluator | None, space: Any) -> None:
        options, stored, (fun, inequality, equality) = self._options, self._stored, self._functions
        budget = options.evaluations and whole_number("evaluations", options.evaluations, 1)
        slack = stored.header["slack"] if stored else None
        slack = EQUALITY_TOLERANCE if budget and budget < _LEAST_FOR_PROBES else slack
        self.problem = Problem(
            fun,
            space,
            args=options.args,
            maximize=options.maximize,
            inequality=inequality,
            equality=equality,
            equality_tolerance=options.equality_tolerance,
            noisy=options.noisy,
            gradients=options.gradients,
            batch_size=options.batch_size,
            _evaluator=evaluator,
            _may_widen=True,
            _slack=slack,
        )
        require_mesh_of(self.problem, is_staging() or is_traced(self.problem))
        size = stored.header["outputs"] if stored else None
        with contextlib.ExitStack() as held:
            held.callback(self.close)
            self.problem, x0, spent = with_outputs_counted(
                self.problem, options.x0, options.key, size, budget, self.settings
            )
            held.pop_all()  # the search needs the workers next
        job = job_of(
            self._method,
            self.problem,
            key=options.key,
            iterations=options.iterations,
            evaluations=options.evaluations,
            x0=x0,
            y0=options.y0,
            stop=options.stop,
            polish=options.polish,
            history=options.history,
            sized_for=stored and stored.sized_for,
        )
        self.job = (
            job.after(*stored.spent) if stored else job.having_paid(spent + self.problem.probes)
        )

    def close(self) -> None:
        """End the workers, for an entry point that calls host functions before or after `run`."""
        for call in self.problem.host_calls:
            call.pool.close()

    def in_precision(self) -> Any:
        return jax.enable_x64(self.job.x64)

    def returned(self, answer: Any) -> Any:
        """What an entry point has made of the result, in the arrays that the caller can use."""
        return for_caller(answer) if self.is_eager and self.job.x64 else answer

    def run(self, differentiable: bool = True) -> Result:
        options, job, stored, runs = self._options, self.job, self._stored, self._options.runs
        if runs is None:
            runs = self._method.default_runs(self.problem)
            runs = stored.header.get("default_runs", runs) if stored else runs
        runs = whole_number("runs", runs, 1)
        mesh = as_mesh(options.mesh, job, runs)
        job = laid_out(job, runs, mesh)
        check_size(job, runs, mesh)
        per_run, callbacks = PerRun(np.arange(runs, dtype=np.int32)), self._callbacks()
        if self.is_eager:
            with beside_the_data(job):
                result = Launch(job, per_run, mesh, callbacks).run()[0]
            if self.problem.equality and self.problem.evaluator.has_best and result.success:
                self.check_equalities(jax.tree.map(lambda leaf: np.asarray(leaf)[None], result.x))
            self._warn_if_unconfirmed(result)
            return result
        if callbacks != Callbacks():
            raise ValueError(
                "progress, checkpoint, callback and Stop(seconds=...) need Python: "
                "not under jit, vmap, scan or grad"
            )
        program, inputs = program_for(job, per_run, mesh, Mode.WHOLE)
        refuse_varying(inputs)
        result = program.whole([lax.stop_gradient(i) if is_traced(i) else i for i in inputs])
        if differentiable and is_traced(self.problem):
            result = make_differentiable(self.problem, result)
        if differentiable and is_traced(of_search := self._search_inputs()):
            bounds = [getattr(self._space, name, None) for name in ("lower", "upper")]
            of_problem = list(filter(is_traced, jax.tree.leaves((self.problem.functions, bounds))))
            fun = refusing_search_derivatives(of_problem, of_search, result.fun)
            result = dataclasses.replace(result, fun=fun)
        return result

    def _search_inputs(self) -> list[Any]:
        """What moves the search and not the optimum. A start moves that where it is pinned."""
        start, step = (getattr(self._space, name, None) for name in ("start", "step"))
        pins = not is_traced(step) and any(np.any(own == 0) for own in jax.tree.leaves(step))
        options = self._options.x0, self.job.algorithm.method, None if pins else (start, step)
        return list(filter(is_traced, jax.tree.leaves(options)))

    def check_equalities(self, answers: Any) -> None:
        """`answers` has the form of `x`, with a leading axis."""
        if self.problem.equality is not None:
            with self.in_precision():
                warn_if_swamped(self.job.algorithm.problem, self._space._layout.flatten(answers))

    def _warn_if_unconfirmed(self, result: Result) -> None:
        """A caller who gives no budget counts on the method."""
        options = self._options
        if options.has_budget or options.noisy:
            return
        if result.runs.evidence is None or (status := int(result.status)) not in _UNCONFIRMED:
            return
        if status == Status.CONVERGED or result._of_best_run(result.runs._is_unsure):
            warn(
                f"the answer is not confirmed, so a better one may exist: {result.message}. "
                "Narrower bounds, a log scale or more evaluations would help."
            )

    def _callbacks(self) -> Callbacks:
        stop, callback = self._options.stop, self._options.callback
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
        deadline = None if stop is None or stop.seconds is None else self._started + stop.seconds
        progress = flag("progress", self._options.progress)
        return Callbacks(progress, self._options.checkpoint, callback, deadline)
