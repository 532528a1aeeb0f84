"""An objective, its constraints and its space, as one pytree."""

import copy
import dataclasses
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.inputs.checks import flag
from jaxswarm.numerics.arrays import cast, is_traced, namespace
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.fingerprint import digest
from jaxswarm.problem.host import Binding, Host, HostFunction
from jaxswarm.problem.spaces import encode_space
from jaxswarm.problem.tracing import TracedFunction, trace

Function = TracedFunction | HostFunction
EQUALITY_TOLERANCE = 1e-4


@jax.tree_util.register_pytree_node_class
class Problem:
    """What to optimise: `fun(x, *args)` over `space`, for one point `x` at a time.

    A point is feasible where `inequality(x, *args) <= 0` and
    `abs(equality(x, *args)) <= equality_tolerance`; each gives a scalar or a vector. The functions
    are traced here, so a mistake in one is reported before anything compiles.
    """

    encoding: Encoding
    objective: Function
    inequality: Function | None
    equality: Function | None
    equality_tolerance: Any
    maximize: bool

    def __init__(
        self,
        fun: Callable[..., Any],
        space: Any,
        *,
        args: Any = (),
        maximize: bool = False,
        inequality: Callable[..., Any] | None = None,
        equality: Callable[..., Any] | None = None,
        equality_tolerance: float = EQUALITY_TOLERANCE,
    ) -> None:
        self.encoding = encode_space(space)
        self.maximize = flag("maximize", maximize)
        if not (isinstance(equality_tolerance, int | float) and equality_tolerance >= 0):
            raise ValueError(f"equality_tolerance must be 0 or more, not {equality_tolerance!r}")
        args = args if type(args) is tuple else (args,)

        def prepare(function: Any, role: str, slack: float | None = None) -> Function:
            if not callable(function):
                raise TypeError(f"the {role} must be a function, not {function!r}")
            if isinstance(function, Host):
                return HostFunction.bind(function, role, self.encoding.layout, args, slack)
            return trace(function, role, self.encoding.layout, self.dtype, args)

        self.objective = prepare(fun, "objective")
        self.inequality = self.equality = self.equality_tolerance = None
        if inequality is not None:
            self.inequality = prepare(inequality, "inequality")
        if equality is not None:
            self.equality = prepare(equality, "equality", equality_tolerance)
            self.equality_tolerance = cast(equality_tolerance, self.dtype)

    def tree_flatten(self) -> tuple[tuple[Any, ...], bool]:
        parts = self.encoding, self.objective, self.inequality, self.equality
        return (*parts, self.equality_tolerance), self.maximize

    @classmethod
    def tree_unflatten(cls, maximize: bool, parts: tuple[Any, ...]) -> "Problem":
        self = object.__new__(cls)
        self.encoding, self.objective, self.inequality, self.equality = parts[:4]
        self.equality_tolerance, self.maximize = parts[4], maximize
        return self

    @property
    def dim(self) -> int:
        return self.encoding.layout.dim

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.encoding.lower.dtype)

    @property
    def functions(self) -> list[Function]:
        return [f for f in (self.objective, self.inequality, self.equality) if f is not None]

    @property
    def constrained(self) -> bool:
        return len(self.functions) > 1

    @property
    def differentiable(self) -> bool:
        return all(function.differentiable for function in self.functions)

    @property
    def host_calls(self) -> list[Binding]:
        return [f.binding for f in self.functions if isinstance(f, HostFunction)]

    @property
    def has_visible_calls(self) -> bool:
        """Whether calls can be seen from outside: host functions, or JAX ones with side effects."""
        return bool(self.host_calls) or any(function.has_effects for function in self.functions)

    def signed(self, value: Array) -> Array:
        """Between the user's sign and the minimised one, either way."""
        return -value if self.maximize else value

    def within(self, lower: Array, upper: Array) -> "Problem":
        """The same problem on a part of the box, given in search coordinates."""
        part = copy.copy(self)
        part.encoding = dataclasses.replace(self.encoding, lower=lower, upper=upper)
        return part

    def excess(self, function: TracedFunction, values: Array) -> Array:
        """The total violation of one of the constraint functions at one point."""
        output = function(values)
        if function is self.equality:
            output = jnp.abs(output) - self.equality_tolerance
        return jnp.sum(jnp.maximum(output, 0))

    def map_active(self, fun: Callable[..., Any], rows: Array, active: Array) -> Any:
        """`fun(problem, row)` for each row. Side effects happen only in the active ones."""
        if not any(function.has_effects for function in self.functions):
            return jax.vmap(fun, (None, 0))(self, rows)

        @jax.custom_batching.sequential_vmap
        def guarded(problem: Problem, row: Array, active: Array) -> Any:
            def skip(*inputs: Any) -> Any:
                return jax.tree.map(jnp.zeros_like, jax.eval_shape(fun, *inputs))

            return lax.cond(active, fun, skip, problem, row)

        return jax.vmap(guarded, (None, 0, 0))(self, rows, active)

    def starts(self, x0: Any) -> Any:
        """`(n, dim)` positions for one starting point, a stack of them, or a list of them."""
        layout = self.encoding.layout
        try:
            values = layout.flatten(x0, "x0").reshape(-1, self.dim)
        except ValueError:
            if not isinstance(x0, list | tuple) or layout.structure.num_nodes == 1 or not x0:
                raise
            values = namespace(x0).stack([layout.flatten(point, "x0") for point in x0])
        if len(values) == 0:
            raise ValueError("x0 holds no points")
        if not is_traced((values, self.encoding)):
            self._check_starts(values)
        return self.encoding.encode(values)

    def _check_starts(self, values: np.ndarray) -> None:
        encoding, layout = self.encoding, self.encoding.layout
        if layout.permutation:
            if np.any(np.sort(values) != np.arange(self.dim)):
                raise ValueError(f"x0 must be a permutation of range({self.dim})")
            return
        # The limits were rounded inwards; a start on a limit as given is still inside.
        slack = np.finfo(self.dtype).eps * np.abs(values) * 2
        inside = (values + slack >= encoding.least) & (values - slack <= encoding.most)
        for faulty, problem in (
            (~(inside & np.isfinite(values)), "is outside the box"),
            (layout.integer & (values != np.round(values)), "must be an integer"),
        ):
            for row, index in np.argwhere(faulty)[:1]:
                limits = f"[{encoding.least[index]:g}, {encoding.most[index]:g}]"
                raise ValueError(
                    f"x0 {problem}: {layout.name(index)} is {values[row, index]:g}, "
                    f"with limits {limits}"
                )

    def identity(self) -> dict[str, Any]:
        """What stored results know the problem by.

        A digest of the code holds only for one version of JAX and Python. So values at a few fixed
        points are kept too, where they cost nothing, for comparing across an upgrade.
        """
        encoding, layout = self.encoding, self.encoding.layout
        masks = layout.shapes, layout.integer_bytes, layout.log_bytes, layout.permutation
        functions = (self.objective, self.inequality, self.equality)
        versions = f"jax {jax.__version__}, python {sys.version_info[0]}.{sys.version_info[1]}"
        return {
            "space": digest((encoding.least, encoding.most, masks)),
            "maximize": self.maximize,
            "equality_tolerance": digest(self.equality_tolerance),
            "code": {versions: digest([f and f.digest() for f in functions])},
            "probes": [None if f is None else self._probe(f) for f in functions],
        }

    def _probe(self, function: Function) -> list[float]:
        if isinstance(function, HostFunction) or function.has_effects:
            return []
        shares = np.sqrt(np.arange(2, 2 + 4 * self.dim) + 0.3).reshape(4, -1) * 97 % 1
        lower, upper = self.encoding.lower, self.encoding.upper
        positions = (lower + shares * (upper - lower)).astype(self.dtype)
        values = np.asarray(_values_at(self.encoding, function, positions), float)
        return np.nan_to_num(values).ravel()[:32].tolist()


@jax.jit
def _values_at(encoding: Encoding, function: TracedFunction, positions: Array) -> Array:
    return jax.vmap(function)(encoding.values(positions))
