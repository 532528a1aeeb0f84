"""The launches of a study. Each method is compiled once and each function once, and Python passes
the points between them.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.engine.job import Job, PerRun
from jaxswarm.inputs.capacity import SURELY_FITS, too_large
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.runtime import plans
from jaxswarm.runtime.functions import Function, Functions, Share
from jaxswarm.runtime.hardware import devices, memory
from jaxswarm.runtime.launch import Launch
from jaxswarm.runtime.programs import program_for
from jaxswarm.runtime.segments import Runner
from jaxswarm.study import grouping
from jaxswarm.study.tables.conditions import grouped
from jaxswarm.study.task import Task


class Part(NamedTuple):
    """Consecutive runs of one task."""

    number: int
    first: int
    runs: int


class Alone:
    """Runs of one cell, as a `solve` makes them."""

    def __init__(self, task: Task, part: Part) -> None:
        self.parts, self.job = [part], task.job
        self._launch: Launch | None = None

    def prepare(self) -> None:
        index = self.parts[0].first + np.arange(self.parts[0].runs, dtype=np.int32)
        self._launch = self._launch or Launch(self.job, PerRun(index), None)

    def run(self, check: Callable[[], Any]) -> Any:
        """The runs, and when each has reached its target."""
        self.prepare()
        assert self._launch is not None
        (result, reached), self._launch = self._launch.run(check), None
        return jax.device_get((result.runs, reached))


class Together:
    """So many runs of any cells that share a method's program. Spare runs evaluate nothing."""

    def __init__(
        self,
        jobs: dict[int, Job],
        parts: list[Part],
        width: int,
        functions: dict[int, tuple[Function, int]],
    ) -> None:
        self.parts, self.job, self._jobs, self._width = parts, jobs[parts[0].number], jobs, width
        self._functions = functions

    def _runner(self) -> tuple[Runner, Any, Functions]:
        counts = [part.runs for part in self.parts]
        index = np.concatenate([part.first + np.arange(part.runs) for part in self.parts])
        rows = np.minimum(np.arange(self._width), len(index) - 1)
        cells = np.repeat(np.arange(len(counts)), counts)[rows]
        own = (self._jobs[part.number].own for part in self.parts)
        per_run = PerRun(
            index[rows].astype(np.int32), jax.tree.map(lambda *a: np.stack(a)[cells], *own)
        )
        shares, first = [], 0
        for same in grouped(self.parts, lambda part: self._functions[part.number][0]):
            instances = np.repeat(
                [self._functions[p.number][1] for p in same], [p.runs for p in same]
            )
            shares.append(Share(self._functions[same[0].number][0], first, instances))
            first += len(instances)
        block = plans.block(self.job.needs, False, devices.platform())
        program, inputs = program_for(self.job, per_run, None, plans.Mode.STEPWISE, block)
        program.start_compiling(inputs)
        functions = Functions(shares, self._width)
        return (
            Runner(program, self.job, inputs, [0, self._width, self._width], functions),
            program,
            functions,
        )

    def bytes_needed(self) -> int:
        with jax.enable_x64(self.job.x64):
            return self._runner()[1].wait()[0]

    def prepare(self) -> None:
        with jax.enable_x64(self.job.x64):
            _, program, functions = self._runner()
            program.prepare()
            functions.prepare(self.job.algorithm.problem, program.first_requests())

    @memory.as_memory_error()
    def run(self, check: Callable[[], Any]) -> Any:
        with jax.enable_x64(self.job.x64):
            runner = self._runner()[0]
            for _ in runner.steps(lambda _: bool(check())):
                raise AssertionError("only a host function asks")
            assert runner.finished is not None
            return jax.device_get(runner.finished)


Batch = Alone | Together


def batches(tasks: dict[int, Task], places: int, workers: int) -> Iterator[Batch]:
    """For so many devices, each of which runs so many batches at once."""
    alone = grouping.running_alone(tasks)
    tasks = grouping.padded({n: task for n, task in tasks.items() if n not in alone})
    # The largest first, so that the last batch leaves the other cores idle for the least time.
    groups = grouping.sharing_a_program(tasks)
    for numbers in sorted(groups, key=lambda group: -tasks[group[0]].job.needs.points):
        functions = _functions({number: tasks[number] for number in numbers})
        jobs = {number: grouping.detached(tasks[number].job) for number in functions}
        width = grouping.runs_together(tasks[numbers[0]].job)
        while True:
            parts = _cut([_missing(number, tasks[number]) for number in functions], width)
            found = [Together(jobs, own, width, functions) for own in parts]
            if (needed := found[0].bytes_needed()) < SURELY_FITS:
                break
            if needed <= (limit := devices.memory_limit(None)) // (workers if width > 1 else 1):
                break
            if width == 1:
                raise too_large("one run", needed, limit, memory.ADVICE)
            width = max(width >> ceil_divide(needed * workers, limit).bit_length() - 1, 1)
        yield from found
    for number, task in alone.items():
        whole = _missing(number, task)
        shares = 1 if task.job.algorithm.problem.has_visible_calls else places
        yield from (Alone(task, part) for (part,) in _cut([whole], ceil_divide(whole.runs, shares)))


def _missing(number: int, task: Task) -> Part:
    return Part(number, task.first_run, task.runs - task.first_run)


def _cut(parts: list[Part], width: int) -> list[list[Part]]:
    """Into lists of at most so many runs. A function that is in two of them needs more calls."""
    found: list[list[Part]] = []
    room = 0
    for number, first, count in parts:
        room *= count <= room or 4 * room > width
        while count:
            if room == 0:
                found, room = [*found, []], width
            taken = min(count, room)
            found[-1].append(Part(number, first, taken))
            first, count, room = first + taken, count - taken, room - taken
    return found


def _functions(tasks: dict[int, Task]) -> dict[int, tuple[Function, int]]:
    """Each task's function and its instance of that, with the tasks of one function in a row."""

    def has_instances(number: int) -> bool:
        origin = tasks[number].benchmark.origin
        return origin is not None and origin.suite == "bbob"

    def kind(number: int) -> Any:
        task = tasks[number]
        return (
            jax.tree.structure(task.job.algorithm.problem)
            if has_instances(number)
            else task.benchmark
        )

    found: dict[int, tuple[Function, int]] = {}
    for numbers in grouped(tasks, kind):
        problems = {tasks[n].benchmark: tasks[n].job.algorithm.problem for n in numbers}
        function = Function(list(problems.values()), has_instances(numbers[0]))
        places = {benchmark: place for place, benchmark in enumerate(problems)}
        found |= {number: (function, places[tasks[number].benchmark]) for number in numbers}
    return found
