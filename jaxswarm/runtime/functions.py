"""The functions of many runs, each compiled once for every method and every number of points.

A function's program takes one number of points. XLA rounds differently for another, so a point's
value would else depend on how many others there are.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.scoring.assessment import Assessment
from jaxswarm.core.scoring.quantities import VALUE
from jaxswarm.numerics import caches
from jaxswarm.numerics.arrays import round_up
from jaxswarm.numerics.ranking import take
from jaxswarm.problem.problem import Problem
from jaxswarm.runtime.hardware import compiler, devices
from jaxswarm.runtime.hardware.threads import local_settings
from jaxswarm.runtime.interpreter import Compiled, Request, type_of

_GROUP = 10  # points of one instance that share a look at its data; most populations are multiples
_TABLE = 16  # instances, of which the table holds a multiple


def _points_in_a_call(problem: Problem, task: Assessment) -> int:
    """Enough to repay the call, but few enough to waste little time if it is nearly empty."""
    numbers = problem.largest_step * (1 if task.quantity == VALUE else 8)
    work = numbers * sum(code.length * code.passes for code in problem.codes)
    if devices.platform() == "cpu":
        most = min(2**20 // numbers, max(2**25 / work, 8), 768 if task.quantity == VALUE else 64)
    else:
        most = min(2**24 // numbers, max(2**32 / work, 512), 4096)
    return max(int(most), 1)


class Program(NamedTuple):
    """It takes `numbers`, the instance of each group if there are several, and the points."""

    compiled: Compiled
    numbers: list[Any]
    size: int  # points in a call
    group: int  # consecutive points that have one instance

    def __call__(self, instances: Any, operands: Any) -> list[Any]:
        return self.compiled.call(self.numbers, instances if self.group > 1 else None, *operands)


class Function:
    """A problem, or the instances of one, which differ only in their numbers."""

    def __init__(self, problems: Sequence[Problem], has_instances: bool) -> None:
        self._problem, self._group = problems[0], _GROUP if has_instances else 1
        self._numbers = jax.tree.leaves(problems[0])
        if has_instances:
            rows = itertools.islice(itertools.cycle(problems), round_up(len(problems), _TABLE))
            self._numbers = list(map(np.stack, zip(*map(jax.tree.leaves, rows), strict=True)))
        self._programs: dict[Any, Program] = {}

    def program(self, request: Request) -> Program:
        """It starts compiling."""
        task, batch_shape, operands = request
        if (key := (task, devices.default_device())) not in self._programs:
            problem = self._problem.for_evaluation(task.quantity == VALUE)
            size = round_up(_points_in_a_call(problem, task), self._group)
            numbers = jax.device_put(self._numbers)
            rows = [
                jax.ShapeDtypeStruct((size, *a.shape[len(batch_shape) + 1 :]), a.dtype)
                for a in operands
            ]
            types = tuple(map(type_of, numbers)), tuple(rows)
            compiled = _compiled(
                jax.tree.structure(problem), types, task, self._group, local_settings()
            )
            compiled.prepare()
            self._programs[key] = Program(compiled, numbers, size, self._group)
        return self._programs[key]


@caches.cached
def _compiled(structure: Any, types: Any, task: Assessment, group: int, _: Any) -> Compiled:
    def assess(numbers: list[Any], instances: Any, *operands: Any) -> list[Any]:
        if instances is None:
            return jax.tree.leaves(task(jax.tree.unflatten(structure, numbers), *operands))
        own = [take(table, instances) for table in numbers]
        groups = (rows.reshape(-1, group, *rows.shape[1:]) for rows in operands)
        found = jax.vmap(task)(jax.tree.unflatten(structure, own), *groups)
        return [leaf.reshape(-1, *leaf.shape[2:]) for leaf in jax.tree.leaves(found)]

    numbers, rows = types
    instances = jax.ShapeDtypeStruct((rows[0].shape[0] // group,), np.int32) if group > 1 else None
    return Compiled(assess, (list(numbers), instances, *rows), compiler.busy_options(True))


class Share(NamedTuple):
    """Consecutive runs of a launch that have one function."""

    function: Function
    first: int
    instances: np.ndarray  # of each run


class _Layout(NamedTuple):
    """Where a share's points are among those of a request."""

    program: Program
    rows: np.ndarray  # for each group; the last of a run is filled up with repeats
    instances: np.ndarray

    @classmethod
    def of(cls, share: Share, request: Request, points: int) -> "_Layout":
        """For so many `points` in each run."""
        program, runs = share.function.program(request), np.arange(len(share.instances))
        in_run = np.minimum(np.arange(round_up(points, program.group)), points - 1)
        rows = ((share.first + runs[:, None]) * points + in_run[None]).reshape(-1, program.group)
        instances = np.repeat(share.instances, len(in_run) // program.group)
        return cls(program, rows, instances.astype(np.int32))

    def calls(self, groups: np.ndarray | None = None) -> list[tuple[Any, np.ndarray]]:
        """The rows and the instances of each call for these groups, or all. The last call goes back
        over earlier ones, or else repeats a group.
        """
        groups = np.arange(len(self.rows)) if groups is None else groups
        each, count = self.program.size // self.program.group, len(groups)
        if 0 < count < each:
            groups = groups.take(np.arange(each), mode="clip")
        starts = (min(start, len(groups) - each) for start in range(0, count, each))
        parts = (groups[start : start + each] for start in starts)
        return [(self.rows[own].ravel(), self.instances[own]) for own in parts]


class Functions:
    """Answers the requests of so many `runs`. Those in no share get values that mean nothing."""

    def __init__(self, shares: Sequence[Share], runs: int) -> None:
        self._shares, self._runs = shares, runs
        self._plans: dict[Any, Any] = {}
        self._is_cpu = devices.platform() == "cpu"

    def prepare(self, problem: Problem, requests: Sequence[Request]) -> None:
        """Start compiling for these, or if there are none, for plain values."""
        point = jax.ShapeDtypeStruct((1, problem.dim), problem.dtype), np.ones(1, bool)
        plain = [] if problem.noisy or problem.equality else [Request(Assessment(), (), point)]
        for request, share in itertools.product(requests or plain, self._shares):
            share.function.program(request)

    def answer(self, request: Request) -> list[Any]:
        shape = (*request.batch_shape, request.operands[1].shape[-1])
        if (plan := self._plans.get(key := (request.task, shape))) is None:
            layouts = [_Layout.of(s, request, math.prod(shape) // self._runs) for s in self._shares]
            plan = self._plans[key] = (_OnHost if self._is_cpu else _OnDevice)(layouts, shape)
        return plan(request.operands)


class _OnHost:
    """A CPU leaves out the points that do not count, which costs it no wait."""

    def __init__(self, layouts: list[_Layout], shape: tuple[int, ...]) -> None:
        self._layouts, self._shape = layouts, shape
        self._whole = [
            (layout.program, _as_slice(rows), instances)
            for layout in layouts
            for rows, instances in layout.calls()
        ]
        self._like: list[Any] = []

    def __call__(self, operands: Any) -> list[Any]:
        flat, calls = _flat(np, self._shape, list(map(np.asarray, operands))), self._whole
        if self._like and np.count_nonzero(flat[1]) < len(flat[1]):
            calls = [
                (layout.program, *call)
                for layout in self._layouts
                for call in layout.calls(flat[1][layout.rows].any(axis=1).nonzero()[0])
            ]
        parts = [
            program(instances, [_rows(a, rows) for a in flat]) for program, rows, instances in calls
        ]
        self._like = self._like or parts[0]
        found = [np.zeros((len(flat[1]), *a.shape[1:]), a.dtype) for a in self._like]
        for (_, rows, _), outputs in zip(calls, parts, strict=True):
            for whole, part in zip(found, outputs, strict=True):
                whole[rows] = part
        return [whole.reshape(*self._shape, *whole.shape[1:]) for whole in found]


def _as_slice(rows: np.ndarray) -> Any:
    return slice(rows[0], rows[-1] + 1) if np.all(np.diff(rows) == 1) else rows


def _rows(array: np.ndarray, rows: Any) -> np.ndarray:
    return array[rows] if type(rows) is slice else array.take(rows, axis=0)


class _OnDevice:
    """An accelerator evaluates every point, so that the host never waits for it."""

    def __init__(self, layouts: list[_Layout], shape: tuple[int, ...]) -> None:
        calls = [(layout.program, *call) for layout in layouts for call in layout.calls()]
        self._programs, rows, instances = map(list, zip(*calls, strict=True))
        places = np.zeros(math.prod(shape), np.int32)
        places[np.concatenate(rows)] = np.arange(sum(map(len, rows)))
        self._rows, self._instances, self._places = jax.device_put((rows, instances, places))
        self._shape = shape

    def __call__(self, operands: Any) -> list[Any]:
        calls = zip(
            self._programs, self._instances, _packed(self._shape, operands, self._rows), strict=True
        )
        return _unpacked(self._shape, [program(*given) for program, *given in calls], self._places)


def _flat(xp: ModuleType, shape: tuple[int, ...], operands: Any) -> list[Any]:
    tails = (operand.shape[len(shape) :] for operand in operands)
    return [
        (a if a.shape == shape + tail else xp.broadcast_to(a, shape + tail)).reshape(-1, *tail)
        for a, tail in zip(operands, tails, strict=True)
    ]


@functools.partial(jax.jit, static_argnums=0)
def _packed(shape: tuple[int, ...], operands: Any, rows: list[Any]) -> list[list[Any]]:
    flat = _flat(jnp, shape, operands)
    return [[take(operand, own) for operand in flat] for own in rows]


@functools.partial(jax.jit, static_argnums=0)
def _unpacked(shape: tuple[int, ...], outputs: list[list[Any]], places: Any) -> list[Any]:
    wholes = map(jnp.concatenate, zip(*outputs, strict=True))
    return [take(whole, places).reshape(*shape, *whole.shape[1:]) for whole in wholes]
