"""Evaluation outside any search, as for the derivatives at an answer."""

import copy
import functools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.core import evaluation
from jaxswarm.core.points import Points
from jaxswarm.core.scoring.quantities import Quantity
from jaxswarm.numerics import caches
from jaxswarm.numerics.arrays import cast, default_int, is_traced, namespace
from jaxswarm.problem.problem import Problem
from jaxswarm.runtime.hardware import compiler
from jaxswarm.runtime.hardware.threads import local_settings, under
from jaxswarm.runtime.interpreter import type_of
from jaxswarm.runtime.stepwise import Phase

_TRIES = 5


class Evaluated(NamedTuple):
    points: Points
    found: Any  # what was read; NaN where a host function failed or was not called
    evaluations: Any


class DirectEvaluator:
    """For `count` positions at a time. Making one starts the compiler, outside a transformation.

    Host functions are called under the caller's `settings`.
    """

    def __init__(
        self,
        problem: Problem,
        quantity: Quantity[Any],
        count: int,
        settings: Any,
        as_given: bool = True,
    ) -> None:
        self._problem, self._asked, self._settings = problem, (quantity, as_given), settings
        self._phase, leaves = None, jax.tree.leaves(problem)
        if not (is_traced(problem) or any(getattr(leaf, "committed", False) for leaf in leaves)):
            self._detached = problem.detach() if problem.on_host else problem
            leaves, structure = jax.tree.flatten(self._detached)
            types = tuple(map(type_of, leaves))
            self._phase = _compiled(structure, types, count, self._asked, local_settings())

    def of(self, problem: Problem) -> "DirectEvaluator":
        """Under a transformation, the same for a problem that differs only in its tracers."""
        other = copy.copy(self)
        other._problem = problem if is_traced(self._problem) else self._problem
        return other

    def __call__(self, x: Any, most: Any = None, where: Any = None) -> Evaluated:
        """At `most` so many are evaluated, the first that `where` and the constraints allow."""
        problem, limit = self._problem, cast(len(x) if most is None else most, default_int())
        where = np.ones(len(x), bool) if where is None else where
        if self._phase is None or is_traced((x, limit, where)):
            evaluate = _evaluate if problem.on_host else _jitted  # a jit would keep the host call
            return evaluate(self._asked, problem, x, limit, where)
        calls, answer = {call.role: call for call in problem.host_calls}, None
        steps = self._phase(self._detached, np.asarray(x, problem.dtype), limit, where)
        while True:
            try:
                task, _, operands = steps.send(answer)
            except StopIteration as end:
                return jax.device_get(end.value)
            values, active = map(np.asarray, operands[:2])
            scores = under(self._settings, calls[task.role].answer)(values, active, [], task.shown)
            with np.errstate(over="ignore"):
                answer = [scores.astype(problem.dtype), active, active]

    def with_retries(self, x: Any, most: Any = None, where: Any = None) -> Evaluated:
        """The same, but a call that has failed by chance is made again."""
        most, where = len(x) * _TRIES if most is None else most, True if where is None else where
        where = where & np.ones(len(x), bool)
        seen = self(x, most, where)
        for _ in range(1, _TRIES * self._problem.may_fail):
            failed = where & ~seen.points.scored
            again = self(x, most - seen.evaluations, failed)
            xp = namespace((seen, again))
            merged = jax.tree.map(
                lambda new, old, rows=failed, xp=xp: xp.where(rows, new.T, old.T).T,
                again[:2],
                seen[:2],
            )
            seen = Evaluated(merged[0], merged[1], seen.evaluations + again.evaluations)
        return seen


def _evaluate(asked: Any, problem: Problem, x: Any, limit: Any, where: Any) -> Evaluated:
    tally, points, found = evaluation.evaluate(
        problem,
        evaluation.Tally.empty(problem),
        limit,
        x,
        where,
        quantity=asked[0],
        as_given=asked[1],
    )
    return Evaluated(points, found, tally.evaluations)


_jitted = jax.jit(_evaluate, static_argnums=0)


@caches.cached
def _compiled(structure: Any, types: Any, count: int, asked: Any, settings: Any) -> Phase:
    problem = jax.tree.unflatten(structure, types)
    x = jax.ShapeDtypeStruct((count, problem.dim), problem.dtype)
    limit, where = jax.ShapeDtypeStruct((), default_int()), jax.ShapeDtypeStruct((count,), bool)
    like = problem, x, limit, where
    options = functools.partial(compiler.fragment_options, problem)
    phase = Phase(functools.partial(_evaluate, asked), like, options)
    phase.routine.prepare()
    return phase
