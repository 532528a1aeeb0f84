"""Finding a constant index that is out of bounds, which JAX would clamp without a word."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from jaxswarm.numerics.arrays import AnyArray, is_traced
from jaxswarm.numerics.internals import Literal, opened

INDEXING = frozenset({"dynamic_slice", "gather"})


def _broadcast(array: Any, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> Any:
    new_axes = tuple(axis for axis in range(len(shape)) if axis not in broadcast_dimensions)
    return np.broadcast_to(np.expand_dims(array, new_axes), shape)


#: What indices are made with. NumPy follows these, as JAX would compile each.
_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "lt": lambda a, b: a < b,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": lambda a, *, new_dtype, **_: a.astype(new_dtype),
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "iota": lambda *, shape, dimension, **_: (
        np.indices(shape, sparse=True)[dimension] + np.zeros(shape, int)
    ),
}


def refuse_out_of_bounds(jaxpr: Any, inputs: Sequence[Any], role: str) -> None:
    """`inputs` are the values of the jaxpr's constants and inputs, with None for unknown ones."""
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), map(_integers, inputs), strict=True))
    for step in jaxpr.eqns:
        name = step.primitive.name
        operands = [_integers(a.val) if type(a) is Literal else known.get(a) for a in step.invars]
        if name == "jit":
            inner, constants = opened(step.params["jaxpr"])
            refuse_out_of_bounds(inner, [*constants, *operands], role)
        elif name in INDEXING:
            _check(step, operands[1:], role)
        elif (
            name in _RULES
            and _is_integer(step.outvars[0].aval)
            and all(a is not None for a in operands)
        ):
            known[step.outvars[0]] = np.asarray(_RULES[name](*operands, **step.params))


def _is_integer(array: AnyArray | None) -> bool:
    return isinstance(dtype := getattr(array, "dtype", None), np.dtype) and dtype.kind in "biu"


def _integers(value: AnyArray | None) -> np.ndarray | None:
    is_known = not is_traced(value) and (isinstance(value, int) or _is_integer(value))
    return np.asarray(value) if is_known else None


def _check(step: Any, indices: list[Any], role: str) -> None:
    shape, sizes = step.invars[0].aval.shape, step.params["slice_sizes"]
    starts = dict(enumerate(indices))
    if step.primitive.name == "gather":
        # Any other mode says what is to happen beyond the bounds.
        if indices[0] is None or step.params["mode"] != lax.GatherScatterMode.PROMISE_IN_BOUNDS:
            return
        axes = step.params["dimension_numbers"].start_index_map
        starts = {axis: indices[0][..., place] for place, axis in enumerate(axes)}
    for axis, start in starts.items():
        if start is not None and sizes[axis] == 1:
            for index in start[(start < 0) | (start >= shape[axis])].ravel()[:1].tolist():
                raise IndexError(
                    f"the {role} reads index {index - shape[axis] * (index < 0)} along axis {axis} "
                    f"of an array whose size there is {shape[axis]}. JAX would read the nearest "
                    "element instead. Check the index, and the shape of the space"
                )
