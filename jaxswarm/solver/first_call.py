"""Learning how many outputs a host function has, which only a call can show."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.core.scoring.quantities import VALUE
from jaxswarm.numerics.arrays import is_traced
from jaxswarm.numerics.internals import eval_context
from jaxswarm.numerics.random import key_data
from jaxswarm.problem.problem import Problem
from jaxswarm.solver.direct import DirectEvaluator

_CANDIDATES, _ROUNDS = 64, 500  # in the search for a point that the cheap constraints allow


def with_outputs_counted(
    problem: Problem, x0: Any, key: Any, stored: int | None, budget: Any, settings: Any
) -> tuple[Problem, Any, int]:
    """The problem, its start, and the evaluations that this took.

    The first try is at the start, so there must be one. The search gets that answer for nothing.
    """
    if not (problem.host_roles[:1] == ["objective"] and problem.evaluator.least_outputs):
        return problem, x0, 0
    if is_traced((problem, x0)):
        raise TypeError(
            "a host function with several outputs needs args, bounds and x0 that are not traced"
        )
    draws = np.random.default_rng(0 if is_traced(key) else np.asarray(key_data(key)).tolist())
    call, encoding = problem.objective.call, problem.encoding
    with eval_context():
        if x0 is None and not encoding.layout.is_around:
            encoding.refuse_open()
            position = draws.uniform(encoding.lower, encoding.upper)
            x0 = jax.device_get(encoding.decode(jnp.asarray(position, problem.dtype)))
        spent = 0 if stored else _call(*problem.starting_at(x0), draws, budget, settings)
    call.size = stored or call.size or problem.evaluator.least_outputs
    objective = dataclasses.replace(problem.objective, size=call.size)
    return problem.replace(objective=objective), x0, spent


def _call(problem: Problem, starts: np.ndarray, draws: Any, budget: Any, settings: Any) -> int:
    """Until the function has returned. A start is not repaired where it may be the answer."""
    call, spent = problem.objective.call, 0
    first = DirectEvaluator(problem, VALUE, 1, settings, as_given=problem.evaluator.has_best)
    for each in problem.host_calls:
        each.keeps = True
    seen = first(starts[:1])
    for each in problem.host_calls:
        each.keeps = False
    if call.size:
        return 0
    evaluate = DirectEvaluator(problem, VALUE, _CANDIDATES, settings, False)
    left = (budget or np.inf) - seen.evaluations
    lower, upper = problem.encoding.region
    centre, given = starts[0], starts[1 : _CANDIDATES + 1]
    least: Any = np.inf
    for _ in range(_ROUNDS):
        if call.size or spent >= left:
            break
        # Steps of every size towards random places, from the point that misses by least.
        shares = np.minimum(10 ** draws.uniform(-6, 2, (_CANDIDATES, 1)), 1)
        x = centre + shares * (draws.uniform(lower, upper, (_CANDIDATES, problem.dim)) - centre)
        x = x[np.argsort(-shares[:, 0], kind="stable")]
        x[: len(given)], given = given, given[:0]
        points, _, paid = evaluate(x, most=1)
        spent += int(paid)
        if points.violation is not None and points.violation.min() < least:
            centre, least = points.x[points.violation.argmin()], points.violation.min()
    call.failures.refuse_if_all()
    return spent
