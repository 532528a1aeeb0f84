"""A space that is a start and a step."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxswarm.numerics.arrays import AnyArray, cast, default_float, is_traced, namespace
from jaxswarm.problem import data
from jaxswarm.problem.encoding import Encoding, Home
from jaxswarm.problem.layout import Layout, is_number_list
from jaxswarm.problem.spaces import Box, real_numbers

_SPLIT = "Give only the parameters, as from eqx.partition or nnx.split(model, nnx.Param, ...)"


@jax.tree_util.register_pytree_node_class
class Around(Box):
    """The points around a start, for a search that has no natural bounds.

    Each leaf keeps its dtype, so an array of integers must be pinned. Python's integers are real
    variables.

    Args:
        start: any pytree of numbers, such as a network's parameters.
        step: the standard deviation of the first points, as a number or in the form of `start`. A
            search may go as far as it needs to. A step of 0 pins a variable.
        lower: optional lower bounds, as a number or in the form of `start`.
        upper: optional upper bounds, likewise.

    Raises:
        ValueError: if the start is outside its bounds, or a step is negative.

    Examples:
        >>> import numpy as np
        >>> import jaxswarm as js
        >>> js.Around({"w": np.ones((3, 2)), "b": np.zeros(2)}, step={"w": 0.1, "b": 0.01}).dim
        8
    """

    start: Any
    step: Any

    def __init__(self, start: Any, step: Any = 0.1, lower: Any = None, upper: Any = None) -> None:
        data.refuse_masked("the start, step or a bound", (start, step, lower, upper))
        self.start = jax.tree.map_with_path(_variable, start, is_leaf=is_number_list)
        self.step = _like(self.start, "step", step)
        has_bounds = lower is not None or upper is not None
        super().__init__(
            _like(self.start, "lower", -np.inf if lower is None else lower),
            _like(self.start, "upper", np.inf if upper is None else upper),
        )
        leaves = dict(enumerate(jax.tree.leaves(self.start)))
        floats = tuple((at, leaf.dtype) for at, leaf in leaves.items() if not _is_integer(leaf))
        self._layout = dataclasses.replace(
            self._layout, is_open=False, is_around=True, has_bounds=has_bounds, dtypes=floats
        )
        for (path, leaf), own in zip(
            jax.tree.leaves_with_path(self.start), jax.tree.leaves(self.step), strict=True
        ):
            if _is_integer(leaf) and not is_traced(own) and np.any(own != 0):
                raise ValueError(
                    f"start{jax.tree_util.keystr(path)} holds {leaf.dtype}, which a step would "
                    "turn into fractions. Give it a step of 0 to pin it, or make it floats; "
                    "js.Box has integer variables"
                )
        if not is_traced(self):
            self._check_home()

    def __repr__(self) -> str:
        limits = f", lower={self.lower}, upper={self.upper}" if self._layout.has_bounds else ""
        return f"Around({self.start}, step={self.step}{limits})"

    def tree_flatten(self) -> tuple[Any, Layout]:
        return (self.lower, self.upper, self.start, self.step), self._layout

    @classmethod
    def tree_unflatten(cls, layout: Layout, parts: Any) -> "Around":
        space = object.__new__(cls)
        (space.lower, space.upper, space.start, space.step), space._layout = parts, layout
        return space

    def _home(self) -> Home:
        start = jax.tree.map(lambda a: a.astype(np.float32) if _is_narrow(a) else a, self.start)
        step = jax.tree.map(lambda a, step: step * (not _is_integer(a)), self.start, self.step)
        return Home(*map(self._layout.flatten, (start, step)))

    def _in_double(self) -> "Around":
        parts = jax.tree.map(
            lambda a: a if _is_integer(a) else np.asarray(a, float), self.tree_flatten()[0]
        )
        return self.tree_unflatten(dataclasses.replace(self._layout, dtypes=()), parts)

    def _check_home(self) -> None:
        (start, step), (lower, upper) = map(np.asarray, self._home()), self._flat_limits()
        slack = 2 * np.finfo(start.dtype).eps * np.abs(np.nan_to_num(start))
        self._refuse_home(~np.isfinite(start), "the start must be finite")
        self._refuse_home(~(np.isfinite(step) & (step >= 0)), "a step must be finite, and not < 0")
        outside = (start + slack < lower) | (start - slack > upper)
        self._refuse_home(outside, "the start is outside its bounds")

    def _refuse_home(self, faulty: Any, problem: str) -> None:
        if faulty.any():
            index = int(np.argmax(faulty))
            start, step = (row[index] for row in self._home())
            raise ValueError(
                f"{self._layout.name(index)} starts at {start:g} with a step of {step:g}: {problem}"
            )

    def _encoding(self, keep_single: bool = True) -> Encoding:
        home, (least, most), xp = self._home(), self._flat_limits(), namespace(self)
        single = keep_single and home.start.dtype == np.float32
        dtype = np.dtype(np.float32) if single else default_float()
        if xp is np:
            advice = f"for {dtype}; rescale it, or set jax_enable_x64"
            sizes = np.abs(home.start)
            self._refuse_home(sizes + home.step > np.finfo(dtype).max / 8, f"too large {advice}")
            lost = (home.step > 0) & (home.step < sizes * np.finfo(dtype).eps)
            self._refuse_home(lost, f"the step is too small {advice}")
            least, most = self._round_inwards(least, most, dtype)
        start, step, least, most = (cast(row, dtype) for row in (*home, least, most))
        start = xp.clip(start, least, most)
        least, most = (xp.where(step == 0, start, limit) for limit in (least, most))
        # A host function gets doubles, whatever the start was.
        narrower = tuple(
            (at, own)
            for at, own in self._layout.dtypes
            if keep_single and own.itemsize < dtype.itemsize
        )
        layout = dataclasses.replace(self._layout, dtypes=narrower)
        pinned = {
            at: leaf for at, leaf in enumerate(jax.tree.leaves(self.start)) if _is_integer(leaf)
        }
        return dataclasses.replace(
            Encoding.at(Home(start, step), least, most, layout), pinned=pinned
        )


def _is_narrow(leaf: AnyArray) -> bool:
    """Whether the search holds it in single precision, though it has another dtype."""
    return _is_integer(leaf) or leaf.dtype.itemsize < 4


def _is_integer(leaf: AnyArray) -> bool:
    return leaf.dtype.kind in "biu"


def _variable(path: Any, leaf: Any) -> Any:
    """A function, such as an activation in an Equinox module, becomes part of the structure."""
    if callable(leaf):
        return jax.tree_util.Partial(leaf)
    dtype = getattr(leaf, "dtype", None)
    if (
        isinstance(dtype, np.dtype)
        and not getattr(leaf, "weak_type", False)
        and (dtype.kind in "biu" or dtype == jax.dtypes.bfloat16)
    ):
        return namespace(leaf).asarray(leaf)
    try:
        array = real_numbers("start", leaf)
        return cast(array, array.dtype)  # a weak type would yield to the other leaves'
    except (ValueError, TypeError):
        place = jax.tree_util.keystr(path)
        raise ValueError(f"start{place} must hold real numbers, not {leaf!r}. {_SPLIT}") from None


def _like(start: Any, name: str, given: Any) -> Any:
    """In the form of `start`. A number stands for a whole branch."""

    def spread(value: Any, branch: Any) -> Any:
        def one(leaf: AnyArray) -> Any:
            numbers = real_numbers(name, value)
            return namespace(numbers).broadcast_to(numbers, leaf.shape)

        return branch if callable(value) else jax.tree.map(one, branch)

    try:
        return jax.tree.map(spread, given, start, is_leaf=is_number_list)
    except (ValueError, TypeError) as error:
        cause = str(error).splitlines()[0]
        raise ValueError(f"{name} must be a number or have the start's form: {cause}") from None
