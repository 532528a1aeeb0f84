"""Describing a study, and running it."""

import contextlib
import copy
import dataclasses
import functools
import itertools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxswarm.core.method import Method
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, unknown, whole_number
from jaxswarm.inputs.keywords import naming_keywords
from jaxswarm.inputs.spelling import assignments, spell
from jaxswarm.problem.traced.fingerprint import structure
from jaxswarm.runtime.progress import bar
from jaxswarm.solver.registry import as_method, name_of
from jaxswarm.storage.hosts import on_first_process
from jaxswarm.study import runner
from jaxswarm.study.cell import Cell
from jaxswarm.study.matching import CellPlan, match
from jaxswarm.study.store import Store
from jaxswarm.study.tables.conditions import grouped
from jaxswarm.study.tables.table import Table
from jaxswarm.study.task import Task
from jaxswarm.suite import Benchmark
from jaxswarm.suite.catalogue import looked_up


class Study:
    """An experiment: many runs of each method and setting on each problem.

    A *cell* is the runs of one method with one setting on one problem. `a + b` holds the cells of
    both studies.

    Args:
        methods: names or instances, or a dict from your labels to them.
        problems: names in `js.suite`, a whole suite such as "bbob", or `js.suite.Benchmark`s.
        settings: values to try, by the setting's name, on each method that has it.
        dim: one number of variables or several, for the problems that are given by name.
        instances: how many of each BBOB function, or which.
        runs: per cell: 100, or 1 for an instance of a BBOB function. A cell holds what `solve`
            gives for the same `key` and `runs`.
        iterations: per run.
        evaluations: per run. With no budget, all methods get the same evaluations.
        evaluations_per_variable: in place of `evaluations`, for problems of several sizes.
        tolerance: the Δf that counts as reaching the target.
        centre_bias: also run each problem shifted, for `Table.centre_bias`.
        history: True keeps the best and mean value of each iteration, for plots.
        key: as in `solve`.
        stop: as in `solve`.
        polish: as in `solve`.

    Raises:
        ValueError: if a name or a setting is unknown.

    Examples:
        >>> import jaxswarm as js
        >>> study = js.Study(["pso", "de"], ["himmelblau"], runs=10, evaluations=5000)
        >>> table = study.run(progress=False)
        >>> [row["method"] for row in table.rows]
        ['pso', 'de']
    """

    @naming_keywords
    def __init__(
        self,
        methods: Any,
        problems: Any,
        *,
        settings: Mapping[str, Any] | None = None,
        runs: int | None = None,
        iterations: int | None = None,
        evaluations: int | None = None,
        key: Any = 0,
        tolerance: float = 1e-4,
        centre_bias: bool = False,
        history: bool = False,
        stop: Stop | None = None,
        polish: bool | None = None,
        dim: int | Iterable[int] | None = None,
        instances: int | Iterable[int] = 15,
        evaluations_per_variable: int | None = None,
    ) -> None:
        runs = None if runs is None else whole_number("runs", runs, 1)
        if not (isinstance(tolerance, int | float) and 0 <= tolerance < np.inf):
            raise ValueError(f"tolerance must be a number, 0 or more, not {tolerance!r}")
        if isinstance(stop, Stop) and stop.seconds is not None:
            raise ValueError(
                "a study cannot have Stop(seconds=...): its table could not be repeated"
            )
        if (each := evaluations_per_variable) is not None:
            if evaluations is not None:
                raise ValueError("give the evaluations in all or per variable, not both")
            each = whole_number("evaluations_per_variable", each, 1)
        history = (
            history == "best" if history in ("best", None) else flag("a study's history", history)
        )
        options = {"key": key, "iterations": iterations}
        options |= {"stop": stop, "polish": polish, "history": "best" if history else None}
        contenders = _numbered(_vary(_labelled(methods), settings or {}))
        self._tasks = [
            Task(
                label,
                varied,
                method,
                benchmark,
                runs or _default_runs(benchmark),
                tolerance,
                options | {"evaluations": evaluations if each is None else each * benchmark.dim},
            )
            for benchmark in _benchmarks(_looked_up(problems, dim, instances), centre_bias)
            for label, varied, method in contenders
        ]
        self._tasks = _distinct(self._tasks)
        if not self._tasks:
            raise ValueError(
                "a study needs at least one method, one problem and one of each setting"
            )

    def __add__(self, other: "Study") -> "Study":
        joined = copy.copy(self)
        joined._tasks = _distinct(self._tasks + other._tasks)
        return joined

    def __len__(self) -> int:
        return len(self._tasks)

    def run(
        self, out: str | os.PathLike[str] | None = None, *, mesh: Any = "all", progress: bool = True
    ) -> Table:
        """Compute the cells.

        Args:
            out: a directory that stores each cell. Only what it lacks is computed.
            mesh: the devices that share the runs; by default all of all processes.
            progress: whether to report on standard error.

        Returns:
            The `Table`.

        Raises:
            ValueError: if the directory holds a different study under the same names.
            BlockingIOError: if another process is writing to it.
        """
        # Fresh copies trace again, in case the precision or an objective's data has changed.
        traced: dict[Any, Any] = {}
        tasks = [dataclasses.replace(task, problems=traced) for task in self._tasks]
        for task in tasks:
            _ = task.job  # every mistake is raised before any work
        store = None if out is None else Store(out)
        with contextlib.ExitStack() as held:
            files, plans = (
                list(range(len(tasks))),
                {i: CellPlan(t, None) for i, t in enumerate(tasks)},
            )
            if store is not None:
                files, plans = _resume(store, tasks, held)
            cells: dict[int, Any] = {n: plan.kept for n, plan in plans.items() if plan.is_done}
            missing = {
                number: task if kept is None else dataclasses.replace(task, first_run=len(kept.fun))
                for number, (task, kept, _) in plans.items()
                if number not in cells
            }
            hidden = not progress or jax.process_index() != 0
            shown = bar(total=len(plans), initial=len(cells), unit="cells", disable=hidden)
            held.enter_context(shown)

            def keep(number: int, cell: Cell) -> None:
                task, kept, _ = plans[number]
                cells[number] = cell if kept is None else kept._joined(cell)
                if store is not None:
                    on_first_process(
                        functools.partial(store.write, number, cells[number], task.final_identity())
                    )
                shown.update()

            if missing:
                runner.compute(missing, mesh, keep, shown.set_postfix_str)
        return Table(
            [
                cells[number]._part(task.runs, task.options["history"] is not None)
                for number, task in zip(files, tasks, strict=True)
            ]
        )


