"""Ask and tell: any method, in a loop that the caller owns."""

import json
import os
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.core.method import Method
from jaxswarm.core.status import Status
from jaxswarm.engine.job import PerRun, precision_for
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.inputs.checks import flag, whole_number
from jaxswarm.inputs.keywords import naming_keywords
from jaxswarm.numerics.arrays import is_staging
from jaxswarm.numerics.random import key_data
from jaxswarm.problem.as_json import space_as_json, space_from
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.returns import told_values
from jaxswarm.problem.spaces import as_space
from jaxswarm.runtime.checkpoint import Stored
from jaxswarm.runtime.journal import PendingCalls
from jaxswarm.runtime.launch import Launch
from jaxswarm.solver.call import job_of
from jaxswarm.solver.method_json import method_as_json, method_from
from jaxswarm.solver.registry import as_method

_KIND = "asker"
_ROUNDING = 1e-12


class Asker:
    """An ask-tell optimizer for a loop in Python.

    It gives the same result as `solve` with `js.host`, for the same arguments.

    Args:
        space: as in `solve`.
        method: as in `solve`.
        key: as in `solve`.
        evaluations: as in `solve`.
        x0: as in `solve`.
        maximize: as in `solve`.
        iterations: as in `solve`.
        stop: as in `solve`.
        polish: as in `solve`.
        noisy: as in `solve`.
        workers: how many points you can measure at once. "auto" then asks for as many or more.
        y0: as in `solve`.

    Raises:
        ValueError: if an argument is invalid, or it is made under `jit`.

    Examples:
        >>> import jaxswarm as js
        >>> asker = js.Asker([(-5, 5)], "de", evaluations=500)
        >>> while not asker.done:
        ...     asker.tell([(x[0] - 2) ** 2 for x in asker.ask()])
        >>> round(float(asker.result.x[0]), 1)
        2.0
    """

    @naming_keywords
    def __init__(
        self,
        space: Any,
        method: str | Method = "auto",
        key: Any = 0,
        evaluations: int | None = 500,
        x0: Any = None,
        maximize: bool = False,
        *,
        iterations: int | None = None,
        stop: Stop | None = None,
        polish: bool | None = None,
        noisy: bool = False,
        workers: int = 1,
        y0: Any = None,
    ) -> None:
        options: Any = {"evaluations": evaluations, "iterations": iterations, "polish": polish}
        options |= {"maximize": flag("maximize", maximize), "noisy": flag("noisy", noisy)}
        options["workers"] = whole_number("workers", workers, 1)
        options["y0"] = None if y0 is None else list(map(repr, told_values(y0).tolist()))
        self._begin(as_space(space), as_method(method), key, x0, stop, options, None)

    def _begin(
        self,
        space: Any,
        method: Method,
        key: ArrayLike,
        x0: Any,
        stop: Any,
        options: Any,
        stored: Stored | None,
    ) -> None:
        if is_staging():
            raise ValueError("an Asker needs Python: not under jit or scan. Use js.solve there")
        if getattr(stop, "seconds", None) is not None:
            raise ValueError("an Asker has no Stop(seconds=...): leave your own loop when you like")
        key, x0 = np.asarray(key_data(key)), jax.device_get(x0)  # from whichever device
        unseen = Host(_never_called, False, options["workers"])
        with precision_for([unseen]):
            problem = Problem(unseen, space, maximize=options["maximize"], noisy=options["noisy"])
            budget = {name: options[name] for name in ("iterations", "evaluations", "polish")}
            if options.get("y0") is not None:  # they are text, as JSON has no NaN
                budget["y0"] = np.array(options["y0"], float)
            sized_for = None if stored is None else stored.sized_for
            self._job = job_of(
                method, problem, key=key, x0=x0, stop=stop, sized_for=sized_for, **budget
            )
            self._job = self._job if stored is None else self._job.after(*stored.spent)
            self._launch = Launch(self._job, PerRun(np.zeros(1, np.int32)), None)
            self._runner = self._launch.runner()
            if stored is not None:
                self._runner.resume(stored, verify=False)
        self._given = space, method, key, _starts(space, x0), stop, options
        self._calls = self._runner.steps(lambda _: False)
        self._pending: PendingCalls | None = None
        self._is_current = False

    def _current(self) -> PendingCalls | None:
        if not self._is_current:
            with jax.enable_x64():
                self._pending, self._is_current = next(self._calls, None), True
        if self._pending is None and self._runner.finished is None:  # it was interrupted
            self._calls, self._is_current = self._runner.again(lambda _: False), False
            return self._current()
        return self._pending

    @property
    def done(self) -> bool:
        """Whether the search has ended."""
        return self._current() is None

    def ask(self) -> list[Any]:
        """The points to measure next. It gives each until that has been told.

        Returns:
            A list of points in the space's form. It is empty once the search has ended.
        """
        if (pending := self._current()) is None:
            return []
        encoding = self._job.algorithm.problem.encoding
        return [encoding.typed(row) for row in pending.entries.x[pending.open]]

    def tell(self, values: Any, points: Any = None) -> None:
        """Record measured values.

        The search is the same whether they come at once or in parts. An error changes nothing.

        Args:
            values: one for each point, in their order. A failed trial is NaN.
            points: any of the open points, in any order; by default all that `ask` gives.

        Raises:
            ValueError: if the number of values is wrong, a point is not open, or the search has
                ended.
        """
        if (pending := self._current()) is None:
            raise ValueError("the search has ended, so there is nothing to tell; see `result`")
        rows = pending.open if points is None else self._rows_of(pending, points)
        if len(told := told_values(values)) != len(rows):
            which = "were asked for" if points is None else "were given"
            raise ValueError(f"{len(rows)} points {which}, and {len(told)} values told")
        pending.fill(rows, told)
        self._is_current = False

    def _rows_of(self, pending: PendingCalls, points: Any) -> np.ndarray:
        """A point may have been rounded on its way, as to the 15 digits of a spreadsheet."""
        layout, waiting, rows = self._given[0]._layout, list(pending.open), []
        for point in layout.flatten_starts(points, "points"):
            x = pending.entries.x[waiting]
            away = np.max(np.abs(x - point) / np.maximum(np.abs(x), 1e-300), axis=1, initial=0)
            if not np.min(away, initial=np.inf) <= _ROUNDING:
                raise ValueError(
                    f"{layout.unflatten(point)} is not among the open points: it was not asked "
                    "for, was told already, or has been rounded. Nothing was recorded"
                )
            rows.append(waiting.pop(int(np.argmin(away))))
        return np.array(rows)

    @property
    def result(self) -> Result:
        """The result, or while the search goes on, the best so far."""
        self._current()
        return self._launch.so_far(Status.UNFINISHED)[0]

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search to a file, atomically, at any moment.

        Args:
            path: the file.
        """
        space, method, key, starts, stop, options = self._given
        self._current()
        arguments = {
            "space": space_as_json(space),
            "method": method_as_json(method),
            "key": key.tolist(),
            "x0": starts,
            "stop": stop and stop.describe(),
            "options": json.loads(json.dumps(options, default=lambda number: number.item())),
        }
        with jax.enable_x64():
            self._runner.save(path, _KIND, recipe=arguments)

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        space: Any = None,
        method: Method | None = None,
        evaluations: int | None = None,
    ) -> "Asker":
        """The search as `save` wrote it, with the same points to measure.

        A file holds no code.

        Args:
            path: the file.
            space: needed again if it holds classes of your own.
            method: needed again if it is your own, or has a schedule.
            evaluations: a larger budget to go on under.

        Returns:
            The `Asker`.

        Raises:
            ValueError: if the file is damaged, or belongs to another search.
        """
        stored = Stored.read(path, _KIND)
        arguments, self = stored.header["recipe"], object.__new__(cls)
        space = space_from(arguments["space"]) if space is None else as_space(space)
        method = method_from(arguments["method"]) if method is None else as_method(method)
        x0 = arguments["x0"] and space._layout.unflatten(np.array(arguments["x0"]))
        options = arguments["options"] | (
            {} if evaluations is None else {"evaluations": evaluations}
        )
        stop = arguments["stop"] and Stop(**arguments["stop"])
        self._begin(space, method, np.array(arguments["key"], np.uint32), x0, stop, options, stored)
        return self


def _starts(space: Any, x0: Any) -> Any:
    return None if x0 is None else space._layout.flatten_starts(x0).tolist()


def _never_called(x: Any) -> float:
    raise RuntimeError("an Asker's values come from `tell`")
