"""Running a study's tasks: compiling their launches ahead, and timing each."""

import time
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.hardware.devices import as_mesh, worth_sharing
from jaxswarm.engine.hardware.memory import check_size
from jaxswarm.engine.job import Lanes
from jaxswarm.engine.running.launch import Launch
from jaxswarm.engine.running.ways import LEAST_SHARE
from jaxswarm.inputs.capacity import cores
from jaxswarm.study import grouping
from jaxswarm.study.cell import Cell
from jaxswarm.study.task import Task

# Launches that compile side by side, before any of them is timed on a quiet machine.
_AHEAD = 24


def compute(tasks: dict[int, Task], mesh: Any) -> Iterator[tuple[int, Cell]]:
    """Each task's cell, as soon as its launch ends."""
    tasks, groups = grouping.padded(tasks), []
    for alike in grouping.launches(tasks):
        most = max(grouping.work(tasks[group[0]]) * len(group) for group in alike)
        task = tasks[alike[0][0]]
        fills_threads = (task.runs - task.first_run) * len(alike[0]) >= LEAST_SHARE * cores()
        devices = None if mesh == "all" and not worth_sharing(most, fills_threads) else mesh
        groups += [(group, devices) for group in alike]
    for first in range(0, len(groups), _AHEAD):
        window = groups[first : first + _AHEAD]
        launches = [_launch([tasks[index] for index in group], on) for group, on in window]
        for launch in launches:
            launch.wait_until_compiled()
        for (group, _), launch in zip(window, launches, strict=True):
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


def _launch(tasks: list[Task], mesh: Any) -> Launch:
    job, index = tasks[0].job, np.arange(tasks[0].first_run, tasks[0].runs, dtype=np.int32)
    mesh = as_mesh(mesh, job, len(index) * len(tasks))
    check_size(job, len(index) * len(tasks), mesh)

    def per_lane(part: Any) -> Any:
        trees = (part(task.job) for task in tasks)
        return jax.tree.map(lambda *values: np.repeat(values, len(index), axis=0), *trees)

    instances = None
    if len({id(task.benchmark) for task in tasks}) > 1:
        instances = per_lane(lambda job: (job.algorithm.problem.objective, job.milestone))
    coefficients = per_lane(lambda job: job.algorithm.method)
    return Launch(job, Lanes(np.tile(index, len(tasks)), coefficients, instances), mesh)
