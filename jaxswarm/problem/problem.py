"""An objective, its constraints and its space, as one pytree."""

import copy
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.numerics.arrays import cast, is_traced
from jaxswarm.problem import data, mapping
from jaxswarm.problem.constraints import with_scipys
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.host.calls import HostCall
from jaxswarm.problem.host.function import HostFunction
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.spaces import as_space
from jaxswarm.problem.tolerance import EQUALITY_TOLERANCE, scaled_tolerance
from jaxswarm.problem.traced.code import Code, TracedFunction
from jaxswarm.problem.traced.tracing import trace

_MOST_AT_ONCE = 2**24  # numbers in the Jacobians that are computed together
_LONG_CODE = 1500  # operations
LARGE = 100  # variables; in more, only a search that goes step by step gets anywhere
ROLES = ("objective", "inequality", "equality", "guard")
_PARTS = ("encoding", *ROLES, "equality_tolerance", "equality_shares")
_STATIC = ("maximize", "noisy", "shares_noise", "gradients", "batch_size", "mesh", "stays_near")
_STATIC += ("detached", "exact_equalities", "remembers")  # type: ignore[assignment]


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
    """An objective with its constraints and its space, for `Method.build`.

    The functions are traced here, so a mistake in one is reported before anything compiles, and the
    problem keeps what they read at this moment.

    Args:
        fun: as in `solve`.
        space: as in `solve`.
        args: as in `solve`.
        maximize: as in `solve`.
        inequality: as in `solve`.
        equality: as in `solve`.
        equality_tolerance: as in `solve`.
        constraints: as in `solve`.
        noisy: as in `solve`.
        gradients: as in `solve`.
        batch_size: as in `solve`.

    Raises:
        ValueError: if an argument is invalid, or a function returns the wrong shape.
        TypeError: if a function cannot be traced by JAX and is not wrapped by `js.host`.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> problem = js.Problem(lambda x: jnp.sum(x**2), js.Box(-5, 5, 2))
        >>> algorithm = js.PSO().build(problem, iterations=10)
        >>> int(algorithm.step(algorithm.init(0), 1).evaluations)
        80
    """

    encoding: Encoding
    objective: Any
    inequality: Any
    equality: Any
    #: Cheap inequalities beside an expensive one on the host. They are tested before it.
    guard: Any
    equality_tolerance: Any
    #: The part of that tolerance which each traced equality gets, where the caller gave none.
    equality_shares: Any = None
    #: What single precision loses of the functions' data. It is no part of the pytree.
    loss: data.Loss | None = None
    maximize: bool
    noisy: bool
    #: Whether all points of an iteration get the same key.
    shares_noise: bool = False
    #: False where they are known to be of no use.
    gradients: bool = True
    #: The most points that one device evaluates at once.
    batch_size: int | None = None
    #: The devices that share the points of each batch.
    mesh: Mesh | None = None
    #: Whether first points keep near the start along infinite bounds, whatever the problem is.
    stays_near: bool = False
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
        equality_tolerance: float | None = None,
        constraints: Any = (),
        noisy: bool | str = False,
        gradients: bool = True,
        batch_size: int | None = None,
        _evaluator: Evaluator | None = None,
        _may_widen: bool = False,
        _slack: Any = None,
    ) -> None:
        space = as_space(space)
        self.maximize, self.gradients = flag("maximize", maximize), flag("gradients", gradients)
        self.shares_noise = isinstance(noisy, str)
        if self.shares_noise and noisy != "shared":
            raise ValueError(f'noisy must be True, False or "shared", not {noisy!r}')
        if self.shares_noise and isinstance(fun, Host):
            raise ValueError('a host function gets no key to share; use noisy=True, not "shared"')
        self.noisy = self.shares_noise or flag("noisy", noisy)
        if batch_size is not None:
            self.batch_size = whole_number("batch_size", batch_size, 1)
        is_scaled = equality_tolerance is None
        equality_tolerance = EQUALITY_TOLERANCE if is_scaled else equality_tolerance
        if not (isinstance(equality_tolerance, int | float) and equality_tolerance >= 0):
            raise ValueError(f"equality_tolerance must be 0 or more, not {equality_tolerance!r}")
        args = args if type(args) is tuple else (args,)
        inequality, equality = with_scipys(constraints, space._layout, inequality, equality)
        on_host = any(isinstance(f, Host) for f in (fun, inequality, equality))
        self.encoding = space._encoding(keep_single=not on_host)

        def prepare(function: Any, role: str, slack: float | None = None) -> Function:
            if not callable(function):
                raise TypeError(f"the {role} must be a function, not {function!r}")
            evaluator = (role == "objective" and _evaluator) or Evaluator()
            if isinstance(function, Host):
                function = dataclasses.replace(function, batch_size=self.batch_size)
                return HostFunction.bind(function, role, self.encoding, args, slack, evaluator)
            has_key = self.noisy and role == "objective"
            traced, loss = trace(function, role, self.encoding, args, has_key, evaluator)
            self.loss = max(
                filter(None, (self.loss, loss)), key=lambda a: a.is_certain, default=None
            )
            return traced if gradients or role == "equality" else traced.of_values()

        self.objective = prepare(fun, "objective")
        self.inequality = self.equality = self.guard = self.equality_tolerance = None
        if inequality is not None:
            self.inequality = prepare(inequality, "inequality")
        if isinstance(inequality, Host) and inequality.guard is not None:
            self.guard = prepare(inequality.guard, "guard")
        if equality is not None:
            self.equality = prepare(equality, "equality", equality_tolerance)
            self.equality_tolerance = cast(equality_tolerance, self.dtype)
            if is_scaled and not (
                isinstance(equality, Host) and self.screens[:1] not in ([], ["equality"])
            ):
                self.equality_shares = scaled_tolerance(self.equality, self.encoding, _slack)
        if self.loss and not _may_widen:
            self.loss.report()

    @classmethod
    def told(cls, space: Any) -> "Problem":
        """A space without an objective, whose values the caller will supply."""
        self = object.__new__(cls)
        vars(self).update(dict.fromkeys(_PARTS), maximize=False, noisy=False)
        self.encoding = as_space(space)._encoding()
        self.objective = StandIn(1, False, False, Evaluator())
        return self

    def tree_flatten(self) -> tuple[tuple[Any, ...], ...]:
        return tuple(tuple(getattr(self, name) for name in names) for names in (_PARTS, _STATIC))

    @classmethod
    def tree_unflatten(cls, static: tuple[Any, ...], parts: tuple[Any, ...]) -> "Problem":
        self = object.__new__(cls)
        vars(self).update(zip((*_PARTS, *_STATIC), (*parts, *static), strict=True))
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
    def has_no_gradient(self) -> bool:
        """Whether the gradient is known to be useless: the caller says so, or it is always 0."""
        objective = self.objective
        return not self.gradients or (
            isinstance(objective, TracedFunction) and objective.code.is_flat
        )

    @property
    def on_host(self) -> bool:
        return any(isinstance(f, HostFunction) for f in self.functions)

    @property
    def is_expensive(self) -> bool:
        """Whether evaluations, and not a method's own work, are what the defaults must save."""
        return self.on_host

    @property
    def hides_equality(self) -> bool:
        """Whether an equality is a black box, onto which points cannot be projected."""
        return isinstance(self.equality, HostFunction)

    @property
    def is_told(self) -> bool:
        return isinstance(self.objective, StandIn) and not self.detached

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
    def probes(self) -> int:
        """The calls of host functions that making the problem took."""
        return sum(call.probes for call in self.host_calls)

    @property
    def screens(self) -> list[str]:
        """The constraints that are tested first, to spare expensive functions infeasible points."""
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

    def for_evaluation(self, of_values: bool) -> "Problem":
        """Without what only a search reads, so that all methods share the compiled functions."""
        is_exact = self.exact_equalities and self.equality is not None
        problem = self.of_values() if of_values else self
        return problem.replace(stays_near=False, exact_equalities=is_exact)

    def without_constraints(self) -> "Problem":
        return self.replace(
            **dict.fromkeys(ROLES[1:]), equality_tolerance=None, equality_shares=None
        )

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
            shares = 1 if self.equality_shares is None else self.equality_shares
            output = jnp.abs(output) - self.equality_tolerance * shares
        return jnp.sum(jnp.maximum(output, 0))

    def map_active(self, fun: Callable[..., Any], rows: Any, active: Array) -> Any:
        """`fun(problem, row)` for each row. Side effects happen only in the active ones."""
        if any(function.has_effects for function in self.functions):
            return mapping.in_turn(fun, self, rows, active)
        most = self.batch_size
        if self.evaluator.is_wide:
            most = min(
                most or len(active), max(_MOST_AT_ONCE // (self.largest_array * self.dim), 1)
            )
        if self.mesh is None or len(active) == 1:
            return mapping.in_pieces(fun, most, self, rows)
        return mapping.over_devices(fun, most, self.mesh, self, rows)

    def starting_at(self, x0: Any) -> tuple["Problem", Any]:
        """`(n, dim)` positions for one starting point, a stack of them, or a list of them; and
        the problem with its infinite bounds, if it has any, laid out around them.
        """
        encoding = self.encoding
        if x0 is None:
            encoding.refuse_open()
            return self, None if encoding.home is None else encoding.home.start[None]
        data.refuse_masked("x0", x0)
        values = encoding.layout.flatten_starts(x0)
        if not is_traced((values, encoding)):
            encoding.check_starts(values)
        encoding = encoding.around(values)
        starts = encoding.encode(values)
        if self.stays_near or self.noisy or self.dim > LARGE:
            encoding = encoding.at_home(starts[0])
        return self.replace(encoding=encoding), starts
