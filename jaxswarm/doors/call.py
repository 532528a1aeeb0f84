"""One call of a front door: from the caller's arguments to a job, and from that to the result."""

import contextlib
import dataclasses
import os
import time
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxswarm.doors.entry import require_mesh_of
from jaxswarm.doors.first_call import with_outputs_counted
from jaxswarm.engine.derivatives.gradients import make_differentiable, refusing_search_derivatives
from jaxswarm.engine.hardware.devices import (
    as_mesh,
    beside_the_data,
    laid_out,
    refuse_varying,
)
from jaxswarm.engine.hardware.memory import check_size
from jaxswarm.engine.hardware.threads import local_settings
from jaxswarm.engine.job import Job, Lanes, precision_for
from jaxswarm.engine.result import Result, for_caller
from jaxswarm.engine.running.checkpoint import Stored
from jaxswarm.engine.running.launch import Attendance, Launch
from jaxswarm.engine.running.programs import program_for
from jaxswarm.engine.running.ways import Form
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.inputs.notices import warn
from jaxswarm.kit.method import Method
from jaxswarm.kit.status import Status
from jaxswarm.methods import as_method
from jaxswarm.methods.local.polish import Polish
from jaxswarm.numerics.arrays import is_staging, is_traced
from jaxswarm.problem.constraints import with_scipys
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.hosted.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import as_space
from jaxswarm.problem.tolerance import EQUALITY_TOLERANCE, warn_if_swamped
from jaxswarm.problem.traced.widening import in_double
from jaxswarm.storage import editions

_UNCONFIRMED = (Status.ITERATIONS, Status.EVALUATIONS, Status.CONVERGED)
_LEAST_FOR_PROBES = 30  # evaluations
_OF_THE_JOB = ("key", "iterations", "evaluations", "stop", "polish", "history", "y0")


def job_of(method: Method, problem: Problem, *, polish: bool | None = None, **options: Any) -> Job:
    polishes = method.default_polish if polish is None else flag("polish", polish)
    return Job.of(method, problem, polish=Polish() if polishes else None, **options)


