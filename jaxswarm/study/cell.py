"""One cell of a study: the runs of a method on a problem."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxswarm.storage import archive, editions

_KIND = "cell"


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
        """Δf = |f - minimum|, and inf for a failed run; None if the minimum is unknown."""
        if self.about["minimum"] is None:
            return None
        return np.where(self.failed, np.inf, np.abs(self.fun.astype(float) - self.about["minimum"]))

    @property
    def loss(self) -> np.ndarray:
        """What runs are ranked by: lower is better, and a failed run is last."""
        return np.where(self.failed, np.inf, -self.fun if self.about["maximize"] else self.fun)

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
        header = {"identity": identity, "about": self.about, "arrays": list(present)}
        return archive.pack(_KIND, header, present)

    @classmethod
    def _unpack(cls, content: bytes, name: str) -> tuple["Cell", dict[str, Any]]:
        """The cell and the identity of the task that made it."""
        header, arrays = archive.unpack(content, name, _KIND)
        if list(arrays) != header["arrays"]:
            raise archive.DamagedFileError(f"{name} is damaged: arrays are missing")
        about = header["about"]
        about = about | {"method": about["method"] + editions.label(header["identity"]["search"])}
        return cls(about, **arrays), header["identity"]


def contender_of(about: dict[str, Any]) -> str:
    return f"{about['method']} {about['settings']}".strip()
