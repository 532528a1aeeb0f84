"""A file that holds runs between two iterations, with what host functions have returned since."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxswarm.core import stored_states
from jaxswarm.engine.job import Job
from jaxswarm.engine.loop import Run
from jaxswarm.runtime.journal import Entries
from jaxswarm.storage import archive, editions
from jaxswarm.storage.names import STATE, named

_BUDGETS = ("iterations", "evaluations")
_JOURNAL = "journal."


def chunk_path(path: str | os.PathLike[str], chunk: int) -> Path:
    return Path(f"{os.fspath(path)}{f'.{chunk}' if chunk else ''}")


@dataclasses.dataclass(frozen=True)
class Stored:
    """A checkpoint as it was read."""

    path: Any
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def read(cls, path: str | os.PathLike[str], kind: str = "checkpoint") -> "Stored":
        return cls(path, *archive.unpack(Path(path).read_bytes(), path, kind))

    @property
    def identity(self) -> dict[str, Any]:
        return self.header["identity"]

    @property
    def sized_for(self) -> Any:
        """The budget that chose the method's sizes, which a larger budget must not change."""
        return self.header["sized_for"]

    @property
    def spent(self) -> tuple[int, int]:
        """The iterations and evaluations of its first run."""
        names = (f"{STATE}.iteration", f"{STATE}.tally.evaluations")
        return tuple(int(self.arrays[name][0]) if name in self.arrays else 0 for name in names)  # type: ignore[return-value]

    @property
    def journal(self) -> Entries | None:
        if f"{_JOURNAL}role" not in self.arrays:
            return None
        return Entries(*(self.arrays[_JOURNAL + name] for name in Entries._fields))

    def grew(self, job: Job) -> bool:
        return any(
            self.identity[name] != now for name, now in zip(_BUDGETS, job.budget, strict=True)
        )

    def batch(self, job: Job, runs: list[int], like: Run, verify: bool = True) -> Run | None:
        """The stored runs, if they are this job's; None if the first population is not complete."""
        wanted = job.resumable_identity() | {"runs": runs}
        for name in _BUDGETS:
            if (old := self.identity[name]) is not None and (wanted[name] or np.inf) > old:
                wanted[name] = old
        algorithm = job.algorithm
        stored_states.refuse_other(self.path, self.identity, wanted)
        if f"{STATE}.iteration" not in self.arrays:
            if verify and (journal := self.journal) is not None:
                paid = journal.pick(journal.role == 0)
                outputs = paid.outputs[
                    :, : algorithm.problem.objective.size * algorithm.problem.on_host
                ]
                scores = paid.x, np.column_stack([paid.score, outputs]), paid.violation
                stored_states.verify_scores(algorithm.problem, self.path, self.identity, *scores)
            return None
        if len(self.arrays[f"{STATE}.iteration"]) != len(like.state.iteration):
            raise ValueError(f"{self.path} was written on another number of devices")
        state = algorithm.restore(self.path, self.identity, self.arrays, STATE, like.state, verify)
        rest = dataclasses.replace(like, state=None, history=None)  # type: ignore[arg-type]
        rest = archive.restore(self.path, self.arrays, "", rest)
        history = archive.restore(self.path, self.arrays, ".history", like.history)
        # As long as another budget needs, and as wide as the method now is.
        history = jax.tree.map(lambda a, b: editions.with_shape(a, b.shape), history, like.history)
        return dataclasses.replace(rest, state=state, history=history)


def write(
    path: str | os.PathLike[str],
    header: dict[str, Any],
    batch: Run | None,
    journal: Entries | None,
    memo: dict[str, np.ndarray],
    kind: str = "checkpoint",
) -> None:
    arrays = named(batch) | memo
    if journal is not None:
        arrays |= {_JOURNAL + name: column for name, column in journal._asdict().items()}
    archive.write_atomically(path, archive.pack(kind, header, arrays))
