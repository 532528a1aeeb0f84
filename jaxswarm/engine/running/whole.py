"""The whole search as one program, in the form that suits the platform it is compiled for."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxswarm.engine import loop
from jaxswarm.engine.hardware import compiler, devices
from jaxswarm.engine.hardware.threads import local_settings, under
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.loop import Outcome

_PLATFORMS = ("cpu", "accelerator")


def whole_search(job: Job, lanes: Lanes, iterations: Any) -> Outcome:
    method, problem = job.algorithm.method, job.algorithm.problem
    if compiler.runs_diverge(method) and not problem.has_visible_calls:
        return _diverging(job, lanes)
    blocks = [compiler.block(method, problem, platform) for platform in _PLATFORMS]
    batch = loop.begin(job, lanes)

    def advance(block: int) -> Callable[[Any], Any]:
        return lambda batch: loop.advance(job, lanes, batch, 0, iterations, block)

    if loop.ends_together(job) or blocks[0] == blocks[1]:
        return loop.end(job, lanes, advance(1)(batch))
    return loop.end(job, lanes, devices.by_platform(*map(advance, blocks))(batch))


def _search(job: Job, lanes: Lanes) -> Outcome:
    batch = loop.advance(job, lanes, loop.begin(job, lanes), 0, job.algorithm.planned_iterations)
    return loop.end(job, lanes, batch)


def _diverging(job: Job, lanes: Lanes) -> Outcome:
    """Runs whose plan depends on the platform. Tracing a plan is slow, so it waits for lowering,
    when the platform is known and so is every `vmap` around the call.
    """

    def alone(lane: Lanes) -> Outcome:
        lane = jax.tree.map(lambda leaf: leaf[None], lane)
        inputs, structure = jax.tree.flatten((job, lane))
        like = jax.eval_shape(lambda: loop.report(job, lane, loop.begin(job, lane), jnp.int32(0)))
        types, tree = jax.tree.flatten(like)

        def planned(platform: str, batched: bool, *inputs: Any) -> list[Any]:
            job, lane = jax.tree.unflatten(structure, inputs)
            return jax.tree.leaves(
                _search(compiler.planned(job, platform, batched, whole=True), lane)
            )

        outputs = _search_p.bind(
            *map(jnp.asarray, inputs),
            fun=under(local_settings(), planned),
            types=tuple((leaf.shape, leaf.dtype) for leaf in types),
            axes=(),
        )
        return jax.tree.map(lambda rows: rows[0], jax.tree.unflatten(tree, outputs))

    if len(lanes) > 1:
        return jax.vmap(alone)(lanes)
    return jax.tree.map(lambda leaf: leaf[None], alone(jax.tree.map(lambda rows: rows[0], lanes)))


def _batch(operands: Sequence[Any], dims: Sequence[Any], *, fun: Any, types: Any, axes: Any) -> Any:
    moved = [a if d is None else jnp.moveaxis(a, d, 0) for a, d in zip(operands, dims, strict=True)]
    mapped = tuple(d is not None for d in dims)
    size = len(moved[mapped.index(True)])
    types = tuple(((size, *shape), dtype) for shape, dtype in types)
    return _search_p.bind(*moved, fun=fun, types=types, axes=(*axes, mapped)), [0] * len(types)


def _in_turn(fun: Callable[..., Any], mapped: tuple[bool, ...]) -> Callable[..., Any]:
    """`vmap` as a loop, in which no lane waits for another or pays for another's branches."""

    def looped(*operands: Any) -> Any:
        def one(own: list[Any]) -> Any:
            return fun(*(a if b is None else b for a, b in zip(operands, own, strict=True)))

        return lax.map(one, [a if m else None for a, m in zip(operands, mapped, strict=True)])

    return looped


def _run(platform: str, *operands: Any, fun: Any, types: Any, axes: Any) -> Any:
    fun = functools.partial(fun, platform, platform != "cpu" and bool(axes))
    for mapped in axes:
        in_axes = tuple(0 if m else None for m in mapped)
        fun = _in_turn(fun, mapped) if platform == "cpu" else jax.vmap(fun, in_axes)
    return fun(*operands)


_search_p = Primitive("search")
_search_p.multiple_results = True
_search_p.def_impl(lambda *operands, **params: _run(devices.platform(), *operands, **params))
_search_p.def_abstract_eval(lambda *_, fun, types, axes: [jax.core.ShapedArray(*t) for t in types])
batching.primitive_batchers[_search_p] = _batch
mlir.register_lowering(_search_p, mlir.lower_fun(functools.partial(_run, "accelerator")))
mlir.register_lowering(_search_p, mlir.lower_fun(functools.partial(_run, "cpu")), platform="cpu")
