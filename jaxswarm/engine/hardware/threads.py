"""Compiling and running in other threads, which do not inherit JAX's local settings."""

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxswarm.inputs.capacity import cores

Answer = TypeVar("Answer")
# Every setting that JAX offers as a `with` block, whichever version this is.
_SETTINGS = [s for s in vars(jax).values() if isinstance(s, type(jax.enable_x64))]


def local_settings() -> tuple[Any, ...]:
    """What the calling thread has of JAX's settings. A trace holds only under the same."""
    return tuple(setting.value for setting in _SETTINGS)


def under(settings: tuple[Any, ...], work: Callable[..., Answer]) -> Callable[..., Answer]:
    def inside(*args: Any) -> Answer:
        with contextlib.ExitStack() as held:
            for setting, value in zip(_SETTINGS, settings, strict=True):
                if setting.value != value:
                    held.enter_context(setting(value))
            return work(*args)

    return inside


def in_background(work: Callable[..., Answer], *args: Any) -> Future[Answer]:
    return _background().submit(under(local_settings(), work), *args)


def in_threads(part: Callable[[int, Any], Answer], count: int, workers: int) -> list[Answer]:
    """Each `part(index, check)`. If this thread is interrupted, the next `check()` raises."""
    abandoned = threading.Event()

    def check() -> None:
        if abandoned.is_set():
            raise CancelledError

    def work(index: int) -> Answer:
        check()
        return part(index, check)

    with ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(under(local_settings(), work), range(count)))
        finally:
            abandoned.set()


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(cores(), 2), "jaxswarm-compile")
