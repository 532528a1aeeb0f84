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
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxswarm.core.algorithm import cap
from jaxswarm.core.control import allowance_if
from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import select
from jaxswarm.core.search import Search
from jaxswarm.core.state import Best, State
from jaxswarm.core.status import Status
from jaxswarm.engine import history as histories
from jaxswarm.engine.history import History
from jaxswarm.engine.job import Job, PerRun
from jaxswarm.engine.noise import recommended, settle
from jaxswarm.engine.result import Runs
from jaxswarm.engine.stopping import RUNNING, StopState, init_stop_state, reaches, update_stop_state
from jaxswarm.numerics.random import Draws

_INIT, _FINISH, _POLISH = -1, -2, -3  # streams beside those of the iterations


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Run:
    """What the loop carries for one run; with a leading axis, for all of them."""

    state: State
    stop_state: StopState | None
    reached: Array | None  # evaluations when the milestone was first met; 0 until then
    history: History | None = None


Outcome = tuple[Runs, Array | None]  # the runs, and `Run.reached` of each


def begin(job: Job, per_run: PerRun) -> Run:
    runs = _each_run(_begin_run, job, per_run)
    if job.history is None:
        return runs
    history = histories.allocate(observe(job, runs), job.history_rows)
    return dataclasses.replace(runs, history=history)


def iterate(job: Job, per_run: PerRun, iteration: Array, batch: Run, freezes: bool = False) -> Run:
    """One iteration of the runs that are running. A lone run must be, unless it `freezes`."""
    freezes |= len(per_run) > 1 and not _keep_pace(job)
    step = functools.partial(_step_run, iteration=iteration, freezes=freezes)
    runs = _each_run(step, job, per_run, dataclasses.replace(batch, history=None))
    if batch.history is None:
        return runs
    history = histories.write(batch.history, iteration + 1, observe(job, runs))
    return dataclasses.replace(runs, history=history)


def advance(
    job: Job, per_run: PerRun, batch: Run, start: ArrayLike, stop: ArrayLike, block: int = 1
) -> Run:
    """Iterations `start` to `stop`. With Python integers and no rules, the loop is a `scan`.

    Whether to go on is asked once in a `block` of iterations, which has a fixed trip count. Runs
    that end within it are frozen, so the block's length does not change the result.
    """
    fixed = isinstance(stop, int)
    if ends_together(job) and (fixed or block == 1):
        return lax.fori_loop(start, stop, functools.partial(iterate, job, per_run), batch)

    def one_block(loop: tuple[Array, Run]) -> tuple[Array, Run]:
        def frozen(turn: Array, batch: Run) -> Run:
            return iterate(job, per_run, loop[0] + turn, batch, freezes=True)

        if block == 1:
            return loop[0] + 1, iterate(job, per_run, *loop)
        return loop[0] + block, lax.fori_loop(0, block, frozen, loop[1])

    return lax.while_loop(
        lambda loop: (loop[0] < stop) & jnp.any(running(job, loop[1])),
        one_block,
        (jnp.asarray(start), batch),
    )[1]


def blank(job: Job, like: Run) -> Run:
    """Runs that have evaluated nothing, to report on."""
    batch = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)
    empty = Tally.empty(job.algorithm.problem)
    tally = jax.tree.map(lambda rows, one: rows + np.asarray(one), batch.state.tally, empty)
    return dataclasses.replace(batch, state=dataclasses.replace(batch.state, tally=tally))


def end(
    job: Job, per_run: PerRun, batch: Run, closes: ArrayLike = True, status: Any = Status.UNFINISHED
) -> Outcome:
    """The runs after their closing phase, or unless it `closes` them, as they stand. Those that are
    running then get `status`.
    """

    def one(job: Job, draws: Draws, run: Run) -> Outcome:
        ways = functools.partial(_closed, job, draws), functools.partial(_standing, job, status)
        ended = ways[not closes](run) if isinstance(closes, bool) else lax.cond(closes, *ways, run)
        return _outcome(job, run, *ended)

    return _each_run(one, job, per_run, batch)


def running(job: Job, run: Run) -> Array:
    """Whether a run, or each of a batch, has another iteration to make."""
    active = job.algorithm.unfinished(run.state)
    return active if run.stop_state is None else active & (run.stop_state.reason == RUNNING)


def ends_together(job: Job) -> bool:
    return job.stop is None and job.algorithm.ends_together


def _keep_pace(job: Job) -> bool:
    """Whether all runs end in the same iteration, even if it is not known in which."""
    scheduled = job.algorithm.cost.scheduled and not job.algorithm.method.terminates
    return ends_together(job) or (job.stop is None and scheduled)


