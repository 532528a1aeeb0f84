"""A problem with what is known about its solution."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxswarm.problem.host.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.spaces import Box, as_space


class Origin(NamedTuple):
    """Where a problem stands in a standard suite. Tables pool the instances of a function."""

    suite: str
    number: int
    instance: int
    function: str  # its name without the instance


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A named problem, for a study or a plot.

    Args:
        name: its label in tables.
        fun: as in `solve`.
        space: as in `solve`.
        minimum: its optimal value, if that is known.
        minimizers: the points that attain it, one in each row, if they are known.
        inequality: as in `solve`.
        equality: as in `solve`.
        args: as in `solve`.
        maximize: whether `minimum` and `minimizers` are those of a maximum.
        confined: whether the functions mean nothing beyond the box, so that a shifted copy must not
            look there.
        is_shifted: whether it is such a copy.
        origin: the suite, function and instance that it comes from.

    Examples:
        >>> import jaxswarm as js
        >>> bowl = js.suite.Benchmark("bowl", lambda x: x @ x, js.Box(-5, 5, 2), 0.0, [[0, 0]])
        >>> bowl.shifted(1.5).minimizers.tolist()
        [[1.5, 1.5]]
    """

    name: str
    fun: Callable[..., Any]
    space: Any
    minimum: float | None = None
    minimizers: Any = None
    _: dataclasses.KW_ONLY
    inequality: Callable[..., Any] | None = None
    equality: Callable[..., Any] | None = None
    args: Any = ()
    maximize: bool = False
    confined: bool = False
    is_shifted: bool = False
    origin: Origin | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise TypeError(f"a Benchmark's first argument is its name, not {self.name!r}")
        space = as_space(self.space)
        object.__setattr__(self, "space", space)
        if self.minimum is not None:
            object.__setattr__(self, "minimum", float(self.minimum))
        if self.minimizers is not None:
            layout = space._encoding().layout
            points = layout.flatten(self.minimizers, "minimizers").reshape(-1, space.dim)
            object.__setattr__(self, "minimizers", layout.unflatten(points))

    @property
    def dim(self) -> int:
        return self.space.dim

    def problem(self, _may_widen: bool = False) -> Problem:
        return Problem(
            self.fun,
            self.space,
            args=self.args,
            maximize=self.maximize,
            inequality=self.inequality,
            equality=self.equality,
            _may_widen=_may_widen,
        )

    def shifted(self, shift: Any = True) -> "Benchmark":
        """The function moved within the same box.

        Args:
            shift: a number, or one for each variable. True picks an irregular shift, the same each
                time, that keeps the minimizers inside.

        Returns:
            A `Benchmark`.
        """
        lower, upper = self._plain_limits()
        known = self.minimizers
        if shift is True:
            offset = _irregular_shift(lower, upper, known)
        else:
            offset = np.asarray(shift)
            if offset.shape not in ((), (self.dim,)) or offset.dtype.kind not in "iuf":
                raise ValueError(f"shift must be one number or {self.dim} numbers, not {shift!r}")
        if not np.all(np.isfinite(offset)):
            raise ValueError(f"shift must be finite, not {shift!r}")
        offset = np.broadcast_to(offset, self.dim).astype(float)
        if known is not None:
            known = known + offset
            known = known[np.all((lower <= known) & (known <= upper), axis=1)]
            if len(known) == 0:
                raise ValueError(f"shift={shift!r} moves every minimiser out of the box")
        moved = {
            role: _moved(function, offset, (lower, upper) if self.confined else None, rise)
            for role, rise in (
                ("fun", -1 if self.maximize else 1),
                ("inequality", 0),
                ("equality", 0),
            )
            if (function := getattr(self, role)) is not None
        }
        return dataclasses.replace(self, minimizers=known, is_shifted=True, origin=None, **moved)  # type: ignore[arg-type]

    def _plain_limits(self) -> tuple[np.ndarray, np.ndarray]:
        layout = self.space._encoding().layout
        if layout.has_start:
            raise ValueError(
                f"a shift needs a box with finite bounds, and {self.name} has open ones or is a "
                "js.Around; move its start instead"
            )
        plain = isinstance(self.space, Box) and np.ndim(self.space.lower) == 1
        if not plain or layout.structure.num_nodes > 1 or layout.integer.any() or layout.log.any():
            raise ValueError(
                f"only a box of one real vector can be shifted, and {self.name} is not"
            )
        return self.space.lower, self.space.upper


def _moved(function: Any, offset: np.ndarray, bounds: Any, rise: int) -> Callable[..., Any]:
    """`function(x - offset)`. Beyond `bounds` it is the value there, plus the squared distance."""
    xp = np if isinstance(function, Host) else jnp

    def moved(x: Any, *args: Any) -> Any:
        x = xp.asarray(x) - offset
        if bounds is None:
            return function(x, *args)
        inside = xp.clip(x, *bounds)
        value = function(inside, *args)
        return value + rise * xp.sum((x - inside) ** 2, axis=-1) if rise else value

    return dataclasses.replace(function, fun=moved) if isinstance(function, Host) else moved


def _irregular_shift(lower: np.ndarray, upper: np.ndarray, known: Any) -> np.ndarray:
    """Alternating signs, and 20% to 60% of the room on that side, from a golden-ratio sequence."""
    known = ((lower + upper) / 2)[None] if known is None else known
    index = np.arange(len(lower))
    room = np.where(index % 2 == 0, upper - known.max(axis=0), lower - known.min(axis=0))
    return room * (0.2 + 0.4 * ((index + 1) * 0.6180339887498949 % 1))
