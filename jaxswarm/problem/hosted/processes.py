"""Worker processes that belong to one solve.

They start when it first needs them, so they have its directory and its environment, and they end
with it. Unlike an executor's, each can be ended alone, and nothing waits in a queue.
"""

import concurrent.futures.process  # noqa: F401  # loky needs it, and a late thread cannot import it
import contextlib
import os
import signal
import weakref
from collections.abc import Callable
from concurrent.futures import Future
from multiprocessing import connection
from typing import Any

_EXIT_SECONDS = 5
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
        import time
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
        multiprocessing.current_process().daemon = False  # so that it may start processes
        threading.Thread(target=end_with_parent, daemon=True).start()
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                task, point = pipe.recv()
                try:
                    if task is not None:
                        fun, args = pickle.loads(task)
                    reply = cloudpickle.dumps((True, fun(pickle.loads(point), *args)))
                except BaseException as error:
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

    def kill(self) -> None:
        """With every program that it has started."""
        import psutil

        with contextlib.suppress(psutil.Error):
            own = psutil.Process(self.process.pid)
            for process in (*own.children(recursive=True), own):
                with contextlib.suppress(psutil.Error):
                    process.kill()
        if hasattr(os, "killpg"):
            with contextlib.suppress(OSError):
                os.killpg(self.process.pid, signal.SIGKILL)
        self.pipe.close()
        self.process.join()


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
        while len(self._workers) < count:
            self._workers.append(_Worker())

    def submit(self, point: Any) -> Future[Any]:
        import cloudpickle

        idle = next((worker for worker in self._workers if worker.call is None), None)
        if idle is None:
            self._workers.append(idle := _Worker())
        idle.call = Future()
        task, idle.task = None if idle.task == self._task else self._task, self._task
        with contextlib.suppress(ConnectionError):  # `wait` reports a worker that has died
            idle.pipe.send((task, cloudpickle.dumps(point)))
        return idle.call

    def wait(self, calls: Any) -> list[Future[Any]]:
        """The calls that have ended, once any has."""
        busy = {worker.pipe: worker for worker in self._workers if worker.call is not None}
        ended = []
        for worker in map(busy.__getitem__, connection.wait(list(busy))):
            call, worker.call = worker.call, None
            assert call is not None
            try:
                returned, output = worker.pipe.recv()
            except (EOFError, ConnectionError):
                self._workers.remove(worker)
                worker.kill()
                code = worker.process.exitcode
                returned, output = False, WorkerDiedError(f"{DIED}, with exit code {code}")
            (call.set_result if returned else call.set_exception)(output)
            ended.append(call)
        return ended

    def abandon(self, calls: Any) -> None:
        for worker in [worker for worker in self._workers if worker.call is not None]:
            self._workers.remove(worker)
            worker.kill()

    def close(self) -> None:
        _end(self._workers)
