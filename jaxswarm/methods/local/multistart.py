"""Multistart, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, count, number, select
from jaxswarm.kit.needs import Needs
from jaxswarm.methods.local.bfgs import Curvature, afresh, aim, learn
from jaxswarm.methods.local.descent import Line, Site, gradient_cost, survey
from jaxswarm.problem.problem import Problem

_BLOCK = 16  # trials between two looks at whether the descent has ended


class _Descent(NamedTuple):
    """BFGS as one loop of trials, so that runs in step do not wait at each line search."""

    memory: Curvature
    line: Line
    lines: Array  # that are done; -1 before the start is evaluated
    converged: Array


class Multistart(Method):
    """One iteration is a whole `BFGS` search from a new random point; the first starts at `x0`.

    tolerance: the gradient norm at which a local search ends.
    local_iterations: the most iterations of one.
    """

    uses_gradients = True

    tolerance: float = number(1e-6, 0)
    local_iterations: int = count(1000)

    def cost(self, problem: Problem) -> Cost:
        return Cost(1, gradient_cost(problem), None)

    def needs_for(self, problem: Problem) -> Needs:
        return super().needs_for(problem)._replace(small_kernels=problem.dim <= 200)

    def init(self, search: Search) -> tuple[Points, None]:
        return search.populate(1), None

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        start = jnp.where(search.iteration == 0, population.x, search.scatter((1,)))

        def trial(old: _Descent) -> _Descent:
            begun = old.line.origin.point.scored
            fresh = jnp.where(old.lines < 0, start[0], search.scatter(()))
            x = jnp.where(begun, old.line.trial, fresh)
            site = survey(search, x, where=~begun | ~old.line.done)
            line = old.line.after(search, site)  # before the start it is done, and takes any point
            memory, pulled, converged = learn(search, old.memory, line, self.tolerance)
            onward = aim(search, line.best, pulled, self.tolerance)
            line, ended = select(line.done, onward, line), line.done
            memory = memory._replace(site=old.memory.site)  # the line has it
            return _Descent(memory, line, old.lines + ended, converged & ended & begun)

        nowhere = Site(search.unscored(start[0]), jnp.zeros_like(start[0]))
        line = aim(search, nowhere, nowhere.gradient, 0)
        first = _Descent(afresh(search, nowhere), line, jnp.int32(-1), jnp.asarray(False))
        last = search.loop_while(
            lambda now: ~now.converged & (now.lines < self.local_iterations), trial, first, _BLOCK
        )
        return last.line.best.point.repeat(1), None
