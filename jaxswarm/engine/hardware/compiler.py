"""All that jaxswarm knows of XLA's habits, and of how each method meets them."""

import dataclasses
import math
from typing import Any

import jax.numpy as jnp

from jaxswarm.engine import jax_0_10
from jaxswarm.engine.hardware.devices import by_platform, platform
from jaxswarm.engine.jax_0_10.lapack import in_small_batches
from jaxswarm.engine.jax_0_10.options import cpu_options
from jaxswarm.engine.jax_0_10.rows import on_long_rows
from jaxswarm.engine.jax_0_10.trigonometry import vectorized
from jaxswarm.engine.job import Job
from jaxswarm.kit.method import Method
from jaxswarm.methods.local.bfgs import BFGS
from jaxswarm.methods.local.multistart import Multistart
from jaxswarm.methods.portfolio.auto import Auto
from jaxswarm.methods.portfolio.plan import Device, least_look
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
_LONG_CODE = 1500  # operations; such an objective takes seconds to compile
_WIDEST_APART = 1024  # points; a wider search spends its time running
_WORTH_NARROWING = 10_000  # numbers that a narrower step must save, to repay its compiling


def _thrifty_or_steady(thrifty: Any, steady: Any) -> Any:
    """An accelerator waits for the host at each branch or loop that depends on the data."""
    dtype = jnp.result_type(thrifty)
    return by_platform(lambda: jnp.asarray(thrifty, dtype), lambda: jnp.asarray(steady, dtype))()


def _widths(capacity: int, numbers: int) -> list[int]:
    widths = [capacity]
    while len(widths) < 3 and widths[-1] >= 12 and widths[-1] * numbers * 2 > 3 * _WORTH_NARROWING:
        widths.append(widths[-1] * 2 // 5 + 1)
    return widths


tuning.thrifty_or_steady, tuning.widths = _thrifty_or_steady, _widths
tuning.longest_reduction = _LONGEST_FUSED - 2
if jax_0_10.is_in_use():
    tuning.rewrite_objective, tuning.factorize = vectorized, in_small_batches
    tuning.elementwise = on_long_rows


def runs_diverge(method: Method) -> bool:
    """Whether its runs take such different paths that a CPU is faster doing each on its own."""
    return isinstance(method, Auto)


def block(method: Method, problem: Problem, platform: str) -> int:
    """How many iterations to make before asking whether to go on. On an accelerator the loop waits
    for the host at each such question. An iteration of `auto` is many rounds already.
    """
    return 1 if platform == "cpu" or problem.has_visible_calls or runs_diverge(method) else _BLOCK


def compiles_apart(method: Method, problem: Problem, runs: int) -> bool:
    """On a CPU: whether compiling the objective once, apart from the search, saves more than the
    calls from Python cost.
    """
    if runs_diverge(method):
        return runs <= 4 and not problem.encoding.layout.permutation
    length = sum(f.code.length for f in problem.functions if isinstance(f, TracedFunction))
    narrow = objective_widths(method, problem, runs)[0] <= _WIDEST_APART
    return length >= _LONG_CODE and narrow and not problem.has_visible_calls


def objective_widths(method: Method, problem: Problem, runs: int) -> tuple[int, int]:
    """The points in one call of an objective that is compiled apart, and the most that are too few
    to fill such a call up with repeats, as where members move one at a time.
    """
    if isinstance(method, Auto):
        return method.plan(problem).width, 0
    width = runs * max(method.cost(problem).initial, 1)
    return width, width // 8


def likely_sample(method: Method, problem: Problem) -> int:
    """The size of the plain sample that `auto` takes before it stops, or 0."""
    return least_look(problem) if isinstance(method, Auto) and method._looks_apart(problem) else 0


def sample_width(problem: Problem) -> int:
    """The points in one call for a request of thousands, if that is worth a program of its own."""
    codes = [f.code for f in problem.functions if isinstance(f, TracedFunction)]
    light = all(code.length < _LONG_CODE and code.largest_array <= 1024 for code in codes)
    return 1024 if light else 0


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


def options_for_little_work(problem: Problem) -> dict[str, Any] | None:
    """For a phase that runs once, or an objective that is compiled alone."""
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
