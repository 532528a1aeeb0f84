"""A traced function: its code, and the numbers that the code reads.

Arguments and closed-over arrays are both inputs, and equal code compares equal. So new numbers,
and even a new lambda with the same body, reuse what has been compiled.
"""

import dataclasses
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.numerics.internals import Literal, ShapedArray, eval_jaxpr, opened
from jaxswarm.numerics.jaxprs import equations, most_passes, part_of, primitives_of
from jaxswarm.numerics.platforms import full_precision
from jaxswarm.problem.arrangement import Arrangement
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.traced import singularities
from jaxswarm.problem.traced.fingerprint import digest, structure
from jaxswarm.problem.traced.literals import lifted

# JAX can differentiate any code made of these. Finding that out by trying takes a tenth of the
# first call with a new objective.
_ELEMENTARY = frozenset(
    """abs add atan broadcast_in_dim concatenate convert_element_type cos cosh div dot_general eq
    exp expm1 ge gt integer_pow iota jit le log log1p logistic lt max min mul ne neg pow reduce_max
    reduce_min reduce_prod reduce_sum reshape select_n sin sinh slice sqrt square squeeze stack sub
    tan tanh transpose floor gather round sign split unstack and or not pad cumsum""".split()  # noqa: SIM905
)


class _Kind:
    """One object for all code of equal structure, with what has been learnt about it."""

    def __init__(self) -> None:
        #: The operations of its gradient, which are none if it has no gradient.
        self.gradient: frozenset[str] | None = None
        self.is_flat: bool | None = None
        #: Checksums of the data with which it has passed the checks of a first trace.
        self.checked: set[Any] = set()


_kinds: "weakref.WeakValueDictionary[Any, _Kind]" = weakref.WeakValueDictionary()


def fresh_trace(fun: Callable[..., Any], *inputs: Any) -> tuple[Any, list[Any]]:
    """A jaxpr whose last inputs are what `fun` closes over, and copies of those values.

    JAX remembers the trace of a function, and its own copy of a NumPy array, for as long as
    anything refers to them. It would then miss a change in place, so nothing here may.
    """
    with full_precision():
        closed = jax.make_jaxpr(lambda *inputs: fun(*inputs))(*inputs)
    jaxpr, constants = opened(closed)
    constants = [c if isinstance(c, jax.Array) else np.array(c, subok=False) for c in constants]
    return part_of(jaxpr, (*jaxpr.invars, *jaxpr.constvars), jaxpr.outvars, jaxpr.eqns), constants


