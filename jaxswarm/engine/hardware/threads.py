"""Compiling and running in other threads, which do not inherit JAX's local settings."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxswarm.engine.hardware.devices import cores

Answer = TypeVar("Answer")


def in_background(work: Callable[..., Answer], *args: Any) -> Future[Answer]:
    return _background().submit(_with_callers_settings(work), *args)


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
            return list(pool.map(_with_callers_settings(work), range(count)))
        finally:
            abandoned.set()


def _with_callers_settings(work: Callable[..., Answer]) -> Callable[..., Answer]:
    """Precision and the default device hold per thread, and key JAX's cache of executables."""
    x64, device = jax.enable_x64.value, jax.default_device.value

    def inside(*args: Any) -> Answer:
        with jax.enable_x64(x64), jax.default_device(device):
            return work(*args)

    return inside


@functools.cache
def _background() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(cores(), 2), "jaxswarm-compile")
