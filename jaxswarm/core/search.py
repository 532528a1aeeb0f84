"""What a method sees during one `init`, `step` or `finish`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core import evaluation
from jaxswarm.core.control import Carry, Control
from jaxswarm.core.derivatives.kinds import Gradient
from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import Points
from jaxswarm.core.scoring.quantities import VALUE, Found, Quantity
from jaxswarm.numerics.random import Draws, Shape
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.requests import stage

_SHARED = -1  # the stream of a key that all points of a phase share


class Search(Control):
    """The box, the random draws, the best point so far and the objective.

    It lives only while one phase is traced and collects what the phase spends, so the phase as a
    whole stays pure. For that reason, evaluate or draw in a loop only through `loop`, `loop_while`
    or `when`, never inside `lax.scan`, `lax.cond` or `vmap`.

    Attributes:
        lower: the lower bounds, in search coordinates. Around a start they may be very far away.
        upper: the upper bounds.
        region: the corners of the part of the box in which first points belong.
        width: the widths of that part.
        dim: the number of variables.
        dtype: their precision.
        draws: fresh random numbers, by `uniform`, `normal`, `integers` and `key`.
        iteration: the iterations that are done.
        progress: the share of the budget that is spent.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> class Walk(js.Method):
        ...     population: int = 10
        ...
        ...     def step(self, search, members, memory):
        ...         steps = 0.1 * search.width * search.draws.normal(members.x.shape)
        ...         return members.improved_by(search.evaluate(members.x + steps)), memory
        >>> bool(js.solve(lambda x: jnp.sum(x**2), js.Box(-1, 1, 2), Walk()).fun < 1e-2)
        True
    """

    def __init__(
        self, algorithm: Any, tally: Tally, iteration: Array, limit: Any, draws: Draws
    ) -> None:
        self.algorithm = algorithm
        self.problem: Problem = algorithm.problem
        self.dim, self.dtype = self.problem.dim, self.problem.dtype
        self.lower = jnp.asarray(self.problem.encoding.lower)
        self.upper = jnp.asarray(self.problem.encoding.upper)
        #: The corners of the part of the box in which points are scattered. It is the whole box,
        #: unless the search keeps near a start.
        self.region: Any = tuple(map(jnp.asarray, self.problem.encoding.region))
        self.width = jnp.asarray(self.problem.encoding.width)
        self.draws = self._first_draws = draws
        self.tally = tally
        self.limit = limit
        #: The number of completed iterations.
        self.iteration = iteration
        #: The share of the budget that was spent when this phase began, from 0 to 1.
        self.progress = algorithm.progress(iteration, tally.evaluations)
        #: Evaluated starting points, best first, during `init`.
        self.seeds: Points | None = None
        #: The part of the box that matters, for a method that learns it.
        self.scaling: Any = None
        self.converged = jnp.asarray(False)

    @property
    def best(self) -> Points:
        return self.tally.best

    @property
    def evaluations(self) -> Array:
        return self.tally.evaluations

    def evaluate(self, x: Array, where: Array | None = None, *, as_given: bool = False) -> Points:
        """Score `(..., dim)` positions, clipped to the box. Those outside `where` rank last.

        They are first moved onto the equality constraints, unless they are wanted `as_given`.
        """
        return self.compute(VALUE, x, where, as_given=as_given)[0]

    def differentiate(self, x: Array, where: Array | None = None) -> tuple[Points, Array]:
        """`evaluate` with the gradients, for a problem that is `differentiable`."""
        return self.compute(Gradient(), x, where)

    def compute(
        self,
        quantity: Quantity[Found],
        x: Array,
        where: Array | None = None,
        as_given: bool = False,
    ) -> tuple[Points, Found]:
        self.tally, points, found = evaluation.evaluate(
            self.problem,
            self.tally,
            self.limit,
            x,
            where,
            quantity=quantity,
            as_given=as_given,
            draws=self._first_draws.fork(_SHARED) if self.problem.shares_noise else self.draws,
        )
        return points, found

    def unscored(self, x: Array) -> Points:
        """Positions that have not been evaluated, and so rank last."""
        worst = jnp.full(x.shape[:-1], jnp.inf, self.dtype)
        return Points(x, worst, worst if self.problem.constrained else None)

    def scatter(self, shape: Shape) -> Array:
        """Uniform positions of shape `(*shape, dim)`."""
        return self.draws.uniform((*shape, self.dim), *self.region)

    def populate(self, count: int) -> Points:
        """An evaluated first population: the caller's `x0`, then uniform points."""
        seeds = None if self.seeds is None else self.seeds[:count]
        if seeds is None:
            x, starts = self.scatter((count,)), self.algorithm.starts
            return self.evaluate(x if starts is None else jnp.concatenate([starts, x])[:count])
        if len(seeds) == count:
            return seeds
        return seeds.join(self.evaluate(self.scatter((count - len(seeds),))))

    def start(self) -> Points | None:
        """During `init`: the caller's best starting point, if there is any."""
        if self.seeds is not None:
            return self.seeds[0]
        starts = self.algorithm.starts
        return None if starts is None else self.unscored(jnp.asarray(starts[0]))

    def clip(self, x: Array) -> Array:
        return evaluation.confine(self.problem, x)

    def pull_inside(self, x: Array, origin: Array) -> Array:
        """Put each coordinate that left the box halfway between its origin and the bound."""
        inside = self.clip(x)
        return jnp.where(inside == x, x, (inside + origin) / 2)

    def anchor(self, kind: str) -> Array:
        """What a multiplicative step is measured from: 0, or for "box" its point nearest to 0."""
        zero = jnp.zeros_like(self.lower)
        return jnp.clip(zero, *self.region) if kind == "box" else zero

    def scheduled(self, setting: Any) -> Any:
        """A constant, a `(start, end)` pair taken linearly, or a function of the iteration."""
        if callable(setting):
            return jnp.asarray(setting(self.iteration), self.dtype)
        if isinstance(setting, tuple):
            return setting[0] + (setting[1] - setting[0]) * self.progress
        return setting

    def shrinking(self, setting: Any) -> Any:
        """A constant, or a `(start, end)` pair taken geometrically over the budget."""
        if isinstance(setting, tuple):
            return setting[0] * (setting[1] / setting[0]) ** self.progress
        return setting

    def converge(self, done: Array) -> None:
        """End the run after this iteration where `done`. The method must set `terminates`."""
        self.converged = self.converged | done

    def choose(
        self,
        index: Array,
        bodies: Sequence[Callable[["Search", Carry], Carry]],
        carry: Carry,
        batched: bool,
    ) -> Carry:
        """`lax.switch` for bodies that evaluate or draw. Each gets a search of its own. It must
        not close over traced values: in an eager call it is not even traced unless it is chosen.

        Under `vmap` a switch would run every body, so `batched` runs only those that a run wants.
        """
        given = self.algorithm, self.iteration, self.limit, self.draws.words((2,))

        def branch(
            body: Callable[[Search, Carry], Carry], both: tuple[Tally, Carry], given: Any
        ) -> Any:
            def run(given: Any, both: tuple[Tally, Carry]) -> tuple[Tally, Carry]:
                algorithm, iteration, limit, words = given
                draws = Draws(words[0], words[1], algorithm.problem.dtype)
                own = Search(algorithm, both[0], iteration, limit, draws)
                with jax.numpy_rank_promotion("allow"):
                    changed = body(own, both[1])
                return own.tally, jax.tree.map(
                    lambda old, new: jnp.asarray(new, old.dtype), both[1], changed
                )

            return stage(run, given, both) if self.problem.detached else run(given, both)

        if not (batched or self.problem.has_visible_calls):
            branches = [functools.partial(branch, body, given=given) for body in bodies]
            self.tally, carry = lax.switch(index, branches, (self.tally, carry))
            return carry
        for place, body in enumerate(bodies):

            def chosen(carry: Carry, body: Any = body) -> Carry:
                self.tally, carry = branch(
                    body, (self.tally, carry), (*given[:2], self.limit, given[3])
                )
                return carry

            carry = self.when(index == place, chosen, carry)
        return carry
