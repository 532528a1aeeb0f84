"""What a method's phases spend."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """Evaluations that a method spends: at the start, per iteration, and in its closing phase.

    An iteration takes between `least` and `most`; `most` is None where it has no fixed bound.
    `scheduled` says that all runs spend alike, however that changes over the iterations.
    """

    initial: int
    least: int
    most: int | None
    closing: int = 0
    scheduled: bool = False

    @classmethod
    def fixed(cls, initial: int, per_iteration: int) -> "Cost":
        return cls(initial, per_iteration, per_iteration)
