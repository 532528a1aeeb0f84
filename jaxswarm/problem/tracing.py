"""A user's JAX function, traced once into code and the numbers that the code reads.

Arguments and closed-over arrays both become traced inputs, and equal code compares equal. So new
numbers, and even a new lambda with the same body, reuse the compiled search.
"""

import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics.arrays import default_int, is_traced
from jaxswarm.numerics.tuning import tuning
from jaxswarm.problem.encoding import Layout
from jaxswarm.problem.fingerprint import digest, structure
from jaxswarm.problem.surroundings import changed, snapshot

_USE_HOST = "If it is plain Python or NumPy, wrap it: js.solve(js.host(fun), ...)."
_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


class Code:
    """A jaxpr of `(values, *numbers)`, where `values` is one flat point."""

    def __init__(self, jaxpr: Any) -> None:
        self.jaxpr = jaxpr
        self.structure = structure(jaxpr)
        self._key = self.structure, jax.sharding.get_abstract_mesh()  # its types name the mesh
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Code) and self._key == other._key)

    def run(self, values: Array, *numbers: Any, among: int = 0) -> Array:
        jaxpr = tuning.rewrite_objective(self.jaxpr, among)
        return jax.core.eval_jaxpr(jaxpr, (), values, *numbers)[0]

    @cached_property
    def largest_array(self) -> int:
        """The most numbers in one of its inputs or steps."""
        steps = (variable for equation in self.jaxpr.eqns for variable in equation.outvars)
        return max(getattr(v.aval, "size", 0) for v in (*self.jaxpr.invars, *steps))

    @cached_property
    def differentiable(self) -> bool:
        inputs = [jax.ShapeDtypeStruct(v.aval.shape, v.aval.dtype) for v in self.jaxpr.invars]
        try:
            jax.eval_shape(jax.grad(lambda *inputs: jnp.sum(self.run(*inputs))), *inputs)
        except (TypeError, ValueError, RuntimeError):
            return False  # a callback, a `while_loop`, integer input: JAX has no one error for it
        return True


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedFunction:
    numbers: tuple[Any, ...]
    code: Code = field(metadata={"static": True})

    def __call__(self, values: Array, among: int = 0) -> Array:
        """The output at one point, of `among` that a run evaluates together."""
        return self.code.run(values, *self.numbers, among=among)

    @property
    def differentiable(self) -> bool:
        return self.code.differentiable

    @property
    def has_effects(self) -> bool:
        return bool(self.code.jaxpr.effects)

    def digest(self) -> str:
        return digest((self.code.structure, self.numbers))


@dataclass
class _Trace:
    code: Code
    constants: tuple[Any, ...]
    read: dict[str, Any]  # what the function saw around it; a change there needs a new trace
    moving: set[str]  # what it changes itself, such as a call counter


_traces: weakref.WeakKeyDictionary[Any, dict[Any, _Trace]] = weakref.WeakKeyDictionary()
_TRACES_PER_FUNCTION = 16


def trace(fun: Any, role: str, layout: Layout, dtype: Any, args: tuple[Any, ...]) -> TracedFunction:
    """Trace `fun(x, *args)`. The objective must give a scalar; constraints become a vector."""
    try:
        return _trace(fun, role, layout, dtype, args, _is_number)
    except (TypeError, IndexError):
        if not any(type(leaf) is int for leaf in jax.tree.leaves(args)):
            raise
    # A Python integer may be a size or a count, which has to stay a constant.
    return _trace(fun, role, layout, dtype, args, lambda a: _is_number(a) and type(a) is not int)


