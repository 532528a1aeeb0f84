"""The options that XLA's CPU compiler gets. They follow the real device, also in a rehearsal."""

from typing import Any

from jaxswarm.problem.problem import Problem
from jaxswarm.runtime.hardware.devices import backend

_SMALL_ARRAY = 2**15
_UNSHARED: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_UNOPTIMIZED = {"xla_backend_optimization_level": 0}


def fragment_options(problem: Problem, in_loop: bool, largest: int) -> dict[str, Any] | None:
    """For a part of a search that Python calls. Where the call itself is most of the cost,
    unoptimised code compiles in a third of the time.
    """
    hot = in_loop and not problem.constrained  # whose loop spends its time in LAPACK
    return _UNOPTIMIZED if backend() == "cpu" and largest <= _SMALL_ARRAY and not hot else None


def once(mesh: Any) -> dict[str, Any] | None:
    """For a program that runs once in a search."""
    return {"xla_backend_optimization_level": 1} if backend(mesh) == "cpu" else None


def busy_options(in_loop: bool, largest: int = 0) -> dict[str, Any] | None:
    """For the parts of a study, of which only what repeats is worth optimising. Each core has runs
    of its own, so sharing a kernel among them would only cost time.
    """
    if backend() != "cpu":
        return None
    # The next level takes longer to compile, and runs no quicker.
    return _UNSHARED | {"xla_backend_optimization_level": int(in_loop)}
