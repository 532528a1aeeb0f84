"""What a method's phases spend."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Cost:
    """The evaluations that a method spends.

    Args:
        initial: in `init`.
        least: in an iteration, at least.
        most: in an iteration, at most; None if that has no fixed bound.
        closing: in `finish`.
        scheduled: whether all runs spend alike, however that changes over the iterations.

    Examples:
        >>> import jaxswarm as js
        >>> js.kit.Cost.fixed(40, 40) == js.kit.Cost(40, 40, 40)
        True
    """

    initial: int
    least: int
    most: int | None
    closing: int = 0
    scheduled: bool = False

    @classmethod
    def fixed(cls, initial: int, per_iteration: int) -> "Cost":
        """For a method that spends the same in every iteration.

        Args:
            initial: in `init`.
            per_iteration: in `step`.

        Returns:
            The `Cost`.
        """
        return cls(initial, per_iteration, per_iteration)
