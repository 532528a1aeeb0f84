"""One cell of a study before it is run."""

import dataclasses
import importlib.metadata
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import jax
import numpy as np

from jaxswarm.core.method import Method
from jaxswarm.engine.job import Job, precision_for
from jaxswarm.engine.result import Runs
from jaxswarm.inputs.spelling import assignments
from jaxswarm.problem.data import USE_X64
from jaxswarm.problem.identity import with_state_left_out
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.traced.widening import in_double
from jaxswarm.solver.call import job_of
from jaxswarm.study.cell import FLOOR, Cell, errors_of, resolution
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
    problems: dict[Any, Any] = dataclasses.field(default_factory=dict)  # those traced so far

    @cached_property
    def job(self) -> Job:
        if self.padded is not None:
            return self.padded
        problem, x64 = self._problem()
        with jax.enable_x64(x64):
            milestone = self._milestone(problem.dtype)
            job = job_of(
                self.method,
                problem,
                milestone=milestone,
                known_phases=self.problems,
                **self.options,
            )
        return job.having_paid(problem.probes)

    def _problem(self) -> tuple[Problem, bool]:
        """And whether it needs JAX's 64 bits. It gets them if single precision would round its
        errors, unless runs that were stored in that precision are to go on.
        """
        benchmark = self.benchmark
        stays = self.stored is not None and self.stored["precision"] == "float32"
        if (key := (benchmark, stays)) in self.problems:
            return self.problems[key]
        functions = benchmark.fun, benchmark.inequality, benchmark.equality
        least = 0 if stays or not benchmark.minimum else resolution(benchmark.minimum)

        def make(space: Any) -> Problem:
            return dataclasses.replace(benchmark, space=space).problem()

        with precision_for(functions, self.stored):
            problem = None if least > min(FLOOR, self.tolerance) else benchmark.problem(True)
            wide = None
            if problem is None or (problem.loss and not stays):
                problem = None  # and with it, JAX's copies of its data
                wide = in_double(make, functions, benchmark.space, benchmark.args)
            problem = wide or problem or benchmark.problem()
            self.problems[key] = problem, bool(wide) or jax.enable_x64.value
        if problem.dtype == np.float32 and least > self.tolerance > 0:
            raise ValueError(
                f"{benchmark.name} is computed in single precision, whose values near its minimum "
                f"are {least:.2g} apart, more than the tolerance. {USE_X64}, with bounds in float64"
            )
        return self.problems[key]

    def _milestone(self, dtype: np.dtype) -> np.ndarray | None:
        """The worst value whose error is within the tolerance."""
        if self.benchmark.minimum is None:
            return None
        minimum, maximize = np.asarray(self.benchmark.minimum, dtype), self.benchmark.maximize
        value = np.asarray(float(minimum) + self.tolerance * (-1 if maximize else 1), dtype)
        is_beyond = errors_of(value, minimum, maximize) > self.tolerance
        return np.nextafter(value, minimum) if is_beyond else value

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

    def final_identity(self) -> dict[str, Any]:
        """Once its runs have shown which data a host function changes."""
        search = self.identity["search"]
        problem = with_state_left_out(search["problem"], self.job.algorithm.problem)
        return self.identity | {"search": search | {"problem": problem}}

    def _minimizers(self) -> np.ndarray | None:
        known, layout = self.benchmark.minimizers, self.job.algorithm.problem.encoding.layout
        return None if known is None else layout.flatten(known)

    def outcome(
        self, runs: Runs, reached: np.ndarray | None, seconds: float, compile_seconds: float
    ) -> "Cell":
        encoding, runs = self.job.algorithm.problem.encoding, jax.tree.map(np.asarray, runs)
        arrays = {
            "x": encoding.layout.flatten(runs.x),
            **{name: getattr(runs, name) for name in Cell.COPIED},
        }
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
        about = self.about() | timing | _environment(self) | {"search": self.job.recipe()}
        return self.with_successes(Cell(about, **arrays))

    def with_successes(self, cell: Cell) -> Cell:
        """A run succeeds near a minimiser or below the minimum; with no minimiser, on target."""
        if (known := self._minimizers()) is None:
            reached = cell.evaluations_to_target
            return dataclasses.replace(cell, solved=None if reached is None else reached > 0)
        encoding = self.job.algorithm.problem.encoding
        sides = encoding.width if encoding.layout.is_around else encoding.most - encoding.least
        away = np.abs(encoding.offset(known[:, None], cell.x[None]))
        solved = np.any(np.max(away, axis=-1) <= np.max(sides) / 1000, axis=0)
        solved |= False if cell.error is None else cell.error < -FLOOR
        return dataclasses.replace(cell, solved=solved & ~cell.failed)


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
