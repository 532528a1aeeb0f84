"""An objective, its constraints and its space, as one pytree."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.inputs.checks import flag
from jaxswarm.numerics.arrays import cast, is_traced
from jaxswarm.problem import data
from jaxswarm.problem.constraints import with_scipys
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.hosted.calls import HostCall
from jaxswarm.problem.hosted.function import HostFunction
from jaxswarm.problem.hosted.host import Host
from jaxswarm.problem.spaces import as_space
from jaxswarm.problem.traced.code import Code, TracedFunction
from jaxswarm.problem.traced.tracing import trace

EQUALITY_TOLERANCE = 1e-4
_MOST_AT_ONCE = 2**24  # numbers in the Jacobians that are computed together
_LONG_CODE = 1500  # operations
ROLES = ("objective", "inequality", "equality", "guard")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StandIn:
    """All that a search knows of a traced function that is compiled apart from it."""

    size: int = field(metadata={"static": True})
    differentiable: bool = field(metadata={"static": True})
    has_effects: bool = field(metadata={"static": True})
    evaluator: Evaluator


Function = TracedFunction | HostFunction | StandIn


@jax.tree_util.register_pytree_node_class
class Problem:
    """What to optimise: `fun(x, *args)` over `space`, for one point `x` at a time.

    A point is feasible where `inequality(x, *args) <= 0` and
    `abs(equality(x, *args)) <= equality_tolerance`; each gives a scalar or a vector. The functions
    are traced here, so a mistake in one is reported before anything compiles, and the problem keeps
    what they read at this moment. The arguments are those of `solve`.
    """

    encoding: Encoding
    objective: Any
    inequality: Any
    equality: Any
    #: Cheap inequalities beside a dear one on the host. They are tested before it.
    guard: Any
    equality_tolerance: Any
    maximize: bool
    noisy: bool
    #: Whether the engine runs the search from Python and answers its requests itself.
    detached: bool = False
    #: Whether a point that meets the equalities to rounding ranks before one within the tolerance.
    exact_equalities: bool = False
    #: Whether the engine answers a point that comes again from memory.
    remembers: bool = False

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
        constraints: Any = (),
        noisy: bool = False,
        _evaluator: Evaluator | None = None,
    ) -> None:
        space = as_space(space)
        self.maximize, self.noisy = flag("maximize", maximize), flag("noisy", noisy)
        if not (isinstance(equality_tolerance, int | float) and equality_tolerance >= 0):
            raise ValueError(f"equality_tolerance must be 0 or more, not {equality_tolerance!r}")
        args = args if type(args) is tuple else (args,)
        inequality, equality = with_scipys(constraints, space._layout, inequality, equality)
        on_host = any(isinstance(f, Host) for f in (fun, inequality, equality))
        self.encoding = space._encoding(keep_single=not on_host)
        layout = self.encoding.layout

        def prepare(function: Any, role: str, slack: float | None = None) -> Function:
            if not callable(function):
                raise TypeError(f"the {role} must be a function, not {function!r}")
            evaluator = (role == "objective" and _evaluator) or Evaluator()
            if isinstance(function, Host):
                return HostFunction.bind(function, role, layout, args, slack, evaluator)
            return trace(
                function, role, self.encoding, args, noisy and role == "objective", evaluator
            )

        self.objective = prepare(fun, "objective")
        self.inequality = self.equality = self.guard = self.equality_tolerance = None
        if inequality is not None:
            self.inequality = prepare(inequality, "inequality")
        if isinstance(inequality, Host) and inequality.guard is not None:
            self.guard = prepare(inequality.guard, "guard")
        if equality is not None:
            self.equality = prepare(equality, "equality", equality_tolerance)
            self.equality_tolerance = cast(equality_tolerance, self.dtype)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[bool, ...]]:
        parts = self.encoding, self.objective, self.inequality, self.equality, self.guard
        flags = self.maximize, self.noisy, self.detached, self.exact_equalities, self.remembers
        return (*parts, self.equality_tolerance), flags

    @classmethod
    def tree_unflatten(cls, flags: tuple[bool, ...], parts: tuple[Any, ...]) -> "Problem":
        self = object.__new__(cls)
        self.encoding, self.objective, self.inequality, self.equality = parts[:4]
        self.guard, self.equality_tolerance = parts[4:]
        self.maximize, self.noisy, self.detached, self.exact_equalities, self.remembers = flags
        return self

    def replace(self, **changes: Any) -> "Problem":
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed

    @property
    def dim(self) -> int:
        return self.encoding.layout.dim

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.encoding.lower.dtype)

    @property
    def roles(self) -> list[str]:
        return [role for role in ROLES if getattr(self, role) is not None]

    @property
    def functions(self) -> list[Function]:
        return [getattr(self, role) for role in self.roles]

    @property
    def constrained(self) -> bool:
        return len(self.functions) > 1

    @property
    def differentiable(self) -> bool:
        return all(f.differentiable for f in self.functions)

    @property
    def on_host(self) -> bool:
        return any(isinstance(f, HostFunction) for f in self.functions)

    @property
    def codes(self) -> list[Code]:
        return [f.code for f in self.functions if isinstance(f, TracedFunction)]

    @property
    def largest_array(self) -> int:
        """The most numbers in one step of the traced code, at one point."""
        return max([self.dim, *(code.largest_array for code in self.codes)])

    @property
    def largest_step(self) -> int:
        """The same without the data, which all points share."""
        return max([self.dim, *(code.largest_step for code in self.codes)])

    @property
    def is_long(self) -> bool:
        """Whether the traced code takes seconds to compile."""
        return sum(code.length for code in self.codes) >= _LONG_CODE

    @property
    def loops(self) -> bool:
        """Whether it holds a loop of unknown length, as a differential equation's solver does."""
        return any("while" in code.primitives for code in self.codes)

    @property
    def is_straight(self) -> bool:
        """Whether it holds no loop at all."""
        return all(code.primitives.isdisjoint(("scan", "while")) for code in self.codes)

    @property
    def calls_in_turn(self) -> bool:
        """Whether each evaluation takes its own time, so that an unused one is never free."""
        return self.on_host and self.workers == 1

    @property
    def may_fail(self) -> bool:
        """Whether a call may fail anywhere, and the search go on."""
        return any(isinstance(f, HostFunction) and f.skips for f in self.functions)

    @property
    def workers(self) -> int:
        """How many calls of the objective can run at once on the host."""
        return self.objective.workers if isinstance(self.objective, HostFunction) else 1

    @property
    def evaluator(self) -> Any:
        return self.objective.evaluator

    @property
    def host_roles(self) -> list[str]:
        return [role for role in ROLES if isinstance(getattr(self, role), HostFunction)]

    @property
    def host_calls(self) -> list[HostCall]:
        return [f.call for f in self.functions if isinstance(f, HostFunction) and f.call]

    @property
    def screens(self) -> list[str]:
        """The constraints that are tested first, to spare dear functions infeasible points."""
        dear = (isinstance(f, HostFunction) and not f.cheap for f in self.functions)
        if not (isinstance(self.objective, HostFunction) or any(dear)):
            return []
        return [role for role in self.roles[1:] if getattr(getattr(self, role), "cheap", True)]

    @property
    def has_visible_calls(self) -> bool:
        """Whether calls can be seen from outside: host functions, or JAX ones with side effects."""
        return self.on_host or any(function.has_effects for function in self.functions)

    def signed(self, value: Any) -> Any:
        """Between the user's sign and the minimised one, either way."""
        return -value if self.maximize else value

    def within(self, lower: Array, upper: Array) -> "Problem":
        """The same problem on a part of the box, given in search coordinates."""
        return self.replace(encoding=dataclasses.replace(self.encoding, lower=lower, upper=upper))

    def of_values(self) -> "Problem":
        """The problem for a search that needs no derivative, except to meet the equalities."""
        traced = [role for role in ROLES[:2] if isinstance(getattr(self, role), TracedFunction)]
        return self.replace(**{role: getattr(self, role).of_values() for role in traced})

    def without_constraints(self) -> "Problem":
        return self.replace(**dict.fromkeys(ROLES[1:]), equality_tolerance=None)

    def with_constraint_values(self) -> "Problem":
        """The problem for a search that takes differences of the constraints."""
        roles = [role for role in self.host_roles if role != "objective"]
        return self.replace(**{role: getattr(self, role).with_outputs() for role in roles})

    def detach(self) -> "Problem":
        """The problem without its host functions, or if it has none, without its traced ones.

        A search that is compiled for the result serves every problem that looks like this one.
        """

        def stripped(function: Any) -> Function | None:
            if isinstance(function, HostFunction):
                return dataclasses.replace(function, call=None)
            if function is None or self.on_host:
                return function
            # The search gets wide derivatives summed up, so the number of outputs compiles nothing.
            size = 1 if function.evaluator.is_wide and self.differentiable else function.size
            return StandIn(size, function.differentiable, function.has_effects, function.evaluator)

        return self.replace(detached=True, **{r: stripped(getattr(self, r)) for r in ROLES})

    def excess(self, role: str, output: Array) -> Array:
        """The total violation in the output of one of the constraint functions."""
        if role == "equality":
            output = jnp.abs(output) - self.equality_tolerance
        return jnp.sum(jnp.maximum(output, 0))

    def map_active(self, fun: Callable[..., Any], rows: Any, active: Array) -> Any:
        """`fun(problem, row)` for each row. Side effects happen only in the active ones."""
        if not any(function.has_effects for function in self.functions):
            at_once = max(_MOST_AT_ONCE // (self.largest_array * self.dim), 1)
            if not self.evaluator.is_wide or len(active) <= at_once:
                return jax.vmap(fun, (None, 0))(self, rows)
            size = max(size for size in range(1, at_once + 1) if len(active) % size == 0)
            return lax.map(lambda row: fun(self, row), rows, batch_size=size)

        @jax.custom_batching.sequential_vmap
        def guarded(problem: Problem, row: Any, active: Array) -> Any:
            def skip(*inputs: Any) -> Any:
                return jax.tree.map(jnp.zeros_like, jax.eval_shape(fun, *inputs))

            return lax.cond(active, fun, skip, problem, row)

        return jax.vmap(guarded, (None, 0, 0))(self, rows, active)

    def starting_at(self, x0: Any) -> tuple["Problem", Any]:
        """`(n, dim)` positions for one starting point, a stack of them, or a list of them; and
        the problem with its open limits, if it has any, laid out around them.
        """
        if x0 is None:
            self.encoding.refuse_open()
            return self, None
        data.refuse_masked("x0", x0)
        values = self.encoding.layout.flatten_starts(x0)
        if not is_traced((values, self.encoding)):
            self._check_starts(values)
        problem = self.replace(encoding=self.encoding.around(values))
        return problem, problem.encoding.encode(values)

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
