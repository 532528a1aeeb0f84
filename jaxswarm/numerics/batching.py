"""A reduction over all the runs that `vmap` advances together."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.numerics.internals import primitive


def most_of_any_run(count: Array) -> Array:
    """The largest of a whole number, or of a truth value, over the batch of every `vmap`.

    The answer is the same in all runs, so a branch or a loop that depends on it stays a real one.
    It must only decide how much work is done, never a run's result.
    """
    return _most_p.bind(jnp.asarray(count))


def _across_batch(operands: Sequence[Array], axes: Sequence[Any]) -> tuple[Array, None]:
    return _most_p.bind(jnp.max(operands[0], axis=axes[0])), None


_most_p = primitive("most_of_any_run", lambda count: count, lambda count: count, _across_batch)