def _resume(
    store: Store, tasks: list[Task], held: contextlib.ExitStack
) -> tuple[list[int], dict[int, CellPlan]]:
    def open_store() -> dict[int, bytes]:
        held.enter_context(store.locked())
        return store.sound_files()

    stored = {n: Cell._unpack(file, "a cell") for n, file in on_first_process(open_store).items()}
    files, plans = match(tasks, stored, store.directory)
    listed = {number: plans[number].task.identity for number in files}
    listed |= {number: identity for number, (_, identity) in stored.items() if number not in listed}
    on_first_process(lambda: store.begin(listed, stored))
    for number in (number for number, plan in plans.items() if plan.is_superseded):
        on_first_process(functools.partial(store.keep_copy, number))
    return files, plans


def _several(items: Any) -> list[Any]:
    return list(items) if isinstance(items, Iterable) and not isinstance(items, str) else [items]


def _labelled(methods: Any) -> list[tuple[str, Method]]:
    if isinstance(methods, Mapping):
        return [(str(label), as_method(method)) for label, method in methods.items()]
    return [(_label(method), method) for method in map(as_method, _several(methods))]


def _label(method: Method) -> str:
    """The method's name, with the settings that are not its defaults."""
    try:
        defaults = type(method)().describe()
    except TypeError:  # a user's method may have settings without defaults
        defaults = {}
    changed = {k: getattr(method, k) for k, v in method.describe().items() if defaults.get(k) != v}
    return name_of(method) + (f"({assignments(_spelt(changed))})" if changed else "")


def _spelt(settings: dict[str, Any]) -> dict[str, str]:
    return {k: _label(v) if isinstance(v, Method) else spell(v) for k, v in settings.items()}


def _vary(
    methods: list[tuple[str, Method]], settings: Mapping[str, Any]
) -> list[tuple[str, dict[str, str], Method]]:
    known = dict.fromkeys(name for _, method in methods for name in method.describe())
    for name in settings:
        if name not in known:
            raise ValueError(unknown("setting", name, known))
    varied = []
    for label, method in methods:
        own = {name: _several(v) for name, v in settings.items() if name in method._traced}
        for values in itertools.product(*own.values()):
            chosen = dict(zip(own, values, strict=True))
            varied.append((label, _spelt(chosen), dataclasses.replace(method, **chosen)))  # type: ignore[type-var]
    return varied


def _numbered(
    contenders: list[tuple[str, dict[str, str], Method]],
) -> list[tuple[str, dict[str, str], Method]]:
    """Methods that differ only in code, such as an optimizer or a schedule, are spelt alike."""
    seen: dict[Any, list[Any]] = {}
    found = []
    for label, varied, method in contenders:
        namesakes = seen.setdefault((label, assignments(varied)), [])
        if (own := _content(method)) not in namesakes:
            namesakes.append(own)
        place = namesakes.index(own)
        found.append((f"{label} #{place + 1}" if place else label, varied, method))
    return found


def _content(tree: Any) -> Any:
    return structure(jax.tree.flatten(tree))


def _distinct(tasks: list[Task]) -> list[Task]:
    """A cell that is asked for twice is computed once, with all that either asks of it."""

    def cell(task: Task) -> Any:
        benchmark = task.benchmark
        parts = [getattr(benchmark, field.name) for field in dataclasses.fields(benchmark)]
        problem = (benchmark.name, benchmark.dim) if benchmark.origin else _content(parts)
        search = task.method, task.options | {"history": None}
        return task.label, assignments(task.varied), task.tolerance, problem, _content(search)

    return [
        dataclasses.replace(
            max(same, key=lambda task: task.options["history"] is not None),
            runs=max(task.runs for task in same),
        )
        for same in grouped(tasks, cell)
    ]


def _default_runs(benchmark: Benchmark) -> int:
    return 1 if benchmark.origin is not None and benchmark.origin.suite == "bbob" else 100


def _looked_up(problems: Any, dims: Any, instances: Any) -> list[Any]:
    found: list[Any] = []
    for problem in _several(problems):
        named = isinstance(problem, str)
        found += looked_up(problem, _several(dims), instances) if named else _several(problem)
    return found


def _benchmarks(problems: Any, centre_bias: bool) -> list[Benchmark]:
    benchmarks = []
    for benchmark in problems:
        if not isinstance(benchmark, Benchmark):
            raise TypeError(f"a problem must be a name or a js.suite.Benchmark, not {benchmark!r}")
        benchmarks.append(benchmark)
        if centre_bias:
            if benchmark.minimum is None or benchmark.is_shifted:
                raise ValueError(f"centre_bias needs {benchmark.name} unshifted, with its minimum")
            benchmarks.append(benchmark.shifted())
    return benchmarks
