"""Local refinement of each run's best point. The gate ensures that it is never worse."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm, cap
from jaxswarm.core.descent import gradient_cost
from jaxswarm.core.nesting import Nested
from jaxswarm.core.problem import Problem
from jaxswarm.core.random import Draws
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.methods.lbfgs import LBFGS

_ITERATIONS = 1000
_PROBES = 8


def polish_reserve(problem: Problem, evaluations: int) -> int:
    """The part of an evaluation budget that is kept for the polish."""
    return min(evaluations // 10, max(_ITERATIONS, 30 * gradient_cost(problem)))


def polish(
    algorithm: Algorithm, state: State, draws: Draws, total: Any, room: Any, use_all: Array
) -> State:
    """L-BFGS from the best point; then, with `use_all`, random probes until `total` is spent.

    The probes are what makes progress at a kink or along an active constraint.
    """
    limit = cap(total, state.evaluations, room)
    search = Search(algorithm, state.tally, state.iteration, limit, draws)
    Nested(search, LBFGS(), _ITERATIONS).run(search.best.repeat(1))
    if total is not None:
        movable = search.width * search.problem.encoding.layout.continuous

        def probe(radius: Array) -> Array:
            centre = search.best
            steps = radius * movable[None] * search.draws.normal((_PROBES, search.dim))
            better = search.evaluate(centre.x[None] + steps).best().beats(centre)
            radius = jnp.where(better, radius * 1.5, radius * 0.6)
            return jnp.where((radius < jnp.finfo(search.dtype).eps) | (radius > 1), 1e-2, radius)

        search.loop_while(lambda _: use_all, probe, jnp.asarray(1e-3, search.dtype))
    return dataclasses.replace(state, tally=search.tally)
