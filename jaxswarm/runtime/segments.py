"""Driving runs in short calls, between which Python can report, save, stop or be interrupted."""

import dataclasses
import time
from collections.abc import Callable, Generator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.evaluation import Tally
from jaxswarm.core.scoring.assessment import Assessment
from jaxswarm.core.state import State
from jaxswarm.core.status import Status
from jaxswarm.engine import loop
from jaxswarm.engine.job import Job
from jaxswarm.engine.loop import Outcome, Run
from jaxswarm.problem.identity import with_state_left_out
from jaxswarm.runtime import checkpoint
from jaxswarm.runtime.hardware import devices, memory
from jaxswarm.runtime.interpreter import Steps
from jaxswarm.runtime.journal import Journal, PendingCalls, credit
from jaxswarm.runtime.memo import Memo
from jaxswarm.runtime.objective import Objective
from jaxswarm.runtime.program import Program
from jaxswarm.runtime.stepwise import StepwiseProgram

_SEGMENT_SECONDS, _LONGEST_SEGMENT = 0.3, 0.9
# Each segment gets fresh memory, which takes long to touch, so a large state has longer ones.
_SECONDS_PER_BYTE = 2e-8

CallStream = Generator[PendingCalls, None, Any]


class Runner:
    """Runs that advance together. `steps` yields `PendingCalls` for a host function.

    At any of those moments, and in `between`, the runs can be saved or their result so far read.
    """

    def __init__(
        self, program: Program, job: Job, inputs: list[Any], runs: list[int], objective: Any = None
    ) -> None:
        """The `objective` answers a stepwise program's requests, in place of the job's own."""
        self._program, self._job, self._inputs, self._runs = program, job, inputs, runs
        self._problem = job.algorithm.problem
        memory.keep_freed_memory()
        self._objective = objective
        if isinstance(program, StepwiseProgram) and not (self._problem.on_host or objective):
            self._objective = Objective(job, runs[1], program.first_requests())
        self._memo, algorithm = Memo(), job.algorithm
        if algorithm.known is not None and self._problem.remembers:
            x = np.asarray(self._problem.encoding.values(jnp.asarray(algorithm.starts)))
            for run in range(runs[1]):
                keys = Memo.keys(0, np.full(len(x), run), x)
                self._memo.add(keys, np.asarray(algorithm.known, float)[:, None])
        # One attribute, so that an interrupt cannot come between the two.
        self._now: tuple[Any, Journal] = None, Journal(self._memo)
        self._header: dict[str, Any] | None = None
        self.iterations = 0
        self.finished: Outcome | None = None

    def resume(self, stored: checkpoint.Stored, verify: bool = True) -> None:
        like = self._program.like(self._inputs)
        batch, journal = stored.batch(self._job, self._runs, like, verify), stored.journal
        if batch is not None:
            self.iterations = int(np.max(batch.state.iteration))
        self._memo.read(stored.arrays)
        for call in self._problem.host_calls:
            vars(call.failures).update(stored.header["failures"].get(call.role, {}))
        self._now = batch, Journal(self._memo, journal)
        if batch is not None and stored.header["closing"] and stored.grew(self._job):
            self._now = credit(self._problem, batch, journal), Journal(self._memo)

    def save(self, path: Any, kind: str = "checkpoint", **more: Any) -> None:
        if self._header is None:
            identity = self._job.resumable_identity() | {"runs": self._runs}
            self._header = {"identity": identity, "sized_for": self._job.sized_for.value}
            if "equality" in self._problem.host_roles:
                self._header["slack"] = np.asarray(self._problem.equality.call.slack).tolist()
            self._header["outputs"] = self._problem.objective.size
        identity = self._header["identity"]
        identity["problem"] = with_state_left_out(identity["problem"], self._problem)
        batch, journal = self._now
        closing = batch is not None and not _any_running(self._job, batch)
        failures = {call.role: vars(call.failures) for call in self._problem.host_calls}
        header = self._header | {"closing": closing, "failures": failures} | more
        memo = self._memo.arrays(journal.known)
        checkpoint.write(path, header, batch, journal.entries(), memo, kind)

    def so_far(self, status: Status) -> Outcome | None:
        """The result without any closing phase. A run that could go on gets this status."""
        if self.finished is not None:
            return _with_status(self.finished, status) if self._problem.noisy else self.finished
        batch, journal = self._now
        if batch is None and not self._problem.on_host:
            return None
        batch = loop.blank(self._job, self._program.like(self._inputs)) if batch is None else batch
        batch = credit(self._problem, batch, journal.entries())
        return self._program.report(self._inputs, batch, status)

    def steps(self, between: Callable[[bool], bool], every_iteration: bool = False) -> CallStream:
        """`between(has_advanced)` is called first and after each segment, and ends the runs by
        returning True.
        """
        program, inputs = self._program, self._inputs
        planned = int(self._job.algorithm.planned_iterations)
        if self._now[0] is None:
            self._keep((yield from self._answered(program.begin(inputs))))
        is_fresh = self.iterations == 0 and loop.ends_together(self._job)
        running, pace = planned > 0 if is_fresh else _any_running(self._job, self._now[0]), np.inf
        size = sum(leaf.nbytes for leaf in jax.tree.leaves(self._now[0]))
        seconds = min(_SEGMENT_SECONDS + size * _SECONDS_PER_BYTE, _LONGEST_SEGMENT)
        # The journal holds one iteration of a host function, and a long one may take any time.
        one_block = every_iteration or self._problem.on_host or self._job.needs.diverges
        ended, finished = between(False), None
        while running and not ended and self.iterations < planned:
            start, started = self.iterations, time.perf_counter()
            blocks = 1 if one_block else max(int(seconds / pace / program.block), 1)
            stop = min(start + blocks * program.block, planned)
            advance = program.advance(
                inputs, self._now[0], start, stop, stop == planned and not one_block
            )
            batch, finished = yield from self._answered(advance)
            running = stop < planned and _any_running(self._job, batch)
            # Sixteenfold growth at most, as some methods start with cheap iterations.
            measured = (time.perf_counter() - started) / (stop - start)
            pace = max(measured, seconds / (16 * stop))
            self._keep(batch)
            self.iterations = stop
            ended = between(True)
        if finished is None and (not (ended and running) or self._problem.noisy):
            finished = yield from self._answered(program.end(inputs, self._now[0]))
        self.finished = jax.block_until_ready(finished)

    def standing(self) -> tuple[int, float]:
        """The evaluations of the run with fewest, and the best value."""
        tally = jax.device_get(self._now[0].state.tally)
        best = tally.best.value[np.lexsort(tally.best.keys[::-1])[0]]
        return int(tally.evaluations.min()), float(self._problem.signed(best))

    def leave_device(self) -> None:
        """Make room for other runs, once these have ended."""
        if self.finished is not None and devices.backend() != "cpu":
            self._now = jax.device_get(self._now[0]), self._now[1]

    def again(self, between: Callable[[Any], bool]) -> CallStream:
        """`steps` after an exception ended them. What was answered is not asked again."""
        self._memo.keep_first(self._now[1].known)
        self._now = self._now[0], Journal(self._memo, self._now[1].entries())
        return self.steps(between)

    def _keep(self, batch: Run) -> None:
        self._now = credit(self._problem, batch, self._now[1].unused()), Journal(self._memo)

    def _answered(self, steps: Steps) -> CallStream:
        answer = None
        while True:
            try:
                request = steps.send(answer)
            except StopIteration as end:
                return end.value
            if type(request.task) is Assessment and self._objective is not None:
                answer = self._objective.answer(request)
            else:
                answer = yield from self._now[1].ask(request, several=self._runs[1] > 1)


def _with_status(finished: Outcome, status: Status) -> Outcome:
    """A noisy run gets its closing phase even when it was cut short, for this reason."""
    runs, reached = finished
    each = jnp.where(runs.status == Status.UNFINISHED, jnp.int32(status), runs.status)
    return dataclasses.replace(runs, status=each), reached


def _any_running(job: Job, batch: Run) -> bool:
    """In NumPy, which saves compiling a program for it."""
    state = batch.state
    counts = State(None, None, Tally(None, state.evaluations), state.iteration, state.converged)  # type: ignore[arg-type]
    return bool(np.any(loop.running(job, jax.device_get(Run(counts, batch.stop_state, None)))))
