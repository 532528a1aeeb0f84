"""Which runs of a study advance together."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.engine.job import Job
from jaxswarm.problem.traced.fingerprint import structure
from jaxswarm.runtime import plans
from jaxswarm.runtime.hardware import devices
from jaxswarm.study.tables.conditions import grouped
from jaxswarm.study.task import Task

Tasks = dict[int, Task]

_POINT_OVERHEAD = 10  # coordinates that cost as much as handling a point at all


class Costs(NamedTuple):
    """What suits a platform. The times are rough, in seconds."""

    runs: int  # that advance together, at most
    coordinates: int  # that those evaluate in an iteration, at most
    per_call: float  # what Python adds to one round of evaluations
    per_coordinate: float  # of a method's work, or of passing the point between programs
    per_program: float  # of compiling


def _costs() -> Costs:
    if devices.platform() == "cpu":
        return Costs(128, 2**17, 1.5e-4, 1.5e-9, 0.6)
    return Costs(2048, 2**22, 1.5e-4, 1e-11, 3)


def runs_together(job: Job) -> int:
    """It depends on the method and the dimension alone, as another width would round otherwise."""
    costs, cost = _costs(), job.algorithm.cost
    if job.needs.diverges and devices.platform() == "cpu":
        return 1
    coordinates = max(cost.least, job.needs.points) * job.algorithm.problem.dim
    most = min(costs.coordinates // coordinates, costs.runs // (16 if job.needs.diverges else 1))
    return 1 << (max(most, 1).bit_length() - 1)


def running_alone(tasks: Tasks) -> Tasks:
    """The cells that are each a `solve`. Padded cells of one function would share that program, so
    they are judged together. Any other is judged alone, so that it does not depend on the rest.
    """
    found: Tasks = {}
    for numbers in grouped(tasks, lambda number: tasks[number].benchmark):
        own = padded({number: tasks[number] for number in numbers})
        keys = {number: _program(task) if task.padded else number for number, task in own.items()}
        for pool in grouped(own, keys.__getitem__):
            if sum(_gain_alone(own[number]) for number in pool) > 1:
                found |= {number: own[number] for number in pool}
    return found


def _gain_alone(task: Task) -> float:
    """The time that a program with the function inside saves, over that of compiling it. It is
    infinite for functions that cannot be compiled apart.
    """
    job, problem, costs = task.job, task.job.algorithm.problem, _costs()
    if problem.has_visible_calls or problem.shares_noise or job.needs.light_rounds:
        return np.inf
    if devices.placements(job) or devices.under_callers_mesh():
        return np.inf
    width, per_point = runs_together(job), costs.per_coordinate * (problem.dim + _POINT_OVERHEAD)
    each = costs.per_call / job.needs.points + width * per_point
    saved = max(task.runs / width, 1) * _evaluations(job) * each
    # A suite's cells come in numbers, which fill the spare runs and share Python's calls.
    is_dear = task.benchmark.origin is not None or problem.is_long or job.needs.diverges
    return saved / (costs.per_program * (8 if is_dear else 1))


def detached(job: Job) -> Job:
    """The job without its functions, as it runs on this platform."""
    device = plans.device(devices.platform(), False)._replace(batched=runs_together(job) > 1)
    return job.on(device).with_algorithm(problem=job.algorithm.problem.detach())


def sharing_a_program(tasks: Tasks) -> list[list[int]]:
    """Tasks that differ only in their functions and in numbers, such as a method's coefficients."""
    return grouped(tasks, lambda number: (_program(tasks[number]), _budget(tasks[number].job)))


def padded(tasks: Tasks) -> Tasks:
    """Tasks that differ in a method's sizes get room for the largest, if the idle work is less than
    that of compiling programs of their own.
    """
    found, costs = dict(tasks), _costs()
    able = (number for number, task in tasks.items() if _can_pad(task.job))
    for family in grouped(able, lambda n: _program(_with_room(tasks[n], _sizes(tasks[n], 1)))):
        alike = grouped(family, lambda n: _program(tasks[n]))
        alike.sort(key=lambda group: tuple(_sizes(tasks[group[0]]).values()), reverse=True)
        pools = [alike[0]]
        for group in alike[1:]:
            joined = _sharing(tasks, pools[-1] + group)
            idle = sum(_work(task) - _work(found[n]) for n, task in joined.items())
            if idle * costs.per_coordinate < costs.per_program:
                pools[-1] += group
                found |= joined
            else:
                pools.append(group)
    return found


def _evaluations(job: Job) -> int:
    algorithm = job.algorithm
    by_iterations = None if algorithm.iterations is None else int(algorithm.iterations)
    by_iterations = by_iterations and by_iterations * max(algorithm.cost.least, job.needs.points)
    return min(int(n) for n in (algorithm.evaluations, by_iterations) if n is not None)


def _work(task: Task) -> int:
    """About how many coordinates the task evaluates."""
    return task.runs * _evaluations(task.job) * task.job.algorithm.problem.dim


def _can_pad(job: Job) -> bool:
    """The sizes must not pace the budget or a stopping rule, and padding must cost no evaluations
    that are long. A padded population has no seat for a starting point.
    """
    algorithm, problem = job.algorithm, job.algorithm.problem
    if not algorithm.method.paddable or algorithm.starts is not None:
        return False
    is_paced = algorithm.evaluations is not None or (job.stop and job.stop._reads_population)
    is_cheap = problem.is_straight and problem.largest_step <= problem.dim**2 + 1024
    return is_cheap and not (is_paced or algorithm.method.has_foreign_code())


def _sizes(task: Task, value: int | None = None) -> dict[str, int]:
    return {name: value or getattr(task.method, name) for name in task.method.paddable}


def _with_room(task: Task, room: dict[str, int]) -> Task:
    method = task.job.algorithm.method.padded(room)
    return dataclasses.replace(task, padded=task.job.with_algorithm(method=method))


def _sharing(tasks: Tasks, pool: list[int]) -> Tasks:
    sizes = [_sizes(tasks[number]) for number in pool]
    room = {name: max(own[name] for own in sizes) for name in sizes[0]}
    return {number: _with_room(tasks[number], room) for number in pool}


def _program(task: Task) -> Any:
    leaves, tree = jax.tree.flatten(detached(task.job))
    return tree, tuple((np.shape(leaf), np.result_type(leaf)) for leaf in leaves)


def _budget(job: Job) -> Any:
    shared = jax.tree.leaves((job.key, job.stop, job.total_evaluations))
    return structure([*shared, job.algorithm.iterations, job.algorithm.evaluations])
