"""When a checkpoint is written."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_SECONDS = 10.0
_CALL_SECONDS = 1.0
_WORK_PER_SAVE = 30  # times what saving takes


class Terminated(SystemExit):
    """SIGTERM, raised as Ctrl-C is, so that the runs are saved on the way out."""


@contextlib.contextmanager
def sigterm_raises() -> Iterator[None]:
    """Only the main thread can handle a signal, and a handler of the caller's own is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return

    def terminate(number: int, _: Any) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # another must not cut the saving short
        raise Terminated(128 + number)

    signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


class Saver:
    """Calls `write` every ten seconds, and sooner once a second of host calls is unsaved."""

    def __init__(self, write: Callable[[], None]) -> None:
        self._write = write
        self._saved_at, self._unsaved, self._cost = -math.inf, 0.0, 0.0

    def if_due(self, call_seconds: float = 0) -> None:
        self._unsaved += call_seconds
        dear = self._unsaved > max(_CALL_SECONDS, _WORK_PER_SAVE * self._cost)
        if dear or time.monotonic() - self._saved_at > _SECONDS:
            self.now()

    def now(self) -> None:
        started = time.monotonic()
        try:
            self._write()
        except (KeyboardInterrupt, Terminated):  # it may be the last chance
            self._write()
            raise
        self._saved_at, self._unsaved = time.monotonic(), 0.0
        self._cost = min(self._saved_at - started, self._cost or math.inf)
