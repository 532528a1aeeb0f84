"""What a method and the engine tell each other about how it is run."""

from typing import NamedTuple


class Needs(NamedTuple):
    """It changes how quickly a method compiles and runs, never what it finds."""

    points: int  # that one run usually evaluates at once
    sample: int = 0  # the points in a request of another size, if one is likely
    #: Whether its runs take such different paths that each is quicker on its own. An iteration of
    #: such a method is many rounds of evaluations.
    diverges: bool = False
    #: Whether a round is so little work that a call from Python would be most of it.
    light_rounds: bool = False


class Device(NamedTuple):
    """What suits the machine, for a method that chooses its own sizes."""

    width: int = 128  # points that are worth evaluating at once
    rounds: int = 10  # of evaluations between two decisions
    batched: bool = False  # whether runs advance in step, and so pay for each other's branches
