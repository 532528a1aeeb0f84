"""`js.host`: wrapping a function that JAX cannot trace."""

import dataclasses
import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxswarm.inputs.checks import flag, unknown
from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.host.workers import checked

_ERRORS = ("raise", "skip")


@dataclass(frozen=True)
class Host:
    fun: Callable[..., Any]
    batched: bool
    workers: Any = None
    version: str | None = None
    cheap: bool = False
    timeout: float | None = None
    skips: bool = False
    guard: Callable[..., Any] | None = None  # cheap inequalities to test before this one
    batch_size: int | None = None  # the most points in one call, if it is batched

    def __call__(self, x: Any, *args: Any) -> Any:
        if is_traced(x):
            raise TypeError("pass the result of js.host to jaxswarm itself, not inside a function")
        return self.fun(x, *args)


def host(
    fun: Callable[..., Any],
    batched: bool = False,
    *,
    workers: Any = None,
    version: Any = None,
    cheap: bool = False,
    timeout: float | None = None,
    errors: str = "raise",
) -> Host:
    """Wrap an objective or constraint that JAX cannot trace: plain Python, NumPy, a subprocess.

    It gets float64 NumPy arrays and your `args` as they are, in the calling thread, and its values
    are ranked in double precision. It is called only for points that count, in an order that the
    key decides, so it may keep state. Under `jit` and in your own loop JAX makes the calls, perhaps
    from another thread and in its own precision; a warning says if that loses something.

    A checkpoint is written after each second's worth of calls. When a time limit passes, no call
    begins and running ones are awaited, in processes for up to three times the longest before.

    Args:
        fun: the function of one point.
        batched: `fun` takes `(n, dim)` points and returns `(n,)` values.
        workers: a number of processes, or a `concurrent.futures.Executor`, to share the points.
            Processes start with the solve's directory and environment, and end even if it is
            killed. An executor that breaks ends the solve.
        version: any name or number. With it you vouch that functions of equal versions are the
            same, so stored runs are reused unchecked. Change it with the function or its data.
            Numbers, text, paths, arrays and dataclasses in `args` are compared in any case.
        cheap: for a constraint: test it first, and call the objective only where it holds.
        timeout: the seconds after which a call is ended, with any program that it started. The
            function then runs in a process of its own. A call on your own executor cannot be
            ended, and is only given up and keeps its worker.
        errors: "raise" ends the solve at an exception, a timeout or a dead worker. With "skip"
            that is a failed point, and the search goes on, unless all calls fail or the first 100
            for each variable do. A batch fails as a whole. Under `jit` failures are not counted.

    Returns:
        A wrapper that every entry point takes in place of a function.

    Raises:
        ValueError: if an option is invalid.

    Examples:
        >>> import jaxswarm as js
        >>> import math
        >>> result = js.solve(js.host(lambda x: math.cosh(x[0] - 2)), [(-5, 5)], evaluations=50)
        >>> round(float(result.x[0]), 1)
        2.0
    """
    if not callable(fun):
        raise TypeError(f"js.host needs a function, not {fun!r}")
    version = None if version is None else str(version)
    if errors not in _ERRORS:
        raise ValueError(unknown("errors", errors, _ERRORS))
    is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
    if timeout is not None and not (is_number and 0 < timeout < math.inf):
        raise ValueError(f"timeout must be a number of seconds above 0, not {timeout!r}")
    given = flag("batched", batched), checked(workers), version, flag("cheap", cheap)
    wrapped = Host(fun, *given, timeout and float(timeout), errors == "skip")
    if not isinstance(fun, Host):
        return wrapped
    changes = {name: value for name, value in vars(wrapped).items() if value and name != "fun"}
    return dataclasses.replace(fun, **changes)
