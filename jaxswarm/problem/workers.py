"""Sharing a host function's calls among processes, or over any executor."""

import concurrent.futures as futures
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from jaxswarm.inputs.checks import whole_number

_UNKNOWN_SIZE = 8
_IDLE_SECONDS = 60


class WorkerDiedError(RuntimeError):
    """A process ended while it ran the function: it crashed, or the system killed it."""


def checked(workers: Any) -> Any:
    """None, a number of processes above 1, or an executor."""
    if hasattr(workers, "get_executor"):  # a Dask client
        workers = workers.get_executor(pure=False)
    if workers is None or isinstance(workers, futures.Executor):
        return workers
    if isinstance(workers, bool) or not hasattr(workers, "__index__"):
        raise TypeError(f"workers must be a number or a concurrent.futures.Executor: {workers!r}")
    return None if whole_number("workers", workers, 1) == 1 else int(workers)


def count(workers: Any) -> int:
    """How many calls can run at once. Executors have no common way to say."""
    if workers is None or isinstance(workers, int):
        return workers or 1
    if client := getattr(workers, "_client", None):  # Dask
        return sum(client.nthreads().values()) or _UNKNOWN_SIZE
    sizes = (getattr(workers, name, None) for name in ("num_workers", "_max_workers"))
    return next((size for size in sizes if isinstance(size, int) and size > 0), _UNKNOWN_SIZE)


def outputs(
    workers: Any, fun: Callable[..., Any], points: Iterable[Any], args: tuple[Any, ...]
) -> Iterator[tuple[int, Any]]:
    """Each point's number and `fun(point, *args)`, as they come.

    If a call fails, those that have not begun are cancelled, and the others are still given.
    """
    if workers is None:
        yield from ((turn, fun(point, *args)) for turn, point in enumerate(points))
        return
    import loky

    pool = workers
    if isinstance(workers, int):
        pool = loky.get_reusable_executor(workers, timeout=_IDLE_SECONDS)
    elif isinstance(workers, futures.ProcessPoolExecutor):
        fun = loky.wrap_non_picklable_objects(fun)  # it cannot send a lambda by itself
    pending = {pool.submit(fun, point, *args): turn for turn, point in enumerate(points)}
    failure: BaseException | None = None
    try:
        while pending:
            for call in futures.wait(pending, return_when=futures.FIRST_COMPLETED).done:
                turn = pending.pop(call)
                if call.exception() is None:
                    yield turn, call.result()
                else:
                    failure = failure or call.exception()
            if failure is not None:
                pending = {call: turn for call, turn in pending.items() if not call.cancel()}
    finally:
        for call in pending:
            call.cancel()
    if isinstance(failure, futures.BrokenExecutor) or type(failure).__name__ == "KilledWorker":
        raise WorkerDiedError(f"a worker died while it ran the function: {failure}") from failure
    if failure is not None:
        raise failure
