"""How much memory a job needs, as far as that can be told before anything is compiled."""

import contextlib
import functools
from collections.abc import Iterator

import jax
import numpy as np
from jax.sharding import Mesh

from jaxswarm.engine.job import Job
from jaxswarm.inputs.capacity import SURELY_FITS, host_memory, too_large
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.runtime.hardware import devices

ADVICE = "ask for fewer runs, a smaller population or less history"
_COPIES = 4  # of a population: the parents, the children and the numbers that make them


def check_size(job: Job, runs: int, mesh: Mesh | None) -> None:
    """Refuse what no splitting could make fit."""
    problem, points = job.algorithm.problem, max(job.algorithm.cost.initial, job.needs.points)
    members, size = job.algorithm.cost.initial, problem.dtype.itemsize
    row = 3 + (members * problem.dim if job.history == "population" else 0)
    for what, numbers, advice in (
        (f"the result of {runs:,} runs", runs * (problem.dim + 6 + job.history_rows * row), ADVICE),
        ("one run", members * problem.dim, ADVICE),
        ("an array in the objective", problem.largest_step, "compute it in pieces"),
    ):
        if numbers * size > SURELY_FITS and numbers * size > (limit := devices.memory_limit(mesh)):
            raise too_large(what, numbers * size, limit, advice)
    # Every run's last state waits on the host until all have ended.
    needed = runs * points * (problem.dim + 1) * size
    if needed > SURELY_FITS and needed > (limit := 2 * host_memory() * jax.process_count()):
        raise too_large(f"the state of {runs:,} runs", needed, limit, ADVICE)


def shares(job: Job, mesh: Mesh | None) -> int:
    """The devices that the runs are split over."""
    return 1 if (split := devices.of_runs(job, mesh)) is None else split.size


def at_once(job: Job) -> int:
    """The points of one run that a device evaluates together."""
    problem = job.algorithm.problem
    points = ceil_divide(job.needs.points, 1 if problem.mesh is None else problem.mesh.size)
    return min(points, problem.batch_size or points)


def in_pieces(job: Job, mesh: Mesh | None) -> Job:
    """With a batch size, if the objective's arrays for one population would not fit."""
    problem = job.algorithm.problem
    each = _COPIES * problem.largest_step * problem.dtype.itemsize
    if problem.batch_size is not None or problem.on_host or at_once(job) * each < SURELY_FITS:
        return job
    fitting = max(devices.memory_limit(mesh) // each, 1)
    return job if fitting >= at_once(job) else job.with_problem(batch_size=fitting)


def most_runs(job: Job, runs: int, mesh: Mesh | None) -> int:
    """So many are worth compiling together. A TPU refuses more, and a GPU allocates for them."""
    problem = job.algorithm.problem
    numbers = max(job.needs.points * _COPIES * problem.dim, at_once(job) * problem.largest_step)
    if runs * (each := numbers * problem.dtype.itemsize) < SURELY_FITS:
        return runs
    return min(max(devices.memory_limit(mesh) // each, 1) * shares(job, mesh), runs)


@functools.cache
def keep_freed_memory() -> None:
    """glibc returns freed blocks to the system, and XLA then pays for each page again in every
    call. It stops doing so for blocks up to the largest that it has seen freed, or 32 MiB.
    """
    np.empty(2**25 - 2**16, np.uint8)


def is_out_of_memory(error: BaseException) -> bool:
    signs = "RESOURCE_EXHAUSTED", "Out of memory"
    return isinstance(error, jax.errors.JaxRuntimeError) and any(s in str(error) for s in signs)


@contextlib.contextmanager
def as_memory_error() -> Iterator[None]:
    """For what the estimates have missed."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if not is_out_of_memory(error):
            raise
        raise MemoryError(f"{str(error).splitlines()[0]}; {ADVICE}") from error
