"""Driving a search in short calls, between which Python can report, save or be interrupted."""

import contextlib
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.core import storage
from jaxswarm.core.arrays import default_int
from jaxswarm.engine.job import Job
from jaxswarm.engine.loop import Batch
from jaxswarm.engine.program import Finished, Program

_SEGMENT_SECONDS = 0.3
_CHECKPOINT_SECONDS = 10.0


def span(start: int, stop: int) -> np.ndarray:
    return np.array([start, stop], default_int())


class Checkpoint:
    """A file that holds the batch between two segments."""

    def __init__(self, path: Path, job: Job, runs: list[int]) -> None:
        self._path, self._identity = path, job.identity() | {"runs": runs}

    def resume(self, program: Program, inputs: list[Any]) -> tuple[Batch, int]:
        if not self._path.exists():
            return program.begin(inputs), 0
        like = program.begin.eval_shape(inputs)
        batch = storage.load_tree(self._path, "checkpoint", self._identity, like)
        if jax.tree.map(np.shape, batch) != jax.tree.map(np.shape, like):
            raise ValueError(f"{self._path} was written on another number of devices")
        return batch, int(np.max(batch.runs.state.iteration))

    def save(self, batch: Batch) -> None:
        storage.save_tree(self._path, "checkpoint", self._identity, batch)


def run_in_segments(
    program: Program,
    job: Job,
    inputs: list[Any],
    check: Callable[[], None],
    progress: bool,
    checkpoint: Checkpoint | None,
) -> Finished:
    """`check` raises if a host function failed; such a segment is dropped, never saved."""
    planned = int(job.algorithm.planned_iterations)
    batch, done = checkpoint.resume(program, inputs) if checkpoint else (program.begin(inputs), 0)
    on_host = bool(job.algorithm.problem.bindings)
    if on_host:
        jax.block_until_ready(batch)
        check()
    # Host functions share programs, so the last pace says nothing about this one.
    pace = None if on_host else program.pace
    saved_at, going = -np.inf, done < planned
    try:
        with _progress_bar(job, progress) as report:
            while going:
                if checkpoint and time.perf_counter() - saved_at > _CHECKPOINT_SECONDS:
                    checkpoint.save(batch)
                    saved_at = time.perf_counter()
                length = 1 if pace is None else max(int(_SEGMENT_SECONDS / pace), 1)
                stop, started = min(done + length, planned), time.perf_counter()
                advanced, (going, best, evaluations) = program.advance(
                    inputs, batch, span(done, stop)
                )
                going = bool(going)
                check()
                # Sixteenfold growth at most, as some methods start with cheap iterations.
                measured = (time.perf_counter() - started) / (stop - done)
                pace = max(measured, _SEGMENT_SECONDS / (16 * (stop if going else planned)))
                if going or pace < (program.pace or np.inf) or stop == planned:
                    program.pace = pace
                batch, done = advanced, stop
                report(done, evaluations, best)
    finally:
        if checkpoint:
            checkpoint.save(batch)
    finished = jax.block_until_ready(program.end(inputs, batch))
    check()
    return finished


@contextlib.contextmanager
def _progress_bar(job: Job, shown: bool) -> Iterator[Callable[[int, Any, Any], None]]:
    if not shown:
        yield lambda *_: None
        return
    from tqdm.auto import tqdm

    algorithm = job.algorithm
    by_evaluations = algorithm.iterations is None
    total = int(algorithm.step_limit if by_evaluations else algorithm.planned_iterations)
    name = type(algorithm.method).__name__
    with tqdm(total=total, desc=name, unit="eval" if by_evaluations else "it") as bar:

        def report(iterations: int, evaluations: Any, best: Any) -> None:
            bar.set_postfix_str(f"best={float(best):.6g}", refresh=False)
            bar.update((int(evaluations) if by_evaluations else iterations) - bar.n)

        yield report
