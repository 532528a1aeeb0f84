"""Running a study's batches on threads, devices and hosts, and joining them into cells."""

import collections
import pickle
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.inputs.capacity import cores
from jaxswarm.runtime.hardware import devices
from jaxswarm.runtime.hardware.memory import check_size
from jaxswarm.runtime.hardware.threads import compiled_so_far, in_threads, wait_for_compilers
from jaxswarm.storage.hosts import from_each_process
from jaxswarm.study.batches import Alone, Batch, batches
from jaxswarm.study.cell import Cell
from jaxswarm.study.task import Task

Outcome = tuple[Any, float]  # a batch's runs with when each reached its target, and its seconds


def compute(
    tasks: dict[int, Task],
    mesh: Any,
    deliver: Callable[[int, Cell], None],
    note: Callable[[str], None],
) -> None:
    """`deliver` each task's cell as soon as its runs have ended, and `note` what is compiling."""
    everywhere = devices.devices_of(mesh)
    local = [device for device in everywhere if device.process_index == jax.process_index()]
    hosts = sorted({device.process_index for device in everywhere})
    on_cpu = everywhere[0].platform == "cpu"
    threads = cores() if all(devices.suits_threads(task.job) for task in tasks.values()) else 1
    local, workers = (local[:1], threads) if on_cpu else (local, len(local))
    for task in tasks.values():
        check_size(task.job, task.runs - task.first_run, None)
    started, first = time.perf_counter(), compiled_so_far()
    places = len(hosts) if on_cpu else len(everywhere)
    with jax.default_device(local[0] if local else None):
        planned = list(batches(tasks, places, workers if on_cpu else 1))
        for batch in planned[hosts.index(jax.process_index()) :: len(hosts)] if local else ():
            batch.prepare()
            note(f"compiling, {compiled_so_far() - first} programs so far")
    wait_for_compilers()
    note("")
    cells = _Cells(tasks, planned, time.perf_counter() - started, deliver)
    if len(hosts) == 1:
        return _run(planned, local, workers, cells.add)
    for start in range(0, len(planned), step := len(hosts) * 8):
        turn = planned[start : start + step]
        own = [
            b for place, b in enumerate(turn) if hosts[place % len(hosts)] == jax.process_index()
        ]

        def outcomes(turn: list[Batch] = turn, own: list[Batch] = own) -> bytes:
            found: dict[int, Outcome] = {}
            _run(
                own,
                local,
                workers,
                lambda batch, outcome: found.update({turn.index(batch): outcome}),
            )
            return pickle.dumps(found)

        for content in from_each_process(outcomes):
            for place, theirs in pickle.loads(content).items():
                cells.add(turn[place], theirs)


def _run(
    planned: list[Batch], local: list[Any], workers: int, deliver: Callable[[Batch, Outcome], None]
) -> None:
    """A cell that runs alone has every core of a CPU, and calls host functions in this thread."""
    in_turn = [
        batch
        for batch in planned
        if isinstance(batch, Alone) and (len(local) == 1 or batch.job.algorithm.problem.on_host)
    ]
    side_by_side = [batch for batch in planned if batch not in in_turn]
    free, lock = collections.deque(local * workers), threading.Lock()

    def one(batch: Batch, check: Callable[[], None], sharing: int = 1) -> None:
        device, started = free.popleft(), time.perf_counter()
        with jax.default_device(device):
            runs = batch.run(check)
        free.appendleft(device)
        with lock:
            deliver(batch, (runs, (time.perf_counter() - started) / sharing))

    sharing = min(workers, len(side_by_side))
    in_threads(lambda i, check: one(side_by_side[i], check, sharing), len(side_by_side), workers)
    for batch in in_turn:
        one(batch, lambda: None)


class _Cells:
    """Collects the parts of each cell. The time of compiling is shared equally."""

    def __init__(
        self,
        tasks: dict[int, Task],
        planned: list[Batch],
        compiling: float,
        deliver: Callable[[int, Cell], None],
    ) -> None:
        self._tasks, self._deliver, self._compiling = tasks, deliver, compiling / max(len(tasks), 1)
        self._missing = collections.Counter(p.number for batch in planned for p in batch.parts)
        self._parts: dict[int, dict[int, Outcome]] = collections.defaultdict(dict)

    def add(self, batch: Batch, outcome: Outcome) -> None:
        (runs, seconds), row, total = outcome, 0, sum(part.runs for part in batch.parts)
        for number, first, count in batch.parts:
            own = jax.tree.map(lambda a, rows=slice(row, row + count): a[rows], runs)
            self._parts[number][first], row = (own, seconds * count / total), row + count
            self._missing[number] -= 1
            if self._missing[number] == 0:
                parts, times = zip(
                    *(p for _, p in sorted(self._parts.pop(number).items())), strict=True
                )
                whole, reached = jax.tree.map(lambda *rows: np.concatenate(rows), *parts)
                self._deliver(
                    number, self._tasks[number].outcome(whole, reached, sum(times), self._compiling)
                )
