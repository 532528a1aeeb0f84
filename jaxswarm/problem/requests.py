"""A place where the compiled search asks for something that it does not hold.

In an eager call the engine cuts the search at these places and answers from Python. Under `jit` a
request for a host function becomes a callback.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.numerics.internals import ShapedArray, primitive


def request(task: Any, like: Any, *operands: Array) -> Any:
    """The answer to `task`, with the structure, shapes and dtypes of `like`.

    Under `vmap` every operand gains a leading axis, of length 1 where the batch shares it.
    """
    leaves, tree = jax.tree.flatten(like)
    types = tuple((tuple(leaf.shape), jnp.dtype(leaf.dtype)) for leaf in leaves)
    return jax.tree.unflatten(
        tree, request_p.bind(*operands, task=task, types=types, batch_shape=())
    )


def _request_types(*_: Any, task: Any, types: Any, batch_shape: tuple[int, ...]) -> list[Any]:
    return [ShapedArray((*batch_shape, *shape), dtype) for shape, dtype in types]


def _batch_request(operands: Sequence[Any], axes: Sequence[Any], **params: Any) -> Any:
    pairs = list(zip(operands, axes, strict=True))
    size = next(operand.shape[axis] for operand, axis in pairs if axis is not None)
    moved = [
        jnp.expand_dims(a, 0) if axis is None else jnp.moveaxis(a, axis, 0) for a, axis in pairs
    ]
    outputs = request_p.bind(*moved, **params | {"batch_shape": (size, *params["batch_shape"])})
    return outputs, [0] * len(outputs)


def _as_callback(*operands: Any, task: Any, types: Any, batch_shape: tuple[int, ...]) -> Any:
    return task.call_back(batch_shape, *operands)


request_p = primitive(
    "request", _as_callback, _request_types, _batch_request, several=True, cacheable=False
)


def stage(fun: Callable[[Any, Any], Any], given: Any, carry: Any) -> Any:
    """`fun(given, carry)`, a new carry, traced and compiled only if the engine gets here.

    `fun` must not close over traced values.
    """
    leaves, tree = jax.tree.flatten((given, carry))
    structure = jax.tree.structure(carry)

    def flat(*leaves: Any) -> list[Any]:
        return jax.tree.leaves(fun(*jax.tree.unflatten(tree, leaves)))

    outputs = stage_p.bind(*map(jnp.asarray, leaves), fun=flat, carried=len(jax.tree.leaves(carry)))
    return jax.tree.unflatten(structure, outputs)


def _batch_stage(operands: Sequence[Any], axes: Sequence[Any], *, fun: Any, carried: int) -> Any:
    return jax.vmap(fun, tuple(axes))(*operands), [0] * carried


stage_p = primitive(
    "stage", None, lambda *types, fun, carried: types[-carried:], _batch_stage, several=True
)
