"""Multistart, a baseline of the Collective Animal Behavior paper."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, count, number, select
from jaxswarm.methods.descents.lines import Wolfe
from jaxswarm.methods.descents.sites import Site
from jaxswarm.methods.descents.slopes import gradient_cost, survey
from jaxswarm.methods.local.bfgs import Curvature, afresh, aim, learn
from jaxswarm.problem.problem import Problem

_BLOCK = 16  # trials between two looks at whether the descent has ended


class _Progress(NamedTuple):
    """BFGS as one loop of trials, so that runs in step do not wait at each line search."""

    memory: Curvature
    line: Wolfe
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

    def init(self, search: Search) -> tuple[Points, None]:
        return search.populate(1), None

    def step(self, search: Search, population: Points, memory: None) -> tuple[Points, None]:
        start = jnp.where(search.iteration == 0, population.x, search.scatter((1,)))

        def trial(old: _Progress) -> _Progress:
            begun = old.line.origin.point.scored
            fresh = jnp.where(old.lines < 0, start[0], search.scatter(()))
            x = jnp.where(begun, old.line.trial, fresh)
            site = survey(search, x, where=~begun | ~old.line.done)
            line = old.line.after(search, site)  # before the start it is done, and takes any point
            memory, pulled, converged = learn(search, old.memory, line, self.tolerance)
            onward = aim(search, line.best, pulled, self.tolerance)
            line, ended = select(line.done, onward, line), line.done
            memory = memory._replace(site=old.memory.site)  # the line has it
            return _Progress(memory, line, old.lines + ended, converged & ended & begun)

        nowhere = Site(search.unscored(start[0]), jnp.zeros_like(start[0]))
        line = aim(search, nowhere, nowhere.gradient, 0)
        first = _Progress(afresh(search, nowhere), line, jnp.int32(-1), jnp.asarray(False))
        last = search.loop_while(
            lambda now: ~now.converged & (now.lines < self.local_iterations), trial, first, _BLOCK
        )
        return last.line.best.point.repeat(1), None
