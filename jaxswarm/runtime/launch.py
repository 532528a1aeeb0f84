"""From a job to its finished runs: choosing the program, fitting the runs into memory, and
answering for the host functions.
"""

import contextlib
import dataclasses
import functools
import os
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike

from jaxswarm.core.status import Status
from jaxswarm.engine.job import Job, PerRun
from jaxswarm.engine.loop import Outcome
from jaxswarm.engine.result import Result, for_caller
from jaxswarm.inputs.capacity import SURELY_FITS, cores, too_large
from jaxswarm.numerics.arrays import AnyArray, ceil_divide
from jaxswarm.problem.problem import Problem
from jaxswarm.runtime import checkpoint, plans
from jaxswarm.runtime.hardware import devices, memory
from jaxswarm.runtime.hardware.threads import in_threads
from jaxswarm.runtime.journal import PendingCalls
from jaxswarm.runtime.program import Program
from jaxswarm.runtime.programs import program_for
from jaxswarm.runtime.progress import Report, progress_bar
from jaxswarm.runtime.saving import Saver, sigterm_raises
from jaxswarm.runtime.segments import CallStream, Runner

Finished = tuple[Result, Any]  # the result, and `Run.reached` of each run
_ONE_AT_A_TIME = threading.RLock()
_WORTH_THREADS = 2**19  # numbers in a whole search, which take about a millisecond


@dataclasses.dataclass(frozen=True)
class Callbacks:
    """What Python does while the runs go."""

    progress: bool = False
    checkpoint: str | os.PathLike[str] | None = None
    callback: Callable[[Result], Any] | None = None
    deadline: float | None = None  # by `time.perf_counter`


