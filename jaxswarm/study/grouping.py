"""Which of a study's tasks share a program, and which share a launch."""

import dataclasses
import math
from typing import Any

import jax

from jaxswarm.engine.hardware.devices import work_per_launch, work_per_program
from jaxswarm.engine.job import Job
from jaxswarm.problem.traced.fingerprint import structure
from jaxswarm.study.tables.conditions import grouped
from jaxswarm.study.task import Task

Tasks = dict[int, Task]
Group = list[int]  # the tasks of one launch

_USUAL_OPERATIONS = 50  # for each coordinate, in a test function
_ITERATIONS_PER_PROGRAM = 20_000  # whose fixed costs are about those of compiling one


def padded(tasks: Tasks) -> Tasks:
    """Tasks that differ in a method's sizes get room for the largest, if the idle work is less than
    that of compiling programs of their own.
    """
    found = dict(tasks)
    able = (number for number, task in tasks.items() if _can_pad(task.job))
    for family in grouped(able, lambda n: _program(_with_room(tasks[n], _sizes(tasks[n], 1)))):
        alike = grouped(family, lambda n: _program(tasks[n]))
        alike.sort(key=lambda group: tuple(_sizes(tasks[group[0]]).values()), reverse=True)
        pools = [alike[0]]
        for group in alike[1:]:
            joined = _sharing(tasks, pools[-1] + group)
            idle = sum(_weighed_work(task) - _weighed_work(found[n]) for n, task in joined.items())
            if idle < work_per_program():
                pools[-1] += group
                found |= joined
            else:
                pools.append(group)
    return found


def launches(tasks: Tasks) -> list[list[Group]]:
    """For each program, its launches. Tasks share one if they differ only in the method's
    coefficients or padded sizes, or in the instance of a suite's function.
    """
    found = []
    for alike in grouped(tasks, lambda n: _program(tasks[n])):
        groups = []
        for group in grouped(alike, lambda n: _budget(tasks[n].job)):
            most = max(int(work_per_launch() // max(work(tasks[group[0]]), 1)), 1)
            groups += _pieces(group, most)
        # Each width of a launch compiles again, so short launches are cut to one width.
        width = math.gcd(*map(len, groups))
        extra = sum((len(g) // width - 1) * _iterations(tasks[g[0]]) for g in groups)
        if extra <= _ITERATIONS_PER_PROGRAM:
            groups = [piece for group in groups for piece in _pieces(group, width)]
        found += grouped(groups, len)
    return found


def work(task: Task) -> int:
    """About how many coordinates the task evaluates."""
    algorithm = task.job.algorithm
    evaluations = algorithm.evaluations or int(algorithm.iterations) * algorithm.cost.least
    return task.runs * int(evaluations) * algorithm.problem.dim


def _weighed_work(task: Task) -> float:
    problem = task.job.algorithm.problem
    operations = sum(code.length * code.largest_array for code in problem.codes)
    return work(task) * max(operations / (_USUAL_OPERATIONS * problem.dim), 1)


def _can_pad(job: Job) -> bool:
    """The sizes must not pace the budget or a stopping rule, and the objective's cost must show.
    A padded population has no seat for a starting point.
    """
    algorithm, problem = job.algorithm, job.algorithm.problem
    if not algorithm.method.paddable or algorithm.starts is not None:
        return False
    is_paced = algorithm.evaluations is not None or (job.stop and job.stop._reads_population)
    is_opaque = problem.has_visible_calls or algorithm.method.has_foreign_code()
    return problem.is_straight and not (is_paced or is_opaque)


def _sizes(task: Task, value: int | None = None) -> dict[str, int]:
    return {name: value or getattr(task.method, name) for name in task.method.paddable}


def _with_room(task: Task, room: dict[str, int]) -> Task:
    method = task.job.algorithm.method.padded(room)
    return dataclasses.replace(task, padded=task.job.with_algorithm(method=method))


def _sharing(tasks: Tasks, pool: Group) -> Tasks:
    sizes = [_sizes(tasks[number]) for number in pool]
    room = {name: max(own[name] for own in sizes) for name in sizes[0]}
    return {number: _with_room(tasks[number], room) for number in pool}


def _program(task: Task) -> Any:
    benchmark, origin = task.benchmark, task.benchmark.origin
    problem = (
        (id(benchmark), task.tolerance) if origin is None else (origin.function, benchmark.dim)
    )
    return problem, task.runs, task.first_run, jax.tree.structure(task.job)


def _budget(job: Job) -> Any:
    shared = jax.tree.leaves((job.key, job.stop, job.total_evaluations))
    return structure([*shared, job.algorithm.iterations, job.algorithm.evaluations])


def _iterations(task: Task) -> int:
    return int(task.job.algorithm.planned_iterations)


def _pieces(group: Group, length: int) -> list[Group]:
    return [group[start : start + length] for start in range(0, len(group), length)]
