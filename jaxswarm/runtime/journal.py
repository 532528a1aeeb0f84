"""What host functions have returned since the last whole iteration, so that none of it is lost."""

import collections
import dataclasses
from collections.abc import Generator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import Points
from jaxswarm.engine.loop import Run
from jaxswarm.problem.problem import ROLES, Problem
from jaxswarm.runtime.interpreter import Request
from jaxswarm.runtime.memo import Memo


class Entries(NamedTuple):
    """One row for each call. `value` and `violation` are what was known of the point before."""

    role: np.ndarray  # an index into `ROLES`
    last: np.ndarray  # whether this call completed the point's score
    run: np.ndarray
    x: np.ndarray  # in the user's values, flat
    score: np.ndarray
    value: np.ndarray
    violation: np.ndarray
    outputs: np.ndarray  # the objective's, or the constraints' values

    def pick(self, rows: Any) -> "Entries":
        return Entries(*(column[rows] for column in self))


class PendingCalls:
    """Points that need a host function's scores. Whoever has one fills it in at once."""

    def __init__(self, entries: Entries) -> None:
        self.entries, self.answered = entries, np.zeros(len(entries.x), bool)
        self.role = ROLES[entries.role[0]]

    @property
    def open(self) -> np.ndarray:
        return np.flatnonzero(~self.answered)

    def fill(self, rows: Any, answers: Any) -> None:
        """Each answer is a score, or a row with the score and then the outputs."""
        if width := self.entries.outputs.shape[1]:
            answers, self.entries.outputs[rows] = answers[..., 0], _resized(answers[..., 1:], width)
        elif not isinstance(answers, float):
            answers = np.reshape(answers, (*np.shape(rows), -1))[..., 0]
        self.entries.score[rows], self.answered[rows] = answers, True


class Journal:
    def __init__(self, memo: Memo, stored: Entries | None = None) -> None:
        #: `known` is the memo's length when this iteration began.
        self._memo, self.known = memo, len(memo.answers)
        self._calls: list[PendingCalls] = []
        self._stored = stored
        self._unused: dict[Any, collections.deque[int]] = collections.defaultdict(collections.deque)
        for row in range(0 if stored is None else len(stored.x)):
            self._unused[_key(stored, row)].append(row)

    def ask(
        self, request: Request, several: bool
    ) -> Generator[PendingCalls, None, list[np.ndarray]]:
        """The answer to a request: from the stored entries, or else from whoever drives this.

        With `several` runs, the first axis is the run.
        """
        task, batch_shape, operands = request
        shape = (*batch_shape, operands[1].shape[-1])
        x = np.broadcast_to(operands[0], (*shape, operands[0].shape[-1]))
        active, value, violation = (np.broadcast_to(a, shape) for a in operands[1:4])
        scores, places = np.full((*shape, task.width), np.nan), np.nonzero(active)
        run = places[0] if several and batch_shape else np.zeros(len(places[0]), int)
        role, memo, fresh = ROLES.index(task.role), self._memo.answers, np.array(active)
        new: Any = slice(None)
        if task.remembers:
            keys = Memo.keys(role, run, x[places])
            firsts = dict(zip(keys[::-1], range(len(keys))[::-1], strict=True))
            new = sorted(row for key, row in firsts.items() if len(memo.get(key, ())) < task.shown)
            fresh[places] = np.isin(np.arange(len(keys)), new)
        asked = tuple(axis[new] for axis in places)
        if count := len(asked[0]):
            labels = np.full(count, role), np.full(count, task.last), run[new]
            known = (
                np.empty(count),
                value[asked],
                violation[asked],
                np.empty((count, task.width - 1)),
            )
            self._calls.append(pending := PendingCalls(Entries(*labels, x[asked], *known)))
            self._recall(pending)
            while not pending.answered.all():
                yield pending
            scores[asked] = np.column_stack([pending.entries.score, pending.entries.outputs])
        if task.remembers and keys:
            found = scores[places]
            self._memo.add([keys[row] for row in new], found[new])
            for row in np.flatnonzero(~fresh[places]):
                first, known = firsts[keys[row]], memo.get(keys[row], ())
                found[row, : task.shown] = (known if len(known) >= task.shown else found[first])[
                    : task.shown
                ]
            scores[places] = found
        with np.errstate(over="ignore"):
            return [
                scores[..., : task.shown].astype(value.dtype),
                np.ascontiguousarray(active),
                fresh,
            ]

    def _recall(self, pending: PendingCalls) -> None:
        for row in range(len(pending.answered) if self._stored is not None else 0):
            if waiting := self._unused.get(_key(pending.entries, row)):
                entry = self._stored.pick(waiting.popleft())  # type: ignore[union-attr]
                pending.fill(row, np.append(entry.score, entry.outputs))

    def unused(self) -> Entries | None:
        """Stored entries that the search did not ask for again, as after an upgrade."""
        rows = sorted(row for waiting in self._unused.values() for row in waiting)
        return self._stored.pick(rows) if rows and self._stored is not None else None

    def entries(self) -> Entries | None:
        parts = [pending.entries.pick(pending.answered) for pending in self._calls]
        parts += [unused] if (unused := self.unused()) is not None else []
        width = max((part.outputs.shape[1] for part in parts), default=0)
        parts = [part._replace(outputs=_resized(part.outputs, width)) for part in parts]
        return Entries(*map(np.concatenate, zip(*parts, strict=True))) if parts else None


def _resized(outputs: np.ndarray, width: int) -> np.ndarray:
    """Each function has its own number of outputs."""
    if (lacking := width - outputs.shape[-1]) <= 0:
        return outputs[..., :width]
    return np.concatenate([outputs, np.full((*outputs.shape[:-1], lacking), np.nan)], axis=-1)


def _key(entries: Any, row: int) -> tuple[int, int, bytes]:
    return int(entries.role[row]), int(entries.run[row]), entries.x[row].tobytes()


def credit(problem: Problem, batch: Run, entries: Entries | None) -> Run:
    """The batch with the entries counted, and with any better point among them as its best."""
    if entries is None or not entries.last.any():
        return batch
    entries, tally = entries.pick(entries.last), jax.tree.map(np.array, batch.state.tally)
    is_objective = entries.role == ROLES.index("objective")
    value = problem.signed(np.where(is_objective, entries.score, entries.value))
    violation = entries.violation + np.where(is_objective, 0, entries.score)
    best: Points = tally.best
    for run in np.unique(entries.run):
        own = entries.run == run
        tally.evaluations[run] += own.sum()
        (rows,) = np.nonzero(own & (value < np.inf) & (violation < np.inf))
        for row in rows[np.lexsort((value[rows], violation[rows]))[:1]]:
            held = 0 if best.violation is None else best.violation[run]
            if (violation[row], value[row]) < (held, best.value[run]):
                best.x[run], best.value[run] = problem.encoding.encode(entries.x[[row]]), value[row]
                if best.violation is not None:
                    best.violation[run] = violation[row]
    state = dataclasses.replace(batch.state, tally=Tally(best, tally.evaluations))
    return dataclasses.replace(batch, state=state)
