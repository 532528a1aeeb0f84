"""The programs that have been compiled, shared by all jobs of equal structure."""

from typing import Any

import jax
from jax.sharding import Mesh

from jaxswarm.engine.job import Job, PerRun
from jaxswarm.numerics import caches
from jaxswarm.numerics.platforms import rehearsed
from jaxswarm.runtime.hardware.devices import of_runs
from jaxswarm.runtime.hardware.threads import local_settings
from jaxswarm.runtime.plans import Mode
from jaxswarm.runtime.program import Program
from jaxswarm.runtime.stepwise import StepwiseProgram


def program_for(
    job: Job, per_run: PerRun, mesh: Mesh | None, mode: Mode, block: int = 1
) -> tuple[Program, list[Any]]:
    """The program, and the inputs to call it with."""
    if mode is Mode.STEPWISE:
        job = job.with_algorithm(problem=job.algorithm.problem.detach())
    inputs, structure = jax.tree.flatten((job, per_run))
    shapes = tuple(
        type(a) if isinstance(a, float | complex) else (a.shape, a.dtype) for a in inputs
    )
    iterations = int(job.algorithm.planned_iterations) if mode is Mode.WHOLE else None
    context: Any = shapes, local_settings(), rehearsed()
    program = _cached(mode, context, structure, of_runs(job, mesh), iterations, block)
    program.structure = structure  # what is still to be traced must call this job's own functions
    return program, jax.device_put(inputs) if mode is Mode.STEPWISE else inputs


@caches.cached
def _cached(mode: Mode, _: Any, *given: Any) -> Program:
    return (StepwiseProgram if mode is Mode.STEPWISE else Program)(*given)
