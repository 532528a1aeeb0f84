"""What `solve` returns."""

import html
import operator
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxswarm.core.points import Points
from jaxswarm.core.status import Status
from jaxswarm.engine.history import History
from jaxswarm.numerics.arrays import is_traced, namespace
from jaxswarm.numerics.ranking import take
from jaxswarm.problem.encoding import Encoding


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Runs:
    """Every run's outcome. The leading axis is the run."""

    x: Any
    fun: Array
    violation: Array
    status: Array
    iterations: Array
    evaluations: Array
    history: History | None
    standard_error: Array | None = None  # of `fun`, with `noisy=True`
    evidence: Any = None  # where a method counts them: the searches that found `fun`, and all
    _kept: Any = None  # flat points, and what the evaluator has kept of each
    _is_unsure: Any = None  # whether that evidence is weak

    @property
    def success(self) -> Array:
        return self.status >= 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False)
class Result:
    """What `solve` returns. It is a pytree.

    Attributes:
        x: the best point, in the space's form.
        fun: its value, in your sign.
        violation: by how much it misses the constraints.
        status: why its run ended, as the integer of a `Status`.
        runs: the same for every run, along the leading axis, with `iterations`, `evaluations` and
            `history`.
        failures: after an eager call, the evaluations that `js.host(errors="skip")` skipped.
        first_failure: why the first of them failed.
        aux: with `has_aux=True`, the second part of what the objective returns at `x`.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> result = js.solve(lambda x: jnp.sum(x**2), js.Box(-5, 5, 2), "de", runs=3, iterations=5)
        >>> result.runs.evaluations.tolist(), result.message
        ([300, 300, 300], 'used all its iterations')
    """

    x: Any
    fun: Array
    violation: Array
    status: Array
    runs: Runs
    _encoding: Encoding
    _maximize: bool = field(metadata={"static": True})
    failures: int = field(default=0, metadata={"static": True})
    first_failure: str | None = field(default=None, metadata={"static": True})
    #: With `has_aux=True`, the second part of what the objective returns at `x`.
    aux: Any = None

    @classmethod
    def of(cls, encoding: Encoding, maximize: bool, runs: Runs) -> "Result":
        chosen = (runs.x, runs.fun, runs.violation, runs.status)
        is_eager = not is_traced(runs)
        chosen = jax.tree.map(np.asarray, chosen) if is_eager else chosen
        points = Points(chosen[0], -chosen[1] if maximize else chosen[1], chosen[2])
        best = np.lexsort(points.keys[::-1])[0] if is_eager else points.argbest()
        pick = operator.getitem if is_eager else take
        x, fun, violation, status = jax.tree.map(lambda rows: pick(rows, best), chosen)
        return cls(x, fun, violation, status, runs, encoding, maximize)

    @property
    def success(self) -> Array:
        """Whether a finite, feasible point was found."""
        return self.status >= 0

    @property
    def standard_error(self) -> Array | None:
        """Of `fun`, which with `noisy=True` is a mean of fresh evaluations; otherwise None."""
        return self._of_best_run(self.runs.standard_error)

    def _of_best_run(self, rows: Any) -> Any:
        xp = namespace(self.runs)
        best = xp.argmax(xp.asarray(self.runs.fun) == xp.asarray(self.fun)[..., None], axis=-1)
        return jax.tree.map(
            lambda a: xp.take_along_axis(xp.asarray(a), best[..., None], -1)[..., 0], rows
        )

    @property
    def message(self) -> str:
        """The status in words. Not available under `jit` or `vmap`."""
        status = Status(int(self.status))
        if self.runs.evidence is None or status not in (Status.CONFIRMED, Status.CONVERGED):
            return status.message
        found, ended = self._of_best_run(self.runs.evidence)
        agreed = f"{found} of {ended} independent searches ended at this value"
        if status == Status.CONFIRMED:
            return f"{agreed}, and none lower"
        return f"{agreed}, but a variable has no effect there, so a lower one may be hidden"

    def minimizers(self, tolerance: float | None = None, separation: float = 0.01) -> Any:
        """The distinct points that were found, best first.

        They are each run's best point, and with the default method the 16 best places at which a
        run's searches ended.

        Args:
            tolerance: how far above the best a value may be; by default 1e-3 of `max(1, abs(fun))`.
                Pass `inf` for local minima too.
            separation: the share of the box's width by which a coordinate of two distinct points
                differs. Any difference in an integer is enough.

        Returns:
            The points, like `x` with a leading axis.

        Raises:
            ValueError: under `jit` or `vmap`.
        """
        if not self._is_single():
            raise ValueError("minimizers() needs the result of one solve, outside jit and vmap")
        encoding, layout = jax.device_get(self._encoding), self._encoding.layout
        values, funs = self._found()
        tolerance = 1e-3 * max(1, abs(float(self.fun))) if tolerance is None else tolerance
        positions = np.where(layout.continuous, encoding.encode(values), values)
        same = np.where(layout.continuous, separation * encoding.width, 0)
        kept: list[int] = []
        for row in range(np.sum(np.abs(funs - float(self.fun)) <= tolerance)):
            if not np.all(encoding.apart(positions[kept], positions[row]) <= same, axis=1).any():
                kept.append(row)
        return encoding.typed(values[kept])

    def to_dict(self) -> dict[str, Any]:
        """The best run in plain Python, for JSON and pandas."""
        if not self._is_single():
            raise ValueError("to_dict() needs the result of one solve, outside jit and vmap")
        return as_plain(self, self._fields())

    def _fields(self) -> dict[str, Any]:
        return {
            name: getattr(self, name) for name in ("x", "fun", "violation", "standard_error", "aux")
        }

    def _found(self) -> tuple[np.ndarray, np.ndarray]:
        """Every feasible point that a run has kept, flat, and its value; the best first."""
        runs, layout = jax.device_get(self.runs), self._encoding.layout
        values, funs = layout.flatten(runs.x)[runs.success], runs.fun[runs.success]
        if runs._kept is not None:
            places, minimised = (rows[np.isfinite(runs._kept[1])] for rows in runs._kept)
            values = np.concatenate([values, places])
            funs = np.concatenate([funs, -minimised if self._maximize else minimised])
        order = np.argsort(-funs if self._maximize else funs, kind="stable")
        return values[order], np.asarray(funs[order])

    def _is_single(self) -> bool:
        return (
            getattr(self.fun, "shape", None) == ()
            and hasattr(self.fun, "item")
            and not (is_traced(self))
        )

    @staticmethod
    def _spelt(x: Any) -> str:
        with np.printoptions(precision=6, threshold=20):
            return repr(jax.tree.map(lambda leaf: _Verbatim(np.array2string(np.asarray(leaf))), x))

    def _summary(self) -> list[tuple[str, str]]:
        statuses = np.asarray(self.runs.status)
        rows = {"fun": f"{float(self.fun):.9g}", "x": self._spelt(self.x)}
        if self.standard_error is not None:
            rows["fun"] += f" ± {float(self.standard_error):.2g} (standard error)"
        if float(self.violation) > 0:
            rows["violation"] = f"{float(self.violation):.3g}"
        failed = int(np.sum(statuses < 0))
        rows |= {
            "status": self.message,
            "runs": f"{len(statuses)}" + (f", of which {failed} failed" if failed else ""),
        }
        return list((rows | spending(self)).items())

    def __repr__(self) -> str:
        if not self._is_single():
            return f"Result(x={self.x!r}, fun={self.fun!r}, status={self.status!r}, ...)"
        rows = self._summary()
        width = max(len(name) for name, _ in rows)
        return "\n".join(f"{name:>{width}}{':' if name else ' '} {text}" for name, text in rows)

    def _repr_html_(self) -> str | None:
        if not self._is_single():
            return None
        rows = "".join(
            f"<tr><th>{html.escape(name)}</th>"
            f'<td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._summary()
        )
        return f"<table>{rows}</table>"


