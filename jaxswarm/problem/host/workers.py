"""Sharing a host function's calls among processes, or over any executor."""

import concurrent.futures as futures
import itertools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jaxswarm.inputs.checks import whole_number
from jaxswarm.problem.host.processes import DIED, Processes, WorkerDiedError

_UNKNOWN_SIZE = 8
_GRACE = 3  # times the longest call so far; past the time limit, one that takes longer is given up

#: It gets a point's number, its output and the seconds that it took. True means "start no more".
Deliver = Callable[[int, Any, float], bool | None]


class Failed(NamedTuple):
    """What is delivered for a call that is skipped."""

    error: BaseException


def checked(workers: Any) -> Any:
    """None, a number of processes above 1, or an executor."""
    if hasattr(workers, "get_executor"):  # a Dask client
        workers = workers.get_executor()
    if workers is None or isinstance(workers, futures.Executor):
        return workers
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        raise TypeError(f"workers must be a number or a concurrent.futures.Executor: {workers!r}")
    return None if whole_number("workers", workers, 1) == 1 else int(workers)


def count(workers: Any) -> int:
    """How many calls can run at once."""
    return _size(workers) or _UNKNOWN_SIZE


def _size(workers: Any) -> int | None:
    """Executors have no common way to say."""
    if workers is None or isinstance(workers, int):
        return workers or 1
    if _is_dask(workers):
        return sum(workers._client.nthreads().values()) or None
    sizes = (getattr(workers, name, None) for name in ("num_workers", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), None)


def _is_dask(executor: Any) -> bool:
    return type(executor).__module__.startswith("distributed.")


class _Borrowed:
    """The caller's executor, in the form of `Processes`."""

    def __init__(self, executor: futures.Executor) -> None:
        self._executor = executor
        self._stuck: list[futures.Future[Any]] = []
        # Dask would make one call for equal points, though a noisy function's values differ.
        self._options = {"pure": False} if _is_dask(executor) else {}

    def load(self, fun: Callable[..., Any], args: tuple[Any, ...], count: int) -> None:
        if isinstance(self._executor, futures.ProcessPoolExecutor):
            import loky

            fun = loky.wrap_non_picklable_objects(fun)  # it cannot send a lambda by itself
        self._fun, self._args = fun, args

    def submit(self, point: Any) -> futures.Future[Any]:
        return self._executor.submit(self._fun, point, *self._args, **self._options)

    def wait(self, calls: Any, seconds: float | None) -> Any:
        return futures.wait(calls, seconds, futures.FIRST_COMPLETED).done

    def abandon(self, call: futures.Future[Any]) -> None:
        if not call.cancel():
            self._stuck.append(call)

    def room(self, size: int) -> int:
        """A call that was given up keeps its worker until it returns."""
        self._stuck = [call for call in self._stuck if not call.done()]
        if len(self._stuck) >= size:
            raise TimeoutError(
                "every worker of the executor is stuck in a call that timed out, and an executor's "
                "calls cannot be ended. Pass a number as workers=, to get processes that can"
            )
        return size - len(self._stuck)

    def close(self) -> None:
        """It is the caller's to shut down."""


class Pool:
    """Where the calls of one host function run."""

    def __init__(self, workers: Any, timeout: float | None, skips: bool) -> None:
        self._workers, self._timeout, self._skips = workers, timeout or math.inf, skips
        self._in_use = threading.Lock()  # threads may share one jitted solve
        self._longest: float | None = None
        self._calls: Processes | _Borrowed | None = None
        if isinstance(workers, futures.Executor):
            self._calls = _Borrowed(workers)
        elif workers or timeout:
            self._calls = Processes()

    def run(
        self,
        fun: Callable[..., Any],
        points: Sequence[Any],
        args: Any,
        deliver: Deliver,
        deadline: float = math.inf,
    ) -> None:
        """`fun(point, *args)` for each point, delivered as the calls return.

        A call is handed over only when a worker is free. So once one fails, `deliver` says so or
        the `deadline` passes, no other begins, and those that are running are still delivered.
        """
        if self._calls is not None:
            with self._in_use:
                self._calls.load(fun, args, min(count(self._workers), len(points)))
                return self._share(self._calls, points, deliver, deadline)
        for turn, point in enumerate(points):
            started = time.monotonic()
            try:
                output = fun(point, *args)
            except Exception as error:
                if not self._skips:
                    raise
                output = Failed(error)
            if deliver(turn, output, time.monotonic() - started):
                return

    def _share(
        self, calls: Processes | _Borrowed, points: Any, deliver: Deliver, deadline: float
    ) -> None:
        waiting, size = iter(range(len(points))), _size(self._workers)
        running: dict[Any, tuple[int, float]] = {}
        errors: list[BaseException] = []
        stopped = False
        try:
            while True:
                room = 0 if stopped else calls.room(size) if size else len(points)
                for turn in itertools.islice(waiting, max(room - len(running), 0)):
                    call = calls.submit(points[turn])  # which may first have to start a worker
                    running[call] = turn, time.perf_counter()
                if not running:
                    break
                for turn, output, seconds in self._ended(calls, running, deadline):
                    if isinstance(output, Failed) and not self._is_skipped(output.error):
                        errors.append(output.error)
                    else:
                        stopped |= bool(deliver(turn, output, seconds))
                stopped |= bool(errors) or time.perf_counter() > deadline
                if stopped and size is None:  # then some may be waiting in its queue
                    running = {call: began for call, began in running.items() if not call.cancel()}
        finally:
            for call in running:
                calls.abandon(call)
        for error in errors[:1]:
            if isinstance(error, futures.BrokenExecutor) or type(error).__name__ == "KilledWorker":
                raise WorkerDiedError(f"{DIED}: {error}") from error
            raise error

    def _ended(self, calls: Any, running: dict[Any, Any], deadline: float) -> list[Any]:
        """Wait, and take out of `running` the calls that have returned or are given up."""
        first = min(began for _, began in running.values())
        grace = math.inf if self._longest is None else _GRACE * self._longest
        left = min(first + self._timeout, max(first + grace, deadline)) - time.perf_counter()
        done, found = calls.wait(running, None if left == math.inf else max(left, 0)), []
        now = time.perf_counter()
        for call, (turn, began) in list(running.items()):
            if call in done and call.exception() is None:
                found.append((turn, call.result(), now - began))
                self._longest = max(self._longest or 0, now - began)
            elif call in done:
                found.append((turn, Failed(call.exception()), now - began))
            elif now - began >= self._timeout:
                calls.abandon(call)
                error = TimeoutError(f"a call took longer than timeout={self._timeout:g} seconds")
                found.append((turn, Failed(error), now - began))
            elif now >= max(began + grace, deadline):
                calls.abandon(call)
            else:
                continue
            del running[call]
        return found

    def _is_skipped(self, error: BaseException) -> bool:
        """An executor that is broken would fail every later call too."""
        return self._skips and not isinstance(error, futures.BrokenExecutor | KeyboardInterrupt)

    def close(self) -> None:
        if self._calls is not None:
            self._calls.close()
