"""Functions that JAX cannot trace, called back from the compiled search."""

import itertools
import weakref
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.inputs.checks import flag
from jaxswarm.numerics.arrays import is_staging, is_traced
from jaxswarm.problem.encoding import Layout
from jaxswarm.problem.fingerprint import digest
from jaxswarm.problem.surroundings import source_digest


@dataclass(frozen=True)
class Host:
    fun: Callable[..., Any]
    batched: bool

    def __call__(self, x: Any, *args: Any) -> Any:
        if is_traced(x):
            raise TypeError("pass the result of js.host to jaxswarm itself, not inside a function")
        return self.fun(x, *args)


def host(fun: Callable[..., Any], batched: bool = False) -> Host:
    """Wrap an objective or constraint that JAX cannot trace: plain Python, NumPy, a subprocess.

    It receives NumPy arrays, one point at a time, or with `batched=True` as `(n, dim) -> (n,)`.
    It is called only for points that count, never past the budget, and one call at a time.
    """
    if not callable(fun):
        raise TypeError(f"js.host needs a function, not {fun!r}")
    return fun if isinstance(fun, Host) else Host(fun, flag("batched", batched))


class Binding:
    """A host function with its concrete arguments, which never pass through JAX.

    The compiled search finds it by a traced ticket, so one program serves every host function
    with the same shapes. Under an outer `jit` the program must keep it alive instead.
    """

    _tickets = itertools.count()
    _alive: ClassVar["weakref.WeakValueDictionary[int, Binding]"] = weakref.WeakValueDictionary()

    def __init__(self, wrapped: Host, role: str, layout: Layout, args: Any, slack: Any) -> None:
        self.wrapped, self.role, self.layout, self.slack = wrapped, role, layout, slack
        leaves, self._tree = jax.tree.flatten(args)
        self._slots = [index for index, leaf in enumerate(leaves) if is_traced(leaf)]
        self._leaves = [None if is_traced(leaf) else leaf for leaf in leaves]
        self._args = None if self._slots else args
        self.ticket = next(self._tickets) % 2**31
        self._signature = self.ticket if self._slots or is_staging() else None
        self.supervised = False
        self.failure: BaseException | None = None
        self._alive[self.ticket] = self

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Binding) and self._signature == other._signature

    def __hash__(self) -> int:
        return hash(self._signature)

    def answer(self, values: np.ndarray, active: np.ndarray, traced: list[Any]) -> np.ndarray:
        """Scores for the active rows of `(..., n, dim)` values; NaN for the others."""
        ranks = active.ndim - 1
        leading = np.broadcast_shapes(*(a.shape[:ranks] for a in (values, active, *traced)))
        values, active = (np.broadcast_to(a, leading + a.shape[ranks:]) for a in (values, active))
        scores = np.full(active.shape, np.nan)
        # Lanes that share their arguments go to the function together.
        varying = np.broadcast_shapes((1,) * ranks, *(a.shape[:ranks] for a in traced))
        traced = [np.broadcast_to(a, varying + a.shape[ranks:]) for a in traced]
        for lane in np.ndindex(varying):
            group = tuple(slice(None) if n == 1 else i for i, n in zip(lane, varying, strict=True))
            chosen = active[group]
            if chosen.any() and self.failure is None:
                try:
                    args = self._arguments([a[lane] for a in traced])
                    scores[group][chosen] = self._score(values[group][chosen], args)
                except BaseException as error:
                    if not self.supervised:
                        raise
                    self.failure = error
        return scores

    def _arguments(self, traced: list[Any]) -> Any:
        if self._args is not None:
            return self._args
        leaves = list(self._leaves)
        for slot, value in zip(self._slots, traced, strict=True):
            leaves[slot] = value
        return jax.tree.unflatten(self._tree, leaves)

    def _score(self, rows: np.ndarray, args: Any) -> np.ndarray:
        rows = rows if self.layout.permutation else rows.astype(np.float64)
        fun, unflatten = self.wrapped.fun, self.layout.unflatten
        if self.wrapped.batched:
            return self._reduce(fun(unflatten(rows), *args), (len(rows),))
        return np.array([self._reduce(fun(unflatten(row), *args), ()) for row in rows])

    def _reduce(self, output: Any, shape: tuple[int, ...]) -> np.ndarray:
        """The value of an objective, or the violation of constraints, with the given shape."""
        array = np.asarray(output)
        if array.dtype.kind not in "biuf":
            raise ValueError(f"the {self.role} must return numbers of shape {shape}: {output!r}")
        extra = array.shape[len(shape) :]
        if array.shape[: len(shape)] != shape or (self.role == "objective" and np.prod(extra) != 1):
            raise ValueError(
                f"the {self.role} must return shape {shape}, but returned shape {array.shape}"
            )
        if self.role == "objective":
            return array.reshape(shape)
        excess = array if self.slack is None else np.abs(array) - self.slack
        return np.maximum(excess, 0).reshape(*shape, -1).sum(axis=-1)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class HostFunction:
    ticket: Any
    traced: tuple[Array, ...]
    binding: Binding = field(metadata={"static": True})

    differentiable = False
    has_effects = False

    @classmethod
    def bind(
        cls, wrapped: Host, role: str, layout: Layout, args: Any, slack: Any = None
    ) -> "HostFunction":
        binding = Binding(wrapped, role, layout, args, slack)
        traced = tuple(leaf for leaf in jax.tree.leaves(args) if is_traced(leaf))
        return cls(np.int32(binding.ticket), traced, binding)

    def scores(self, values: Array, active: Array, dtype: np.dtype) -> tuple[Array, Array]:
        """The objective's values or the constraints' violations at `(n, dim)` values, and `active`
        as the host gave it back.

        XLA runs callbacks that do not depend on each other in any order, or at once. Whatever uses
        the returned mask has to wait for this one.
        """
        kept_alive, value_dtype = self.binding, values.dtype

        # Callbacks run outside a local `enable_x64` block, so numbers cross as 32-bit words.
        def callback(ticket: Any, words: Any, active: Any, *traced: Any) -> tuple[Any, Any]:
            binding = kept_alive._alive[np.asarray(ticket).flat[0]]
            rows, active = np.ascontiguousarray(words).view(value_dtype), np.asarray(active)
            scores = binding.answer(rows, active, [np.asarray(a) for a in traced])
            with np.errstate(over="ignore"):
                words = scores.astype(dtype)[..., None].view(np.uint32)
            return words, np.broadcast_to(active, scores.shape)

        words = lax.bitcast_convert_type(values, jnp.uint32).reshape(len(values), -1)
        shapes = (
            jax.ShapeDtypeStruct((len(values), dtype.itemsize // 4), jnp.uint32),
            jax.ShapeDtypeStruct((len(values),), bool),
        )
        inputs = (self.ticket, words, active, *self.traced)
        answer, served = jax.pure_callback(callback, shapes, *inputs, vmap_method="expand_dims")
        return lax.bitcast_convert_type(answer, dtype).reshape(len(values)), served

    def digest(self) -> str:
        """Covers the code, its arguments and the numbers that it reads, without calling it."""
        binding = self.binding
        sources = source_digest(binding.wrapped.fun), source_digest(binding._leaves)
        return digest((sources, binding._leaves, binding.slack))


@contextmanager
def supervise(bindings: list[Binding]) -> Iterator[Callable[[], None]]:
    """Hold back host functions' exceptions, and give a function that raises them unchanged.

    An exception that crossed the compiled program would come out as a JAX runtime error. After a
    failure or an interrupt the functions are not called again.
    """

    def check() -> None:
        for binding in bindings:
            if binding.failure is not None:
                raise binding.failure

    for binding in bindings:
        binding.supervised, binding.failure = True, None
    try:
        yield check
    except BaseException as error:
        for binding in bindings:
            binding.failure = error
        if isinstance(error, jax.errors.JaxRuntimeError) and "KeyboardInterrupt" in str(error):
            raise KeyboardInterrupt from None
        raise
