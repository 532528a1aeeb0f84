"""The options that XLA's CPU compiler gets. They follow the real device, also in a rehearsal."""

from typing import Any

from jaxswarm.engine.hardware.devices import backend
from jaxswarm.numerics import jax_0_10
from jaxswarm.numerics.jax_0_10.options import cpu_options
from jaxswarm.numerics.ranking import LONGEST_FUSED
from jaxswarm.problem.problem import Problem

_SMALL_ARRAY = 2**15


def stretch_options(problem: Problem, in_loop: bool, largest: int) -> dict[str, Any] | None:
    """For a part of a search that Python calls. Where the call itself is most of the cost,
    unoptimised code compiles in a third of the time.
    """
    chosen = options(problem) or {}
    hot = in_loop and not problem.constrained  # whose loop spends its time in LAPACK
    if backend() == "cpu" and largest <= _SMALL_ARRAY and not hot:
        chosen["xla_backend_optimization_level"] = 0
    return chosen or None


def options(problem: Problem, small_kernels: bool = True) -> dict[str, Any] | None:
    """A phase that runs once counts as `small_kernels`, and so does an objective on its own."""
    if backend() != "cpu" or not jax_0_10.is_in_use():
        return None
    return cpu_options(small_kernels, problem.largest_array <= LONGEST_FUSED) or None
