"""The spaces that users describe: `Box`, `Permutation` and SciPy's bounds."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from jaxswarm.inputs.capacity import check_fits
from jaxswarm.inputs.checks import unknown, whole_number
from jaxswarm.numerics.arrays import cast, default_float, is_traced, namespace
from jaxswarm.problem import data
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.layout import Layout, is_number_list

_USE_BOX = "For a lower and an upper vector, write js.Box(lower, upper)."
_BYTES_PER_VARIABLE = 64  # the copies of the bounds that a solve makes


@jax.tree_util.register_pytree_node_class
class Box:
    """Bounds on every variable, both ends included.

    Equal bounds pin a variable. A bound may be infinite if the solve gets an `x0`. A None in both
    pytrees is not a variable, and stays None. Bounds that are float32 arrays select single
    precision.

    A mask is a boolean, an array of booleans, or a pytree of those, in which a dict may leave keys
    out.

    Args:
        lower: an array, a scalar or a pytree. `x` has its structure.
        upper: the same structure again.
        shape: the shape of `x`, for scalar bounds.
        integer: a mask of the whole numbers.
        log: a mask of the variables that are searched on a logarithmic scale.
        categorical: a mask of the whole numbers that only label a choice, and have no order.
        periodic: a mask of the variables whose upper bound is their lower one again, or for an
            integer is followed by it.

    Raises:
        ValueError: if the bounds are reversed, or do not suit a mask.

    Examples:
        >>> import jaxswarm as js
        >>> js.Box(-5, 5, shape=3).dim
        3
        >>> js.Box({"rate": 1e-5, "layers": 1}, {"rate": 1, "layers": 8}, log={"rate": True}).dim
        2
    """

    lower: Any
    upper: Any

    def __init__(
        self,
        lower: Any,
        upper: Any,
        shape: Any = None,
        integer: Any = None,
        log: Any = None,
        categorical: Any = None,
        periodic: Any = None,
    ) -> None:
        data.refuse_masked("a bound", (lower, upper))
        structure, lowers, uppers = _pair_limits(lower, upper, shape)
        variables = sum(leaf.size for leaf in lowers)
        check_fits(f"a box of {variables:,} variables", _BYTES_PER_VARIABLE * variables)
        self.lower = jax.tree.unflatten(structure, lowers)
        self.upper = jax.tree.unflatten(structure, uppers)
        integer, log = _mask("integer", integer, self.lower), _mask("log", log, self.lower)
        labels = _mask("categorical", categorical, self.lower)
        integer = bytes(map(max, integer, labels)) if 1 in labels else integer
        shapes, labels = tuple(leaf.shape for leaf in lowers), labels * (1 in labels)
        cyclic = _mask("periodic", periodic, self.lower)
        kinds: Any = {"categorical_bytes": labels, "periodic_bytes": cyclic * (1 in cyclic)}
        self._layout = Layout(structure, shapes, integer, log, **kinds)
        if self.dim == 0:
            raise ValueError("the box has no variables")
        if not is_traced((lowers, uppers)):
            self._check_limits()
            is_open = not all(np.isfinite(leaf).all() for leaf in (*lowers, *uppers))
            self._layout = dataclasses.replace(self._layout, is_open=is_open)

    @property
    def dim(self) -> int:
        """The number of variables."""
        return self._layout.dim

    def __repr__(self) -> str:
        masks = {"integer": self._layout.integer, "log": self._layout.log}
        masks |= {"categorical": self._layout.categorical, "periodic": self._layout.periodic}
        extras = "".join(f", {k}={self._layout.unflatten(m)}" for k, m in masks.items() if m.any())
        return f"Box({self.lower}, {self.upper}{extras})"

    def tree_flatten(self) -> tuple[tuple[Any, Any], Layout]:
        return (self.lower, self.upper), self._layout

    @classmethod
    def tree_unflatten(cls, layout: Layout, limits: tuple[Any, Any]) -> "Box":
        box = object.__new__(cls)
        (box.lower, box.upper), box._layout = limits, layout
        return box

    def _flat_limits(self) -> tuple[Any, Any]:
        return self._layout.flatten(self.lower, "lower"), self._layout.flatten(self.upper, "upper")

    def _in_double(self) -> "Box":
        return jax.tree.map(lambda limits: np.asarray(limits, float), self)

    def _refuse(self, faulty: np.ndarray, problem: str) -> None:
        if faulty.any():
            index = int(np.argmax(faulty))
            lower, upper = (limits[index] for limits in self._flat_limits())
            raise ValueError(
                f"coordinate {index} ({self._layout.name(index)}) has bounds {lower:g} and "
                f"{upper:g}: {problem}"
            )

    def _check_limits(self) -> None:
        lower, upper = self._flat_limits()
        self._refuse(
            ~((lower < np.inf) & (upper > -np.inf)), "each must be finite, or open outwards"
        )
        self._refuse(lower > upper, "the lower is above the upper")
        self._refuse(self._layout.log & (lower <= 0), "a log scale needs positive bounds")
        endless = self._layout.log | ~np.isfinite(upper - lower)
        self._refuse(
            self._layout.categorical & endless, "a category has finite bounds and no scale"
        )
        self._refuse(
            self._layout.periodic & (endless | self._layout.categorical),
            "a periodic variable has finite bounds, an order and no log scale",
        )
        no_integer = self._layout.integer & (np.ceil(lower) > np.floor(upper))
        self._refuse(no_integer, "no integer lies between them")

    def _encoding(self, keep_single: bool = True) -> Encoding:
        lower, upper = self._flat_limits()
        xp = namespace((lower, upper))
        single = keep_single and lower.dtype == upper.dtype == np.float32
        dtype = np.dtype(np.float32) if single else default_float()
        if self._layout.integer.any():
            lower = xp.where(self._layout.integer, xp.ceil(lower), lower)
            upper = xp.where(self._layout.integer, xp.floor(upper), upper)
        if xp is not np:
            return Encoding.of(cast(lower, dtype), cast(upper, dtype), self._layout)
        return Encoding.of(*self._round_inwards(lower, upper, dtype), self._layout)

    def _round_inwards(
        self, lower: np.ndarray, upper: np.ndarray, dtype: np.dtype
    ) -> tuple[np.ndarray, np.ndarray]:
        """Bounds in `dtype` between which every number is also inside the bounds as given."""
        advice = f"for {dtype}; rescale it, or set jax_enable_x64"
        sizes = np.abs([lower, upper])
        self._refuse(
            np.any(np.isfinite(sizes) & (sizes > np.finfo(dtype).max), axis=0),
            f"too large {advice}",
        )
        least, most = lower.astype(dtype), upper.astype(dtype)
        self._refuse((least == most) & (lower < upper), f"too close together {advice}")
        inner_least = np.where(least < lower, np.nextafter(least, most), least)
        inner_most = np.where(most > upper, np.nextafter(most, least), most)
        return np.minimum(inner_least, inner_most), inner_most


@jax.tree_util.register_static
@dataclass(frozen=True)
class Permutation:
    """The orderings of `range(n)`.

    `x` is an array of integers. The default method moves items, and the others move n sort keys.

    Args:
        n: the number of items.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> result = js.solve(lambda order: order @ jnp.arange(4.0), js.Permutation(4))
        >>> result.x.tolist()
        [3, 2, 1, 0]
    """

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("a permutation's length", self.n, 1))

    @property
    def dim(self) -> int:
        return self.n

    @property
    def _layout(self) -> Layout:
        check_fits(f"a permutation of {self.n:,} items", _BYTES_PER_VARIABLE * self.n)
        none = bytes(self.n)
        return Layout(jax.tree.structure(0), ((self.n,),), none, none, permutation=True)

    def _in_double(self) -> "Permutation":
        return self

    def _encoding(self, keep_single: bool = True) -> Encoding:
        zeros = np.zeros(self.n, default_float())
        return Encoding.of(zeros, zeros + 1, self._layout)


def as_space(space: Any) -> Box | Permutation:
    """A space as given, or read from either of SciPy's forms of bounds."""
    if isinstance(space, Box | Permutation):
        return space
    if hasattr(space, "lb") and hasattr(space, "ub"):
        return Box(space.lb, space.ub)
    xp = namespace(space)
    try:
        pairs = xp.asarray(space)
        if pairs.dtype == object:  # None is SciPy's infinite bound
            pairs = np.where(np.equal(pairs, np.array(None)), [-np.inf, np.inf], pairs).astype(
                float
            )
    except (ValueError, TypeError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise ValueError(
            "the space must be a js.Box, a js.Around, a js.Permutation, scipy.optimize.Bounds or "
            f"one (lower, upper) pair per variable, not {space!r}. {_USE_BOX}"
        )
    ambiguous = len(pairs) == 2 and xp is np
    if ambiguous and np.all(pairs[:, 0] == pairs[:, 1]):
        raise ValueError(f"read as (lower, upper) pairs, {space!r} pins both variables. {_USE_BOX}")
    try:
        return Box(pairs[:, 0], pairs[:, 1])
    except ValueError as error:
        if ambiguous:
            raise ValueError(f"{error}. {_USE_BOX}") from None
        raise


def real_numbers(name: str, leaf: Any) -> np.ndarray:
    array = namespace(leaf).asarray(leaf)
    if array.dtype == object and isinstance(leaf, int):
        array = np.asarray(float(leaf))
    if array.dtype == jax.dtypes.bfloat16:  # NumPy does not know it for a number
        array = array.astype(np.float32)
    if array.dtype.kind not in "iuf":
        raise ValueError(f"the {name} must be real numbers, not {leaf!r}")
    return array if array.dtype.kind == "f" else array.astype(float)


def _has_none_for_a_number(limits: Any) -> bool:
    items = limits if isinstance(limits, list | tuple) else [limits]
    plain = all(item is None or isinstance(item, int | float) for item in items)
    return plain and any(item is None for item in items)


def _pair_limits(lower: Any, upper: Any, shape: Any) -> tuple[Any, list[Any], list[Any]]:
    """The common structure, and both lists of leaves broadcast to equal shapes."""

    structure: Any
    lowers, structure = jax.tree.flatten(lower, is_number_list)
    uppers, upper_structure = jax.tree.flatten(upper, is_number_list)
    if _has_none_for_a_number(lower) or _has_none_for_a_number(upper):
        raise ValueError("a bound cannot be None; for an open one write -np.inf or np.inf")
    if structure != upper_structure:
        if isinstance(lower, int | float):
            lowers, structure = lowers * len(uppers), upper_structure
        elif isinstance(upper, int | float):
            uppers = uppers * len(lowers)
        else:
            raise ValueError(
                f"lower and upper differ in structure: {structure} and {upper_structure}"
            )
    sizes = () if shape is None else shape if isinstance(shape, tuple | list) else (shape,)
    wanted = tuple(whole_number("each entry of shape", size, 1) for size in sizes)
    for index, (low, high) in enumerate(zip(lowers, uppers, strict=True)):
        low, high = real_numbers("lower bounds", low), real_numbers("upper bounds", high)
        try:
            full = wanted or np.broadcast_shapes(low.shape, high.shape)
            lowers[index], uppers[index] = (namespace(a).broadcast_to(a, full) for a in (low, high))
        except ValueError:
            asked = f" and shape={wanted}" if wanted else ""
            raise ValueError(
                f"lower has shape {low.shape}, upper {high.shape}{asked}: they do not match"
            ) from None
    return structure, lowers, uppers


def _mask(name: str, mask: Any, like: Any) -> bytes:
    """One byte per coordinate of the pytree `like`."""
    if mask is None or isinstance(mask, bool | np.bool_):
        return bytes([bool(mask)]) * sum(leaf.size for leaf in jax.tree.leaves(like))
    if like is None:
        return b""
    if hasattr(like, "shape"):
        flags = np.asarray(mask)
        if flags.shape not in (like.shape, like.shape[-1:], ()) or not np.isin(flags, (0, 1)).all():
            raise ValueError(
                f"{name} must be a mask of True and False of shape {like.shape}, not {mask!r}"
            )
        return np.broadcast_to(flags.astype(bool), like.shape).tobytes()
    if isinstance(like, dict) and isinstance(mask, dict):
        for key in mask.keys() - like.keys():
            raise ValueError(unknown(f"variable in the {name} mask", key, like))
        mask = type(like)((key, mask.get(key)) for key in like)
    structure: Any
    children, structure = jax.tree.flatten(like, is_leaf=lambda node: node is not like)
    try:
        parts = structure.flatten_up_to(mask)
    except ValueError as error:
        raise ValueError(f"{name} does not have the box's structure: {error}") from None
    return b"".join(_mask(name, part, child) for part, child in zip(parts, children, strict=True))
