"""One cell of a study: the runs of a method on a problem."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxswarm.storage import archive, editions

FLOOR = 1e-8  # smaller errors are rounding, and say nothing of a method
_KIND = "cell"
_ROUNDINGS = 16  # units in the last place, by which a computed value may be below the minimum


@dataclass(frozen=True, eq=False, repr=False)
class Cell:
    """The runs of one method on one problem, as NumPy arrays with a row for each run.

    `about` holds the names, the search, the timing, the versions and the device. `x` is flat.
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
    minima: np.ndarray | None = None  # of each run, where instances are pooled

    def __repr__(self) -> str:
        return f"Cell({self.contender} on {self.problem}, {len(self.fun)} runs)"

    @property
    def contender(self) -> str:
        """The method's label, with the settings that the study varies."""
        return contender_of(self.about)

    @property
    def problem(self) -> str:
        shifted = ", shifted" if self.about["shifted"] else ""
        return f"{self.about['function']} ({self.about['dim']}-D{shifted})"

    @property
    def failed(self) -> np.ndarray:
        return self.status < 0

    @property
    def error(self) -> np.ndarray | None:
        """Δf, by how much each run is worse than the minimum; None if that is unknown.

        It is negative for a run that beats a best known value, and inf for a failed run.
        """
        if self.about["minimum"] is None:
            return None
        errors = np.where(self.failed, np.inf, self.errors_of(self.fun))
        return np.where(np.abs(errors) < self.about.get("floor", 0), 0, errors)

    def errors_of(self, values: np.ndarray) -> np.ndarray:
        """Δf of values that have a row for each run."""
        minimum = self.about["minimum"] if self.minima is None else self.minima
        return errors_of(values.T, minimum, self.about["maximize"]).T

    @property
    def loss(self) -> np.ndarray:
        """What runs are ranked by: lower is better, and a failed run is last."""
        if (error := self.error) is not None:
            return error
        values = self.fun.astype(float)
        return np.where(self.failed, np.inf, -values if self.about["maximize"] else values)

    @property
    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)[1:]}
        return {name: array for name, array in arrays.items() if array is not None}

    def _part(self, runs: int, history: bool) -> "Cell":
        """The first so many runs."""
        kept = {n: a[:runs] for n, a in self._arrays.items() if history or "history" not in n}
        return Cell(self.about | {"runs": runs}, **kept)

    def _joined(self, later: "Cell") -> "Cell":
        """With the runs that follow its own."""
        both = {n: np.concatenate([a, getattr(later, n)]) for n, a in self._arrays.items()}
        times = {
            name: self.about[name] + later.about[name] for name in ("seconds", "compile_seconds")
        }
        return Cell(later.about | times, **both)

    def _pack(self, identity: dict[str, Any]) -> bytes:
        present = self._arrays
        about = {name: value for name, value in self.about.items() if name != "search"}
        header = {"identity": identity, "about": about, "arrays": list(present)}
        return archive.pack(_KIND, header, present)

    @classmethod
    def _unpack(cls, content: bytes, name: str) -> tuple["Cell", dict[str, Any]]:
        """The cell and the identity of the task that made it."""
        header, arrays = archive.unpack(content, name, _KIND)
        if list(arrays) != header["arrays"]:
            raise archive.DamagedFileError(f"{name} is damaged: arrays are missing")
        about, search = header["about"], header["identity"]["search"]
        about = about | {"method": about["method"] + editions.label(search), "search": search}
        return cls(about, **arrays), header["identity"]


def errors_of(values: np.ndarray, minimum: Any, maximize: bool) -> np.ndarray:
    """The signed distance from the minimum, as the values' own precision holds it."""
    minimum = np.asarray(minimum, values.dtype).astype(float)
    errors = (minimum - values if maximize else values - minimum).astype(float)
    rounding = _ROUNDINGS * np.finfo(values.dtype).eps * np.where(minimum == 0, 1, np.abs(minimum))
    return np.where((errors < 0) & (errors >= -rounding), 0, errors)


def resolution(minimum: float) -> float:
    """The least error that single precision can show beside this minimum."""
    with np.errstate(over="ignore", invalid="ignore"):
        return float(np.nan_to_num(np.spacing(np.float32(abs(minimum))), nan=np.inf))


def contender_of(about: dict[str, Any]) -> str:
    return f"{about['method']} {about['settings']}".strip()
