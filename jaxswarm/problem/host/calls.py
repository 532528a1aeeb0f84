"""Calling a host function, and reading what it returns."""

import collections
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import ceil_divide, is_traced
from jaxswarm.problem import data
from jaxswarm.problem.arrangement import Arrangement
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.host import contents, workers
from jaxswarm.problem.host.failures import Failures
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.returns import expects_a_batch, host_constraints, host_outputs, one_point
from jaxswarm.problem.traced.fingerprint import digest

_RECENT = 4096
_PLACES = 32  # for inequalities, beside two for each variable


class HostCall:
    """A host function with its arguments. Those that are concrete never pass through JAX."""

    def __init__(
        self,
        wrapped: Host,
        role: str,
        encoding: Encoding,
        args: Any,
        slack: Any,
        evaluator: Evaluator,
    ) -> None:
        self.evaluator, self._encoding, layout = evaluator, encoding, encoding.layout
        #: The outputs that follow the score in an answer. An objective's are counted at a call.
        self.size = {"objective": 0, "equality": layout.dim}.get(role, _PLACES + 2 * layout.dim)
        self.arrangement: Arrangement | None = None
        #: While this is set, a point is kept with its answer until the search asks for it.
        self.keeps = False
        self.kept: Any = None
        self.wrapped, self.role, self.layout, self.slack = wrapped, role, layout, slack
        leaves, self._tree = jax.tree.flatten(args)
        self._slots = [index for index, leaf in enumerate(leaves) if is_traced(leaf)]
        self._leaves = [None if is_traced(leaf) else leaf for leaf in leaves]
        self._args = None if self._slots else args
        self.probes = 0  # calls that were no part of the search
        self._precision_checked = False
        self._contents: dict[str, str] | None = None
        self.pool = workers.Pool(wrapped.workers, wrapped.timeout, wrapped.skips)
        self.failures = Failures()
        #: An equality's latest points, each with its outputs.
        self.recent: collections.deque[Any] = collections.deque(maxlen=_RECENT)

    @property
    def width(self) -> int:
        """The numbers in an answer."""
        return 1 + self.size

    def score(
        self, rows: np.ndarray, deliver: workers.Deliver, args: Any = None, deadline: float = np.inf
    ) -> None:
        """Deliver places in the `(n, dim)` rows and the answers there, as each call returns."""
        wrapped, args = self.wrapped, self._args if args is None else args
        own = np.array(rows, None if self.layout.permutation else float)  # it may write to them
        places: Any = np.arange(len(rows))
        if self.kept is not None and np.allclose(rows[0], self.kept[0], 1e-6, 0):
            (_, answer), self.kept, places = self.kept, None, places[1:]
            if deliver(0, answer, 0.0) or len(places) == 0:
                return
        if wrapped.batched:
            calls = max(
                workers.count(wrapped.workers),
                ceil_divide(len(places), wrapped.batch_size or len(places)),
            )
            places = np.array_split(places, min(calls, len(places)))

        def returned(turn: int, output: Any, seconds: float) -> bool | None:
            answer = self._answer_of(rows[places[turn]], output)
            self.kept = (rows[0], np.ravel(answer)) if self.keeps else self.kept
            return deliver(places[turn], answer, seconds)

        points = [self._encoding.typed(own[place]) for place in places]
        try:
            self.pool.run(wrapped.fun, points, args, returned, deadline)
        except Exception as error:
            if expects_a_batch(error) and not wrapped.batched:
                error.add_note(f"{one_point(self.role, points[0])} js.host has batched=True.")
            raise

    def _answer_of(self, rows: np.ndarray, output: Any) -> ArrayLike:
        count = len(rows) if self.wrapped.batched else None
        if isinstance(output, workers.Failed):
            self.failures.note(output.error, count or 1, self.layout.dim)
            return np.full((*rows.shape[:-1], self.width), np.nan)
        self.failures.any_returned = True
        if self.role == "objective":
            return self._read(output, count)
        outputs = host_outputs(output, self.role, count)
        if self.role == "equality":
            self.recent.extend(zip(*np.atleast_2d(rows, outputs), strict=True))
        return host_constraints(outputs, self.slack, self.size)

    def _read(self, output: Any, count: int | None) -> ArrayLike:
        arrangement, answer = self.evaluator.read_from_host(output, count)
        if arrangement is not None:
            if self.size not in (0, arrangement.size):
                raise ValueError(
                    f"the function returned {self.size} numbers, and now {arrangement.size}"
                    if self.arrangement
                    else f"the function returned {arrangement.size} numbers, not {self.size}. If "
                    "its feasible points are too rare to find one to count them at, give one as x0"
                )
            self.arrangement, self.size = arrangement, arrangement.size
        return answer

    def at(self, rows: np.ndarray, args: Any = None, width: int = 1) -> np.ndarray:
        """The first so many numbers of each point's answer."""
        found = np.empty((len(rows), width))

        def deliver(place: Any, answer: Any, _: float) -> None:
            found[place] = np.atleast_1d(answer)[..., :width]

        self.score(rows, deliver, args)
        return found

    def answer(self, values: Any, active: Any, traced: list[Any], width: int) -> np.ndarray:
        """Answers for the active rows of `(..., n, dim)` values; NaN for the others."""
        ranks = active.ndim - 1
        scores = np.full((*active.shape, width), np.nan)
        # Runs that share their arguments go to the function together.
        varying = np.broadcast_shapes((1,) * ranks, *(a.shape[:ranks] for a in traced))
        traced = [np.broadcast_to(a, varying + a.shape[ranks:]) for a in traced]
        for index in np.ndindex(varying):
            group = tuple(slice(None) if n == 1 else i for i, n in zip(index, varying, strict=True))
            if (chosen := active[group]).any():
                args = self._arguments([a[index] for a in traced])
                scores[group][chosen] = self.at(values[group][chosen], args, width)
        return scores

    def _arguments(self, traced: list[Any]) -> Any:
        if self._args is not None:
            return self._args
        leaves = list(self._leaves)
        for slot, value in zip(self._slots, traced, strict=True):
            leaves[slot] = value
        return jax.tree.unflatten(self._tree, leaves)

    def warn_if_harmed(self, scores: np.ndarray) -> None:
        """Judges the first values only: those of a converged search are always close together."""
        if self._precision_checked or not np.any(np.isfinite(scores) & (scores != 0)):
            return
        self._precision_checked = True
        if cause := data.harm_in_32_bits(scores.ravel()):
            warn(
                f"under jit the search ranks in float32, and the {self.role} returns {cause}. "
                f"{data.USE_X64}."
            )

    def identity(self) -> dict[str, Any]:
        """What is known without a call: the user's word, and the numbers among the arguments."""
        plain = [
            a for a in self._leaves if isinstance(a, int | float | str | np.ndarray | jax.Array)
        ]
        numeric = [a for a in plain if getattr(a, "dtype", None) != np.dtype(object)]
        # Formats before 3 have only the first digest.
        found = {
            "arguments": digest(numeric),
            "other_arguments": digest(contents.described(self._args)),
        }
        found["loss"] = digest(self.evaluator.identity or None)
        found["wrappers"] = contents.of_wrappers(self.wrapped.fun)
        return {"version": self.wrapped.version, **found, "contents": self.lasting_contents()}

    def lasting_contents(self) -> dict[str, str]:
        """Without what has changed since this was first asked, such as a log of its calls."""
        if self.wrapped.version is not None:
            return {}
        held = contents.of_function(self.wrapped.fun)
        if self._contents is None:
            self._contents = contents.digests(held)
        else:
            now = contents.digests({name: held.get(name) for name in self._contents})
            self._contents = {n: d for n, d in self._contents.items() if now[n] == d}
        return self._contents

    def outputs_at(self, rows: np.ndarray) -> np.ndarray:
        """An equality's, at points that are no part of the search."""
        self.probes += len(rows)
        try:
            self.at(rows)
            found = {point.tobytes(): outputs for point, outputs in self.recent}
            missing = np.nan * next(iter(found.values()))
            return np.array([found.get(row.tobytes(), missing) for row in rows])
        finally:
            self.pool.close()
            self.recent.clear()
            self.failures = Failures()
