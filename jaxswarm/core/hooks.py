"""What the engine asks of a method beside its steps. Nearly all leave these answers as they are."""

from typing import Any, ClassVar, NamedTuple, Self

from jax import Array

from jaxswarm.core.needs import Device, Needs
from jaxswarm.core.status import Status
from jaxswarm.problem.problem import Problem


class Report(NamedTuple):
    status: Status | Array = Status.CONVERGED  # if the method has ended the run itself
    #: Positions that it keeps, such as local minima, and what is known of them.
    kept: tuple[Array, ...] | None = None
    #: The independent searches that found the best value, and all that have ended.
    evidence: tuple[Array, Array] | None = None
    is_unsure: Array | None = None  # whether that evidence is weak enough for a warning


class Hooks:
    #: Whether a noisy run's answer is its `centre`, which then needs no race against others.
    trusts_centre: ClassVar[bool] = False

    #: The sizes for which it can be `padded`.
    paddable: ClassVar[tuple[str, ...]] = ()

    # Before the search, in this order.

    def suited_to(self, problem: Problem) -> Any:
        """The method that runs in place of this one, for one that chooses."""
        return self

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        """The iterations and evaluations per run when the caller gives neither."""
        per_variable = 1_000 if problem.on_host else 10_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def unbudgeted(self) -> Self:
        """The method as it runs when the caller gives no budget, so that the default is a cap."""
        return self

    def prepare(self, problem: Problem) -> Problem:
        """The problem as the method wants to see it."""
        return problem

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        """A copy in which the defaults that depend on the problem or the budget are filled in."""
        return self

    def default_runs(self, problem: Problem) -> int:
        return 1

    def padded(self, room: dict[str, int]) -> Self:
        """The method with arrays for these larger sizes, and its own sizes as traced numbers, so
        that several share a program. With a budget of iterations it makes the same runs.
        """
        return self

    def sized_for(self, device: Device) -> Self:
        """The method with the sizes that suit this device, for one that chooses its own."""
        return self

    def needs_for(self, problem: Problem) -> Needs:
        """What the engine should know, to run it quickly."""
        return Needs(max(self.cost(problem).initial, 1))  # type: ignore[attr-defined]

    def for_run(self, index: Array) -> Self:
        """The method in the run of this number, for one whose runs divide the work."""
        return self

    # Of its memory.

    def remembered(self, memory: Any) -> Any:
        """The part that `Stop(memory=...)` watches; None if there is none."""
        return None

    def centre(self, search: Any, memory: Any) -> Any:
        """For a method that samples a distribution: the position of its mean."""
        return None

    def report(self, memory: Any) -> Report:
        """What a run hands over beside its best point."""
        return Report()
