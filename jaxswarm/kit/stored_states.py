"""Checking that a stored state belongs to a search, and bringing older ones up to date."""

from typing import Any

import jax
import numpy as np

from jaxswarm.kit.state import State
from jaxswarm.problem.identity import CHANGED, check_stored_points, differences
from jaxswarm.problem.problem import Problem

#: The edition of `auto`'s portfolio. Format 1 does not say, and has the first.
PORTFOLIO = 3


def has_auto(identity: dict[str, Any]) -> bool:
    settings = identity.get("settings", identity)
    inner = (value for value in settings.values() if isinstance(value, dict))
    return identity.get("method") == "Auto" or any(map(has_auto, inner))


def is_of_first_auto(identity: dict[str, Any]) -> bool:
    return has_auto(identity) and "portfolio" not in identity


def is_of_earlier_auto(identity: dict[str, Any]) -> bool:
    return has_auto(identity) and identity.get("portfolio") != PORTFOLIO


def refuse_other(path: Any, stored: dict[str, Any], wanted: dict[str, Any]) -> None:
    if is_of_first_auto(stored):  # it had a polish of its own, and a smaller default budget
        stored = {name: value for name, value in stored.items() if name != "polish"}
        if (stored["evaluations"] or np.inf) < (wanted["evaluations"] or 0):
            del stored["evaluations"]
    stored = {name: value for name, value in stored.items() if name != "portfolio"}
    if changed := differences(stored, wanted):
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
