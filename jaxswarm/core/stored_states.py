"""Checking that a stored state belongs to a search."""

from typing import Any

import jax
import numpy as np

from jaxswarm.core.state import State
from jaxswarm.problem.identity import CHANGED, check_stored_points, differences
from jaxswarm.problem.problem import Problem
from jaxswarm.storage import editions


def refuse_other(path: Any, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if changed := differences(editions.comparable(stored, wanted), wanted):
        raise ValueError(f"{path} belongs to another search: {'; '.join(changed)}")


def verify(method: Any, problem: Problem, path: Any, identity: Any, state: State) -> None:
    """Compare hidden functions with the state's best point, and with its worst member."""
    best, members, memory = jax.device_get((state.tally.best, state.points, state.memory))
    best, members = best.reshape(-1), members.reshape(-1)
    points = jax.tree.map(lambda *rows: np.concatenate(rows), best, members)
    x, answers = points.x, problem.signed(points.value)[:, None]
    violation = np.zeros_like(points.value) if points.violation is None else points.violation
    if (whole := problem.evaluator.witnessed(method, memory)) and len(whole[0]):
        (x, answers), violation = whole, np.zeros(len(whole[0]))
    values = problem.encoding.values(x) if problem.on_host else x
    verify_scores(problem, path, identity, values, answers, violation)


def verify_scores(problem: Problem, path: Any, identity: dict[str, Any], *scores: Any) -> None:
    if not check_stored_points(problem, identity["problem"], path, *scores):
        raise ValueError(f"{path} belongs to another search: {CHANGED}")
