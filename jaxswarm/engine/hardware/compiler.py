"""The options that XLA's CPU compiler gets. They follow the real device, also in a rehearsal."""

from typing import Any

from jaxswarm.engine.hardware.devices import backend
from jaxswarm.numerics.internals import IS_JAX_0_10
from jaxswarm.problem.problem import Problem

_SMALL_ARRAY = 2**15


def stretch_options(problem: Problem, in_loop: bool, largest: int) -> dict[str, Any] | None:
    """For a part of a search that Python calls. Where the call itself is most of the cost,
    unoptimised code compiles in a third of the time.
    """
    if backend() != "cpu":
        return None
    # This version's older code generator compiles in half the time.
    chosen: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False} if IS_JAX_0_10 else {}
    hot = in_loop and not problem.constrained  # whose loop spends its time in LAPACK
    if largest <= _SMALL_ARRAY and not hot:
        chosen["xla_backend_optimization_level"] = 0
    return chosen or None