def _each_run(fun: Callable[..., Any], job: Job, per_run: PerRun, *batched: Any) -> Any:
    root = Draws.from_key(job.key, job.algorithm.problem.dtype)

    def one(row: PerRun, *rest: Any) -> Any:
        return fun(job.for_run(row, len(per_run)), root.fork(row.index), *rest)

    if len(per_run) > 1:
        return jax.vmap(one)(per_run, *batched)
    # A lone run keeps real branches and loops, and compiles to a much smaller program.
    alone = one(*jax.tree.map(lambda rows: rows[0], (per_run, *batched)))
    return jax.tree.map(lambda leaf: leaf[None], alone)


def observe(job: Job, runs: Run) -> History:
    kind, problem = job.history or "", job.algorithm.problem
    return jax.vmap(lambda state: histories.observe(kind, problem, state))(runs.state)


def _note_milestone(job: Job, reached: Array | None, state: State) -> Array | None:
    if reached is None:
        return None
    first = (reached == 0) & reaches(job.algorithm, state, job.milestone)
    return jnp.where(first, state.evaluations, reached)


def _begin_run(job: Job, draws: Draws) -> Run:
    state = job.algorithm.begin(draws.fork(_INIT))
    stop_state = None if job.stop is None else init_stop_state(job.stop, job.algorithm, state)
    reached = None if job.milestone is None else jnp.zeros_like(state.evaluations)
    return Run(state, stop_state, _note_milestone(job, reached, state))


def _step_run(job: Job, draws: Draws, run: Run, iteration: Array, freezes: bool) -> Run:
    active = running(job, run) if freezes else None
    # Every active run is at the loop's iteration; one shared scalar keeps schedules unbatched.
    state = dataclasses.replace(
        run.state, iteration=jnp.asarray(iteration, run.state.iteration.dtype)
    )
    allowance = None if active is None else allowance_if(active)
    state = job.algorithm.advance(state, draws.fork(iteration), allowance)
    stop_state = run.stop_state
    if job.stop is not None and stop_state is not None:
        stop_state = update_stop_state(job.stop, job.algorithm, stop_state, run.state, state)
    stepped = Run(state, stop_state, _note_milestone(job, run.reached, state))
    return stepped if active is None else select(active, stepped, run)


def _standing(job: Job, status: Any, run: Run) -> tuple[State, Array, Array | None]:
    reason = jnp.where(running(job, run), jnp.asarray(status, jnp.int32), _reason(job, run))
    if not job.algorithm.problem.noisy:
        return run.state, reason, None
    tally = Tally(recommended(job.algorithm, run.state), run.state.evaluations)
    unknown = jnp.full_like(tally.best.value, jnp.nan)
    return dataclasses.replace(run.state, tally=tally), reason, unknown


def _closed(job: Job, draws: Draws, run: Run) -> tuple[State, Array, Array | None]:
    algorithm, error = job.algorithm, None
    reason = _reason(job, run)
    allowance = None if run.stop_state is None else allowance_if(reason != Status.TARGET)
    state = algorithm.conclude(run.state, draws.fork(_FINISH), allowance)
    if job.polish:
        limit = cap(job.total_evaluations, state.evaluations, allowance)
        search = Search(algorithm, state.tally, state.iteration, limit, draws.fork(_POLISH))
        with jax.numpy_rank_promotion("allow"):
            job.polish(search, job.total_evaluations, reason == Status.EVALUATIONS)
        state = dataclasses.replace(state, tally=search.tally)
    if algorithm.problem.noisy:
        cut_short = running(job, run)
        reason = jnp.where(cut_short, jnp.int32(Status.UNFINISHED), reason)
        state, error = settle(
            algorithm, state, draws.fork(_POLISH), job.total_evaluations, cut_short
        )
    return state, reason, error


def _outcome(job: Job, run: Run, state: State, reason: Array, error: Array | None) -> Outcome:
    algorithm, problem, history = job.algorithm, job.algorithm.problem, run.history
    if job.stop is not None and job.stop.target is not None:
        reason = jnp.where(reaches(algorithm, state, job.stop.target), Status.TARGET, reason)
    point = state.tally.best
    for failed, status in (
        (problem.encoding.ran_off(point.x), Status.RAN_OFF),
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
    _, kept, evidence, is_unsure = algorithm.method.report(state.memory)
    runs = Runs(
        best.x,
        best.fun,
        best.violation,
        reason.astype(jnp.int32),
        state.iteration,
        state.evaluations,
        history,
        error,
        evidence,
        kept and (problem.encoding.values(kept[0]), *kept[1:]),
        is_unsure,
    )
    return runs, _note_milestone(job, run.reached, state)


def _reason(job: Job, run: Run) -> Array:
    reason = jnp.int32(Status.ITERATIONS)
    if job.algorithm.evaluations is not None:
        spent = run.state.evaluations >= job.algorithm.step_limit
        reason = jnp.where(spent, jnp.int32(Status.EVALUATIONS), reason)
    ended = jnp.asarray(job.algorithm.method.report(run.state.memory).status, jnp.int32)
    reason = jnp.where(run.state.converged, ended, reason)
    if run.stop_state is None:
        return reason
    return jnp.where(run.stop_state.reason == RUNNING, reason, run.stop_state.reason)
