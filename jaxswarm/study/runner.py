"""Running a study's tasks: grouping them into launches, and compiling those ahead."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.hardware.devices import as_mesh, work_per_launch, worth_sharing
from jaxswarm.engine.hardware.memory import check_size
from jaxswarm.engine.job import Lanes
from jaxswarm.engine.running.launch import Launch
from jaxswarm.problem.traced.fingerprint import structure
from jaxswarm.study.cell import Cell
from jaxswarm.study.task import Task

# Launches that compile side by side, before any of them is timed on a quiet machine.
_AHEAD = 24


def compute(tasks: dict[int, Task], mesh: Any) -> Iterator[tuple[int, Cell]]:
    """Each task's cell, as soon as its launch ends."""
    groups = _group(tasks)
    for first in range(0, len(groups), _AHEAD):
        window = groups[first : first + _AHEAD]
        launches = [_launch([tasks[index] for index in group], mesh) for group in window]
        for launch in launches:
            launch.wait_until_compiled()
        for group, launch in zip(window, launches, strict=True):
            started = time.perf_counter()
            result, reached = launch.run()
            outcome = jax.device_get((result.runs, reached))
            seconds = (time.perf_counter() - started) / len(group)
            for place, index in enumerate(group):
                count = tasks[index].runs - tasks[index].first_run
                rows = slice(place * count, (place + 1) * count)
                runs, reached = jax.tree.map(lambda array, rows=rows: array[rows], outcome)
                yield (
                    index,
                    tasks[index].outcome(
                        runs, reached, seconds, launch.compile_seconds / len(group)
                    ),
                )


def _work(task: Task) -> int:
    """About how many coordinates the task evaluates."""
    algorithm = task.job.algorithm
    evaluations = algorithm.evaluations or int(algorithm.iterations) * algorithm.cost.least
    return task.runs * int(evaluations) * algorithm.problem.dim


def _group(tasks: dict[int, Task]) -> list[list[int]]:
    """Tasks share a launch if they differ only in the method's coefficients, or in the instance of
    a suite's function.
    """
    groups: list[list[int]] = []
    open_groups: dict[Any, list[int]] = {}
    for index, task in tasks.items():
        job, algorithm = task.job, task.job.algorithm
        shared = jax.tree.leaves((job.key, job.stop, job.total_evaluations))
        budget = structure([*shared, algorithm.iterations, algorithm.evaluations])
        origin = task.benchmark.origin
        problem = (
            (id(task.benchmark), task.tolerance)
            if origin is None
            else (origin.function, task.benchmark.dim)
        )
        kind = problem, task.runs, task.first_run, jax.tree.structure(job), budget
        if (
            kind not in open_groups
            or _work(task) * (len(open_groups[kind]) + 1) > work_per_launch()
        ):
            groups.append([])
            open_groups[kind] = groups[-1]
        open_groups[kind].append(index)
    return groups


def _launch(tasks: list[Task], mesh: Any) -> Launch:
    job, index = tasks[0].job, np.arange(tasks[0].first_run, tasks[0].runs, dtype=np.int32)
    if mesh == "all" and not worth_sharing(_work(tasks[0]) * len(tasks)):
        mesh = None
    mesh = as_mesh(mesh, job)
    check_size(job, len(index) * len(tasks), mesh)

    def per_lane(part: Any) -> Any:
        trees = (part(task.job) for task in tasks)
        return jax.tree.map(lambda *values: np.repeat(values, len(index), axis=0), *trees)

    instances = None
    if len({id(task.benchmark) for task in tasks}) > 1:
        instances = per_lane(lambda job: (job.algorithm.problem.objective, job.milestone))
    coefficients = per_lane(lambda job: job.algorithm.method)
    return Launch(job, Lanes(np.tile(index, len(tasks)), coefficients, instances), mesh)
