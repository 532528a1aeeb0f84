"""The loop as compiled programs."""

import functools
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh

from jaxswarm.core.status import Status
from jaxswarm.engine import loop
from jaxswarm.engine.job import Job, PerRun
from jaxswarm.engine.loop import Outcome, Run
from jaxswarm.engine.result import Result
from jaxswarm.numerics.arrays import default_int
from jaxswarm.runtime.hardware import compiler, devices
from jaxswarm.runtime.hardware.devices import SHARED, SPLIT
from jaxswarm.runtime.hardware.threads import in_background
from jaxswarm.runtime.whole import whole_search


class Program:
    """Jitted functions of the flattened `(job, per_run)`.

    `whole` is the entire search with a fixed number of iterations. `begin`, `advance` and `end`
    are the same search in segments, for any number, and take two programs. They
    have the form of a `StepwiseProgram`'s,
    but yield no request.
    """

    def __init__(
        self, structure: Any, mesh: Mesh | None, iterations: int | None, block: int
    ) -> None:
        self.structure, self._mesh, self._iterations = structure, mesh, iterations
        #: Segments are whole multiples of so many iterations.
        self.block = block
        self.whole = jax.jit(self._whole)
        self._jitted = (
            jax.jit(self._begin, compiler_options=compiler.once(mesh)),
            jax.jit(self._segment),
        )
        self._pieces: list[Future[tuple[int, float]]] = []
        self._trace_seconds: float | None = None
        self._tracing = threading.RLock()  # solves in several threads may share the program

    def like(self, inputs: list[Any]) -> Run:
        return self._jitted[0].eval_shape(inputs)

    def begin(self, inputs: list[Any]) -> Any:
        yield from ()
        return self._jitted[0](inputs)

    def advance(self, inputs: list[Any], batch: Run, start: int, stop: int, closes: bool) -> Any:
        """The batch after these iterations, and if it `closes` the runs too, their result."""
        yield from ()
        batch, finished = self._jitted[1](inputs, batch, _span(start, stop, closes))
        return batch, finished if closes else None

    def end(self, inputs: list[Any], batch: Run) -> Any:
        yield from ()
        return self._jitted[1](inputs, batch, _span(closes=True))[1]

    def report(self, inputs: list[Any], batch: Run, status: Status) -> Outcome:
        return self._jitted[1](inputs, batch, _span(status=status))[1]

    def _begin(self, inputs: list[Any]) -> Run:
        return self._spread(loop.begin)(*self._unpack(inputs))

    def _segment(self, inputs: list[Any], batch: Run, span: Any) -> tuple[Run, Outcome]:
        def segment(job: Job, per_run: PerRun, batch: Run, span: Any) -> tuple[Run, Outcome]:
            batch = loop.advance(job, per_run, batch, span[0], span[1], self.block)
            return batch, loop.end(job, per_run, batch, span[2], span[3])

        job, per_run = self._unpack(inputs)
        batch, outcome = self._spread(segment, SPLIT, SHARED)(job, per_run, batch, span)
        return batch, self._collect(per_run, outcome)

    def _whole(self, inputs: list[Any]) -> Result:
        job, per_run = self._unpack(inputs)
        search = functools.partial(whole_search, iterations=self._iterations)
        runs, problem = (
            self._collect(per_run, self._spread(search)(job, per_run))[0],
            job.algorithm.problem,
        )
        return Result.of(problem.encoding, problem.maximize, runs)

    def _unpack(self, inputs: list[Any]) -> tuple[Job, PerRun]:
        return jax.tree.unflatten(self.structure, inputs)

    def _spread(self, fun: Callable[..., Any], *specs: Any) -> Callable[..., Any]:
        spread = devices.spread(fun, self._mesh, (SHARED, SPLIT, *specs))

        def padded(job: Job, per_run: PerRun, *rest: Any) -> Any:
            spare = 0 if self._mesh is None else -len(per_run) % self._mesh.size
            if spare:
                per_run = jax.tree.map(
                    lambda rows: rows[np.minimum(np.arange(len(rows) + spare), len(rows) - 1)],
                    per_run,
                )
            return spread(job, per_run, *rest)

        return padded

    def _collect(self, per_run: PerRun, outcome: Outcome) -> Outcome:
        if self._mesh is not None:
            outcome = lax.with_sharding_constraint(outcome, devices.everywhere(self._mesh))
            outcome = jax.tree.map(lambda rows: rows[: len(per_run)], outcome)
        return outcome

    def start_compiling(self, inputs: list[Any]) -> bool:
        """Trace here and compile in other threads; False if that was already done."""
        with self._tracing:
            if fresh := self._trace_seconds is None:
                started = time.perf_counter()
                self._trace(inputs)
                self._trace_seconds = time.perf_counter() - started
        return fresh

    def _trace(self, inputs: list[Any]) -> None:
        def compile_piece(lowered: Any) -> tuple[int, float]:
            started = time.perf_counter()
            report = lowered.compile().memory_analysis()
            parts = ("temp", "argument", "output") if report is not None else ()  # some give none
            needed = sum(getattr(report, f"{part}_size_in_bytes") for part in parts)
            return needed, time.perf_counter() - started

        self._pieces = [in_background(compile_piece, p) for p in self._lower(inputs)]

    def wait(self) -> tuple[int, float]:
        """Once compiled: the bytes that a device needs, and the seconds of work that it took."""
        needs, seconds = zip(*(piece.result() for piece in self._pieces), strict=True)
        return max(needs), (self._trace_seconds or 0) + sum(seconds)

    def _lower(self, inputs: list[Any]) -> Any:
        if self._iterations is not None:
            yield self.whole.lower(inputs)
            return
        yield self._jitted[0].lower(inputs)  # it compiles while the rest is traced
        sharding = None if self._mesh is None else jax.NamedSharding(self._mesh, SPLIT)
        batch = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding),
            self.like(inputs),
        )
        yield self._jitted[1].lower(inputs, batch, _span())


def _span(
    start: int = 0, stop: int = 0, closes: bool = False, status: Status = Status.UNFINISHED
) -> tuple[Any, ...]:
    return default_int().type(start), default_int().type(stop), np.bool_(closes), np.int32(status)
