"""Checking that a stored state belongs to a search."""

from typing import Any

import jax
import numpy as np

from jaxswarm.kit.state import State
from jaxswarm.problem.identity import CHANGED, check_stored_points, differences
from jaxswarm.problem.problem import Problem
from jaxswarm.storage import editions


def refuse_other(path: Any, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if changed := differences(editions.comparable(stored, wanted), wanted):
        raise ValueError(f"{path} belongs to another search: {'; '.join(changed)}")


def verify(problem: Problem, path: Any, identity: dict[str, Any], state: State) -> None:
    """Compare hidden functions with the state's best point, and with its worst member."""
    best, members = jax.device_get((state.tally.best, state.points))
    best, members = best.reshape(-1), members.reshape(-1)
    points = jax.tree.map(lambda *rows: np.concatenate(rows), best, members)
    violation = np.zeros_like(points.value) if points.violation is None else points.violation
    values = problem.encoding.values(points.x) if problem.on_host else points.x
    verify_scores(problem, path, identity, values, problem.signed(points.value), violation)


def verify_scores(problem: Problem, path: Any, identity: dict[str, Any], *scores: Any) -> None:
    if not check_stored_points(problem, identity["problem"], path, *scores):
        raise ValueError(f"{path} belongs to another search: {CHANGED}")
