"""The checks on what a function returns, which are the same in JAX and on the host."""

import numbers
from collections.abc import Callable, Mapping, Set
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.inputs.advice import USE_ANOTHER_ENTRY_POINT
from jaxswarm.numerics.arrays import AnyArray, round_up


def check_kind(output: Any, role: str, as_array: Callable[[Any], Any]) -> list[Any]:
    """The output's leaves as arrays, if they are real numbers."""
    expected = "a scalar, shape ()" if role == "objective" else "a scalar or a vector"
    leaves = jax.tree.leaves(output, is_leaf=lambda node: node is None)
    numeric = all(isinstance(a, numbers.Number) or hasattr(a, "__array__") for a in leaves)
    if not leaves or not numeric or any(np.asarray(a).dtype.kind in "USM" for a in _plain(leaves)):
        raise ValueError(f"the {role} must return {expected}, but returned {output!r}")
    arrays = [as_array(leaf) for leaf in leaves]
    if any(array.dtype.kind == "c" for array in arrays):
        raise ValueError(f"the {role} must return real numbers, but returned complex ones")
    if role != "objective" and any(array.dtype.kind == "b" for array in arrays):
        raise ValueError(f"the {role} must return numbers to compare with 0, not booleans")
    return arrays


def expects_a_batch(error: Exception) -> bool:
    """Whether the error is what code for rows of points makes of a single one."""
    signs = "out of bounds for array of dimension", "too many indices"
    return any(sign in str(error).lower() for sign in signs)


def one_point(role: str, x: AnyArray) -> str:
    return f"The {role} takes one point, of shape {jax.tree.map(np.shape, x)}, and not a batch."


def _plain(leaves: list[Any]) -> list[Any]:
    return [leaf for leaf in leaves if not isinstance(leaf, jax.Array)]


def host_array(leaf: AnyArray) -> np.ndarray:
    """A masked entry is a failed evaluation; a `Fraction` or a `Decimal` is a number."""
    if isinstance(leaf, np.ma.MaskedArray) and leaf.dtype.kind in "iuf":
        return np.ma.filled(leaf.astype(float), np.nan)
    array = np.asarray(leaf)
    return array.astype(float) if array.dtype == object else array


def told_values(values: Any) -> np.ndarray:
    """One value for each point. A collection with no order, or with labels, is refused."""
    if isinstance(values, numbers.Number) or getattr(values, "ndim", 1) == 0:
        values = [values]
    if isinstance(values, Mapping | Set | str | bytes) or hasattr(values, "columns"):
        raise TypeError(
            f"give a list or an array of values in the points' order, not a {type(values).__name__}"
        )
    _refuse_reordered(values)
    return np.array([host_value(value) for value in values], float)


def _refuse_reordered(values: Any) -> None:
    labels: Any = getattr(values, "index", None)  # a pandas Series
    numbered = getattr(getattr(labels, "dtype", None), "kind", "") in ("i", "u")
    if numbered and not labels.is_monotonic_increasing:
        raise ValueError(
            "the values' index is not in order, so they may not be in the points' order. Give "
            "values.sort_index(), or values.to_numpy() if they are"
        )


def host_outputs(output: Any, role: str, count: int | None = None) -> np.ndarray:
    """The checked numbers, along the last axis, for one point or for `count`."""
    shape = () if count is None else (count,)
    if count is not None and isinstance(output, list | tuple) and len(output) == count:
        if all(isinstance(item, float) for item in output):
            output = np.array(output)
        elif isinstance(output, list):  # a row for each point
            return np.array([host_outputs(row, role) for row in output])
    if count is not None:
        _refuse_reordered(output)
    arrays = check_kind(output, role, host_array)
    fits = all(array.shape[: len(shape)] == shape for array in arrays)
    if not fits or (role == "objective" and sum(a.size for a in arrays) != (count or 1)):
        seen = jax.tree.map(np.shape, output)
        several = f" Return the value alone. {USE_ANOTHER_ENTRY_POINT}" * (role == "objective")
        raise ValueError(
            f"the {role} must return shape {shape}, but returned shape {seen}.{several}"
        )
    return np.concatenate([a.reshape(*shape, -1) for a in arrays], axis=-1).astype(float)


def host_value(output: ArrayLike | None, count: int | None = None) -> Any:
    """An objective's value, for one point or for `count`."""
    if count is None and isinstance(output, float):
        return output
    return host_outputs(output, "objective", count)[..., 0]


def host_constraints(outputs: np.ndarray, slack: float | None, places: int) -> np.ndarray:
    """The violation, and then the outputs in a fixed number of places. Equalities have a `slack`.

    Only a call shows how many outputs there are, and by then the search is compiled. So a spare
    place holds a constraint that is always met, and outputs that share one leave it to the worst.
    """
    excess = outputs if slack is None else np.abs(outputs) - slack
    *rows, count = outputs.shape
    answer = np.full((*rows, 1 + places), -1.0 if slack is None else 0.0)
    answer[..., 0] = np.maximum(excess, 0).sum(axis=-1)
    if count > places:
        groups = np.arange(round_up(count, places)).reshape(-1, places)
        groups = np.where(groups < count, groups, groups[0])
        worst = groups[np.argmax(excess[..., groups], axis=-2), np.arange(places)]
        outputs = np.take_along_axis(outputs, worst, axis=-1)
    answer[..., 1 : 1 + count] = outputs
    return answer
