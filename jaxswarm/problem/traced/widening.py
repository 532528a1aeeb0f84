"""Tracing a function in double precision, for a caller whose JAX works in single.

JAX remembers its copy of a NumPy array for as long as any trace holds that copy, and hands it out
in either precision. So a double trace may get rounded data, or leave doubles for the caller's code.
"""

import contextlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.numerics.arrays import default_int, is_traced
from jaxswarm.numerics.internals import ClosedJaxpr, Literal, opened
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.problem.layout import Layout

_DOUBLES, _SINGLES = (np.float64, np.complex128), (np.float32, np.complex64, np.int32, np.uint32)


def in_double(make: Callable[[Any], Any], functions: Any, space: Any, args: Any) -> Any:
    """The problem that `make(space)` gives in double precision, for a caller who has none.

    It is None for code that works only in single precision, or would mean something else.
    """
    args = args if type(args) is tuple else (args,)
    if jax.enable_x64.value or jax.default_backend() not in ("cpu", "gpu"):
        return None
    _held = [_trace_in_single(f, space._layout, args) for f in functions if f]
    with jax.enable_x64(), contextlib.suppress(Exception):  # a real mistake comes again
        problem = make(space._in_double())
        if not is_traced(problem) and all(_has_widened(f, args) for f in problem.functions):
            return problem
    return None


def _trace_in_single(fun: Any, layout: Layout, args: Any) -> list[Any]:
    """Do this first, so that the copies which jitted parts of `fun` keep are the caller's own.

    Hold on to what it returns meanwhile. Those are the copies that the code itself would keep.
    """
    point = jax.ShapeDtypeStruct((layout.dim,), default_int() if layout.permutation else "float32")
    with contextlib.suppress(Exception), np.errstate(all="ignore"):
        return _literals(jax.make_jaxpr(lambda x: fun(layout.unflatten(x), *args))(point))
    return []


def _literals(jaxpr: Any) -> list[Any]:
    atoms = (atom for step in equations(jaxpr) for atom in step.invars)
    return [
        atom.val
        for atom in atoms
        if isinstance(atom, Literal) and not getattr(atom.aval, "weak_type", False)
    ]


def _has_widened(function: Any, args: Any) -> bool:
    """Whether a double trace is the same function as a single one, with all of its digits.

    Random draws differ, and callbacks run in single precision.
    """
    code, steps = function.code, list(equations(function.code.jaxpr))
    if function.has_effects or not code.primitives.isdisjoint(("random_bits", "pure_callback")):
        return False
    may_be_stale = _count_singles(function.numbers) > _count_singles(args)
    may_be_stale |= any(getattr(a, "dtype", None) == np.float32 for a in _literals(code.jaxpr))
    return not (may_be_stale or any(_narrows(step) or _holds_copies(step) for step in steps))


def _count_singles(tree: Any) -> int:
    arrays = (leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, np.ndarray | np.generic))
    return sum(array.dtype in _SINGLES for array in arrays)


def _narrows(step: Any) -> bool:
    if step.primitive.name != "convert_element_type":
        return False
    old, new = step.invars[0].aval, step.outvars[0].aval.dtype
    return old.dtype in _DOUBLES and not old.weak_type and new.kind in "fcV" and new not in _DOUBLES


def _holds_copies(step: Any) -> bool:
    inner = (value for value in step.params.values() if isinstance(value, ClosedJaxpr))
    arrays = (a for closed in inner for a in opened(closed)[1] if not isinstance(a, jax.Array))
    return any(array.dtype in _SINGLES for array in arrays)
