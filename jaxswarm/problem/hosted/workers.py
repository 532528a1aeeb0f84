"""Sharing a host function's calls among processes, or over any executor."""

import concurrent.futures as futures
import itertools
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from jaxswarm.inputs.checks import whole_number
from jaxswarm.problem.hosted.processes import DIED, Processes, WorkerDiedError

_UNKNOWN_SIZE = 8

#: It gets a point's number, its output and the seconds that it took. True means "start no more".
Deliver = Callable[[int, Any, float], bool | None]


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
        # Dask would make one call for equal points, though a noisy function's values differ.
        self._options = {"pure": False} if _is_dask(executor) else {}

    def load(self, fun: Callable[..., Any], args: tuple[Any, ...], count: int) -> None:
        if isinstance(self._executor, futures.ProcessPoolExecutor):
            import loky

            fun = loky.wrap_non_picklable_objects(fun)  # it cannot send a lambda by itself
        self._fun, self._args = fun, args

    def submit(self, point: Any) -> futures.Future[Any]:
        return self._executor.submit(self._fun, point, *self._args, **self._options)

    def wait(self, calls: Any) -> Any:
        return futures.wait(calls, return_when=futures.FIRST_COMPLETED).done

    def abandon(self, calls: Any) -> None:
        for call in calls:
            call.cancel()

    def close(self) -> None:
        """It is the caller's to shut down."""


class Pool:
    """Where the calls of one host function run."""

    def __init__(self, workers: Any) -> None:
        self._workers = workers
        self._in_use = threading.Lock()  # threads may share one jitted solve
        self._calls: Processes | _Borrowed | None = None
        if workers is not None:
            self._calls = Processes() if isinstance(workers, int) else _Borrowed(workers)

    def run(
        self, fun: Callable[..., Any], points: Sequence[Any], args: Any, deliver: Deliver
    ) -> None:
        """`fun(point, *args)` for each point, delivered as the calls return.

        A call is handed over only when a worker is free. So once one fails or `deliver` says so, no
        other begins, and those that are running are still delivered.
        """
        if self._calls is None:
            for turn, point in enumerate(points):
                started = time.monotonic()
                if deliver(turn, fun(point, *args), time.monotonic() - started):
                    return
            return
        with self._in_use:
            self._share(self._calls, fun, points, args, deliver)

    def _share(
        self, calls: Processes | _Borrowed, fun: Any, points: Any, args: Any, deliver: Deliver
    ) -> None:
        waiting = iter(range(len(points)))
        known = _size(self._workers)
        size, queues = min(known or len(points), len(points)), known is None
        running: dict[Any, tuple[int, float]] = {}
        failure, stopped = None, False
        calls.load(fun, args, size)
        try:
            while True:
                for turn in itertools.islice(waiting, 0 if stopped else size - len(running)):
                    running[calls.submit(points[turn])] = turn, time.monotonic()
                if not running:
                    break
                for call in calls.wait(running):
                    turn, started = running.pop(call)
                    if (error := call.exception()) is None:
                        stopped |= bool(deliver(turn, call.result(), time.monotonic() - started))
                    else:
                        failure, stopped = error if failure is None else failure, True
                if stopped and queues:
                    running = {call: began for call, began in running.items() if not call.cancel()}
        finally:
            calls.abandon(running)
        if isinstance(failure, futures.BrokenExecutor) or type(failure).__name__ == "KilledWorker":
            raise WorkerDiedError(f"{DIED}: {failure}") from failure
        if failure is not None:
            raise failure

    def close(self) -> None:
        if self._calls is not None:
            self._calls.close()
