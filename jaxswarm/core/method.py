"""The contract that a method fulfils."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Self

from jaxswarm.core.points import Points
from jaxswarm.core.problem import Problem
from jaxswarm.core.settings import Settings

if TYPE_CHECKING:
    from jaxswarm.core.algorithm import Algorithm
    from jaxswarm.core.search import Search


@dataclass(frozen=True)
class Cost:
    """Evaluations that a method spends. `most` is None where it has no static bound."""

    initial: int
    least: int  # per iteration
    most: int | None
    closing: int = 0

    @classmethod
    def fixed(cls, initial: int, per_iteration: int) -> "Cost":
        return cls(initial, per_iteration, per_iteration)


class Method(Settings):
    """The base class of every method. Declare settings as dataclass fields, and write `step`.

    `init`, `step` and `finish` receive a `Search`, which holds the box, the random draws, the best
    point and the only way to the objective. They pass on the population, as `Points`, and a memory,
    which is any pytree of arrays.
    """

    #: Whether the method can end a run itself, by `search.converge`.
    terminates: ClassVar[bool] = False
    #: Whether its runs take such different paths that a CPU is faster doing each on its own.
    branches: ClassVar[bool] = False
    #: Up to this many variables a step is many small kernels, and compiling outlasts running.
    sprawls_up_to: ClassVar[float] = 0
    #: Whether `solve` polishes unless it is told otherwise.
    default_polish: ClassVar[bool] = False

    def init(self, search: "Search") -> tuple[Points, Any]:
        """By default, `self.population` uniform points and no memory."""
        return search.populate(self.population), None  # type: ignore[attr-defined]

    def step(self, search: "Search", population: Points, memory: Any) -> tuple[Points, Any]:
        raise TypeError(f"{type(self).__name__} must define step(self, search, population, memory)")

    def finish(self, search: "Search", population: Points, memory: Any) -> tuple[Points, Any]:
        return population, memory

    def cost(self, problem: Problem) -> Cost:
        """Optional. An exact cost lets an evaluation budget become a fixed number of iterations."""
        return Cost(0, 1, None)

    def default_runs(self, problem: Problem) -> int:
        return 1

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        """The iterations and evaluations per run when the caller gives neither."""
        per_variable = 1_000 if problem.bindings else 10_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        """A copy in which the defaults that depend on the problem or the budget are filled in."""
        return self

    def remembered(self, memory: Any) -> Any:
        """The part of the memory that `Stop(memory=...)` watches; None if there is none."""
        return None

    def build(
        self,
        problem: Problem,
        iterations: int | None = None,
        evaluations: int | None = None,
        *,
        x0: Any = None,
    ) -> "Algorithm":
        """Bind the method to a problem and a budget, which also paces its schedules."""
        from jaxswarm.core.algorithm import Algorithm  # it imports this module

        return Algorithm.of(self, problem, iterations, evaluations, x0)
