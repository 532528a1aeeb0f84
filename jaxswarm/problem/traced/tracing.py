"""Tracing a user's JAX function. It is done at every call, as only that shows what it reads now."""

import contextlib
import dataclasses
import threading
import warnings
import zlib
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxswarm.inputs.advice import USE_HOST
from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import default_int, is_traced
from jaxswarm.numerics.internals import Literal
from jaxswarm.numerics.jaxprs import equations
from jaxswarm.problem import data
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.layout import Layout
from jaxswarm.problem.returns import check_kind, expects_a_batch, one_point
from jaxswarm.problem.traced.code import TracedFunction, fresh_trace
from jaxswarm.problem.traced.fingerprint import structure
from jaxswarm.problem.traced.indexing import INDEXING, refuse_out_of_bounds
from jaxswarm.problem.traced.swallowing import is_refusal, refusals_met

_USE_INTEGERS = (
    "Integer variables arrive as whole floats. Index a JAX array with an integer type: "
    "jnp.asarray(table)[k.astype(int)]. With js.host, write table[int(k)]."
)
_MOST_CHECKED = 256  # sets of data for each kind of code
_COMPARED_POINTS = 8
_FILTERS = threading.RLock()  # `warnings.catch_warnings` changes them for every thread


class UntraceableError(TypeError):
    """The function is plain Python or NumPy."""


def trace(
    fun: Any,
    role: str,
    encoding: Encoding,
    args: tuple[Any, ...],
    noisy: bool,
    evaluator: Evaluator,
) -> tuple[TracedFunction, data.Loss | None]:
    """Trace `fun(x, *args)`. The `evaluator` reads an objective; constraints become a vector.

    A noisy one is `fun(x, key, *args)`, and is then called with a point and two random words.
    It also returns what 32 bits lose of the function's data, if that matters.
    """
    data.refuse_masked("args", args)
    layout, dtype = encoding.layout, encoding.lower.dtype
    points = [jax.ShapeDtypeStruct((layout.dim,), default_int() if layout.permutation else dtype)]
    points += [jax.ShapeDtypeStruct((2,), np.uint32)] * noisy
    leaves, tree = jax.tree.flatten(args)
    arrangements: list[Any] = []

    def flat(values: Array, *rest: Any) -> Array:
        supply = iter(rest)
        key = [jax.random.wrap_key_data(next(supply), impl="threefry2x32")] if noisy else []
        filled = jax.tree.unflatten(tree, [next(supply) if _is_input(a) else a for a in leaves])
        output = _call(fun, role, layout, encoding.typed(values), (*key, *filled))
        arrangement, outputs = (
            evaluator.read(output) if role == "objective" else _joined(output, role)
        )
        arrangements.append(arrangement)
        return jnp.asarray(outputs).astype(dtype)

    loss = data.loss_in_32_bits(role, (a for a in leaves if _is_input(a) and not _is_jax(a)))
    numbers = [_as_input(leaf) for leaf in leaves if _is_input(leaf)]
    traced = TracedFunction.of(flat, points, numbers)
    function = traced.with_integers() if any(type(a) is int for a in leaves) else traced
    if not traced.code.primitives.isdisjoint(INDEXING):
        refuse_out_of_bounds(traced.code.jaxpr, [None] * len(points) + [*traced.numbers], role)
    # These checks trace again, so they are not for every call.
    if (key := _checksums(traced.numbers[len(numbers) :])) not in function.code.checked:
        with refusals_met() as refusals:
            again = fresh_trace(flat, *points, *numbers)
        if refusals:
            _compare(traced, flat, role, encoding, numbers, refusals[0])
        _refuse_frozen_draws(traced, again, role, numbers)
        if not (loss or jax.enable_x64.value):
            loss = data.loss_in_32_bits(role, _originals(flat, points, numbers))
        if traced.code.is_constant:
            warn(
                f"the {role} does not depend on x as JAX traced it, so every point scores alike. "
                f"{USE_HOST} If you mean a constant, add 0 * x.sum()."
            )
        elif not (loss or refusals):
            if len(function.code.checked) >= _MOST_CHECKED:
                function.code.checked.clear()
            function.code.checked.add(key)
    evaluator.check(function.size)
    return dataclasses.replace(function, evaluator=evaluator, arrangement=arrangements[0]), loss


