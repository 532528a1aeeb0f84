"""The whole search as one program, in the form that suits the platform it is compiled for."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.engine import loop
from jaxswarm.engine.job import Job, PerRun
from jaxswarm.engine.loop import Outcome
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.numerics.internals import ShapedArray, primitive
from jaxswarm.numerics.platforms import by_platform, rehearsed
from jaxswarm.runtime import plans
from jaxswarm.runtime.hardware import devices
from jaxswarm.runtime.hardware.threads import local_settings, under

_WORKING_BYTES = 2**31  # for the runs that advance together; an accelerator is full long before
_COPIES = 4  # of the objective's largest array, which its gradient keeps


def whole_search(job: Job, per_run: PerRun, iterations: Any) -> Outcome:
    visible = job.algorithm.problem.has_visible_calls
    if job.needs.diverges and not visible:
        return _diverging(job, per_run)
    looks = visible or devices.is_costly(job, len(per_run))
    blocks = [plans.block(job.needs, looks, platform) for platform in ("cpu", "gpu")]
    batch = loop.begin(job, per_run)

    def advance(block: int) -> Callable[[Any], Any]:
        return lambda batch: loop.advance(job, per_run, batch, 0, iterations, block)

    if loop.ends_together(job) or blocks[0] == blocks[1]:
        return loop.end(job, per_run, advance(1)(batch))
    return loop.end(job, per_run, by_platform(*map(advance, blocks))(batch))


def _diverging(job: Job, per_run: PerRun) -> Outcome:
    """Runs whose plan depends on the platform. Tracing a plan is slow, so it waits for lowering,
    when the platform is known and so is every `vmap` around the call.
    """
    problem, chosen = job.algorithm.problem, rehearsed()
    numbers = plans.device("gpu", False).width * max(
        problem.largest_array, min(problem.dim, 40) ** 2
    )
    numbers *= problem.dim if problem.evaluator.is_wide else 1
    fitting = max(_WORKING_BYTES // (_COPIES * numbers * problem.dtype.itemsize), 1)

    def alone(row: PerRun) -> Outcome:
        row = jax.tree.map(lambda leaf: leaf[None], row)
        inputs, structure = jax.tree.flatten((job, row))
        like = jax.eval_shape(lambda: loop.end(job, row, loop.begin(job, row), False))
        types, tree = jax.tree.flatten(like)

        def search(device: Any, *inputs: Any) -> list[Any]:
            job, row = jax.tree.unflatten(structure, inputs)
            job = job.on(device)
            batch = loop.advance(
                job, row, loop.begin(job, row), 0, job.algorithm.planned_iterations
            )
            return jax.tree.leaves(loop.end(job, row, batch))

        def planned(platform: str, axes: Any, *inputs: Any) -> list[Any]:
            platform = chosen or platform
            room = 1 if platform == "cpu" else fitting
            device = plans.device(platform, False)._replace(batched=room > 1 and any(axes))
            fun: Callable[..., Any] = functools.partial(search, device)
            for size, mapped in axes:
                fun, room = _in_groups(fun, size, mapped, room), max(room // size, 1)
            return fun(*inputs)

        outputs = _search_p.bind(
            *map(jnp.asarray, inputs),
            fun=under(local_settings(), planned),
            types=tuple((leaf.shape, leaf.dtype) for leaf in types),
            axes=(),
        )
        return jax.tree.map(lambda rows: rows[0], jax.tree.unflatten(tree, outputs))

    if len(per_run) > 1:
        return jax.vmap(alone)(per_run)
    return jax.tree.map(lambda leaf: leaf[None], alone(jax.tree.map(lambda rows: rows[0], per_run)))


def _in_groups(
    fun: Callable[..., Any], size: int, mapped: tuple[bool, ...], most: int
) -> Callable[..., Any]:
    """`vmap` as a loop over groups of at `most` runs. In a group of one, no run waits for
    another or pays for another's branches.
    """
    groups = ceil_divide(size, most)
    rows = np.minimum(np.arange(groups * ceil_divide(size, groups)), size - 1).reshape(groups, -1)

    def looped(*operands: Any) -> Any:
        def one(row: Array) -> Any:
            return fun(*(a[row] if m else a for a, m in zip(operands, mapped, strict=True)))

        found = lax.map(one, rows[:, 0]) if most == 1 else lax.map(jax.vmap(one), rows)
        return [a.reshape(rows.size, *a.shape[1 + (most > 1) :])[:size] for a in found]

    return looped


def _batch(operands: Sequence[Any], dims: Sequence[Any], *, fun: Any, types: Any, axes: Any) -> Any:
    moved = [a if d is None else jnp.moveaxis(a, d, 0) for a, d in zip(operands, dims, strict=True)]
    mapped = tuple(d is not None for d in dims)
    size = len(moved[mapped.index(True)])
    types = tuple(((size, *shape), dtype) for shape, dtype in types)
    outputs = _search_p.bind(*moved, fun=fun, types=types, axes=(*axes, (size, mapped)))
    return outputs, [0] * len(types)


_search_p = primitive(
    "search",
    lambda *operands, fun, types, axes: fun("gpu", axes, *operands),
    lambda *_, fun, types, axes: [ShapedArray(*kind) for kind in types],
    _batch,
    on_cpu=lambda *operands, fun, types, axes: fun("cpu", axes, *operands),
    several=True,
)
