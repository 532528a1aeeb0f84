"""Local refinement of each run's best point. The gate ensures that it is never worse."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxswarm.kit.algorithm import Algorithm, cap
from jaxswarm.kit.nesting import Nested
from jaxswarm.kit.search import Search
from jaxswarm.kit.state import State
from jaxswarm.methods.local.descent import gradient_cost
from jaxswarm.methods.local.lbfgs import LBFGS
from jaxswarm.numerics.random import Draws
from jaxswarm.problem.problem import Problem

_ITERATIONS = 1000
_PROBES = 8


@dataclasses.dataclass(frozen=True)
class Polish:
    def reserve(self, problem: Problem, evaluations: int) -> int:
        """The part of an evaluation budget that is kept for it."""
        return min(evaluations // 10, max(_ITERATIONS, 30 * gradient_cost(problem)))

    def __call__(self, algorithm: Algorithm, state: State, *rest: Any) -> State:
        return _polished(algorithm, state, *rest)


def _polished(
    algorithm: Algorithm, state: State, draws: Draws, total: Any, allowance: Any, use_all: Array
) -> State:
    """L-BFGS from the best point; then, with `use_all`, random probes until `total` is spent.

    The probes are what makes progress at a kink or along an active constraint.
    """
    limit = cap(total, state.evaluations, allowance)
    search = Search(algorithm, state.tally, state.iteration, limit, draws)
    Nested(search, LBFGS(), _ITERATIONS).run(search.best.repeat(1))
    if total is not None:
        movable = search.width * search.problem.encoding.layout.continuous

        most = total - search.evaluations  # rounds; one may cost nothing, where constraints screen

        def probe(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            centre, radius = search.best, carry[0]
            steps = radius * movable[None] * search.draws.normal((_PROBES, search.dim))
            better = search.evaluate(centre.x[None] + steps).best().beats(centre)
            radius = jnp.where(better, radius * 1.5, radius * 0.6)
            lost = (radius < jnp.finfo(search.dtype).eps) | (radius > 1)
            return jnp.where(lost, 1e-2, radius), carry[1] + 1

        search.loop_while(
            lambda carry: use_all & (carry[1] < most),
            probe,
            (jnp.asarray(1e-3, search.dtype), jnp.zeros_like(most)),
            block=16,
        )
    return dataclasses.replace(state, tally=search.tally)