def _trace(
    fun: Any, role: str, layout: Layout, dtype: Any, args: Any, is_input: Callable[[Any], bool]
) -> TracedFunction:
    leaves, tree = jax.tree.flatten(args)
    numbers = [_as_input(leaf) for leaf in leaves if is_input(leaf)]
    types = tuple(map(jax.typeof, numbers))
    others = tuple(None if is_input(leaf) else structure(leaf) for leaf in leaves)
    context = default_int(), jax.sharding.get_abstract_mesh()
    signature = (role, layout, dtype, context, tree, types, others, _method_of(fun))
    known = _known_traces(fun)
    constant_args = [leaf for leaf in leaves if not is_input(leaf)]
    before, old = snapshot(fun, constant_args), known.get(signature)
    if old is None or changed(old.read, before) - old.moving:

        def flat(values: Array, *numbers: Any) -> Array:
            supply = iter(numbers)
            filled = [next(supply) if is_input(leaf) else leaf for leaf in leaves]
            output = _call(fun, role, layout.unflatten(values), jax.tree.unflatten(tree, filled))
            return _check_output(output, role).astype(dtype)

        point = jax.ShapeDtypeStruct((layout.dim,), default_int() if layout.permutation else dtype)
        code, constants = _close(flat, point, numbers)
        if is_traced(constants):  # they die with their transformation
            return TracedFunction((*numbers, *constants), code)
        if len(known) >= _TRACES_PER_FUNCTION:
            del known[next(iter(known))]
        after = snapshot(fun, constant_args)
        known[signature] = _Trace(code, constants, after, changed(before, after))
    found = known[signature]
    return TracedFunction((*numbers, *found.constants), found.code)


def _close(
    flat: Callable[..., Array], point: Any, numbers: list[Any]
) -> tuple[Code, tuple[Any, ...]]:
    """The code of `flat`, with what it closed over as further inputs."""
    closed = jax.make_jaxpr(flat)(point, *numbers)
    count, constants = len(numbers) + 1, tuple(map(_as_input, closed.consts))

    def opened(*inputs: Any) -> Array:
        return jax.core.eval_jaxpr(closed.jaxpr, inputs[count:], *inputs[:count])[0]

    return Code(jax.make_jaxpr(opened)(point, *numbers, *constants).jaxpr), constants


def _method_of(fun: Any) -> Any:
    return getattr(fun, "__func__", None)


def _known_traces(fun: Any) -> dict[Any, _Trace]:
    # A bound method is a new object at each access, so its traces live with its owner.
    owner = fun.__self__ if _method_of(fun) else fun
    try:
        return _traces.setdefault(owner, {})
    except TypeError:
        return {}


def _is_number(leaf: Any) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array) or type(leaf) in (int, float, complex)


def _as_input(leaf: Any) -> Any:
    return leaf if isinstance(leaf, jax.Array | int | float | complex) else np.asarray(leaf)


def _call(fun: Any, role: str, x: Any, args: tuple[Any, ...]) -> Any:
    try:
        return fun(x, *args)
    except _UNTRACEABLE as error:
        cause = str(error).strip().splitlines()[0]
        raise TypeError(f"JAX cannot trace the {role}: {cause}\n{_USE_HOST}") from error
    except Exception as error:
        if any(sign in str(error) for sign in ("Tracer", "Traced", "JAX arrays", "a sequence")):
            raise TypeError(f"JAX cannot trace the {role}: {error}\n{_USE_HOST}") from error
        error.add_note(f"This happened while JAX traced the {role}. {_USE_HOST}")
        raise


def _check_output(output: Any, role: str) -> Array:
    expected = "a scalar, shape ()" if role == "objective" else "a scalar or a vector"
    leaves = jax.tree.leaves(output)
    if not leaves or not all(_is_number(leaf) or isinstance(leaf, bool) for leaf in leaves):
        raise ValueError(f"the {role} must return {expected}, but returned {output!r}")
    if any(map(jnp.iscomplexobj, leaves)):
        raise ValueError(f"the {role} must return real numbers, but returned complex ones")
    if role != "objective":
        if any(jnp.result_type(leaf).kind == "b" for leaf in leaves):
            raise ValueError(f"the {role} must return numbers to compare with 0, not booleans")
        return jnp.concatenate([jnp.ravel(jnp.asarray(leaf)) for leaf in leaves])
    if len(leaves) > 1 or jnp.size(leaves[0]) != 1:
        seen = jax.tree.map(jnp.shape, output)
        raise ValueError(f"the objective must return {expected}, but returned shape {seen}")
    return jnp.reshape(leaves[0], ())
