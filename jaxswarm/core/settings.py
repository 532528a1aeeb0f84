"""Checked settings: frozen dataclasses whose sizes are static and whose numbers are traced."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

from jaxswarm.inputs.checks import flag, unknown, whole_number
from jaxswarm.numerics.arrays import default_int, is_traced
from jaxswarm.problem.traced.code import TracedFunction
from jaxswarm.problem.traced.trees import TracedTree

Check = Callable[[str, Any], Any]


def setting(default: Any, check: Check, traced: bool = False) -> Any:
    """A setting with a check of your own.

    Args:
        default: the value if none is given. A default of None also allows None.
        check: `check(name, value)` raises, or returns the value to keep.
        traced: whether new values share a program.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     axes: tuple = js.kit.setting((0,), lambda name, value: tuple(value))
        >>> Mine(axes=(0, 2))
        Mine(axes=(0, 2))
    """

    def checked(name: str, value: Any) -> Any:
        return None if value is None and default is None else check(name, value)

    return dataclasses.field(default=default, metadata={"check": checked, "traced": traced})


def size(default: int | None, least: int = 1) -> Any:
    """A setting that is a static whole number, so that a new value compiles again.

    Args:
        default: the value if none is given. A default of None also allows None.
        least: the smallest value.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     population: int = js.kit.size(20, least=4)
        >>> Mine(population=8)
        Mine(population=8)
    """
    return setting(default, lambda name, value: whole_number(name, value, least))


def count(default: int | None, least: int = 1) -> Any:
    """A setting that is a traced whole number, so that new values share a program.

    Args:
        default: the value if none is given. A default of None also allows None.
        least: the smallest value.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     patience: int = js.kit.count(5)
        >>> Mine(patience=9)
        Mine(patience=9)
    """

    def check(name: str, value: Any) -> Any:
        return value if isinstance(value, jax.Array) else whole_number(name, value, least)

    return setting(default, check, traced=True)


def switch(default: bool) -> Any:
    """A setting that is True or False.

    Args:
        default: the value if none is given.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     elitism: bool = js.kit.switch(True)
        >>> Mine(elitism=False)
        Mine(elitism=False)
    """
    return setting(default, flag)


def choice(default: str, options: Sequence[str]) -> Any:
    """A setting that is one of some names.

    Args:
        default: the value if none is given.
        options: the names.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     rule: str = js.kit.choice("best", ("best", "mean"))
        >>> Mine(rule='mean')
        Mine(rule='mean')
    """

    def check(name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise ValueError(unknown(name, value, options))
        return value

    return setting(default, check)


def number(
    default: Any,
    least: float = -math.inf,
    most: float = math.inf,
    *,
    positive: bool = False,
    pair: bool = False,
    schedule: bool = False,
    rules: Sequence[str] = (),
    optional: bool = False,
    each: bool = False,
) -> Any:
    """A setting that is a traced number, so that new values share a program.

    Args:
        default: the value if none is given. A default of None also allows None.
        least: the smallest value.
        most: the largest.
        positive: whether it must be above 0.
        pair: whether it may be a `(start, end)` pair, for `search.scheduled`.
        schedule: whether it may be a function of the iteration.
        rules: names that it may be instead.
        optional: whether it may be None.
        each: whether it may be an array of three numbers or more.

    Returns:
        A dataclass field, for the body of a `Method`.

    Examples:
        >>> import jaxswarm as js
        >>> class Mine(js.Method):
        ...     rate: float = js.kit.number(0.5, 0, 1)
        >>> Mine(rate=2)
        Traceback (most recent call last):
        ValueError: rate must be between 0 and 1, not 2
    """

    def one(name: str, value: Any) -> Any:
        if np.shape(value) == () and is_traced(value):
            return value
        if isinstance(value, str | tuple | list) or np.shape(value) != () or not _real(value):
            raise ValueError(f"{name} must be a number, not {value!r}")
        value = float(value)
        if not math.isfinite(value):
            raise ValueError(f"{name} must be finite, not {value}")
        if positive and value <= 0:
            raise ValueError(f"{name} must be above 0, not {value:g}")
        if not least <= value <= most:
            raise ValueError(f"{name} must be between {least:g} and {most:g}, not {value:g}")
        return value

    def check(name: str, value: Any) -> Any:
        if (optional and value is None) or (schedule and callable(value)):
            return value
        if rules and isinstance(value, str):
            if value not in rules:
                raise ValueError(unknown(f"{name} rule", value, rules))
            return value
        if pair and isinstance(value, tuple | list) and len(value) == 2:
            return one(name, value[0]), one(name, value[1])
        if each and np.ndim(value) == 1 and len(value) > 2:
            return value if is_traced(value) else np.array([one(name, item) for item in value])
        return one(name, value)

    return setting(default, check, traced=True)


def _real(value: Any) -> bool:
    return np.asarray(value).dtype.kind in "iuf"


@dataclass_transform(frozen_default=True)
class Settings:
    """Subclasses become frozen dataclasses and pytrees.

    Fields made by `number` or `count`, or annotated `float`, are leaves. The rest are static.
    """

    _traced: "dict[str, bool]"

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        cls._traced = {f.name: f.metadata.get("traced", f.type in (float, "float")) for f in fields}
        assign = cls.__init__

        @functools.wraps(assign)
        def __init__(self: Settings, *args: Any, **values: Any) -> None:
            for name in sorted(values.keys() - cls._traced.keys()):
                raise TypeError(unknown(f"{cls.__name__} setting", name, cls._traced))
            assign(self, *args, **values)
            for field in fields:
                if check := field.metadata.get("check"):
                    value = check(field.name, getattr(self, field.name))
                    object.__setattr__(self, field.name, value)
            self._check_together()

        cls.__init__ = __init__  # type: ignore[method-assign,assignment]
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    @property
    def stored_name(self) -> str:
        return type(self).__name__

    def _check_together(self) -> None:
        """Raise if settings that are each valid do not fit each other."""

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        leaves, static = [], []
        for name, traced in self._traced.items():
            value = getattr(self, name)
            if (traced and not (isinstance(value, str) or callable(value))) or isinstance(
                value, Settings | TracedFunction | TracedTree
            ):
                leaves.append(value)
            else:
                static.append((name, value))
        return leaves, tuple(static)

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        self, fixed, supply = object.__new__(cls), dict(static), iter(leaves)
        vars(self).update({n: fixed[n] if n in fixed else next(supply) for n in cls._traced})
        return self

    def _with(self, **changes: Any) -> Self:
        """A copy with values that the library computed, and so does not check."""
        changed = object.__new__(type(self))
        vars(changed).update(vars(self), **changes)
        return changed

    def _with_numbers(self, convert: Callable[[Any], Any]) -> Self:
        """Traced code keeps its own types."""

        def is_code(node: Any) -> bool:
            return isinstance(node, TracedTree)

        return jax.tree.map(lambda n: n if is_code(n) else convert(n), self, is_leaf=is_code)

    def _with_schedules_traced(self) -> Self:
        """A copy whose schedules keep what they read now, and compare by their code."""

        def traced(name: str, value: Any) -> Any:
            if isinstance(value, Settings):
                return value._with_schedules_traced()
            if not (self._traced[name] and callable(value)) or isinstance(value, TracedFunction):
                return value
            iteration = jax.ShapeDtypeStruct((), default_int())
            return TracedFunction.of(lambda t: jax.numpy.asarray(value(t)), [iteration], [])

        return self._with(**{name: traced(name, getattr(self, name)) for name in self._traced})

    def has_foreign_code(self) -> bool:
        """Whether running it calls Python that is not the library's, and may read anything."""
        values = [getattr(self, name) for name in self._traced]
        return not type(self).__module__.startswith("jaxswarm.") or any(
            v.has_foreign_code()
            if isinstance(v, Settings)
            else (callable(v) and not isinstance(v, TracedFunction | TracedTree))
            for v in values
        )

    def has_own_code(self) -> bool:
        """The same, or whether it holds such code as a trace."""
        nodes = jax.tree.leaves(self, lambda node: isinstance(node, TracedTree))
        return self.has_foreign_code() or any(isinstance(node, TracedTree) for node in nodes)

    def describe(self) -> dict[str, Any]:
        """The settings as JSON. A schedule is known by its values at a few iterations."""

        def plain(value: Any, schedule: bool = False) -> Any:
            if isinstance(value, Settings):
                return {"method": type(value).__name__, **value.describe()}
            if callable(value) and schedule:
                return {
                    "schedule": [
                        f"{float(value(default_int().type(t))):.5g}"
                        for t in (0, *3 ** np.arange(12))
                    ]
                }
            if callable(value):
                return {"function": getattr(value, "__qualname__", type(value).__qualname__)}
            if isinstance(value, tuple | list):
                return [plain(item) for item in value]
            if hasattr(value, "tolist"):
                return value.tolist()
            return value if isinstance(value, int | float | str | None) else repr(value)

        return {
            name: plain(getattr(self, name), traced)
            for name, traced in self._traced.items()
            if name[0] != "_"
        }
