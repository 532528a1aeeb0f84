"""The loop as a search that is compiled apart from its objective, and driven from Python."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxswarm.engine import loop
from jaxswarm.engine.hardware import compiler
from jaxswarm.engine.loop import Run
from jaxswarm.engine.running.interpreter import Request, Routine, Steps, type_of
from jaxswarm.engine.running.program import Program
from jaxswarm.numerics.jaxprs import equations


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
        algorithm = self._unpack(inputs)[0].algorithm
        self._options = functools.partial(compiler.stretch_options, algorithm.problem)
        self._first = Phase(self._begin, (inputs,), self._options)
        self._like = jax.tree.map(type_of, inputs), self._first.output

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
        def iterate(inputs: list[Any], batch: Run, iteration: Any) -> Any:
            job, lanes = self._unpack(inputs)
            batch = loop.iterate(job, lanes, iteration, batch, freezes=self.block > 1)
            return loop.summary(job, batch), batch

        count = jax.ShapeDtypeStruct((), self._first.output.state.iteration.dtype)
        return Phase(iterate, (*self._like, count), self._options)

    @functools.cached_property
    def _last(self) -> Phase:
        return Phase(self._end, self._like, self._options)

    def begin(self, inputs: list[Any]) -> Steps:
        for phase in ("_first", "_iteration", "_last"):  # each is traced while the earlier compile
            getattr(self, phase).routine.prepare()
        return self._first(inputs)

    def advance(self, inputs: list[Any], batch: Run, start: int, stop: int) -> Steps:
        count = self._first.output.state.iteration.dtype.type
        for iteration in range(start, stop):
            summary, batch = yield from self._iteration(inputs, batch, count(iteration))
        return batch, summary

    def end(self, inputs: list[Any], batch: Run) -> Steps:
        return self._last(inputs, batch)