def spending(result: Any) -> dict[str, str]:
    """The last rows of a printed result."""
    rows = {
        "evaluations": f"{np.sum(np.asarray(result.runs.evaluations), dtype=np.int64):,} in all"
    }
    if result.failures:
        rows["failures"] = f"{result.failures:,}, the first with {result.first_failure}"
    return rows


def as_plain(result: Any, fields: dict[str, Any]) -> dict[str, Any]:
    """The fields that are not None, and those that every kind of result has."""
    fields = fields | {
        "status": Status(int(result.status)).name,
        "success": result.success,
        "message": result.message,
        "runs": len(result.runs.status),
        "evaluations": np.sum(np.asarray(result.runs.evaluations), dtype=np.int64),
        "failures": result.failures,
    }
    return {name: _plain(value) for name, value in fields.items() if value is not None}


def _plain(node: Any) -> Any:
    if hasattr(node, "tolist"):
        return np.asarray(node).tolist()
    if type(node) in (list, tuple):
        return list(map(_plain, node))
    children = jax.tree.leaves_with_path(node, lambda inner: inner is not node)
    if node is None or (children and not children[0][0]):
        return node
    return {jax.tree_util.keystr(path, simple=True): _plain(child) for path, child in children}


def for_caller(tree: Any) -> Any:
    """Results in double precision. Without x64, JAX would round them at their first use, so the
    caller then gets NumPy arrays.
    """
    if jax.enable_x64.value:
        return tree
    return jax.tree.map(np.asarray, tree)


class _Verbatim(str):
    def __repr__(self) -> str:
        return str(self)
