"""One cell of a study: a method on a problem, before and after it is run."""

import dataclasses
import importlib.metadata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.job import Job
from jaxswarm.engine.result import Runs
from jaxswarm.inputs.spelling import assignments
from jaxswarm.kit.method import Method
from jaxswarm.storage import archive
from jaxswarm.suite.benchmark import Benchmark

_KIND = "cell"


@dataclass(frozen=True, eq=False)
class Task:
    """What one cell is to compute."""

    label: str
    varied: dict[str, str]
    method: Method
    benchmark: Benchmark
    runs: int
    tolerance: float
    options: dict[str, Any]  # for `Job.of`

    @cached_property
    def job(self) -> Job:
        benchmark, milestone = self.benchmark, None
        if benchmark.minimum is not None:
            milestone = benchmark.minimum + self.tolerance * (-1 if benchmark.maximize else 1)
        return Job.of(self.method, benchmark.problem(), milestone=milestone, **self.options)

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
        }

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
        encoding = self.job.algorithm.problem.encoding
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
        timing = {"seconds": seconds, "compile_seconds": compile_seconds}
        return Cell(self.about() | timing | _environment(self), **arrays)


def _environment(task: Task) -> dict[str, Any]:
    packages = ("jaxswarm", "jax", "jaxlib", "optax")
    return {
        "precision": task.job.algorithm.problem.dtype.name,
        "device": jax.devices()[0].device_kind,
        "versions": {name: _version(name) for name in packages},
    }


def _version(package: str) -> str | None:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return None


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """The runs of one method on one problem, as NumPy arrays with a row for each run.

    `about` holds the names, the timing, the versions, the precision and the device. `x` is flat.
    `evaluations_to_target` is 0 for a run that never came within the study's tolerance.
    """

    COPIED = ("fun", "violation", "status", "iterations", "evaluations")

    about: dict[str, Any]
    x: np.ndarray
    fun: np.ndarray
    violation: np.ndarray
    status: np.ndarray
    iterations: np.ndarray
    evaluations: np.ndarray
    solved: np.ndarray | None = None
    evaluations_to_target: np.ndarray | None = None
    history_best: np.ndarray | None = None
    history_mean: np.ndarray | None = None
    history_evaluations: np.ndarray | None = None

    def __repr__(self) -> str:
        return f"Cell({self.contender} on {self.problem}, {len(self.fun)} runs)"

    @property
    def contender(self) -> str:
        """The method's label, with the settings that the study varies."""
        return f"{self.about['method']} {self.about['settings']}".strip()

    @property
    def problem(self) -> str:
        shifted = ", shifted" if self.about["shifted"] else ""
        return f"{self.about['function']} ({self.about['dim']}-D{shifted})"

    @property
    def failed(self) -> np.ndarray:
        return self.status < 0

    @property
    def error(self) -> np.ndarray | None:
        """Δf = |f - minimum|, and inf for a failed run; None if the minimum is unknown."""
        if self.about["minimum"] is None:
            return None
        return np.where(self.failed, np.inf, np.abs(self.fun.astype(float) - self.about["minimum"]))

    @property
    def loss(self) -> np.ndarray:
        """What runs are ranked by: lower is better, and a failed run is last."""
        return np.where(self.failed, np.inf, -self.fun if self.about["maximize"] else self.fun)

    def _pack(self, identity: dict[str, Any]) -> bytes:
        arrays = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}
        present = {name: array for name, array in arrays.items() if array is not None}
        header = {"identity": identity, "about": self.about, "arrays": list(present)}
        return archive.pack(_KIND, header, present)

    @classmethod
    def _unpack(cls, content: bytes, name: str) -> tuple["Cell", dict[str, Any]]:
        """The cell and the identity of the task that made it."""
        header, arrays = archive.unpack(content, name, _KIND)
        if list(arrays) != header["arrays"]:
            raise archive.DamagedFileError(f"{name} is damaged: arrays are missing")
        return cls(header["about"], **arrays), header["identity"]
