"""Describing a study, and running it."""

import contextlib
import copy
import dataclasses
import itertools
import os
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import unknown, whole_number
from jaxswarm.inputs.spelling import assignments, spell
from jaxswarm.kit.method import Method
from jaxswarm.methods import as_method, name_of
from jaxswarm.study import runner
from jaxswarm.study.cell import Cell, Task
from jaxswarm.study.hosts import on_first_process
from jaxswarm.study.store import Store
from jaxswarm.study.table import Table
from jaxswarm.suite import Benchmark, get


class Study:
    """Methods x settings x problems x runs. Studies add: `a + b` holds the cells of both.

    Args:
        methods: names or instances, or a dict from your labels to them.
        problems: names in `js.suite`, or `js.suite.Benchmark`s.
        settings: values to try, by the setting's name, on each method that has it.
        runs: per cell. A cell holds what `solve` gives for the same `key` and `runs`.
        iterations, evaluations: per run. With neither, all methods get the same evaluations.
        tolerance: the Δf that counts as reaching the target.
        centre_bias: also run each problem shifted, for `Table.centre_bias`.
        history: True keeps the best and mean value of each iteration, for plots.
        key, stop, polish: as in `solve`.

    >>> table = Study(["pso", "de"], ["himmelblau"], runs=10, evaluations=5000).run(progress=False)
    >>> [row["method"] for row in table.rows]
    ['pso', 'de']
    """

    def __init__(
        self,
        methods: Any,
        problems: Any,
        *,
        settings: Mapping[str, Any] | None = None,
        runs: int = 100,
        iterations: int | None = None,
        evaluations: int | None = None,
        key: Any = 0,
        tolerance: float = 1e-4,
        centre_bias: bool = False,
        history: bool = False,
        stop: Stop | None = None,
        polish: bool | None = None,
    ) -> None:
        runs = whole_number("runs", runs, 1)
        if not (isinstance(tolerance, int | float) and 0 <= tolerance < np.inf):
            raise ValueError(f"tolerance must be a number, 0 or more, not {tolerance!r}")
        options = {"key": key, "iterations": iterations, "evaluations": evaluations}
        options |= {"stop": stop, "polish": polish, "history": "best" if history else None}
        contenders = _vary(_labelled(methods), settings or {})
        self._tasks = [
            Task(label, varied, method, benchmark, runs, tolerance, options)
            for benchmark in _benchmarks(problems, centre_bias)
            for label, varied, method in contenders
        ]
        if not self._tasks:
            raise ValueError(
                "a study needs at least one method, one problem and one of each setting"
            )

    def __add__(self, other: "Study") -> "Study":
        joined = copy.copy(self)
        joined._tasks = self._tasks + other._tasks
        return joined

    def __len__(self) -> int:
        return len(self._tasks)

    def run(
        self, out: str | os.PathLike[str] | None = None, *, mesh: Any = "all", progress: bool = True
    ) -> Table:
        """Compute the table. With `out`, store each cell there and compute only what is missing.

        The runs are shared over the devices of `mesh`, by default all of all processes. Progress
        goes to standard error.
        """
        from tqdm.auto import tqdm

        # Fresh copies trace again, in case the precision or an objective's data has changed.
        tasks = dict(enumerate(map(dataclasses.replace, self._tasks)))
        for task in tasks.values():
            _ = task.job  # every mistake is raised before any work
        store = None if out is None else Store(out)
        with contextlib.ExitStack() as held:
            cells = {} if store is None else _resume(store, tasks, held)
            missing = {index: task for index, task in tasks.items() if index not in cells}
            hidden = not progress or jax.process_index() != 0
            bar = tqdm(total=len(tasks), initial=len(cells), unit="cell", disable=hidden)
            held.enter_context(bar)
            for index, cell in runner.compute(missing, mesh):
                cells[index] = cell
                if store is not None:
                    on_first_process(lambda i=index: store.write(i, cells[i], tasks[i].identity))  # type: ignore[misc]
                bar.update()
        return Table([cells[index] for index in tasks])


def _resume(store: Store, tasks: dict[int, Task], held: contextlib.ExitStack) -> dict[int, Cell]:
    identities = [task.identity for task in tasks.values()]

    def open_store() -> dict[int, bytes]:
        held.enter_context(store.locked())
        return store.resume(identities)

    stored = on_first_process(open_store)
    return {index: Cell._unpack(content, "a cell")[0] for index, content in stored.items()}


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
    known = dict.fromkeys(name for _, method in methods for name in method._traced)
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


def _benchmarks(problems: Any, centre_bias: bool) -> list[Benchmark]:
    benchmarks = []
    for problem in _several(problems):
        benchmark = get(problem) if isinstance(problem, str) else problem
        if not isinstance(benchmark, Benchmark):
            raise TypeError(f"a problem must be a name or a js.suite.Benchmark, not {problem!r}")
        benchmarks.append(benchmark)
        if centre_bias:
            if benchmark.minimum is None or benchmark.is_shifted:
                raise ValueError(f"centre_bias needs {benchmark.name} unshifted, with its minimum")
            benchmarks.append(benchmark.shifted())
    return benchmarks