class Launch:
    """A search outside any JAX transformation. Making one starts the compiler."""

    def __init__(
        self, job: Job, per_run: PerRun, mesh: Mesh | None, callbacks: Callbacks | None = None
    ) -> None:
        self._callbacks = callbacks = callbacks or Callbacks()
        if devices.spans_hosts(mesh) and not _only_shows_progress(callbacks):
            raise ValueError(
                "checkpoint, callback and seconds do not work across hosts; "
                "use a study with a directory"
            )
        platform, problem = devices.platform(mesh), job.algorithm.problem
        device = plans.device(platform, problem.on_host)
        self._plan = plan = plans.choose(_situation(job.on(device), per_run, mesh, callbacks))
        self._job = job.on(device._replace(batched=plan.runs_at_once > 1 and not problem.on_host))
        self._per_run, self._mesh = per_run, mesh if plan.uses_mesh else None
        self._runners: dict[int, Runner] = {}
        self._halt: Status | None = None
        self.compile_seconds = 0.0
        self._job = memory.in_pieces(self._job, self._mesh)
        self._split(memory.most_runs(self._job, plan.runs_at_once, self._mesh))

    def _program(self, per_run: PerRun) -> tuple[Program, list[Any]]:
        program, inputs = program_for(
            self._job, per_run, self._mesh, self._plan.mode, self._plan.block
        )
        if self._mesh is not None:
            local = jax.device_get(inputs) if devices.spans_hosts(self._mesh) else inputs
            inputs = jax.device_put(local, devices.everywhere(self._mesh))
        return program, inputs

    def _split(self, most: int) -> None:
        """Start compiling for equal chunks of at `most` so many runs."""
        self._chunk = ceil_divide(len(self._per_run), ceil_divide(len(self._per_run), most))
        with jax.enable_x64(self._job.x64):
            self._prepared = self._program(self._per_run.pick(np.arange(self._chunk)))
            self._fresh = self._prepared[0].start_compiling(self._prepared[1])

    def wait_until_compiled(self) -> None:
        """Also shrinks the chunk of runs, and then the batch of points, until the compiler says
        that they fit.
        """
        while True:
            try:
                needed, seconds = self._prepared[0].wait()
            except jax.errors.JaxRuntimeError as error:
                if not (memory.is_out_of_memory(error) and self._shrink(1 / 4)):
                    raise
                continue
            self.compile_seconds += seconds * self._fresh
            self._fresh = False
            if needed < SURELY_FITS or needed <= (limit := devices.memory_limit(self._mesh)):
                self._needed = needed
                return
            if not self._shrink(0.9 * limit / needed):
                raise too_large("one run", needed, limit, memory.ADVICE)

    def _shrink(self, share: float) -> bool:
        """False if nothing is left to shrink."""
        least = memory.shares(self._job, self._mesh)
        if self._chunk <= least:
            if (points := memory.at_once(self._job)) == 1:
                return False
            self._job = self._job.with_problem(batch_size=max(int(points * min(share, 0.5)), 1))
        self._split(max(int(self._chunk * share), min(least, self._chunk)))
        return True

    @memory.as_memory_error()
    def run(self, check: Callable[[], Any] = lambda: None) -> Finished:
        """If this is interrupted, or a function or `check` raises, the exception gets the `result`
        so far.
        """
        self.wait_until_compiled()
        if self._plan.mode is plans.Mode.WHOLE:
            return self._joined([self._run_whole(chunk) for chunk in range(self._chunks)])
        with contextlib.ExitStack() as held:
            problem = self._job.algorithm.problem
            for call in problem.host_calls:
                held.callback(call.pool.close)
            if self._callbacks.checkpoint is not None:
                held.enter_context(sigterm_raises())
            if not (problem.on_host or devices.suits_threads(self._job)):
                held.enter_context(_ONE_AT_A_TIME)  # the caller's own threads could deadlock too
            bar = progress_bar(self._job, self._chunks, self._callbacks.progress)
            report = held.enter_context(bar)
            try:
                if (workers := self._workers()) > 1:
                    in_threads(
                        lambda c, own: self._run(c, report(c), lambda: own() or check()),
                        self._chunks,
                        workers,
                    )
                else:
                    for chunk in range(self._chunks):
                        self._run(chunk, report(chunk), check)
            except BaseException as error:
                with contextlib.suppress(Exception):  # the first error is the one to tell
                    attach(error, self.so_far(Status.UNFINISHED)[0])
                raise
        for call in problem.host_calls:
            call.failures.refuse_if_all()
        return self.so_far(self._halt or Status.UNFINISHED)

    def so_far(self, status: Status) -> Finished:
        with jax.enable_x64(self._job.x64):
            parts = [runner.so_far(status) for _, runner in sorted(self._runners.items())]
        return self._joined([part for part in parts if part is not None])

    def runner(self, chunk: int = 0) -> Runner:
        with jax.enable_x64(self._job.x64):
            program, inputs = self._program_of(chunk)
            runs = [chunk, self._chunk, len(self._per_run)]
            return self._runners.setdefault(chunk, Runner(program, self._job, inputs, runs))

    @property
    def _chunks(self) -> int:
        return ceil_divide(len(self._per_run), self._chunk)

    def _program_of(self, chunk: int) -> tuple[Program, list[Any]]:
        if chunk == 0:
            return self._prepared
        total, rows = len(self._per_run), np.arange(self._chunk) + chunk * self._chunk
        # Filling the last chunk with repeats saves a compilation, where nobody sees them.
        visible = self._job.algorithm.problem.has_visible_calls
        program, inputs = self._program(
            self._per_run.pick(rows[rows < total] if visible else np.minimum(rows, total - 1))
        )
        program.start_compiling(inputs)
        return program, inputs

    def _run_whole(self, chunk: int) -> Outcome:
        program, inputs = self._program_of(chunk)
        return program.whole(inputs).runs, None

    def _joined(self, parts: list[Outcome]) -> Finished:
        """In NumPy, which compiles nothing."""
        problem, outcome = self._job.algorithm.problem, parts[0]
        is_in_place = self._chunks == 1 and self._mesh is None
        if not is_in_place:
            outcome = jax.tree.map(lambda *rows: np.concatenate(rows)[: len(self._per_run)], *parts)
        result = Result.of(problem.encoding, problem.maximize, outcome[0])
        fields = ("x", "fun", "violation", "status", "runs")[: 4 + (not is_in_place)]
        with jax.enable_x64(self._job.x64):
            placed = jax.device_put({name: getattr(result, name) for name in fields})
        finished = with_failures(problem, dataclasses.replace(result, **placed)), outcome[1]
        return for_caller(finished) if self._job.x64 else finished

    def _workers(self) -> int:
        """Chunks share the cores, if they fit side by side."""
        threads = min(self._plan.threads, self._chunks)
        algorithm = self._job.algorithm
        steps = (
            len(self._per_run) * self._job.needs.points * (int(algorithm.planned_iterations) + 1)
        )
        if (
            algorithm.problem.is_straight
            and steps * algorithm.problem.largest_step < _WORTH_THREADS
        ):
            return 1
        if threads == 1 or self._needed < SURELY_FITS:
            return threads
        return min(threads, devices.memory_limit(None) // self._needed)

    def _run(self, chunk: int, report: Report, check: Callable[[], Any]) -> None:
        runner, callback = self.runner(chunk), self._callbacks.callback
        file = self._callbacks.checkpoint
        path = None if file is None else checkpoint.chunk_path(file, chunk)
        in_precision = functools.partial(jax.enable_x64, self._job.x64)
        callers_x64 = jax.enable_x64.value

        def write() -> None:
            if path:
                with in_precision():
                    runner.save(path)

        def between(has_advanced: bool) -> bool:
            check()
            if has_advanced and self._callbacks.progress:
                report(runner.iterations, *runner.standing())
            if callback is not None and has_advanced and self._halt is None:
                with jax.enable_x64(callers_x64):
                    if callback(self.so_far(Status.UNFINISHED)[0]):
                        self._halt = Status.CALLBACK
            saver.if_due()
            return self._is_halted()

        if path and path.exists():
            with in_precision():
                runner.resume(checkpoint.Stored.read(path))
        saver = Saver(write)
        try:
            self._answer(runner.steps(between, callback is not None), saver)
        finally:
            saver.now()
        if self._chunks > 1:
            runner.leave_device()

    def _is_halted(self) -> bool:
        deadline = self._callbacks.deadline
        if self._halt is None and deadline is not None and time.perf_counter() > deadline:
            self._halt = Status.SECONDS
        return self._halt is not None

    def _answer(self, stream: CallStream, saver: Saver) -> None:
        """Host functions are called here: in the caller's thread, under the caller's settings."""
        problem = self._job.algorithm.problem
        calls = {call.role: call for call in problem.host_calls}
        watched = self._callbacks != Callbacks() and not problem.noisy

        def may_halt(pending: PendingCalls) -> bool:
            return watched and pending.entries.last[0]

        def deliver(
            pending: PendingCalls,
            rows: np.ndarray,
            place: AnyArray,
            scores: ArrayLike,
            seconds: float,
        ) -> bool:
            pending.fill(rows[place], scores)
            saver.if_due(seconds)
            return may_halt(pending) and self._is_halted()

        while True:
            with jax.enable_x64(self._job.x64):
                pending = next(stream, None)
            if pending is None:
                return
            rows = pending.open
            deadline = self._callbacks.deadline if may_halt(pending) else None
            fill = functools.partial(deliver, pending, rows)
            calls[pending.role].score(pending.entries.x[rows], fill, None, deadline or np.inf)
            if may_halt(pending) and self._is_halted():
                return


def attach(error: BaseException, result: Result) -> None:
    error.result = result  # type: ignore[attr-defined]
    error.add_note("The best so far is this exception's `result`.")


def with_failures(problem: Problem, result: Result) -> Result:
    if not (failed := [call.failures for call in problem.host_calls if call.failures.count]):
        return result
    count = sum(failures.count for failures in failed)
    return dataclasses.replace(result, failures=count, first_failure=failed[0].first)


def _situation(job: Job, per_run: PerRun, mesh: Mesh | None, given: Callbacks) -> plans.Situation:
    problem, cost = job.algorithm.problem, job.algorithm.cost
    side_by_side = (
        len(per_run) > 1 and devices.suits_threads(job) and not devices.under_callers_mesh()
    )
    return plans.Situation(
        job.needs,
        devices.platform(mesh),
        len(per_run),
        cores() if side_by_side else 1,
        coordinates=max(cost.least, 1) * problem.dim,
        has_mesh=mesh is not None,
        shares_points=problem.mesh is not None,
        spans_hosts=devices.spans_hosts(mesh),
        on_host=problem.on_host,
        has_visible_calls=problem.has_visible_calls,
        is_long=problem.is_long,
        is_costly=devices.is_costly(job, len(per_run)),
        is_regular=cost.least == cost.most and not job.polish,
        has_spread_data=devices.is_sharded(job) or problem.shares_noise,
        has_callback=given.callback is not None,
        has_file_or_clock=given.checkpoint is not None or given.deadline is not None,
    )


def _only_shows_progress(callbacks: Callbacks) -> bool:
    return dataclasses.replace(callbacks, progress=False) == Callbacks()
