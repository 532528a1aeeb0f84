"""Local refinement of each run's best point. It never makes that worse."""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxswarm.core.derivatives.differences import gradient_cost
from jaxswarm.kit import Search
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.problem.problem import Problem

_TRIALS, _PROBES, _BLOCK = 1000, 8, 16


@dataclasses.dataclass(frozen=True)
class Polish:
    def reserve(self, problem: Problem, evaluations: int) -> int:
        """The part of an evaluation budget that is kept for it."""
        return min(evaluations // 10, max(_TRIALS, 30 * gradient_cost(problem)))

    def __call__(self, search: Search, total: Array | None, use_all: Array) -> None:
        """BFGS from the best point; then, with `use_all`, random steps until `total` is spent."""
        solver = QuasiNewton(central=True)
        search.loop_while(
            lambda carry: carry[0].active[0] & (carry[1] < _TRIALS),
            lambda carry: (solver.step(search, carry[0]), carry[1] + 1),
            (solver.init(search, search.best.x[None]), jnp.int32(0)),
            _BLOCK,
        )
        if total is not None:
            _probe(search, jnp.where(use_all, total - search.evaluations, 0))


def _probe(search: Search, rounds: Array) -> None:
    """Random steps make progress at a kink, or along an active constraint. The rounds are counted
    too, as one may cost nothing where constraints screen.
    """
    movable = search.width * search.problem.encoding.layout.continuous

    def probe(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        centre, radius = search.best, carry[0]
        steps = radius * movable[None] * search.draws.normal((_PROBES, search.dim))
        better = search.evaluate(centre.x[None] + steps).best().beats(centre)
        radius = jnp.where(better, radius * 1.5, radius * 0.6)
        lost = (radius < jnp.finfo(search.dtype).eps) | (radius > 1)
        return jnp.where(lost, 1e-2, radius), carry[1] - 1

    start = jnp.asarray(1e-3, search.dtype), rounds
    search.loop_while(lambda carry: carry[1] > 0, probe, start, _BLOCK)
