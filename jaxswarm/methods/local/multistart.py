"""Multistart, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.differences import gradient_cost
from jaxswarm.kit import Cost, Method, Points, Search, count, number, select
from jaxswarm.methods.local.bfgs import BFGSState, initial_state, next_line, update
from jaxswarm.methods.local.solvers.iterate import (
    Iterate,
)
from jaxswarm.methods.local.solvers.line_search import Wolfe
from jaxswarm.problem.problem import Problem

_BLOCK = 16  # trials between two looks at whether the local search has ended


class _LocalRun(NamedTuple):
    """BFGS as one loop of trials, so that runs in step do not wait at each line search."""

    memory: BFGSState
    line: Wolfe
    lines: Array  # that are done; -1 before the start is evaluated
    converged: Array


class Multistart(Method):
    """BFGS from one random point after another.

    One iteration is a whole `BFGS` search. The first starts at `x0`.

    Args:
        tolerance: the gradient's norm at which a local search ends.
        local_iterations: the most iterations of one.

    Raises:
        ValueError: if a setting is outside its range.

    References:
        J. Nocedal and S. J. Wright, *Numerical Optimization*, second edition, Springer, 2006.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Multistart(local_iterations=50)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    uses_gradients = True

    tolerance: float = number(1e-6, 0)
    local_iterations: int = count(1000)

    def cost(self, problem: Problem) -> Cost:
        return Cost(1, gradient_cost(problem), None)

    def init(self, search: Search) -> tuple[Points, None]:
        return search.populate(1), None

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        start = jnp.where(search.iteration == 0, population.x, search.scatter((1,)))

        def trial(old: _LocalRun) -> _LocalRun:
            begun = old.line.origin.point.scored
            fresh = jnp.where(old.lines < 0, start[0], search.scatter(()))
            x = jnp.where(begun, old.line.trial, fresh)
            iterate = Iterate.at(search, x, where=~begun | ~old.line.done)
            # Before the start it is done, and takes any point.
            line = old.line.after(search, iterate)
            memory, product, converged = update(search, old.memory, line, self.tolerance)
            continues = next_line(search, line.best, product, self.tolerance)
            line, ended = select(line.done, continues, line), line.done
            memory = memory._replace(iterate=old.memory.iterate)  # the line has it
            return _LocalRun(memory, line, old.lines + ended, converged & ended & begun)

        nowhere = Iterate(search.unscored(start[0]), jnp.zeros_like(start[0]))
        line = next_line(search, nowhere, nowhere.gradient, 0)
        first = _LocalRun(initial_state(search, nowhere), line, jnp.int32(-1), jnp.asarray(False))
        last = search.loop_while(
            lambda now: ~now.converged & (now.lines < self.local_iterations), trial, first, _BLOCK
        )
        return last.line.best.point.repeat(1), None
