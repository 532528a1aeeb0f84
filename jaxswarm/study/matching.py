"""Finding what a directory already holds of a study, and refusing what contradicts it."""

import copy
import dataclasses
from typing import Any, NamedTuple

import jax

from jaxswarm.problem.identity import (
    CHANGED,
    check_stored_points,
    differences,
    has_unchecked_method,
)
from jaxswarm.storage import editions
from jaxswarm.study.cell import Cell
from jaxswarm.study.task import Task

Identity = dict[str, Any]
Held = dict[int, tuple[Cell, Identity]]  # by the number of the file


class CellPlan(NamedTuple):
    """What one file is to hold: all that the study asks for, and all that it held before."""

    task: Task
    kept: Cell | None  # the runs that need not be computed again
    is_superseded: bool = False  # whether it holds runs of a method that may have changed

    @property
    def is_done(self) -> bool:
        return self.kept is not None and len(self.kept.fun) == self.task.runs


def match(tasks: list[Task], held: Held, where: Any) -> tuple[list[int], dict[int, CellPlan]]:
    """The file for each task, and the plan for each of these files."""
    by_name: dict[Any, list[int]] = {}
    by_problem: dict[Any, dict[str, int]] = {}
    for number, (_, identity) in held.items():
        if not editions.is_earlier(identity["search"]):  # it stays, beside the new one's
            by_name.setdefault(_name(identity["about"]), []).append(number)
        problem = repr(identity["search"]["problem"])
        by_problem.setdefault(_name(identity["about"])[2:], {})[problem] = number
    files, plans, unmatched = [], {}, []
    for task in tasks:
        rivals = [n for n in by_name.get(_name(task.about()), []) if n not in plans]
        for number in rivals:
            own = _in_precision_of(task, held[number][1])
            if not _differences(held[number][1], own.identity):
                plans[number] = _plan(own, *held[number])
                break
        else:
            number = max([*held, *plans], default=-1) + 1
            plans[number] = CellPlan(task, None)
            unmatched.append((task, rivals))
        files.append(number)
    for task, rivals in unmatched:
        for number in (rival for rival in rivals if rival not in plans):
            _refuse(where, task, _differences(held[number][1], task.identity))
    for task in {id(task.benchmark): task for task in tasks}.values():
        _check_objective(
            task, [held[n] for n in by_problem.get(_name(task.about())[2:], {}).values()], where
        )
    return files, plans


def _check_objective(task: Task, namesakes: list[tuple[Cell, Identity]], where: Any) -> None:
    """Cells under the name of the task's problem must be of that problem."""
    found: list[str] = []
    for cell, identity in namesakes:
        own, stored = _in_precision_of(task, identity), identity["search"]["problem"]
        found = differences({"problem": stored}, own.identity["search"])
        if not found:
            scores = cell.x, cell.fun, cell.violation
            if check_stored_points(own.job.algorithm.problem, stored, where, *scores):
                return
            found = [CHANGED]
    _refuse(where, task, found)


def refuse_namesakes(directories: list[list[Identity]]) -> None:
    """Directories can be combined unless one name stands for different problems in them."""
    seen: dict[Any, list[Identity]] = {}
    for identities in directories:
        for identity in identities:
            earlier = seen.get(name := _name(identity["about"])[2:], [])
            earlier = [e for e in earlier if e["precision"] == identity["search"]["precision"]]
            found = [differences({"problem": e["problem"]}, identity["search"]) for e in earlier]
            if found and all(found):
                raise ValueError(f"the directories differ in {name[0]}: {'; '.join(found[0])}")
        for identity in identities:
            seen.setdefault(_name(identity["about"])[2:], []).append(identity["search"])


def _name(about: dict[str, Any]) -> tuple[Any, ...]:
    return tuple(about[part] for part in ("method", "settings", "function", "dim", "shifted"))


def _in_precision_of(task: Task, stored: Identity) -> Task:
    """Runs that were stored in single precision go on in it, unless JAX is now set to double."""
    may_choose = task.job.algorithm.problem.on_host or not jax.enable_x64.value
    single = stored["search"]["precision"] == "float32" and may_choose and task.job.x64
    return dataclasses.replace(task, stored=stored["search"]) if single else task


def _differences(stored: Identity, wanted: Identity) -> list[str]:
    """A cell can gain runs and a history; nothing else may differ."""
    stored = copy.deepcopy(stored)
    del stored["about"]["runs"], stored["search"]["history"]
    return differences(stored, wanted)


def _plan(task: Task, cell: Cell, identity: Identity) -> CellPlan:
    has_history = cell.history_best is not None
    lacks_history = task.options["history"] is not None and not has_history
    if len(cell.fun) != task.runs or (has_history and task.options["history"] is None):
        options = task.options | ({"history": "best"} if has_history else {})
        task = dataclasses.replace(task, runs=max(task.runs, len(cell.fun)), options=options)
    if has_unchecked_method(identity["search"]):
        return CellPlan(task, None, is_superseded=True)
    return CellPlan(task, None if lacks_history else task.with_successes(cell))


def _refuse(where: Any, task: Task, found: list[str]) -> None:
    if found:
        raise ValueError(
            f"{where} holds a different study: for {task.label} on {task.benchmark.name}, "
            f"{'; '.join(found)}. Nothing was changed; choose another directory, or another "
            "name for what differs."
        )