class Call:
    """Making one traces the functions and raises for every mistake that can be seen so far.

    A plain call that `prefers_double` precision gets it, whatever JAX's setting is.
    """

    problem: Problem
    job: Job

    def __init__(
        self,
        fun: Any,
        space: Any,
        given: SimpleNamespace,
        evaluator: Evaluator | None = None,
        prefers_double: bool = False,
    ) -> None:
        self._started, self._given = time.perf_counter(), given
        #: JAX's settings as the caller has them, under which host functions are called.
        self.settings = local_settings()
        self._method, self._space = as_method(given.method), as_space(space)
        self._functions = (
            fun,
            *with_scipys(given.constraints, self._space._layout, given.inequality, given.equality),
        )
        resumes = given.checkpoint and os.path.exists(given.checkpoint)
        self._stored = stored = Stored.read(given.checkpoint) if resumes else None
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
        self.is_plain = not (staged or is_traced(self.job))

    def _prepared_in_double(self, evaluator: Evaluator | None) -> bool:
        """False for code that works only in single precision, or would mean something else."""
        given = self._given
        if (
            any(isinstance(function, Host) for function in self._functions)
            or is_traced((self._space, given.args, given.key, given.x0))
            or (self._stored and self._stored.identity["precision"] == "float32")
        ):
            return False

        self.problem = self.job = None  # type: ignore[assignment]  # and with them, JAX's copies

        def make(space: Any) -> Problem:
            self._prepare(evaluator, space)
            return self.problem

        if in_double(make, self._functions, self._space, given.args) and not is_traced(self.job):
            return True
        self.problem = self.job = None  # type: ignore[assignment]  # and with them, JAX's copies
        return False

    def _prepare(self, evaluator: Evaluator | None, space: Any) -> None:
        given, stored, (fun, inequality, equality) = self._given, self._stored, self._functions
        budget = given.evaluations and whole_number("evaluations", given.evaluations, 1)
        slack = stored.header.get("slack", EQUALITY_TOLERANCE) if stored else None
        slack = EQUALITY_TOLERANCE if budget and budget < _LEAST_FOR_PROBES else slack
        self.problem = Problem(
            fun,
            space,
            args=given.args,
            maximize=given.maximize,
            inequality=inequality,
            equality=equality,
            equality_tolerance=given.equality_tolerance,
            noisy=given.noisy,
            gradients=given.gradients,
            batch_size=given.batch_size,
            _evaluator=evaluator,
            _may_widen=True,
            _slack=slack,
        )
        require_mesh_of(self.problem, is_staging() or is_traced(self.problem))
        size = stored.header.get("outputs") if stored else None
        with contextlib.ExitStack() as held:
            held.callback(self.close)
            self.problem, x0, spent = with_outputs_counted(
                self.problem, given.x0, given.key, size, budget, self.settings
            )
            held.pop_all()  # the search needs the workers next
        options = {name: getattr(given, name) for name in _OF_THE_JOB}
        job = job_of(
            self._method, self.problem, x0=x0, sized_for=stored and stored.sized_for, **options
        )
        self.job = (
            job.after(*stored.spent) if stored else job.having_paid(spent + self.problem.probes)
        )

    def close(self) -> None:
        """End the workers, for a door that calls host functions before or after `run`."""
        for call in self.problem.host_calls:
            call.pool.close()

    def in_precision(self) -> Any:
        return jax.enable_x64(self.job.x64)

    def returned(self, answer: Any) -> Any:
        """What a door has made of the result, in the arrays that the caller can use."""
        return for_caller(answer) if self.is_plain and self.job.x64 else answer

    def run(self, differentiable: bool = True) -> Result:
        given, job, stored, runs = self._given, self.job, self._stored, self._given.runs
        if runs is None:
            was_first = stored and editions.is_first(stored.identity)
            runs = stored.runs if stored and was_first else self._method.default_runs(self.problem)
        runs = whole_number("runs", runs, 1)
        mesh = as_mesh(given.mesh, job, runs)
        job = laid_out(job, runs, mesh)
        check_size(job, runs, mesh)
        lanes, attendance = Lanes(np.arange(runs, dtype=np.int32)), self._attendance()
        if self.is_plain:
            with beside_the_data(job):
                result = Launch(job, lanes, mesh, attendance).run()[0]
            if self.problem.equality and self.problem.evaluator.has_best and result.success:
                self.check_equalities(jax.tree.map(lambda leaf: np.asarray(leaf)[None], result.x))
            self._warn_if_unconfirmed(result)
            return result
        if attendance != Attendance():
            raise ValueError(
                "progress, checkpoint, callback and Stop(seconds=...) need Python: "
                "not under jit, vmap, scan or grad"
            )
        program, inputs = program_for(job, lanes, mesh, Form.WHOLE)
        refuse_varying(inputs)
        result = program.whole([lax.stop_gradient(i) if is_traced(i) else i for i in inputs])
        if differentiable and is_traced(self.problem):
            result = make_differentiable(self.problem, result)
        if differentiable and is_traced(of_search := self._search_inputs()):
            limits = [getattr(self._space, name, None) for name in ("lower", "upper")]
            of_problem = list(filter(is_traced, jax.tree.leaves((self.problem.functions, limits))))
            fun = refusing_search_derivatives(of_problem, of_search, result.fun)
            result = dataclasses.replace(result, fun=fun)
        return result

    def _search_inputs(self) -> list[Any]:
        """What moves the search and not the optimum. A start moves that where it is pinned."""
        start, step = (getattr(self._space, name, None) for name in ("start", "step"))
        pins = not is_traced(step) and any(np.any(own == 0) for own in jax.tree.leaves(step))
        given = self._given.x0, self.job.algorithm.method, None if pins else (start, step)
        return list(filter(is_traced, jax.tree.leaves(given)))

    def check_equalities(self, answers: Any) -> None:
        """`answers` has the form of `x`, with a leading axis."""
        if self.problem.equality is not None:
            with self.in_precision():
                warn_if_swamped(self.job.algorithm.problem, self._space._layout.flatten(answers))

    def _warn_if_unconfirmed(self, result: Result) -> None:
        """A caller who gives no budget counts on the method."""
        given = self._given
        if given.evaluations is not None or given.iterations is not None or given.noisy:
            return
        if result.runs.evidence is None or (status := int(result.status)) not in _UNCONFIRMED:
            return
        if status == Status.CONVERGED or result._of_best_run(result.runs._is_unsure):
            warn(
                f"the answer is not confirmed, so a better one may exist: {result.message}. "
                "Narrower limits, a log scale or more evaluations would help."
            )

    def _attendance(self) -> Attendance:
        stop, callback = self._given.stop, self._given.callback
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be a function of the result so far, not {callback!r}")
        deadline = None if stop is None or stop.seconds is None else self._started + stop.seconds
        progress = flag("progress", self._given.progress)
        return Attendance(progress, self._given.checkpoint, callback, deadline)
