"""The contract that a method fulfils."""

from typing import Any, ClassVar, Self

from jaxswarm.kit.algorithm import Algorithm
from jaxswarm.kit.cost import Cost
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.kit.points import Points
from jaxswarm.kit.search import Search
from jaxswarm.kit.settings import Settings
from jaxswarm.kit.status import Status
from jaxswarm.problem.problem import Problem


class Method(Settings):
    """The base class of every method. Declare settings as dataclass fields, and write `step`.

    `init`, `step` and `finish` receive a `Search`, which holds the box, the random draws, the best
    point and the only way to the objective. They pass on the population, as `Points`, and a memory,
    which is any pytree of arrays.
    """

    #: Whether the method can end a run itself, by `search.converge`.
    terminates: ClassVar[bool] = False
    #: Whether it may call `search.differentiate`. A method of the user's own always may.
    uses_gradients: ClassVar[bool] = False
    #: Whether it is for `pareto`. It then evaluates the caller's `x0` itself.
    has_several_objectives: ClassVar[bool] = False
    #: Whether `solve` polishes unless it is told otherwise.
    default_polish: ClassVar[bool] = False

    def init(self, search: Search) -> tuple[Points, Any]:
        """By default, `self.population` uniform points and no memory."""
        return search.populate(self.population), None  # type: ignore[attr-defined]

    def step(self, search: Search, population: Points, memory: Any) -> tuple[Points, Any]:
        raise TypeError(f"{type(self).__name__} must define step(self, search, population, memory)")

    def finish(self, search: Search, population: Points, memory: Any) -> tuple[Points, Any]:
        return population, memory

    def cost(self, problem: Problem) -> Cost:
        """Optional. An exact cost lets an evaluation budget become a fixed number of iterations."""
        return Cost(0, 1, None)

    def default_runs(self, problem: Problem) -> int:
        return 1

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        """The iterations and evaluations per run when the caller gives neither."""
        per_variable = 1_000 if problem.on_host else 10_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def for_run(self, index: Any) -> Self:
        """The method in the run of this number, for one whose runs divide the work."""
        return self

    def unbudgeted(self) -> Self:
        """The method as it runs when the caller gives no budget, so that the default is a cap."""
        return self

    def evidence(self, memory: Any) -> Any:
        """For a method that ends on evidence: how many searches found its best, and of how many."""
        return None

    def ending(self, memory: Any) -> Any:
        """The status of a run that the method has ended itself."""
        return Status.CONVERGED if self.evidence(memory) is None else Status.CONFIRMED

    def minima(self, memory: Any) -> Points | None:
        """For a method that keeps them: the distinct places at which its searches have ended."""
        return None

    def front(self, memory: Any) -> Any:
        """For several objectives: positions, their minimised values, and which are feasible."""
        return None

    def prepare(self, problem: Problem) -> Problem:
        """The problem as the method wants to see it."""
        return problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        """A copy in which the defaults that depend on the problem or the budget are filled in."""
        return self

    def needs_for(self, problem: Problem) -> Needs:
        """What the engine should know, to run it quickly."""
        return Needs(max(self.cost(problem).initial, 1))

    def sized_for(self, device: Device) -> Self:
        """The method with the sizes that suit this device, for one that chooses its own."""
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
    ) -> Algorithm:
        """Bind the method to a problem and a budget, which also paces its schedules."""
        return Algorithm.of(self, problem, iterations, evaluations, x0)
