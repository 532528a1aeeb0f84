"""The programs that have been compiled, shared by all jobs of equal structure."""

from typing import Any

import jax
from jax.sharding import Mesh

from jaxswarm.engine.hardware.devices import of_runs
from jaxswarm.engine.hardware.threads import local_settings
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.running.program import Program
from jaxswarm.engine.running.stepwise import StepwiseProgram
from jaxswarm.engine.running.ways import Form
from jaxswarm.numerics import caches
from jaxswarm.numerics.platforms import rehearsed


def program_for(
    job: Job, lanes: Lanes, mesh: Mesh | None, form: Form, block: int = 1
) -> tuple[Program, list[Any]]:
    """The program, and the inputs to call it with."""
    if form is Form.STEPWISE:
        job = job.with_algorithm(problem=job.algorithm.problem.detach())
    inputs, structure = jax.tree.flatten((job, lanes))
    shapes = tuple(
        type(a) if isinstance(a, float | complex) else (a.shape, a.dtype) for a in inputs
    )
    iterations = int(job.algorithm.planned_iterations) if form is Form.WHOLE else None
    context: Any = shapes, local_settings(), rehearsed()
    program = _cached(form, context, structure, of_runs(job, mesh), iterations, block)
    program.structure = structure  # what is still to be traced must call this job's own functions
    return program, jax.device_put(inputs) if form is Form.STEPWISE else inputs


@caches.cached
def _cached(form: Form, _: Any, *given: Any) -> Program:
    return (StepwiseProgram if form is Form.STEPWISE else Program)(*given)
