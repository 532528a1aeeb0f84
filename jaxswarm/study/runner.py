"""Running a study's tasks: grouping them into launches, and compiling those ahead."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.hardware.devices import as_mesh, work_per_launch, worth_sharing
from jaxswarm.engine.job import Lanes
from jaxswarm.engine.launch import Launch, check_size
from jaxswarm.problem.fingerprint import structure
from jaxswarm.study.cell import Cell, Task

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
                rows = slice(place * tasks[index].runs, (place + 1) * tasks[index].runs)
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
    """Tasks that differ only in the method's coefficients share a launch."""
    groups: list[list[int]] = []
    open_groups: dict[Any, list[int]] = {}
    for index, task in tasks.items():
        job, algorithm = task.job, task.job.algorithm
        shared = jax.tree.leaves((job.key, job.stop, job.milestone, job.total_evaluations))
        budget = structure([*shared, algorithm.iterations, algorithm.evaluations])
        kind = id(task.benchmark), task.runs, jax.tree.structure(job), budget
        if (
            kind not in open_groups
            or _work(task) * (len(open_groups[kind]) + 1) > work_per_launch()
        ):
            groups.append([])
            open_groups[kind] = groups[-1]
        open_groups[kind].append(index)
    return groups


def _launch(tasks: list[Task], mesh: Any) -> Launch:
    job, runs = tasks[0].job, tasks[0].runs
    if mesh == "all" and not worth_sharing(_work(tasks[0])):
        mesh = None
    mesh = as_mesh(mesh, job.algorithm.problem, runs * len(tasks))
    check_size(job, runs * len(tasks), mesh)
    methods = [task.job.algorithm.method for task in tasks]
    coefficients = jax.tree.map(lambda *values: np.repeat(values, runs), *methods)
    index = np.tile(np.arange(runs, dtype=np.int32), len(tasks))
    return Launch(job, Lanes(index, coefficients), mesh)