class Code:
    """A jaxpr with one output, whose constants are its last inputs. It compares by its structure.

    Custom derivative rules count too, unless it is for `values_only`: tracing them takes time.
    """

    def __init__(self, jaxpr: Any, values_only: bool = False) -> None:
        self.jaxpr, self.values_only, self.output = jaxpr, values_only, jaxpr.outvars[0].aval
        self._mesh = jax.sharding.get_abstract_mesh()  # its types name the mesh

    @cached_property
    def _kind(self) -> _Kind:
        key = structure(self.jaxpr, "ignored" if self.values_only else "traced"), self._mesh
        # Settings such as `jax.threefry_partitionable` are kept beside each operation.
        settings = tuple(equation.ctx for equation in equations(self.jaxpr))
        return _kinds.setdefault((key, settings, self.values_only), _Kind())

    @property
    def checked(self) -> set[Any]:
        return self.of_values._kind.checked

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Code) and self._kind is other._kind

    def __hash__(self) -> int:
        return id(self._kind)

    @cached_property
    def of_values(self) -> "Code":
        return self if self.values_only else Code(self.jaxpr, values_only=True)

    def run(self, *inputs: Any, guarded: bool = False) -> Array:
        """`guarded` code has derivatives at singular points too, but only in forward mode."""
        guarded &= not self.primitives.isdisjoint(singularities.SOURCES)
        evaluate: Any = singularities.evaluate if guarded else eval_jaxpr
        return jnp.asarray(evaluate(self.jaxpr, (), *inputs)[0])  # a constant is no array

    @property
    def _inputs(self) -> list[Any]:
        return [variable.aval for variable in self.jaxpr.invars]

    @cached_property
    def primitives(self) -> frozenset[str]:
        return primitives_of(self.jaxpr)

    @cached_property
    def length(self) -> int:
        """Its operations, with those inside loops and calls."""
        return sum(1 for _ in equations(self.jaxpr))

    @cached_property
    def passes(self) -> float:
        return most_passes(self.jaxpr)

    @cached_property
    def largest_step(self) -> int:
        """The most numbers that one operation gives."""
        steps = (v.aval for equation in equations(self.jaxpr) for v in equation.outvars)
        return max((aval.size for aval in steps if isinstance(aval, ShapedArray)), default=0)

    @property
    def largest_array(self) -> int:
        """The same, or those of an input."""
        return max(self.largest_step, *(aval.size for aval in self._inputs))

    @property
    def differentiable(self) -> bool:
        return bool(self.gradient_primitives)

    @property
    def gradient_primitives(self) -> frozenset[str]:
        if self._kind.gradient is None:
            self._kind.gradient = frozenset() if self.values_only else self._trace_gradient()
        return self._kind.gradient

    def _trace_gradient(self) -> frozenset[str]:
        if self.primitives <= _ELEMENTARY and jnp.issubdtype(self._inputs[0].dtype, jnp.floating):
            return _ELEMENTARY
        gradient = jax.value_and_grad(lambda *inputs: jnp.sum(self.run(*inputs)))
        try:
            return primitives_of(jax.make_jaxpr(gradient)(*self._inputs))
        except (TypeError, ValueError, RuntimeError):
            return frozenset()  # a callback, a `while_loop`, integer input: JAX has no one error

    @property
    def is_flat(self) -> bool:
        """Whether JAX's gradient is 0 everywhere, as after rounding or an `argmax`."""

        def pulled_back(cotangent: Array, x: Array, *rest: Any) -> Array:
            return jax.vjp(lambda x: self.run(x, *rest), x)[1](cotangent)[0]

        if self._kind.is_flat is None:
            self._kind.is_flat = (
                self.differentiable
                and Code(fresh_trace(pulled_back, self.output, *self._inputs)[0]).is_constant
            )
        return self._kind.is_flat

    @property
    def has_forward_mode(self) -> bool:
        return self.primitives.isdisjoint(("custom_vjp_call", "pure_callback", "io_callback"))

    @property
    def is_constant(self) -> bool:
        """Whether nothing leads from the point to the output."""
        reached = {self.jaxpr.invars[0]}
        for step in self.jaxpr.eqns:
            if any(not isinstance(atom, Literal) and atom in reached for atom in step.invars):
                reached.update(step.outvars)
        (output,) = self.jaxpr.outvars
        return isinstance(output, Literal) or output not in reached

    @cached_property
    def portable_structure(self) -> Any:
        """The structure as stored files know it, which is that of a second trace."""
        again = jax.make_jaxpr(lambda *inputs: eval_jaxpr(self.jaxpr, (), *inputs)[0])
        return structure(opened(again(*self._inputs))[0])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TracedFunction:
    numbers: tuple[Any, ...]
    code: Code = field(metadata={"static": True})
    evaluator: Evaluator = field(default_factory=Evaluator)
    arrangement: Arrangement | None = field(default=None, metadata={"static": True})

    @classmethod
    def of(cls, fun: Callable[..., Array], points: list[Any], numbers: list[Any]) -> Any:
        """Trace `fun(*points, *numbers)`, to be called later with other points."""
        jaxpr, constants = fresh_trace(fun, *points, *numbers)
        return cls((*numbers, *constants), Code(jaxpr))

    def with_integers(self) -> "TracedFunction":
        """For code that has Python's integers among its arguments. Python has done their arithmetic
        by now, and what came of it becomes an input.
        """
        jaxpr, values = lifted(self.code.jaxpr)
        return TracedFunction((*self.numbers, *values), Code(jaxpr))

    def __call__(self, *point: Array) -> Array:
        outputs = self.outputs(*point)
        return self.evaluator.value(outputs).astype(outputs.dtype)

    def outputs(self, *point: Array, guarded: bool = False) -> Array:
        return self.code.run(*point, *self.numbers, guarded=guarded)

    def of_values(self) -> "TracedFunction":
        """The function for a search that takes no derivative of it."""
        return dataclasses.replace(self, code=self.code.of_values)

    @property
    def size(self) -> int:
        return self.code.output.size

    @property
    def differentiable(self) -> bool:
        return self.code.differentiable

    @property
    def has_effects(self) -> bool:
        return bool(self.code.jaxpr.effects)

    @property
    def calls_python(self) -> bool:
        """Whether part of it is a callback, of which the traced code shows nothing."""
        return bool(self.code.primitives & {"pure_callback", "io_callback"})

    def digest(self) -> str:
        return digest((self.code.portable_structure, self.numbers, *self.evaluator.identity))
