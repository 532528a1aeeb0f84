"""The loop as a search that is compiled apart from its objective, and driven from Python."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.core.status import Status
from jaxswarm.engine import history as histories
from jaxswarm.engine import loop
from jaxswarm.engine.loop import Outcome, Run
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.runtime.hardware import compiler
from jaxswarm.runtime.interpreter import Options, Request, Routine, Steps, in_loop, type_of
from jaxswarm.runtime.program import Program


class Phase:
    """A function of pytrees, as a `Routine` of their leaves."""

    def __init__(self, fun: Callable[..., Any], like: tuple[Any, ...], options: Any) -> None:
        closed, self.output = jax.make_jaxpr(fun, return_shape=True)(*like)
        self.routine, self.tree = Routine(closed, options), jax.tree.structure(self.output)
        self.largest = max(
            (v.aval.size * v.aval.dtype.itemsize for e in equations(closed) for v in e.outvars),
            default=0,
        )

    def __call__(self, *inputs: Any) -> Steps:
        self.routine.prepare()
        return jax.tree.unflatten(self.tree, (yield from self.routine(*jax.tree.leaves(inputs))))


class StepwiseProgram(Program):
    """`begin`, `advance` and `end` for a detached problem. Each yields its requests."""

    def _trace(self, inputs: list[Any]) -> None:
        job, per_run = self._unpack(inputs)
        self._options: Options = functools.partial(compiler.fragment_options, job.algorithm.problem)
        #: Whether it makes the runs of many cells, so that its iteration is worth optimising.
        self._is_busy = per_run.own is not None and not job.needs.diverges
        if self._is_busy:
            self._options = compiler.busy_options
        self._may_end = not loop.ends_together(job)
        self._first = Phase(self._begin, (inputs,), self._options)
        self._like = jax.tree.map(type_of, inputs), self._first.output
        self._report = jax.jit(functools.partial(self._end, closes=False))

    def wait(self) -> tuple[int, float]:
        """The bytes are an estimate: the state, and a few copies of the largest array."""
        state = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self._first.output))
        return 2 * state + 3 * self._first.largest, self._trace_seconds or 0

    def like(self, inputs: list[Any]) -> Run:
        return self._first.output

    def first_requests(self) -> list[Request]:
        return self._first.routine.certain_requests()

    @functools.cached_property
    def _iteration(self) -> Phase:
        """It gives its row of the history, as passing the whole would copy that each time."""

        def iterate(inputs: list[Any], batch: Run, iteration: Array) -> Any:
            job, per_run = self._unpack(inputs)
            batch = loop.iterate(job, per_run, iteration, batch, freezes=self.block > 1)
            running = jnp.any(loop.running(job, batch)) if self._may_end else None
            return batch, running, job.history and loop.observe(job, batch)

        inputs, batch = self._like
        count = jax.ShapeDtypeStruct((), batch.state.iteration.dtype)
        options = in_loop(self._options) if self._is_busy else self._options
        return Phase(iterate, (inputs, dataclasses.replace(batch, history=None), count), options)

    def _end(
        self, inputs: list[Any], batch: Run, status: ArrayLike = 0, closes: bool = True
    ) -> Outcome:
        job, per_run = self._unpack(inputs)
        return loop.end(job, per_run, batch, closes, status)

    @functools.cached_property
    def _last(self) -> Phase:
        return Phase(self._end, self._like, self._options)

    def prepare(self) -> None:
        """Start compiling what every run needs. Each phase is traced while the earlier compile."""
        with self._tracing:
            for phase in ("_first", "_iteration", "_last"):
                getattr(self, phase).routine.prepare()

    def begin(self, inputs: list[Any]) -> Steps:
        self.prepare()
        return self._first(inputs)

    def advance(self, inputs: list[Any], batch: Run, start: int, stop: int, closes: bool) -> Steps:
        """It leaves the closing to `end`, as its requests belong to no iteration."""
        count, history, rows = batch.state.iteration.dtype.type, batch.history, []
        state, form = jax.tree.flatten(dataclasses.replace(batch, history=None))
        self.prepare()  # a search that resumes has not begun
        routine, size = self._iteration.routine, len(state)
        for iteration in range(start, stop):  # on leaves, as pytrees would take a fifth of its time
            outputs = yield from routine(*inputs, *state, count(iteration))
            state, row = outputs[:size], outputs[size + self._may_end :]
            rows.append(row)
            asks = self._may_end and len(rows) % self.block == 0 and iteration + 1 < stop
            if asks and not np.asarray(outputs[size]):
                break
        batch = jax.tree.unflatten(form, state)
        history = history and histories.with_rows(history, start + 1, jax.device_get(rows))
        return dataclasses.replace(batch, history=history), None

    def end(self, inputs: list[Any], batch: Run) -> Steps:
        return self._last(inputs, batch)

    def report(self, inputs: list[Any], batch: Run, status: Status) -> Outcome:
        return self._report(inputs, batch, np.int32(status))
