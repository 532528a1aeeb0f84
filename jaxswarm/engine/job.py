"""A request for runs, checked and packed as one pytree."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxswarm.engine.history import KINDS
from jaxswarm.engine.polish import polish_reserve
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, unknown, whole_number
from jaxswarm.kit.algorithm import Algorithm
from jaxswarm.kit.method import Method
from jaxswarm.numerics.arrays import cast, default_int
from jaxswarm.numerics.random import key_data
from jaxswarm.problem.problem import Problem


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Job:
    """What all runs share. Its structure and shapes select the compiled program."""

    algorithm: Algorithm
    key: Any
    stop: Stop | None
    total_evaluations: Any  # the budget with the polish's share, or None
    milestone: Any  # a value whose first attainment is noted without stopping, or None
    polish: bool = field(metadata={"static": True})
    history: str | None = field(metadata={"static": True})
    history_rows: int = field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        method: Method,
        problem: Problem,
        *,
        key: Any,
        iterations: int | None,
        evaluations: int | None,
        x0: Any = None,
        stop: Stop | None = None,
        polish: bool | None = None,
        history: str | None = None,
        milestone: float | None = None,
    ) -> "Job":
        if stop is not None and not isinstance(stop, Stop):
            raise TypeError(f"stop must be a js.Stop(...), not {stop!r}")
        if history is not None and history not in KINDS:
            raise ValueError(unknown("history", history, KINDS))
        polish = method.default_polish if polish is None else flag("polish", polish)
        polish = polish and bool(problem.encoding.layout.continuous.any())
        if iterations is None and evaluations is None:
            iterations, evaluations = method.default_budget(problem)
        total = None
        if evaluations is not None:
            total = evaluations = whole_number("evaluations", evaluations, 1)
            if polish:
                starts = 1 if x0 is None else len(problem.starts(x0))
                evaluations -= min(polish_reserve(problem, total), max(total - starts, 0))
        algorithm = method.build(problem, iterations, evaluations, x0=x0)
        stop, milestone = jax.tree.map(lambda n: cast(n, problem.dtype), (stop, milestone))
        rows = 0 if history is None else int(algorithm.planned_iterations) + 1
        total_array = None if total is None else cast(total, default_int())
        return cls(algorithm, key_data(key), stop, total_array, milestone, polish, history, rows)

    def with_method(self, method: Method | None) -> "Job":
        if method is None:
            return self
        algorithm = dataclasses.replace(self.algorithm, method=method)
        return dataclasses.replace(self, algorithm=algorithm)

    def identity(self) -> dict[str, Any]:
        """What decides the runs, as JSON."""
        return self.algorithm.identity() | {
            "key": np.asarray(self.key).tolist(),
            "stop": self.stop and self.stop.describe(),
            "evaluations": None if self.total_evaluations is None else int(self.total_evaluations),
            "polish": self.polish,
            "history": self.history,
        }


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lanes:
    """What differs between the runs of one launch, along the leading axis."""

    index: Any  # with the key, all that a run's random draws depend on
    method: Method | None = None  # coefficients per lane; None to use the job's

    def __len__(self) -> int:
        return len(self.index)

    def pick(self, rows: np.ndarray) -> "Lanes":
        return jax.tree.map(lambda leaf: leaf[rows], self)
