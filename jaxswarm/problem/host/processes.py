"""Worker processes that belong to one solve.

They start when it first needs them, so they have its directory and its environment, and they end
with it. Unlike an executor's, each can be ended alone, and nothing waits in a queue.
"""

import concurrent.futures.process  # noqa: F401  # loky needs it, and a late thread cannot import it
import contextlib
import os
import signal
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing import connection
from typing import Any

_EXIT_SECONDS = 5
_LOOK_SECONDS = 0.2  # a dead worker's pipe stays open while a program that it started lives
DIED = "a worker died while it ran the function"


class WorkerDiedError(RuntimeError):
    """A process ended while it ran the function: it crashed, or the system killed it."""


def _server() -> Callable[..., None]:
    """A worker's main function. Being local, it is sent by value and imports no JAX."""

    def serve(pipe: Any, parent: int) -> None:
        import multiprocessing
        import pickle
        import sys
        import threading
        import traceback

        import cloudpickle
        import psutil

        def end_with_parent() -> None:
            with contextlib.suppress(psutil.Error):
                watched = psutil.Process(parent)
                while watched.is_running() and watched.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.2)
            if hasattr(os, "killpg"):
                os.killpg(os.getpid(), signal.SIGKILL)
            os._exit(1)

        if hasattr(os, "setsid"):
            os.setsid()  # whatever the function starts can then be ended with it
        # JAX would claim three quarters of a GPU in each worker that is sent an array.
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
        multiprocessing.current_process().daemon = False  # so that it may start processes
        threading.Thread(target=end_with_parent, daemon=True).start()
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                is_task, sent = pipe.recv()
                try:
                    if is_task:
                        (fun, args), output = pickle.loads(sent), None
                    else:
                        output = fun(pickle.loads(sent), *args)
                    reply = cloudpickle.dumps((True, output))
                except BaseException as error:
                    if isinstance(error, SystemExit):  # the caller's own process must go on
                        error = RuntimeError(f"the function called sys.exit({error.code!r})")
                    error.add_note(f"In a worker process:\n{traceback.format_exc().rstrip()}")
                    try:
                        pickle.loads(reply := cloudpickle.dumps((False, error)))
                    except Exception:
                        reply = cloudpickle.dumps((False, RuntimeError(traceback.format_exc())))
                sys.stdout.flush()
                pipe.send_bytes(reply)

    return serve


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")  # it does not run the caller's script again
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_server(), args=(theirs, os.getpid()), daemon=True)
        self.process.start()
        theirs.close()
        self.task: bytes | None = None  # the function and its arguments, as it last got them
        self.call: Future[Any] | None = None

    def send(self, is_task: bool, content: bytes) -> None:
        with contextlib.suppress(ConnectionError):  # `reply` reports a worker that has died
            self.pipe.send((is_task, content))

    def reply(self) -> tuple[bool, Any]:
        """Whether the function returned, and what it returned or raised."""
        with contextlib.suppress(EOFError, ConnectionError):
            while not self.pipe.poll(_LOOK_SECONDS) and self.process.is_alive():
                pass
            if self.pipe.poll():
                return self.pipe.recv()
        self.kill()
        return False, WorkerDiedError(f"{DIED}, with exit code {self.process.exitcode}")

    def kill(self) -> None:
        """With every program that it has started."""
        import psutil

        started = []
        with contextlib.suppress(psutil.Error):
            own = psutil.Process(self.process.pid)
            started = own.children(recursive=True)
            for process in (*started, own):
                with contextlib.suppress(psutil.Error):
                    process.kill()
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.pipe.close()
        self.process.join()
        # A killed program holds its memory and files until it has died, which takes a moment.
        deadline = time.monotonic() + _EXIT_SECONDS
        for process in started:
            with contextlib.suppress(psutil.Error):
                while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                    time.sleep(0.001)


def _end(workers: list[_Worker]) -> None:
    """Idle workers exit as programs do, and so flush their files."""
    for worker in workers:
        if worker.call is None:
            worker.pipe.close()
    while workers:
        worker = workers.pop()
        if worker.call is None:
            worker.process.join(_EXIT_SECONDS)
        if worker.process.is_alive():
            worker.kill()


class Processes:
    def __init__(self) -> None:
        self._workers: list[_Worker] = []
        self._task = b""
        weakref.finalize(self, _end, self._workers)  # under `jit` nothing else marks the end

    def load(self, fun: Callable[..., Any], args: tuple[Any, ...], count: int) -> None:
        """Get ready for `count` calls of this function at once."""
        import cloudpickle

        self._task = cloudpickle.dumps((fun, args))
        self._idle(count)

    def _idle(self, count: int) -> list[_Worker]:
        """So many that hold the function. Starting one is then no part of any call's time."""
        self._workers[:] = [worker for worker in self._workers if not worker.pipe.closed]
        while len(idle := [worker for worker in self._workers if worker.call is None]) < count:
            self._workers.append(_Worker())
        stale = [worker for worker in idle[:count] if worker.task != self._task]
        for worker in stale:
            worker.send(True, self._task)
        for worker, (loaded, error) in [(worker, worker.reply()) for worker in stale]:
            if not loaded:
                raise error
            worker.task = self._task
        return idle

    def submit(self, point: Any) -> Future[Any]:
        import cloudpickle

        worker = self._idle(1)[0]
        worker.call = Future()
        worker.send(False, cloudpickle.dumps(point))
        return worker.call

    def wait(self, calls: Any, seconds: float | None) -> list[Future[Any]]:
        """The calls that have ended. It may return none before the time is up."""
        busy = {worker.pipe: worker for worker in self._workers if worker.call is not None}
        seconds = _LOOK_SECONDS if seconds is None else min(seconds, _LOOK_SECONDS)
        ready, ended = connection.wait(list(busy), seconds), []
        for worker in (w for pipe, w in busy.items() if pipe in ready or not w.process.is_alive()):
            (returned, output), call, worker.call = worker.reply(), worker.call, None
            assert call is not None
            (call.set_result if returned else call.set_exception)(output)
            ended.append(call)
        return ended

    def abandon(self, call: Future[Any]) -> None:
        for worker in [worker for worker in self._workers if worker.call is call]:
            self._workers.remove(worker)
            worker.kill()

    def room(self, size: int) -> int:
        return size

    def close(self) -> None:
        _end(self._workers)
