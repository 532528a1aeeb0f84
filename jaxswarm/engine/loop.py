"""The compiled search: `vmap` over runs inside a loop over iterations.

`begin`, `advance` and `end` can be compiled together or apart, with the same results.
"""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.points import select
from jaxswarm.core.random import Draws
from jaxswarm.core.search import room_if
from jaxswarm.core.state import Best, State
from jaxswarm.engine import history as histories
from jaxswarm.engine.history import History
from jaxswarm.engine.job import Job, Lanes
from jaxswarm.engine.polish import polish
from jaxswarm.engine.result import Runs
from jaxswarm.engine.status import Status
from jaxswarm.engine.stopping import GOING, Watch, reaches, start_watch, update_watch

_INIT, _FINISH, _POLISH = -1, -2, -3  # streams beside those of the iterations


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Run:
    state: State
    watch: Watch | None
    reached: Array | None  # evaluations when the milestone was first met; 0 until then


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Batch:
    runs: Run
    history: History | None


Outcome = tuple[Runs, Array | None]  # the runs, and `Run.reached` of each


def begin(job: Job, lanes: Lanes) -> Batch:
    runs = _each_run(_begin_run, job, lanes)
    if job.history is None:
        return Batch(runs, None)
    return Batch(runs, histories.allocate(_observe(job, runs), job.history_rows))


def advance(job: Job, lanes: Lanes, batch: Batch, start: Any, stop: Any) -> Batch:
    """Iterations `start` to `stop`. With Python integers and no rules, the loop is a `scan`."""

    freezes = len(lanes) > 1 and not _ends_together(job)  # the loop itself stops a lone run

    def iterate(iteration: Array, batch: Batch) -> Batch:
        runs = _each_run(
            functools.partial(_step_run, iteration=iteration, freezes=freezes),
            job,
            lanes,
            batch.runs,
        )
        if batch.history is None:
            return Batch(runs, None)
        return Batch(runs, histories.write(batch.history, iteration + 1, _observe(job, runs)))

    if _ends_together(job):
        return lax.fori_loop(start, stop, iterate, batch)
    return lax.while_loop(
        lambda loop: (loop[0] < stop) & jnp.any(going(job, loop[1].runs)),
        lambda loop: (loop[0] + 1, iterate(*loop)),
        (jnp.asarray(start), batch),
    )[1]


def end(job: Job, lanes: Lanes, batch: Batch) -> Outcome:
    return _each_run(_end_run, job, lanes, batch.runs, batch.history)


def going(job: Job, run: Run) -> Array:
    """Whether a run, or each of a batch, has another iteration to make."""
    active = job.algorithm.unfinished(run.state)
    return active if run.watch is None else active & (run.watch.reason == GOING)


def _ends_together(job: Job) -> bool:
    return job.stop is None and job.algorithm.ends_together


def _each_run(fun: Callable[..., Any], job: Job, lanes: Lanes, *batched: Any) -> Any:
    root = Draws.from_key(job.key, job.algorithm.problem.dtype)

    def one(lane: Lanes, *rest: Any) -> Any:
        return fun(job.with_method(lane.method), root.fork(lane.index), *rest)

    if len(lanes) > 1:
        return jax.vmap(one)(lanes, *batched)
    # A lone run keeps real branches and loops, and compiles to a much smaller program.
    alone = one(*jax.tree.map(lambda rows: rows[0], (lanes, *batched)))
    return jax.tree.map(lambda leaf: leaf[None], alone)


def _observe(job: Job, runs: Run) -> History:
    kind, problem = job.history or "", job.algorithm.problem
    return jax.vmap(lambda state: histories.observe(kind, problem, state))(runs.state)


def _note_milestone(job: Job, reached: Array | None, state: State) -> Array | None:
    if reached is None:
        return None
    first = (reached == 0) & reaches(job.algorithm, state, job.milestone)
    return jnp.where(first, state.evaluations, reached)


def _begin_run(job: Job, draws: Draws) -> Run:
    state = job.algorithm.begin(draws.fork(_INIT))
    watch = None if job.stop is None else start_watch(job.stop, job.algorithm, state)
    reached = None if job.milestone is None else jnp.zeros_like(state.evaluations)
    return Run(state, watch, _note_milestone(job, reached, state))


def _step_run(job: Job, draws: Draws, run: Run, iteration: Array, freezes: bool) -> Run:
    active = going(job, run) if freezes else None
    # Every active run is at the loop's iteration; one shared scalar keeps schedules unbatched.
    state = dataclasses.replace(
        run.state, iteration=jnp.asarray(iteration, run.state.iteration.dtype)
    )
    room = None if active is None else room_if(active)
    state = job.algorithm.advance(state, draws.fork(iteration), room)
    watch = run.watch
    if job.stop is not None and watch is not None:
        watch = update_watch(job.stop, job.algorithm, watch, run.state, state)
    stepped = Run(state, watch, _note_milestone(job, run.reached, state))
    return stepped if active is None else select(active, stepped, run)


def _end_run(job: Job, draws: Draws, run: Run, history: History | None) -> Outcome:
    algorithm, problem = job.algorithm, job.algorithm.problem
    reason = _reason(job, run)
    room = None if run.watch is None else room_if(reason != Status.TARGET)
    state = algorithm.conclude(run.state, draws.fork(_FINISH), room)
    if job.polish:
        use_all = reason == Status.EVALUATIONS
        state = polish(algorithm, state, draws.fork(_POLISH), job.total_evaluations, room, use_all)
    if job.stop is not None and job.stop.target is not None:
        reason = jnp.where(reaches(algorithm, state, job.stop.target), Status.TARGET, reason)
    point = state.tally.best
    for failed, status in (
        (point.value == -jnp.inf, Status.UNBOUNDED),
        (~point.feasible, Status.INFEASIBLE),
        (~point.scored, Status.NO_FINITE_VALUE),
        (~problem.encoding.valid, Status.INVALID_BOX),
    ):
        reason = jnp.where(failed, jnp.int32(status), reason)
    if history is not None:
        last = histories.observe(job.history or "", problem, state)
        history = histories.close(history, state.iteration, last)
    best = Best.of(problem, point)
    runs = Runs(
        best.x,
        best.fun,
        best.violation,
        reason.astype(jnp.int32),
        state.iteration,
        state.evaluations,
        history,
    )
    return runs, _note_milestone(job, run.reached, state)


def _reason(job: Job, run: Run) -> Array:
    reason = jnp.int32(Status.ITERATIONS)
    if job.algorithm.evaluations is not None:
        spent = run.state.evaluations >= job.algorithm.step_limit
        reason = jnp.where(spent, jnp.int32(Status.EVALUATIONS), reason)
    reason = jnp.where(run.state.converged, jnp.int32(Status.CONVERGED), reason)
    if run.watch is None:
        return reason
    return jnp.where(run.watch.reason == GOING, reason, run.watch.reason)
