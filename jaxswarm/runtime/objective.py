"""The objective as programs of its own, which answer a stepwise search's requests."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.scoring.assessment import Assessment
from jaxswarm.core.scoring.quantities import VALUE
from jaxswarm.engine.job import Job
from jaxswarm.numerics import caches
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.runtime.hardware import devices
from jaxswarm.runtime.hardware.threads import local_settings
from jaxswarm.runtime.interpreter import Compiled, Request, type_of

_SAMPLE_WIDTH = 1024  # points in one call for a request of so many or more
_LIGHT = 1024  # numbers at one point, up to which that is worth a program of its own


class Objective:
    """Values are computed a fixed number of points at a time, however many are asked for. So the
    objective is compiled once for them, and once more if its derivatives are needed.
    """

    def __init__(self, job: Job, runs: int, expected: Sequence[Request]) -> None:
        """It starts compiling for what is `expected`, while Python traces something else."""
        problem, needs = job.algorithm.problem, job.needs
        self._problem, (leaves, structure) = problem, jax.tree.flatten(problem)
        self._numbers, self._width = jax.device_put(leaves), runs * needs.points
        # Too few to fill a call up with repeats, as where members move one at a time.
        self._narrow = 0 if needs.diverges else self._width // 8
        wide = needs.sample >= _SAMPLE_WIDTH and problem.largest_array <= _LIGHT
        self._sample_width = max(_SAMPLE_WIDTH * (wide and not problem.is_long), self._width)
        # Reading which points count would make an accelerator wait for the host.
        self._xp: Any = np if devices.platform() == "cpu" else jnp
        types = tuple(map(type_of, self._numbers))
        self._compiled = _compiled_for(structure, types, local_settings())
        if needs.sample:
            rows = jax.ShapeDtypeStruct((needs.sample, problem.dim), problem.dtype)
            mask = jax.ShapeDtypeStruct((needs.sample,), bool)
            expected = [*expected, Request(Assessment(), (), [rows, mask])]
        for task, batch_shape, forms in expected:
            count, axes = (
                self._at_once(task, math.prod(batch_shape) * forms[1].shape[-1]),
                len(batch_shape) + 1,
            )
            forms = [jax.ShapeDtypeStruct((count, *t.shape[axes:]), t.dtype) for t in forms]
            self._compiled(task, forms).prepare()

    def answer(self, request: Request) -> Any:
        task, batch_shape, operands = request
        if not batch_shape:
            return self._rows(task, operands)
        xp, shape = self._xp, (*batch_shape, operands[1].shape[-1])
        tails = [operand.shape[len(shape) :] for operand in operands]
        flat = [
            xp.broadcast_to(operand, shape + tail).reshape(-1, *tail)
            for operand, tail in zip(operands, tails, strict=True)
        ]
        return [xp.asarray(a).reshape(*shape, *a.shape[1:]) for a in self._rows(task, flat)]

    def _at_once(self, task: Assessment, asked: int) -> int:
        if task.quantity != VALUE or asked <= self._narrow:
            return asked
        # Beside gradients, points that fill no call are rare, and can share the sample's program.
        rare = self._problem.differentiable and asked % self._width != 0
        return self._sample_width if rare or asked >= self._sample_width else self._width

    def _rows(self, task: Assessment, operands: Any) -> Any:
        xp, asked = self._xp, len(operands[0])
        if (width := self._at_once(task, asked)) == asked:
            return self._compiled(task, operands).call(*self._numbers, *operands)
        operands = [xp.asarray(operand) for operand in operands]
        rows = np.flatnonzero(operands[1]) if xp is np else np.arange(asked)
        if len(rows) == 0:
            like = jax.tree.leaves(task.like(self._problem, operands[0]))
            return [np.zeros(leaf.shape, leaf.dtype) for leaf in like]
        calls = ceil_divide(len(rows), width)
        padded, places = np.resize(rows, (calls, width)), np.zeros(asked, int)
        places[rows], parts = np.arange(len(rows)), []
        for call, chosen in enumerate(padded):
            part = [operand.take(chosen, axis=0) for operand in operands]
            part[1] &= np.arange(width) < len(rows) - call * width
            parts.append(self._compiled(task, part).call(*self._numbers, *part))
        return [xp.concatenate(pieces).take(places, axis=0) for pieces in zip(*parts, strict=True)]


@caches.cached
def _compiled_for(structure: Any, types: Any, settings: Any) -> Callable[..., Compiled]:
    known: dict[Any, Compiled] = {}

    def compiled(task: Assessment, operands: Any) -> Compiled:
        def assess(*inputs: Any) -> list[Any]:
            problem = jax.tree.unflatten(structure, inputs[: len(types)])
            return jax.tree.leaves(task(problem, *inputs[len(types) :]))

        if (key := (task, operands[0].shape)) not in known:
            known[key] = Compiled(assess, (*types, *map(type_of, operands)))
        return known[key]

    return compiled
