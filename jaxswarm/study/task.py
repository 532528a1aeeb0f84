"""One cell of a study before it is run."""

import dataclasses
import importlib.metadata
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np

from jaxswarm.doors.call import job_of
from jaxswarm.engine.job import Job, precision_for
from jaxswarm.engine.result import Runs
from jaxswarm.inputs.spelling import assignments
from jaxswarm.kit.method import Method
from jaxswarm.problem.problem import Problem
from jaxswarm.study.cell import Cell
from jaxswarm.suite.benchmark import Benchmark


@dataclass(frozen=True, eq=False)
class Task:
    """What one cell is to compute."""

    label: str
    varied: dict[str, str]
    method: Method
    benchmark: Benchmark
    runs: int
    tolerance: float
    options: dict[str, Any]  # for `job_of`
    stored: dict[str, Any] | None = None  # the search whose precision this one must have
    first_run: int = 0  # those before it are already there
    padded: Job | None = None  # to run in place of its own job, with the same outcome
    problems: dict[Any, Problem] = dataclasses.field(default_factory=dict)  # those traced so far

    @cached_property
    def job(self) -> Job:
        if self.padded is not None:
            return self.padded
        benchmark, milestone = self.benchmark, None
        if benchmark.minimum is not None:
            milestone = benchmark.minimum + self.tolerance * (-1 if benchmark.maximize else 1)
        functions = benchmark.fun, benchmark.inequality, benchmark.equality
        with precision_for(functions, self.stored):
            if (key := (benchmark, jax.enable_x64.value)) not in self.problems:
                self.problems[key] = benchmark.problem()
            return job_of(self.method, self.problems[key], milestone=milestone, **self.options)

    def about(self) -> dict[str, Any]:
        benchmark = self.benchmark
        return {
            "method": self.label,
            "settings": assignments(self.varied),
            "varied": self.varied,
            "function": benchmark.name,
            "dim": benchmark.dim,
            "shifted": benchmark.is_shifted,
            "runs": self.runs,
            "minimum": benchmark.minimum,
            "maximize": benchmark.maximize,
            "tolerance": self.tolerance,
        } | ({} if benchmark.origin is None else {"origin": benchmark.origin._asdict()})

    @cached_property
    def identity(self) -> dict[str, Any]:
        known = self._minimizers()
        return {
            "about": self.about(),
            "search": self.job.identity(),
            "minimizers": None if known is None else known.tolist(),
        }

    def _minimizers(self) -> np.ndarray | None:
        known, layout = self.benchmark.minimizers, self.job.algorithm.problem.encoding.layout
        return None if known is None else layout.flatten(known)

    def outcome(self, runs: Runs, reached: Any, seconds: float, compile_seconds: float) -> "Cell":
        encoding, runs = self.job.algorithm.problem.encoding, jax.tree.map(np.asarray, runs)
        arrays = {
            "x": encoding.layout.flatten(runs.x),
            **{name: getattr(runs, name) for name in Cell.COPIED},
        }
        if (known := self._minimizers()) is not None:
            radius = np.max(np.asarray(encoding.most) - np.asarray(encoding.least)) / 1000
            near = [np.max(np.abs(arrays["x"] - point), axis=1) <= radius for point in known]
            arrays["solved"] = runs.success & np.any(near, axis=0)
        elif reached is not None:
            arrays["solved"] = reached > 0
        if reached is not None:
            arrays["evaluations_to_target"] = reached
        if runs.history is not None:
            for name in ("best", "mean", "evaluations"):
                arrays[f"history_{name}"] = getattr(runs.history, name)
            if runs.history.violation is not None:  # an infeasible value is no progress
                worst = -np.inf if self.benchmark.maximize else np.inf
                arrays["history_best"] = np.where(
                    runs.history.violation > 0, worst, runs.history.best
                ).astype(runs.fun.dtype)
        timing = {"seconds": seconds, "compile_seconds": compile_seconds}
        return Cell(self.about() | timing | _environment(self), **arrays)


def _environment(task: Task) -> dict[str, Any]:
    packages = ("jaxswarm", "jax", "jaxlib", "optax")
    return {
        "precision": task.job.algorithm.problem.dtype.name,
        "device": jax.devices()[0].device_kind,
        "versions": {name: _version(name) for name in packages},
    }


@cache
def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None
