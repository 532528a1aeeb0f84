"""Why a run ended."""

from enum import IntEnum


class Status(IntEnum):
    """Why a run ended.

    Results hold these as integers. Those from 0 up are successes, and failures are negative.

    Examples:
        >>> import jaxswarm as js
        >>> js.Status(2), js.Status(2).message
        (<Status.TARGET: 2>, 'reached the target')
    """

    ITERATIONS = 0
    EVALUATIONS = 1
    TARGET = 2
    STAGNATION = 3
    MOVEMENT = 4
    RADIUS = 5
    SLOPE = 6
    MEMORY = 7
    CONVERGED = 8
    SECONDS = 9
    CALLBACK = 10
    UNFINISHED = 11
    CONFIRMED = 12
    EXHAUSTED = 13
    DOUBTFUL = 14
    INFEASIBLE = -1
    NO_FINITE_VALUE = -2
    UNBOUNDED = -3
    INVALID_BOX = -4
    RAN_OFF = -5

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.ITERATIONS: "used all its iterations",
    Status.EVALUATIONS: "used all its evaluations",
    Status.TARGET: "reached the target",
    Status.STAGNATION: "the best value stopped improving",
    Status.MOVEMENT: "the population stopped moving",
    Status.RADIUS: "the population's radius collapsed",
    Status.SLOPE: "the best value's slope became flat",
    Status.MEMORY: "the method's memory stopped changing",
    Status.CONVERGED: "the method's own stopping test was met",
    Status.SECONDS: "used all its time",
    Status.CALLBACK: "the callback ended it",
    Status.UNFINISHED: "it has not ended; this is the best so far",
    Status.CONFIRMED: "independent searches kept finding this value",
    Status.EXHAUSTED: "every point of the space has been evaluated",
    Status.DOUBTFUL: "independent searches agree, but there is a sign that the answer is wrong",
    Status.RAN_OFF: "failed: x ran off along an infinite bound",
    Status.INFEASIBLE: "failed: no feasible point was found",
    Status.NO_FINITE_VALUE: "failed: every value was NaN or infinite",
    Status.UNBOUNDED: "failed: the objective is unbounded at x",
    Status.INVALID_BOX: "failed: the box's bounds are reversed or not finite",
}
