"""The options that XLA's CPU compiler gets. They follow the real device, also in a rehearsal."""

from typing import Any

from jaxswarm.engine.hardware.devices import backend
from jaxswarm.problem.problem import Problem

_SMALL_ARRAY = 2**15


def stretch_options(problem: Problem, in_loop: bool, largest: int) -> dict[str, Any] | None:
    """For a part of a search that Python calls. Where the call itself is most of the cost,
    unoptimised code compiles in a third of the time.
    """
    hot = in_loop and not problem.constrained  # whose loop spends its time in LAPACK
    is_light = backend() == "cpu" and largest <= _SMALL_ARRAY and not hot
    return {"xla_backend_optimization_level": 0} if is_light else None
