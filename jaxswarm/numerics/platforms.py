"""Choices that differ between a CPU and an accelerator, and rehearsing the other one's."""

import contextlib
import os
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

_VARIABLE, _KNOWN = "JAXSWARM_PLATFORM", ("cpu", "gpu", "tpu")


def rehearsed() -> str | None:
    """The platform that the environment tells us to choose for, whatever the device is."""
    chosen = os.environ.get(_VARIABLE, "").strip().lower()
    if chosen and chosen not in _KNOWN:
        raise ValueError(f"{_VARIABLE} must be one of {', '.join(_KNOWN)}, not {chosen!r}")
    return chosen or None


def chosen_platform() -> str:
    """What an eager call makes its choices for."""
    device = jax.default_device.value
    return rehearsed() or getattr(device, "platform", device) or jax.default_backend()


def by_platform(cpu: Callable[..., Any], other: Callable[..., Any]) -> Callable[..., Any]:
    """One of two equivalent functions, chosen when the program is compiled for a platform."""
    if (chosen := rehearsed()) is not None:
        return cpu if chosen == "cpu" else other
    return lambda *args: jax.lax.platform_dependent(*args, cpu=cpu, default=other)


def per_platform(thrifty: ArrayLike, steady: Any) -> Array:
    """Of two numbers that lead to the same result: on a CPU the one that takes the least work.

    An accelerator waits for the host at each branch or loop that depends on the data, so it gets
    the one that makes the control flow independent of it.
    """
    dtype = jnp.result_type(thrifty)
    return by_platform(lambda: jnp.asarray(thrifty, dtype), lambda: jnp.asarray(steady, dtype))()


def stored(array: Array) -> Array:
    """The array, which an accelerator writes out and does not compute within its users' kernels."""
    return by_platform(lambda same: same, jax.lax.optimization_barrier)(array)


def full_precision() -> Any:
    """A context for the caller's code. Our `vmap` turns its products of a matrix and a vector into
    products of matrices, of which a GPU keeps only ten bits unless a precision is set.
    """
    chosen = jax.default_matmul_precision.value is not None
    return contextlib.nullcontext() if chosen else jax.default_matmul_precision("highest")
