"""Driving a search in short calls, between which Python can report, save or be interrupted."""

import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.job import Job
from jaxswarm.engine.loop import Run
from jaxswarm.engine.program import Finished, Program
from jaxswarm.numerics.arrays import default_int
from jaxswarm.storage import archive

_SEGMENT_SECONDS = 0.3
_CHECKPOINT_SECONDS = 10.0


def span(start: int, stop: int) -> np.ndarray:
    return np.array([start, stop], default_int())


class Checkpoint:
    """A file that holds the batch between two segments."""

    def __init__(self, path: Path, job: Job, runs: list[int]) -> None:
        self._path, self._identity = path, job.identity() | {"runs": runs}

    def resume(self, program: Program, inputs: list[Any]) -> tuple[Run, int]:
        if not self._path.exists():
            return program.begin(inputs), 0
        like = program.begin.eval_shape(inputs)
        batch = archive.load_tree(self._path, "checkpoint", self._identity, like)
        if jax.tree.map(np.shape, batch) != jax.tree.map(np.shape, like):
            raise ValueError(f"{self._path} was written on another number of devices")
        return batch, int(np.max(batch.state.iteration))

    def save(self, batch: Run) -> None:
        archive.save_tree(self._path, "checkpoint", self._identity, batch)


Report = Callable[[int, Any, Any], None]  # iterations, evaluations and the best value so far


def run_in_segments(
    program: Program,
    job: Job,
    inputs: list[Any],
    check: Callable[[], None],
    report: Report,
    checkpoint: Checkpoint | None,
) -> Finished:
    """`check` raises if the search must end; that segment is then dropped, never saved."""
    planned = int(job.algorithm.planned_iterations)
    batch, done = checkpoint.resume(program, inputs) if checkpoint else (program.begin(inputs), 0)
    pace = program.pace
    if job.algorithm.problem.host_calls:
        pace = None  # host functions share programs, so the last pace says nothing of this one
        jax.block_until_ready(batch)
    check()
    saved_at, going = -np.inf, done < planned
    try:
        while going:
            if checkpoint and time.perf_counter() - saved_at > _CHECKPOINT_SECONDS:
                checkpoint.save(batch)
                saved_at = time.perf_counter()
            length = 1 if pace is None else max(int(_SEGMENT_SECONDS / pace), 1)
            stop, started = min(done + length, planned), time.perf_counter()
            advanced, (going, best, evaluations) = program.advance(inputs, batch, span(done, stop))
            going = bool(going)
            check()
            # Sixteenfold growth at most, as some methods start with cheap iterations.
            measured = (time.perf_counter() - started) / (stop - done)
            program.pace = pace = max(measured, _SEGMENT_SECONDS / (16 * stop))
            batch, done = advanced, stop
            report(done, evaluations, best)
    finally:
        if checkpoint:
            checkpoint.save(batch)
    finished = jax.block_until_ready(program.end(inputs, batch))
    check()
    return finished


@contextlib.contextmanager
def progress_bar(job: Job, chunks: int, shown: bool) -> Iterator[Callable[[int], Report]]:
    """One bar for all chunks of runs. It gives each chunk, by its number, a `Report`."""
    if not shown:
        yield lambda chunk: lambda *_: None
        return
    from tqdm.auto import tqdm

    algorithm = job.algorithm
    by_evaluations = algorithm.iterations is None
    each = int(algorithm.step_limit if by_evaluations else algorithm.planned_iterations)
    name, unit = type(algorithm.method).__name__, "eval" if by_evaluations else "it"
    done, bests, lock = [0] * chunks, {}, threading.Lock()
    better = max if algorithm.problem.maximize else min
    with tqdm(total=each * chunks, desc=name, unit=unit) as bar:

        def report(chunk: int, iterations: int, evaluations: Any, best: Any) -> None:
            with lock:
                done[chunk] = int(evaluations) if by_evaluations else iterations
                bests[chunk] = float(best)
                bar.set_postfix_str(f"best={better(bests.values()):.6g}", refresh=False)
                bar.update(sum(done) - bar.n)

        yield lambda chunk: functools.partial(report, chunk)
