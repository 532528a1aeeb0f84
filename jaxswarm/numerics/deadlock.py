"""Keeping JAX 0.10's CPU from waiting for itself.

It shares a large batch of factorisations or Fourier transforms among XLA's threads, from one of
those threads, and waits. If searches that run side by side all do that at once, none ever returns.
"""

import functools
import math
from collections.abc import Callable, Sequence, Set
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.numerics.internals import IS_JAX_0_10, ShapedArray, primitive

_SHARED_OUT = """cholesky eig eigh fft geqp3 geqrf hessenberg householder_product lu ormqr qr schur
    svd triangular_solve tridiagonal tridiagonal_solve"""
_KEPT_IN_ONE_THREAD = 50_000  # the batch times the cube of the order, with a wide margin


def can_deadlock(primitives: Set[str]) -> bool:
    return IS_JAX_0_10 and not primitives.isdisjoint(_SHARED_OUT.split())


def in_small_batches(fun: Callable[..., Array], *arrays: Array) -> Array:
    """`fun(matrix, ...)`, under `vmap` in batches that are too small to be shared."""
    return _factorize_p.bind(*arrays, fun=fun, axes=0) if IS_JAX_0_10 else fun(*arrays)


def _at_once(*arrays: Array, fun: Any, axes: int) -> Array:
    for _ in range(axes):
        fun = jax.vmap(fun)
    return fun(*arrays)


def _on_cpu(*arrays: Array, fun: Any, axes: int) -> Array:
    batch, order = arrays[0].shape[:axes], arrays[0].shape[-1]
    count = math.prod(batch)
    most = max(_KEPT_IN_ONE_THREAD // order**3, 1)
    if count <= most:
        return _at_once(*arrays, fun=fun, axes=axes)
    size = max(size for size in range(1, most + 1) if count % size == 0)
    parts = [array.reshape(-1, size, *array.shape[axes:]) for array in arrays]
    found = lax.map(lambda part: jax.vmap(fun)(*part), parts)
    return found.reshape(*batch, *found.shape[2:])


def _batch(arrays: Sequence[Array], dims: Sequence[Any], *, fun: Any, axes: int) -> Any:
    pairs = list(zip(arrays, dims, strict=True))
    size = next(array.shape[dim] for array, dim in pairs if dim is not None)
    moved = [
        jnp.broadcast_to(a, (size, *a.shape)) if dim is None else jnp.moveaxis(a, dim, 0)
        for a, dim in pairs
    ]
    return _factorize_p.bind(*moved, fun=fun, axes=axes + 1), 0


def _type(*arrays: Any, **params: Any) -> Any:
    like = jax.eval_shape(functools.partial(_at_once, **params), *arrays)
    return ShapedArray(like.shape, like.dtype)


def _jvp(primals: Any, tangents: Any, **params: Any) -> Any:
    return jax.jvp(functools.partial(_at_once, **params), primals, tangents)


_factorize_p = primitive("factorize", _at_once, _type, _batch, on_cpu=_on_cpu, jvp=_jvp)
