"""The compiled forms of the loop, shared by all jobs of equal structure."""

import functools
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh

from jaxswarm.engine import loop
from jaxswarm.engine.hardware import compiler, devices
from jaxswarm.engine.hardware.devices import SHARED, SPLIT
from jaxswarm.engine.hardware.threads import in_background
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.loop import Outcome, Run
from jaxswarm.engine.result import Result
from jaxswarm.kit.points import Points

Finished = tuple[Result, Array | None]  # the result, and `Run.reached` of each run


class Program:
    """Jitted functions of the flattened `(job, lanes)`.

    `whole` is the entire search with a fixed number of iterations. `begin`, `advance` and `end`
    are the same search in pieces, for any number.
    """

    def __init__(self, structure: Any, mesh: Mesh | None, iterations: int | None) -> None:
        self._structure, self._mesh, self._iterations = structure, mesh, iterations
        algorithm = self._unpack([0] * structure.num_leaves)[0].algorithm
        options = compiler.compiler_options(algorithm.method, algorithm.problem)
        self.whole = jax.jit(self._whole)  # it may be inside another `jit`, which takes no options
        self.begin = jax.jit(self._begin, compiler_options=options)
        self.advance = jax.jit(self._advance, compiler_options=options)
        self.end = jax.jit(self._end, compiler_options=options)
        self._pieces: list[Future[tuple[int, float]]] = []
        self._trace_seconds = 0.0
        #: The seconds per iteration when the program last ran.
        self.pace: float | None = None

    def _begin(self, inputs: list[Any]) -> Run:
        return self._spread(loop.begin)(*self._unpack(inputs))

    def _advance(self, inputs: list[Any], batch: Run, span: Any) -> tuple[Run, Any]:
        """The batch after a span of iterations, and `(any run going, best value, iterations)`."""
        job, lanes = self._unpack(inputs)
        advance = self._spread(loop.advance, SPLIT, SHARED, SHARED)
        batch = advance(job, lanes, batch, span[0], span[1])
        state = batch.state
        best = job.algorithm.problem.signed(Points.best(state.tally.best).value)
        return batch, (jnp.any(loop.going(job, batch)), best, jnp.min(state.evaluations))

    def _end(self, inputs: list[Any], batch: Run) -> Finished:
        job, lanes = self._unpack(inputs)
        return self._collect(job, lanes, self._spread(loop.end, SPLIT)(job, lanes, batch))

    def _whole(self, inputs: list[Any]) -> Finished:
        def search(job: Job, lanes: Lanes) -> Outcome:
            batch = loop.advance(job, lanes, loop.begin(job, lanes), 0, self._iterations)
            return loop.end(job, lanes, batch)

        def one_by_one(job: Job, lanes: Lanes) -> Outcome:
            alone = lax.map(
                lambda lane: search(job, lane), jax.tree.map(lambda a: a[:, None], lanes)
            )
            return jax.tree.map(lambda rows: rows[:, 0], alone)

        job, lanes = self._unpack(inputs)
        branching = compiler.runs_diverge(job.algorithm.method) and len(lanes) > 1
        chosen = devices.by_platform(cpu=one_by_one, other=search) if branching else search
        return self._collect(job, lanes, self._spread(chosen)(job, lanes))

    def _unpack(self, inputs: list[Any]) -> tuple[Job, Lanes]:
        return jax.tree.unflatten(self._structure, inputs)

    def _spread(self, fun: Callable[..., Any], *specs: Any) -> Callable[..., Any]:
        spread = devices.spread(fun, self._mesh, (SHARED, SPLIT, *specs))

        def padded(job: Job, lanes: Lanes, *rest: Any) -> Any:
            spare = 0 if self._mesh is None else -len(lanes) % self._mesh.size
            if spare:
                lanes = jax.tree.map(lambda rows: jnp.pad(rows, (0, spare), "edge"), lanes)
            return spread(job, lanes, *rest)

        return padded

    def _collect(self, job: Job, lanes: Lanes, outcome: Outcome) -> Finished:
        if self._mesh is not None:
            outcome = lax.with_sharding_constraint(outcome, devices.everywhere(self._mesh))
            outcome = jax.tree.map(lambda rows: rows[: len(lanes)], outcome)
        problem = job.algorithm.problem
        return Result.of(problem.encoding, problem.maximize, outcome[0]), outcome[1]

    def start_compiling(self, inputs: list[Any], span: Any) -> bool:
        """Trace here and compile in other threads; False if that was already done."""
        if self._pieces:
            return False
        started = time.perf_counter()

        def compile_piece(lowered: Any) -> tuple[int, float]:
            started = time.perf_counter()
            report = lowered.compile().memory_analysis()
            kinds = ("temp", "argument", "output")
            needed = sum(getattr(report, f"{kind}_size_in_bytes", 0) for kind in kinds)
            return needed, time.perf_counter() - started

        self._pieces = [in_background(compile_piece, p) for p in self._lower(inputs, span)]
        self._trace_seconds = time.perf_counter() - started
        return True

    def wait(self) -> tuple[int, float]:
        """Once compiled: the bytes that a device needs, and the seconds of work that it took."""
        needs, seconds = zip(*(piece.result() for piece in self._pieces), strict=True)
        return max(needs), self._trace_seconds + sum(seconds)

    def _lower(self, inputs: list[Any], span: Any) -> Any:
        if self._iterations is not None:
            yield self.whole.lower(inputs)
            return
        sharding = None if self._mesh is None else jax.NamedSharding(self._mesh, SPLIT)
        batch = jax.tree.map(
            lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding),
            self.begin.eval_shape(inputs),
        )
        yield self.advance.lower(inputs, batch, span)  # the slowest to compile starts first
        yield self.end.lower(inputs, batch)
        yield self.begin.lower(inputs)


def program_for(
    job: Job, lanes: Lanes, mesh: Mesh | None, whole: bool
) -> tuple[Program, list[Any]]:
    """The program, and the inputs to call it with."""
    inputs, structure = jax.tree.flatten((job, lanes))
    shapes = tuple((getattr(leaf, "shape", ()), getattr(leaf, "dtype", 0)) for leaf in inputs)
    iterations = int(job.algorithm.planned_iterations) if whole else None
    return _cached(structure, shapes, mesh, iterations), inputs


# Dropping a program frees its executables, so a long session's memory stays bounded.
@functools.lru_cache(maxsize=64)
def _cached(structure: Any, shapes: Any, mesh: Mesh | None, iterations: int | None) -> Program:
    return Program(structure, mesh, iterations)
