"""All that jaxswarm knows of XLA's habits, and of how each method meets them."""

import dataclasses
import math
from typing import Any

from jaxswarm.engine import jax_0_10
from jaxswarm.engine.hardware.devices import platform
from jaxswarm.engine.jax_0_10.options import cpu_options
from jaxswarm.engine.jax_0_10.trigonometry import vectorized
from jaxswarm.engine.job import Job
from jaxswarm.kit.method import Method
from jaxswarm.methods.local.bfgs import BFGS
from jaxswarm.methods.local.multistart import Multistart
from jaxswarm.methods.portfolio.auto import Auto
from jaxswarm.methods.portfolio.plan import Device
from jaxswarm.methods.swarms.perch import PSS
from jaxswarm.numerics.tuning import tuning
from jaxswarm.problem.code import TracedFunction
from jaxswarm.problem.problem import Problem

# On a CPU, XLA fuses a reduction of up to this many items with what it reduces. Before a longer
# one it writes out the whole input.
_LONGEST_FUSED = 32
# Up to so many variables a step is many small kernels, and compiling outlasts running.
_SMALL_KERNELS_UP_TO = {Auto: math.inf, BFGS: 200, Multistart: 200, PSS: 3}
_SMALL_ARRAY = 2**15
_BLOCK = 25

tuning.longest_reduction = _LONGEST_FUSED - 2
if jax_0_10.is_in_use():
    tuning.rewrite_objective = vectorized


def runs_diverge(method: Method) -> bool:
    """Whether its runs take such different paths that a CPU is faster doing each on its own."""
    return isinstance(method, Auto)


def block(method: Method, problem: Problem, platform: str) -> int:
    """How many iterations to make before asking whether to go on. On an accelerator the loop waits
    for the host at each such question. An iteration of `auto` is many rounds already.
    """
    return 1 if platform == "cpu" or problem.has_visible_calls or runs_diverge(method) else _BLOCK


def compiles_apart(problem: Problem, runs: int) -> bool:
    """For runs that diverge: whether compiling the objective apart from the search saves more than
    the calls from Python cost.
    """
    return runs <= 4 and not problem.encoding.layout.permutation


def compiler_options(method: Method, problem: Problem) -> dict[str, Any] | None:
    limits = [limit for kind, limit in _SMALL_KERNELS_UP_TO.items() if isinstance(method, kind)]
    return _options(problem, problem.dim <= max(limits, default=0))


def stretch_options(problem: Problem, in_loop: bool, largest: int) -> dict[str, Any] | None:
    """For a part of a search that Python calls. Where the call itself is most of the cost,
    unoptimised code compiles in a third of the time.
    """
    options = _options(problem, many_small_kernels=True) or {}
    hot = in_loop and not problem.constrained  # whose loop spends its time in LAPACK
    if platform() == "cpu" and largest <= _SMALL_ARRAY and not hot:
        options["xla_backend_optimization_level"] = 0
    return options or None


def objective_options(problem: Problem) -> dict[str, Any] | None:
    """For an objective that is compiled alone."""
    return _options(problem, many_small_kernels=True)


def _options(problem: Problem, many_small_kernels: bool) -> dict[str, Any] | None:
    if platform() != "cpu" or not jax_0_10.is_in_use():
        return None
    sizes = [f.code.largest_array for f in problem.functions if isinstance(f, TracedFunction)]
    return cpu_options(many_small_kernels, max([problem.dim, *sizes]) <= _LONGEST_FUSED) or None


def planned(job: Job, platform: str, batched: bool, whole: bool = False) -> Job:
    """The job with `auto` as wide as suits the platform.

    An accelerator waits for the host twice in an iteration: to choose a member, and to go on.
    """
    method = job.algorithm.method
    if not isinstance(method, Auto) or job.algorithm.problem.on_host:
        return job
    device = Device(whole=whole) if platform == "cpu" else Device(1024, 2 * _BLOCK, whole, batched)
    algorithm = dataclasses.replace(job.algorithm, method=method._with(_device=device))
    return dataclasses.replace(job, algorithm=algorithm)
