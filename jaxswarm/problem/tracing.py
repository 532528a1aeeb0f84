"""Tracing a user's JAX function. It is done at every call, as only that shows what it reads now."""

import collections
import contextlib
import warnings
import zlib
from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import Literal

from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import default_int, is_traced
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.problem import data
from jaxswarm.problem.code import TracedFunction, fresh_trace
from jaxswarm.problem.encoding import Layout
from jaxswarm.problem.fingerprint import structure
from jaxswarm.problem.returns import check_kind

_USE_HOST = "If it is plain Python or NumPy, wrap it: js.solve(js.host(fun), ...)."
_USE_INTEGERS = (
    "Integer variables arrive as whole floats. Index a JAX array with an integer type: "
    "jnp.asarray(table)[k.astype(int)]. With js.host, write table[int(k)]."
)
_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_SIGNS = ("Tracer", "Traced", "JAX arrays", "a sequence")

# Traces whose data passed the checks below, which trace again and so are not for every call.
_sound: collections.deque[Hashable] = collections.deque(maxlen=256)


class UntraceableError(TypeError):
    """The function is plain Python or NumPy."""


def trace(
    fun: Any, role: str, layout: Layout, dtype: Any, args: tuple[Any, ...], noisy: bool = False
) -> TracedFunction:
    """Trace `fun(x, *args)`. The objective must give a scalar; constraints become a vector.

    A noisy one is `fun(x, key, *args)`, and is then called with a point and two random words.
    """
    data.refuse_masked("args", args)
    points = [jax.ShapeDtypeStruct((layout.dim,), default_int() if layout.permutation else dtype)]
    points += [jax.ShapeDtypeStruct((2,), np.uint32)] * noisy
    leaves, tree = jax.tree.flatten(args)

    def traced(is_input: Callable[[Any], bool]) -> TracedFunction:
        def flat(values: Array, *rest: Any) -> Array:
            supply = iter(rest)
            key = [jax.random.wrap_key_data(next(supply), impl="threefry2x32")] if noisy else []
            filled = jax.tree.unflatten(tree, [next(supply) if is_input(a) else a for a in leaves])
            output = _call(fun, role, layout, layout.unflatten(values), (*key, *filled))
            return _check_output(output, role).astype(dtype)

        numbers = [_as_input(leaf) for leaf in leaves if is_input(leaf)]
        function = TracedFunction.of(flat, points, numbers)
        _check_data(function, role, numbers, flat, points)
        return function

    if not jax.enable_x64.value:
        data.warn_if_harmed(role, (a for a in leaves if _is_number(a) and not _is_jax(a)))
    try:
        return traced(_is_number)
    except (TypeError, IndexError, OverflowError):
        if not any(type(leaf) is int for leaf in leaves):
            raise
    # A Python integer may be a size or a count, which has to stay a constant.
    return traced(lambda leaf: _is_number(leaf) and type(leaf) is not int)


def _check_data(
    function: TracedFunction, role: str, numbers: list[Any], flat: Any, points: list[Any]
) -> None:
    """Warn of what the function closed over: draws that froze, and data beyond 32 bits."""
    constants = function.numbers[len(numbers) :]
    key = function.code.of_values, _checksums(constants)
    if key in _sound:
        return
    if _content(*fresh_trace(flat, *points, *numbers)) != _content(function.code.jaxpr, constants):
        warn(
            f"the {role} read other numbers when it was traced a second time, as happens with "
            "NumPy's random generator. JAX freezes them, so the search would fit one draw. Wrap "
            "the function in js.host, or pass noisy=True and draw with the key that it then gets."
        )
    elif jax.enable_x64.value or not data.warn_if_harmed(role, _originals(flat, points, numbers)):
        _sound.append(key)


def _originals(flat: Any, points: list[Any], numbers: list[Any]) -> list[Any]:
    """What the function closes over, before JAX rounds it to 32 bits."""
    shapes = [jax.ShapeDtypeStruct(np.shape(n), jax.typeof(n).dtype) for n in numbers]
    # Code that is sound in 32 bits may mix types in 64. Then there is nothing to learn.
    with contextlib.suppress(Exception), warnings.catch_warnings(), jax.enable_x64():
        warnings.simplefilter("ignore")
        jaxpr, constants = fresh_trace(flat, *points, *shapes)
        found = [*constants, *_literals(jaxpr.eqns)]
        return [value for value in found if not _is_jax(value) or _is_concrete_double(value)]
    return []


def _is_concrete_double(value: Any) -> bool:
    return not is_traced(value) and value.dtype in (np.float64, np.int64)


def _literals(steps: Any) -> list[Any]:
    return [atom.val for step in steps for atom in step.invars if isinstance(atom, Literal)]


def _content(jaxpr: Any, constants: Any) -> Hashable:
    """The numbers in a trace. Its structure may hold objects that are new each time."""
    literals = [np.asarray(value).tobytes() for value in _literals(equations(jaxpr))]
    return literals, structure([c for c in constants if not is_traced(c)])  # type: ignore[return-value]


def _checksums(constants: tuple[Any, ...]) -> tuple[int, ...]:
    return tuple(id(c) if _is_jax(c) else zlib.crc32(np.asarray(c).tobytes()) for c in constants)


def _is_jax(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array)


def _is_number(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return _is_jax(leaf) or type(leaf) in (int, float, complex)


def _as_input(leaf: Any) -> Any:
    return (
        leaf if isinstance(leaf, jax.Array | int | float | complex) else np.array(leaf, subok=False)
    )


def _call(fun: Any, role: str, layout: Layout, x: Any, args: tuple[Any, ...]) -> Any:
    try:
        return fun(x, *args)
    except Exception as error:
        text = str(error).strip()
        indexing = any(sign in text.lower() for sign in ("index", "indices", "unhashable"))
        hint = _USE_INTEGERS if layout.integer.any() and indexing else _USE_HOST
        if layout.integer.any() and isinstance(error, jax.errors.TracerArrayConversionError):
            hint = f"{_USE_HOST}\n{_USE_INTEGERS}"  # what a NumPy table makes of a traced index
        if isinstance(error, _UNTRACEABLE) or any(sign in text for sign in _SIGNS):
            cause = text.splitlines()[0]
            raise UntraceableError(f"JAX cannot trace the {role}: {cause}\n{hint}") from error
        if hint == _USE_INTEGERS:
            raise type(error)(f"{text}\n{hint}") from error
        error.add_note(f"This happened while JAX traced the {role}. {hint}")
        raise


def _check_output(output: Any, role: str) -> Array:
    leaves = check_kind(output, role, jnp.asarray)
    if role != "objective":
        return jnp.concatenate([jnp.ravel(leaf) for leaf in leaves])
    if len(leaves) > 1 or leaves[0].size != 1:
        seen = jax.tree.map(jnp.shape, output)
        raise ValueError(f"the objective must return a scalar, shape (), but returned shape {seen}")
    return jnp.reshape(leaves[0], ())
