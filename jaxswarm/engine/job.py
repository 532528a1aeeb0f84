"""A request for runs, checked and packed as one pytree."""

import contextlib
import dataclasses
from dataclasses import dataclass, field
from typing import Any, Protocol

import jax
import numpy as np

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.method import Method
from jaxswarm.core.needs import Device, Needs
from jaxswarm.engine.history import KINDS
from jaxswarm.engine.noise import noise_reserve
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import unknown, whole_number
from jaxswarm.numerics.arrays import AnyArray, cast, default_int
from jaxswarm.numerics.random import key_data
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.identity import identity as problem_identity
from jaxswarm.problem.problem import Problem


class Refinement(Protocol):
    """A local search that ends each run."""

    def reserve(self, problem: Problem, evaluations: int) -> int: ...

    def __call__(self, search: Any, total: Any, use_all: Any) -> None: ...


@dataclass(frozen=True)
class Aside:
    """A static part of a job that plays no part in its program."""

    value: Any = field(compare=False)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Job:
    """What all runs share. Its structure and shapes select the compiled program."""

    algorithm: Algorithm
    key: Any
    stop: Stop | None
    total_evaluations: AnyArray | None  # the budget with the polish's share, or None
    milestone: AnyArray | None  # a value whose first attainment is noted without stopping, or None
    polish: Refinement | None = field(metadata={"static": True})
    history: str | None = field(metadata={"static": True})
    history_rows: int = field(metadata={"static": True})
    x64: bool = field(metadata={"static": True})  # JAX's setting, under which it must also run
    phases: Any = field(metadata={"static": True})  # `Algorithm.traced_phases`
    sized_for: Aside = field(metadata={"static": True})  # the budget that chose the sizes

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
        polish: Refinement | None = None,
        history: str | None = None,
        milestone: float | None = None,
        sized_for: Any = None,
        y0: Any = None,
        known_phases: dict[Any, Any] | None = None,
    ) -> "Job":
        if stop is not None and not isinstance(stop, Stop):
            raise TypeError(f"stop must be a js.Stop(...), not {stop!r}")
        if isinstance(history, bool | np.bool_):
            history = "best" if history else None
        if history is not None and history not in KINDS:
            raise ValueError(unknown("history", history, KINDS))
        if problem.noisy and (polish or (stop is not None and stop.target is not None)):
            raise ValueError("polish and Stop(target=...) trust single values: not with noisy=True")
        method = method.suited_to(problem)
        polish = polish if problem.encoding.layout.continuous.any() else None
        if iterations is None and evaluations is None:
            iterations, evaluations = method.default_budget(problem)
            method = method.unbudgeted()
        if evaluations is not None:
            evaluations = whole_number("evaluations", evaluations, 1)

        def for_steps(iterations: Any, total: Any) -> tuple[Any, Any]:
            """The budget without what the polish or a noisy run's estimate will need."""
            if total is None or not (polish or problem.noisy):
                return iterations, total
            reserve = (
                polish.reserve(problem, total) if polish else noise_reserve(method, problem, total)
            )
            starts = 1 if x0 is None or y0 is not None else len(problem.starting_at(x0)[1])
            return iterations, total - min(reserve, max(total - starts, 0))

        if not (polish or method.uses_gradients or method.has_foreign_code()):
            problem = problem.of_values()
        budget = for_steps(iterations, evaluations)
        sizing = sized_for and for_steps(*sized_for)
        algorithm = Algorithm.of(method, problem, *budget, x0, sizing, y0)
        stop = stop and stop._on_device()
        stop, milestone = jax.tree.map(lambda n: cast(n, problem.dtype), (stop, milestone))
        job = cls(
            algorithm,
            key_data(key),
            stop,
            None if evaluations is None else cast(evaluations, default_int()),
            milestone,
            polish,
            history,
            0 if history is None else int(algorithm.planned_iterations) + 1,
            jax.enable_x64.value,
            algorithm.traced_phases(known_phases),
            Aside(None),
        )
        return dataclasses.replace(job, sized_for=Aside(sized_for or list(job.budget)))

    @property
    def budget(self) -> tuple[int | None, int | None]:
        """The iterations and evaluations per run."""
        given = self.algorithm.iterations, self.total_evaluations
        return tuple(None if n is None else int(n) for n in given)  # type: ignore[return-value]

    def after(self, iterations: int, evaluations: int) -> "Job":
        """The job for runs that have come so far, perhaps under a smaller budget."""
        algorithm, cost = self.algorithm, self.algorithm.cost
        if evaluations == 0:
            return self
        forfeited = max(algorithm.first_cost + iterations * cost.least - evaluations, 0)
        job = self.with_algorithm(forfeited=cast(forfeited, default_int()))
        rows = self.history_rows and int(job.algorithm.planned_iterations) + 1
        return dataclasses.replace(job, history_rows=rows)

    def having_paid(self, evaluations: int) -> "Job":
        """The job whose first run also counts so many that were made before it."""
        if evaluations == 0:
            return self
        with jax.enable_x64(self.x64):
            prepaid = cast((self.algorithm.prepaid or 0) + evaluations, default_int())
        return self.with_algorithm(prepaid=prepaid)

    @property
    def needs(self) -> Needs:
        needs = self.algorithm.method.needs_for(self.algorithm.problem)
        is_unknown = self.phases is not None and needs.points == 1  # it has declared no cost
        return needs._replace(points=self.phases.points) if is_unknown else needs

    def on(self, device: Device) -> "Job":
        return self.with_algorithm(method=self.algorithm.method.sized_for(device))

    def with_problem(self, **changes: Any) -> "Job":
        return self.with_algorithm(problem=self.algorithm.problem.replace(**changes))

    def with_algorithm(self, **changes: Any) -> "Job":
        return dataclasses.replace(self, algorithm=dataclasses.replace(self.algorithm, **changes))

    @property
    def own(self) -> tuple[Any, ...]:
        """The parts whose numbers may differ between the runs of one launch."""
        return self.algorithm.method, self.algorithm.problem, self.algorithm.starts, self.milestone

    def with_own(self, own: tuple[Any, ...]) -> "Job":
        job = self.with_algorithm(method=own[0], problem=own[1], starts=own[2])
        return dataclasses.replace(job, milestone=own[3])

    def for_run(self, row: "PerRun", runs: int) -> "Job":
        """The job with what one row, of so many `runs`, has of its own."""
        job = self if row.own is None else self.with_own(row.own)
        method = job.algorithm.method.for_run(row.index)
        prepaid = job.algorithm.prepaid
        prepaid = None if prepaid is None else prepaid * (row.index == 0)
        return job.with_algorithm(method=method, runs=runs, prepaid=prepaid)

    def identity(self) -> dict[str, Any]:
        """What decides the runs, as JSON."""
        with jax.enable_x64(self.x64):
            return self.recipe() | {"problem": problem_identity(self.algorithm.problem)}

    def resumable_identity(self) -> dict[str, Any]:
        """For runs that cannot be computed again, and so must be recognised after an upgrade."""
        with jax.enable_x64(self.x64):
            return self.identity() | self.algorithm.method_probe()

    def recipe(self) -> dict[str, Any]:
        """The identity without the problem."""
        with jax.enable_x64(self.x64):
            search = self.algorithm.recipe(self.phases)
        return search | {
            "key": np.asarray(self.key).tolist(),
            "stop": self.stop and self.stop.describe(),
            "evaluations": self.budget[1],
            "polish": bool(self.polish),
            "history": self.history,
        }


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PerRun:
    """What differs between the runs of one launch, along the leading axis."""

    index: Any  # with the key, all that a run's random draws depend on
    own: Any = None  # each run's `Job.own`; None to use the job's

    def __len__(self) -> int:
        return len(self.index)

    def pick(self, rows: np.ndarray) -> "PerRun":
        return jax.tree.map(lambda leaf: leaf[rows], self)


def precision_for(
    functions: Any, stored: dict[str, Any] | None = None, is_eager: bool = True
) -> Any:
    """The context in which to make a job. In an eager call host functions get double precision,
    unless runs that were `stored` in single precision are to go on.
    """
    if not (is_eager and any(isinstance(function, Host) for function in functions)):
        return contextlib.nullcontext()
    return jax.enable_x64(stored is None or stored["precision"] != "float32")
