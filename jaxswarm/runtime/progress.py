"""Progress bars."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from jaxswarm.engine.job import Job

Report = Callable[[int, Any, Any], None]  # iterations, evaluations and the best value so far
_LOG_SECONDS = 60


def bar(**options: Any) -> Any:
    """A tqdm bar for a terminal or a notebook. A log or a pipe gets plain lines instead."""
    from tqdm import auto, std

    drawn = options | {"unit": f" {options['unit']}"}  # as in "3.5 cells/s"
    if auto.tqdm.__mro__[1].__module__ == "tqdm.notebook" or "ipykernel" in sys.modules:
        return auto.tqdm(**drawn)
    if getattr(sys.stderr, "isatty", bool)():
        return std.tqdm(**drawn)

    class Lines(std.tqdm):
        """The first count, the last, and one a minute."""

        shown: Any = None
        disable: bool

        def display(self, msg: str | None = None, pos: int | None = None) -> bool:
            line = f"{self.desc or 'done'}: {self.n}/{self.total} {self.unit} {self.postfix or ''}"
            if self.n > self.initial and line != self.shown:
                self.shown, self.mininterval = line, _LOG_SECONDS
                print(line.strip(), file=self.fp, flush=True)
            return True

        def close(self) -> None:
            if not self.disable:
                self.display()
                self.disable = True
                self._decr_instances(self)

    return Lines(**options, mininterval=0, miniters=1, maxinterval=float("inf"))


@contextlib.contextmanager
def progress_bar(job: Job, chunks: int, shown: bool) -> Iterator[Callable[[int], Report]]:
    """One bar for all chunks of runs. It gives each chunk, by its number, a `Report`."""
    if not shown:
        yield lambda chunk: lambda *_: None
        return
    algorithm = job.algorithm
    by_evaluations = algorithm.iterations is None
    each = int(algorithm.step_limit if by_evaluations else algorithm.planned_iterations)
    name, unit = algorithm.method.stored_name, "evaluations" if by_evaluations else "iterations"
    done, bests, lock = [0] * chunks, {}, threading.Lock()
    better = max if algorithm.problem.maximize else min
    with bar(total=each * chunks, desc=name, unit=unit) as shown_bar:

        def report(chunk: int, iterations: int, evaluations: Any, best: Any) -> None:
            with lock:
                done[chunk] = int(evaluations) if by_evaluations else iterations
                bests[chunk] = float(best)
                if algorithm.problem.evaluator.has_best:
                    shown_bar.set_postfix_str(f"best={better(bests.values()):.6g}", refresh=False)
                shown_bar.update(sum(done) - shown_bar.n)

        yield lambda chunk: functools.partial(report, chunk)
