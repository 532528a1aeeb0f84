"""Compiling and running in other threads, which do not inherit JAX's local settings."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, as_completed, wait
from typing import Any, TypeVar

from jaxswarm.inputs.capacity import cores
from jaxswarm.numerics.internals import SETTINGS

Answer = TypeVar("Answer")
_compiling: set[Future[Any]] = set()
_started = [0]


def local_settings() -> tuple[Any, ...]:
    """What the calling thread has of JAX's settings. A trace holds only under the same."""
    return tuple(setting.value for setting in SETTINGS)


def under(settings: tuple[Any, ...], work: Callable[..., Answer]) -> Callable[..., Answer]:
    def inside(*args: Any) -> Answer:
        with contextlib.ExitStack() as held:
            for setting, value in zip(SETTINGS, settings, strict=True):
                if setting.value != value:
                    held.enter_context(setting(value))
            return work(*args)

    return inside


def in_background(work: Callable[..., Answer], *args: Any) -> Future[Answer]:
    """For compiling, of which as much goes on at once as there are cores."""

    def in_turn() -> Answer:
        with _compilers():
            return work(*args)

    future = _in_a_thread(in_turn)
    _compiling.add(future)
    future.add_done_callback(_compiling.discard)
    _started[0] += 1
    return future


def compiled_so_far() -> int:
    """The programs whose compiling has begun."""
    return _started[0]


def wait_for_compilers() -> None:
    wait(_compiling.copy())


def in_threads(part: Callable[[int, Any], None], count: int, workers: int) -> None:
    """Each `part(index, check)`. Once one fails or this thread is interrupted, `check()` raises."""
    abandoned, waiting = threading.Event(), iter(range(count))

    def check() -> None:
        if abandoned.is_set():
            raise CancelledError

    def work() -> None:
        for index in waiting:
            check()
            part(index, check)

    running = [_in_a_thread(work) for _ in range(min(workers, count))]
    try:
        for done in as_completed(running):
            done.result()
    finally:
        abandoned.set()
        wait(running)


def _in_a_thread(work: Callable[[], Answer]) -> Future[Answer]:
    """An executor would refuse the work of a thread that outlives the main one."""
    future: Future[Answer] = Future()
    inside = under(local_settings(), work)

    def run() -> None:
        try:
            future.set_result(inside())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=run, name="jaxswarm").start()
    except RuntimeError:  # Python 3.12 starts no thread once the main one has ended
        run()
    return future


@functools.cache
def _compilers() -> threading.Semaphore:
    return threading.Semaphore(max(cores(), 2))
