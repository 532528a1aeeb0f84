"""The loop as a search that is compiled apart from its objective, and driven from Python."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.engine import loop
from jaxswarm.engine.hardware import compiler
from jaxswarm.engine.hardware.threads import local_settings
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.loop import Run
from jaxswarm.engine.running.interpreter import Compiled, Request, Routine, Steps
from jaxswarm.engine.running.program import Program
from jaxswarm.kit.assessing import Assessment
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.problem.problem import Problem


class _Phase:
    """A function of pytrees, as a `Routine` of their leaves."""

    def __init__(self, fun: Callable[..., Any], like: tuple[Any, ...], options: Any) -> None:
        closed, self.output = jax.make_jaxpr(fun, return_shape=True)(*like)
        self.routine, self.tree = Routine(closed, options), jax.tree.structure(self.output)
        self.largest = max(
            (
                v.aval.size * v.aval.dtype.itemsize
                for e in equations(closed.jaxpr)
                for v in e.outvars
            ),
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
        self._first = _Phase(self._begin, (inputs,), self._options)
        self._like = jax.tree.map(_type_of, inputs), self._first.output

    def wait(self) -> tuple[int, float]:
        """The bytes are an estimate: the state, and a few copies of the largest array."""
        state = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(self._first.output))
        return 2 * state + 3 * self._first.largest, self._trace_seconds or 0

    def like(self, inputs: list[Any]) -> Run:
        return self._first.output

    def first_requests(self) -> list[Request]:
        return self._first.routine.certain_requests()

    @functools.cached_property
    def _iteration(self) -> _Phase:
        def iterate(inputs: list[Any], batch: Run, iteration: Any) -> Any:
            job, lanes = self._unpack(inputs)
            batch = loop.iterate(job, lanes, iteration, batch)
            return loop.summary(job, batch), batch

        count = jax.ShapeDtypeStruct((), self._first.output.state.iteration.dtype)
        return _Phase(iterate, (*self._like, count), self._options)

    @functools.cached_property
    def _last(self) -> _Phase:
        return _Phase(self._end, self._like, self._options)

    def begin(self, inputs: list[Any]) -> Steps:
        for phase in ("_first", "_iteration", "_last"):  # each is traced while the earlier compile
            getattr(self, phase).routine.prepare()
        return self._first(inputs)

    def advance(self, inputs: list[Any], batch: Run, start: int, stop: int) -> Steps:
        """One iteration, which is all that a segment of this program has."""
        count = self._first.output.state.iteration.dtype.type
        summary, batch = yield from self._iteration(inputs, batch, count(start))
        return batch, summary

    def end(self, inputs: list[Any], batch: Run) -> Steps:
        return self._last(inputs, batch)


def detached(job: Job, lanes: Lanes) -> tuple[Job, Lanes]:
    return job.with_problem(job.algorithm.problem.detach()), lanes


def objective_for(program: StepwiseProgram, job: Job, runs: int) -> "Objective":
    """The objective, already compiling for what the search will most likely ask."""
    method, problem = job.algorithm.method, job.algorithm.problem
    objective = Objective(problem, *compiler.objective_widths(method, problem, runs))
    for request in program.first_requests():
        objective.expect(request)
    if points := compiler.likely_sample(method, problem):
        objective.expects_sample = True
        rows = jax.ShapeDtypeStruct((points, problem.dim), problem.dtype)
        objective.expect(
            Request(Assessment(None, False), (), [rows, jax.ShapeDtypeStruct((points,), bool)])
        )
    return objective


class Objective:
    """Answers a search's requests with a traced problem.

    Values are computed `width` points at a time, however many are asked for, so the objective is
    compiled once for them, and once more if its derivatives are needed. Only a light one also gets
    a wider program, for a large sample. A request of at most `narrow` points gets its own.
    """

    def __init__(self, problem: Problem, width: int, narrow: int) -> None:
        leaves, structure = jax.tree.flatten(problem)
        self._numbers, self._width = jax.device_put(leaves), width
        self._narrow, self._sample_width = narrow, max(compiler.sample_width(problem), width)
        self.expects_sample = False
        types = tuple(map(_type_of, self._numbers))
        self._compiled = _compiled_for(structure, types, local_settings())

    def expect(self, request: Request) -> None:
        """Start compiling for a request of this form, while Python traces something else."""
        task, lanes, types = request
        rows = self._rows_at_once(task, math.prod(lanes) * types[1].shape[-1])
        forms = [jax.ShapeDtypeStruct((rows, *t.shape[len(lanes) + 1 :]), t.dtype) for t in types]
        self._compiled(task, forms).prepare()

    def answer(self, request: Request) -> Any:
        task, lanes, operands = request
        if not lanes:
            return self._rows(task, operands)
        shape = *lanes, operands[1].shape[-1]
        tails = [operand.shape[len(shape) :] for operand in operands]
        flat = [
            np.broadcast_to(operand, shape + tail).reshape(-1, *tail)
            for operand, tail in zip(operands, tails, strict=True)
        ]
        return [np.asarray(a).reshape(*shape, *a.shape[1:]) for a in self._rows(task, flat)]

    def _rows_at_once(self, task: Assessment, asked: int) -> int:
        if task.derivatives or asked <= self._narrow:
            return asked
        # A few points that fill no call share the sample's program, and so compile nothing.
        odd = self.expects_sample and asked % self._width != 0
        return self._sample_width if odd or asked >= 4 * self._sample_width else self._width

    def _rows(self, task: Assessment, operands: Any) -> Any:
        width = self._rows_at_once(task, len(operands[0]))
        if width == len(operands[0]):
            return self._compiled(task, operands).call(*self._numbers, *operands)
        operands = [np.asarray(operand) for operand in operands]
        (rows,) = np.nonzero(operands[1])
        padded = np.resize(rows, max(ceil_divide(len(rows), width), 1) * width)
        chosen = [operand[padded] for operand in operands]
        chosen[1][len(rows) :] = False
        parts = []
        for start in range(0, len(padded), width):
            part = [operand[start : start + width] for operand in chosen]
            parts.append(self._compiled(task, part).call(*self._numbers, *part))
        outputs = []
        for pieces in zip(*parts, strict=True):
            found = np.concatenate(pieces)
            outputs.append(
                operands[0].copy() if found.ndim > 1 else np.zeros(len(operands[0]), found.dtype)
            )
            outputs[-1][rows] = found[: len(rows)]
        return outputs


@functools.lru_cache(maxsize=64)
def _compiled_for(structure: Any, types: Any, settings: Any) -> Callable[..., Compiled]:
    known: dict[Any, Compiled] = {}

    def compiled(task: Assessment, operands: Any) -> Compiled:
        def assess(*inputs: Any) -> list[Any]:
            problem = jax.tree.unflatten(structure, inputs[: len(types)])
            return jax.tree.leaves(task(problem, *inputs[len(types) :]))

        if (key := (task, operands[0].shape)) not in known:
            options = compiler.options_for_little_work(jax.tree.unflatten(structure, types))
            known[key] = Compiled(assess, (*types, *map(_type_of, operands)), options)
        return known[key]

    return compiled


def _type_of(leaf: Any) -> jax.ShapeDtypeStruct:
    weak = getattr(leaf, "weak_type", False)
    return jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, weak_type=weak)
