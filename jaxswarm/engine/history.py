"""What runs record per iteration, when asked to."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core.evaluation import unpaid
from jaxswarm.core.points import select
from jaxswarm.core.scoring.assessment import within_tolerance
from jaxswarm.core.state import Best, State
from jaxswarm.numerics.arrays import AnyArray
from jaxswarm.problem.problem import Problem

KINDS = ("best", "population")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class History:
    """Arrays over (run, iteration), in the user's sign. Iteration 0 is the first population.

    A run's last iteration includes its closing phase and polish, and later rows repeat it.
    """

    best: Array
    mean: Array  # over the members with a finite value
    evaluations: Array
    population: Any  # like `x`, over (run, iteration, member); None with history="best"
    violation: Array | None = None  # of the best point; None without constraints


def observe(kind: str, problem: Problem, state: State) -> History:
    """One row of one run."""
    finite = jnp.abs(state.points.value) < unpaid(problem)
    members = jnp.sum(finite, dtype=problem.dtype)
    mean = jnp.sum(jnp.where(finite, state.points.value, 0) / members)
    population = problem.encoding.decode(state.population) if kind == "population" else None
    best, violation = Best.of(problem, state.tally.best).fun, state.tally.best.violation
    if violation is not None and problem.exact_equalities:
        violation = within_tolerance(problem, violation)
    return History(best, problem.signed(mean), state.evaluations, population, violation)


def allocate(first: History, rows: int) -> History:
    """Room for `rows` iterations, from the first row of every run."""
    return jax.tree.map(lambda row: jnp.repeat(row[:, None], rows, axis=1), first)


def write(history: History, iteration: Array, row: History) -> History:
    return jax.tree.map(
        lambda rows, new: lax.dynamic_update_index_in_dim(rows, new, iteration, 1), history, row
    )


def with_rows(history: History, first: int, rows: list[list[np.ndarray]]) -> History:
    """The same for the leaves of several rows, on the host and in place: no run reads the rows
    after its own iteration.
    """

    def written(whole: AnyArray, *new: np.ndarray) -> np.ndarray:
        whole = whole if isinstance(whole, np.ndarray) else np.array(whole)
        room = whole[:, first : first + len(new)]
        room[...] = np.stack(new, axis=1)[:, : room.shape[1]]
        return whole

    leaves, form = jax.tree.flatten(history)
    return jax.tree.unflatten(form, list(map(written, leaves, *rows)))


def close(history: History, iterations: Array, last: History) -> History:
    """Put one run's final row at its last iteration and after."""
    ended = lax.iota(iterations.dtype, len(history.best)) >= iterations
    return select(ended, jax.tree.map(lambda row: row[None], last), history)