def _compare(
    traced: TracedFunction,
    flat: Any,
    role: str,
    encoding: Encoding,
    numbers: list[Any],
    refusal: BaseException,
) -> None:
    """A function that has caught JAX's refusal must give the traced values when it runs plainly."""
    cause = f"the {role} caught an error while JAX traced it ({_first_line(refusal)})"
    if is_traced((traced, encoding)):
        warn(f"{cause}, so the traced code may be another function. {USE_HOST}")
        return
    lower, upper = map(np.asarray, encoding.region)
    lower = np.where(np.isfinite(lower), lower, np.minimum(upper, 0) - 2)
    upper = np.where(np.isfinite(upper), upper, np.maximum(lower, 0) + 2)
    positions = np.random.default_rng(0).uniform(lower, upper, (_COMPARED_POINTS, len(lower)))
    noise = [jnp.zeros(2, np.uint32)] * (len(traced.code.jaxpr.invars) - len(traced.numbers) - 1)
    with jax.ensure_compile_time_eval():
        for position in positions.astype(encoding.lower.dtype):
            x = encoding.values(jnp.asarray(position))
            plain, compiled = flat(x, *noise, *numbers), traced(x, *noise)
            if not np.allclose(plain, compiled, rtol=1e-4, atol=0, equal_nan=True):
                raise UntraceableError(f"{cause}, and the traced code is another.\n{USE_HOST}")


def _refuse_frozen_draws(traced: TracedFunction, again: Any, role: str, numbers: list[Any]) -> None:
    if _content(*again) != _content(traced.code.jaxpr, traced.numbers[len(numbers) :]):
        raise UntraceableError(
            f"the {role} read other numbers when it was traced a second time, as happens with "
            "NumPy's random generator. JAX freezes them, so the search would fit one draw. Wrap "
            "the function in js.host, or pass noisy=True and draw with the key that it then gets."
        )


def _originals(flat: Any, points: list[Any], numbers: list[Any]) -> list[Any]:
    """What the function closes over, before JAX rounds it to 32 bits."""
    shapes = [jax.ShapeDtypeStruct(np.shape(n), jax.typeof(n).dtype) for n in numbers]
    # Code that is sound in 32 bits may mix types in 64. Then there is nothing to learn.
    mixed = contextlib.suppress(Exception)
    with _FILTERS, mixed, warnings.catch_warnings(), jax.enable_x64():
        warnings.simplefilter("ignore")
        jaxpr, constants = fresh_trace(flat, *points, *shapes)
        found = [*constants, *_literals(jaxpr.eqns)]
        return [value for value in found if not _is_jax(value) or _is_concrete_double(value)]
    return []


def _is_concrete_double(value: Array) -> bool:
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


def _is_input(leaf: ArrayLike) -> bool:
    """Python's integers are not: they may be sizes, and JAX's overflow and have no `10**-k`."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return _is_jax(leaf) or type(leaf) in (float, complex)


def _as_input(leaf: ArrayLike) -> ArrayLike:
    return leaf if isinstance(leaf, jax.Array | float | complex) else np.array(leaf, subok=False)


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def _call(fun: Any, role: str, layout: Layout, x: Any, args: tuple[Any, ...]) -> Array:
    try:
        return fun(x, *args)
    except Exception as error:
        text = str(error).strip()
        indexing = any(sign in text.lower() for sign in ("index", "indices", "unhashable"))
        hint = _USE_INTEGERS if layout.integer.any() and indexing else USE_HOST
        if layout.integer.any() and isinstance(error, jax.errors.TracerArrayConversionError):
            hint = f"{USE_HOST}\n{_USE_INTEGERS}"  # what a NumPy table makes of a traced index
        if is_refusal(error):
            cause = _first_line(error)
            raise UntraceableError(f"JAX cannot trace the {role}: {cause}\n{hint}") from error
        if expects_a_batch(error):
            raise type(error)(f"{text}\n{one_point(role, x)}") from error
        if hint == _USE_INTEGERS:
            raise type(error)(f"{text}\n{hint}") from error
        error.add_note(f"This happened while JAX traced the {role}. {hint}")
        raise


def _joined(output: Array, role: str) -> tuple[None, Array]:
    return None, jnp.concatenate([leaf.ravel() for leaf in check_kind(output, role, jnp.asarray)])
