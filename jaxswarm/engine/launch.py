"""From a job to its finished runs: choosing the program, and fitting the runs into memory."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh

from jaxswarm.engine.hardware import compiler, devices
from jaxswarm.engine.hardware.threads import in_threads
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.program import Finished, Program, program_for
from jaxswarm.engine.result import Result
from jaxswarm.engine.segments import Checkpoint, Report, progress_bar, run_in_segments, span
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.problem.host import supervise

_SURELY_FITS = 2**20


class Launch:
    """A compiled search outside any JAX transformation. Making one starts the compiler."""

    def __init__(
        self,
        job: Job,
        lanes: Lanes,
        mesh: Mesh | None,
        progress: bool = False,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> None:
        if devices.spans_hosts(mesh) and checkpoint is not None:
            raise ValueError("checkpoint does not work across hosts; use a study with a directory")
        self._job, self._lanes, self._mesh = job, lanes, mesh
        self._progress, self._checkpoint = progress, checkpoint
        on_host = bool(job.algorithm.problem.host_calls)
        attended = progress or checkpoint is not None or on_host
        self._whole = devices.spans_hosts(mesh) or not (attended or devices.prefers_segments(mesh))
        self._apart = compiler.runs_diverge(job.algorithm.method) and devices.prefers_segments(mesh)
        self._apart &= not on_host  # a batched host function gains from wide batches
        if self._apart:
            self._mesh, lanes = None, lanes.pick(np.arange(1))
        self.compile_seconds = 0.0
        self._prepare(lanes)

    def _program(self, lanes: Lanes) -> tuple[Program, list[Any]]:
        program, inputs = program_for(self._job, lanes, self._mesh, self._whole)
        if self._mesh is not None:
            local = jax.device_get(inputs) if devices.spans_hosts(self._mesh) else inputs
            inputs = jax.device_put(local, devices.everywhere(self._mesh))
        return program, inputs

    def _prepare(self, lanes: Lanes) -> None:
        self._chunk, self._prepared = len(lanes), self._program(lanes)
        self._fresh = self._prepared[0].start_compiling(self._prepared[1], span(0, 0))

    def wait_until_compiled(self) -> None:
        """Also shrinks the chunk of runs until it fits, by the compiler's own account."""
        shares = 1 if self._mesh is None else self._mesh.size
        while True:
            needed, seconds = self._prepared[0].wait()
            self.compile_seconds += seconds * self._fresh
            self._fresh = False
            if needed < _SURELY_FITS or needed <= (limit := devices.memory_limit(self._mesh)):
                self._needed = needed
                return
            if self._chunk <= shares:
                raise _too_large("one run", needed, limit)
            fitting = max(int(0.9 * self._chunk * limit / needed), shares)
            chunks = ceil_divide(len(self._lanes), fitting)
            self._prepare(self._lanes.pick(np.arange(ceil_divide(len(self._lanes), chunks))))

    def run(self) -> Finished:
        self.wait_until_compiled()
        total, problem = len(self._lanes), self._job.algorithm.problem
        chunks = ceil_divide(total, self._chunk)
        with (
            supervise(problem.host_calls) as check,
            progress_bar(self._job, chunks, self._progress and not self._whole) as report,
        ):
            if chunks == 1:
                finished = self._run_chunk(0, self._prepared, check, report(0))
                return finished if self._mesh is None else _to_default_device(finished)

            def part(chunk: int, check: Callable[[], None]) -> Any:
                rows = np.arange(self._chunk) + chunk * self._chunk
                # Filling the last chunk with repeats saves a compilation, where nobody sees them.
                rows = (
                    rows[rows < total] if problem.has_visible_calls else np.minimum(rows, total - 1)
                )
                prepared = self._program(self._lanes.pick(rows))
                result, reached = self._run_chunk(chunk, prepared, check, report(chunk))
                return jax.device_get((result.runs, reached))

            if (workers := self._workers()) > 1:
                parts = in_threads(part, chunks, workers)
            else:
                parts = [part(chunk, check) for chunk in range(chunks)]
        runs, reached = jax.tree.map(lambda *rows: np.concatenate(rows)[:total], *parts)
        return _result_of(problem.encoding, problem.maximize, runs), reached

    def _workers(self) -> int:
        """Runs that are apart share the cores, if they fit side by side and print nothing."""
        if not self._apart or self._job.algorithm.problem.has_visible_calls:
            return 1
        if devices.under_callers_mesh():  # it would not hold in another thread
            return 1
        if self._needed < _SURELY_FITS:
            return devices.cores()
        return min(devices.cores(), devices.memory_limit(None) // self._needed)

    def _run_chunk(
        self, chunk: int, prepared: tuple[Program, list[Any]], check: Any, report: Report
    ) -> Finished:
        program, inputs = prepared
        if self._whole:
            return program.whole(inputs)
        checkpoint = None
        if self._checkpoint is not None:
            path = Path(f"{os.fspath(self._checkpoint)}{f'.{chunk}' if chunk else ''}")
            checkpoint = Checkpoint(path, self._job, [chunk, self._chunk, len(self._lanes)])
        return run_in_segments(program, self._job, inputs, check, report, checkpoint)


_result_of = jax.jit(Result.of, static_argnums=1)


def check_size(job: Job, runs: int, mesh: Mesh | None) -> None:
    """Refuse, before anything is traced, what no splitting could make fit."""
    problem, members = job.algorithm.problem, job.algorithm.cost.initial
    row = 3 + (members * problem.dim if job.history == "population" else 0)
    for what, numbers in (
        (f"the result of {runs:,} runs", runs * (problem.dim + 6 + job.history_rows * row)),
        ("one run", members * problem.dim),
    ):
        needed = numbers * problem.dtype.itemsize
        if needed > _SURELY_FITS and needed > (limit := devices.memory_limit(mesh)):
            raise _too_large(what, needed, limit)


def _too_large(what: str, needed: int, limit: int) -> MemoryError:
    return MemoryError(
        f"{what} needs about {needed / 1e9:,.3g} GB, and {limit / 1e9:,.3g} GB may be used; "
        "ask for fewer runs, a smaller population or less history"
    )


def _to_default_device(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), tree)
