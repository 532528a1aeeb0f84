"""The members that a plan's names stand for. To add one, name it here and give it a share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxswarm.kit import Points, Search
from jaxswarm.methods.portfolio import labels
from jaxswarm.methods.portfolio.descents.lanes import Descents
from jaxswarm.methods.portfolio.descents.marquardt import Marquardt
from jaxswarm.methods.portfolio.descents.quasi_newton import QuasiNewton
from jaxswarm.methods.portfolio.descents.sqp import SQP
from jaxswarm.methods.portfolio.member import Member
from jaxswarm.methods.portfolio.members.coordinates import Coordinates
from jaxswarm.methods.portfolio.members.differential import Differential
from jaxswarm.methods.portfolio.members.gaussians import LargeGaussian, SmallGaussians
from jaxswarm.methods.portfolio.members.noisy import NoisyGaussian
from jaxswarm.methods.portfolio.members.reordering import Reordering
from jaxswarm.methods.portfolio.members.shrinking import Shrinking
from jaxswarm.methods.portfolio.members.sweep import Sweep
from jaxswarm.methods.portfolio.plan import FULL_MATRIX_LIMIT, Plan
from jaxswarm.methods.portfolio.region import sample
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import Problem

_MOST_FIRST_POINTS = 32
_FEW_PARAMETERS = 10


def members_of(problem: Problem, plan: Plan) -> list[Member[Any]]:
    n = problem.dim
    makers: dict[str, Callable[[], Member[Any]]] = {
        "descents": lambda: _descents(problem, plan),
        "coordinates": lambda: Coordinates(plan.width, n, plan.rounds),
        "differential": lambda: Differential(plan.width, n, plan.rounds),
        "shrinking": lambda: Shrinking(n),
        "small": lambda: SmallGaussians(plan.width, n),
        "large": lambda: LargeGaussian(plan.width, n),
        "noisy": lambda: NoisyGaussian(plan.width, n, plan.budget),
        "sweep": lambda: Sweep(plan.width, plan.size),
        "orders": lambda: Reordering(plan.width),
    }
    return [makers[name]() for name in plan.shares]


def suits_sqp(problem: Problem) -> bool:
    """Its steps leave the feasible set, where a screened objective has no value."""
    return problem.constrained and problem.dim <= FULL_MATRIX_LIMIT and not problem.screens


def _descents(problem: Problem, plan: Plan) -> Descents:
    if suits_sqp(problem):
        return SQP(plan.lanes, scouts=False)
    scouts = plan.may_stop and not problem.has_visible_calls
    if not plan.fits:
        return QuasiNewton(plan.lanes, scouts)
    # A hop is no evidence, and in few real parameters a random start finds the best fit as soon.
    few = problem.dim <= _FEW_PARAMETERS and problem.encoding.layout.continuous.all()
    return Marquardt(plan.lanes, scouts, hops=not (few or problem.on_host))


def first_points(search: Search, plan: Plan, opener: Member[Any]) -> Points:
    """A sample in the form that the first member will ask for, so that it compiles once."""
    if isinstance(opener, Descents) and search.problem.differentiable:
        return search.read(opener.derivatives, sample(search, (plan.lanes,)))[0]
    count = round_up(min(2 * search.dim, _MOST_FIRST_POINTS), search.problem.workers)
    centre, x = (search.lower + search.width / 2)[None], sample(search, (count,), far=False)
    reach = jnp.linspace(0.1, 0.9, count, dtype=x.dtype)[:, None]  # the middle is the best guess
    return search.evaluate(labels.taken_from(search, centre + (x - centre) * reach, x))
