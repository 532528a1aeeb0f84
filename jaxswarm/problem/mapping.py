"""A function at many points: all at once, in pieces, over several devices, or one at a time."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxswarm.numerics.arrays import ceil_divide, round_up

AtPoint = Callable[[Any, Any], Any]  # of what all points share, and one point's row


def in_pieces(fun: AtPoint, most: int | None, shared: Any, rows: Any) -> Any:
    """At `most` so many rows at once. The pieces are equal, so that `fun` compiles once."""
    count, each = _count(rows), jax.vmap(functools.partial(fun, shared))
    if most is None or count <= most:
        return each(rows)
    pieces = ceil_divide(count, most)
    rows = jax.tree.map(lambda a: a.reshape(pieces, -1, *a.shape[1:]), _filled(rows, pieces))
    found = lax.map(each, rows)
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], found)


def over_devices(fun: AtPoint, most: int | None, mesh: Mesh, shared: Any, rows: Any) -> Any:
    """Each device takes a share of the rows, and then all have the results."""
    everywhere, split = PartitionSpec(), PartitionSpec(mesh.axis_names)
    found = jax.shard_map(
        functools.partial(in_pieces, fun, most),
        mesh=mesh,
        in_specs=(everywhere, split),
        out_specs=split,
        check_vma=False,
    )(shared, _filled(rows, mesh.size))
    found = lax.with_sharding_constraint(found, NamedSharding(mesh, everywhere))
    return jax.tree.map(lambda a: a[: _count(rows)], found)


def in_turn(fun: AtPoint, shared: Any, rows: Any, active: Array) -> Any:
    """For code with side effects, which must happen only in the `active` rows."""

    @jax.custom_batching.sequential_vmap
    def guarded(shared: Any, row: Any, active: Array) -> Any:
        def skip(*inputs: Any) -> Any:
            return jax.tree.map(jnp.zeros_like, jax.eval_shape(fun, *inputs))

        return lax.cond(active, fun, skip, shared, row)

    return jax.vmap(guarded, (None, 0, 0))(shared, rows, active)


def _count(rows: Any) -> int:
    return len(jax.tree.leaves(rows)[0])


def _filled(rows: Any, multiple: int) -> Any:
    """With the last row repeated, up to a multiple of rows."""
    spare = round_up(_count(rows), multiple) - _count(rows)
    if not spare:
        return rows
    return jax.tree.map(lambda a: jnp.concatenate([a, jnp.repeat(a[-1:], spare, axis=0)]), rows)
