"""SciPy's constraint objects, as an inequality and an equality."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxswarm.numerics.arrays import AnyArray, default_float, default_int, namespace
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.layout import Layout
from jaxswarm.problem.returns import check_kind, host_array
from jaxswarm.problem.traced.swallowing import refusals_met

Function = Callable[..., Any]


def with_scipys(
    constraints: Any, layout: Layout, inequality: Function | None, equality: Function | None
) -> tuple[Function | None, Function | None]:
    """Both functions with the constraints added. Those that JAX cannot trace run on the host."""
    given = inequality, equality
    parts: list[list[Function]] = [[], []]
    for constraint in constraints if isinstance(constraints, list | tuple) else [constraints]:
        fun, lower, upper = _read(constraint, layout)
        wrapped = fun if isinstance(fun, Host) else Host(fun, False)
        on_host = fun is wrapped or not _is_traceable(fun, layout)
        at_point = functools.partial(_at_one_point, fun, args=())
        for kind, side in enumerate(_sides(at_point, lower, upper, on_host)):
            if side is not None:
                hosted = dataclasses.replace(wrapped, fun=side, batched=False, cheap=True)
                parts[kind].append(hosted if on_host else side)
    joined = [_joined(own if f is None else [f, *own]) for f, own in zip(given, parts, strict=True)]
    if isinstance(inequality, Host) and not inequality.cheap and parts[0]:
        return dataclasses.replace(inequality, guard=_joined(parts[0])), joined[1]
    return joined[0], joined[1]


def _read(constraint: Any, layout: Layout) -> tuple[Function, Any, Any]:
    """`lower <= fun(x) <= upper`."""
    if isinstance(constraint, dict) and constraint.get("type") in ("eq", "ineq"):
        fun, args = constraint["fun"], constraint.get("args", ())
        return lambda x: fun(x, *args), 0, 0 if constraint["type"] == "eq" else np.inf
    if not (hasattr(constraint, "lb") and hasattr(constraint, "ub")):
        raise TypeError(
            "constraints must be SciPy's LinearConstraint, NonlinearConstraint, Bounds or dicts, "
            f"not {constraint!r}. Pass a plain function as inequality= or equality="
        )
    if hasattr(constraint, "fun"):
        return constraint.fun, constraint.lb, constraint.ub
    matrix: Any = getattr(constraint, "A", None)
    if matrix is None:
        return layout.flatten, constraint.lb, constraint.ub
    matrix = np.atleast_2d(matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix))
    if matrix.shape[1] != layout.dim:
        raise ValueError(f"a LinearConstraint has {matrix.shape[1]} columns, not {layout.dim}")
    return lambda x: (matrix * layout.flatten(x)[None]).sum(axis=1), constraint.lb, constraint.ub


def _is_traceable(fun: Function, layout: Layout) -> bool:
    point = jax.ShapeDtypeStruct(
        (layout.dim,), default_int() if layout.permutation else default_float()
    )
    try:
        with refusals_met() as caught:
            jax.eval_shape(lambda values: fun(layout.unflatten(values)), point)
    except Exception:  # a real mistake is raised again by the first call on the host
        return False
    return not caught


def _sides(fun: Function, lower: Any, upper: Any, on_host: bool) -> list[Function | None]:
    lower, upper = np.broadcast_arrays(np.atleast_1d(lower), np.atleast_1d(upper))
    if np.any(~(lower <= upper)):
        raise ValueError(f"a constraint's lb must not be above its ub: {lower} and {upper}")
    equal = lower == upper

    def beyond(*limits: tuple[int, np.ndarray, np.ndarray]) -> Function | None:
        def side(x: AnyArray, *_: Any) -> list[Any]:
            xp = np if on_host else namespace(x)
            leaves = check_kind(fun(x), "constraint", host_array if xp is np else jnp.asarray)
            output = xp.concatenate([leaf.ravel() for leaf in leaves])
            if len(lower) not in (1, len(output)):
                raise ValueError(f"a constraint has {len(lower)} bounds and {len(output)} values")
            shaped: Any = [
                (sign, np.resize(a, len(output)), np.resize(rows, len(output)))
                for sign, a, rows in limits
            ]
            return [sign * (output[rows] - limit[rows]) for sign, limit, rows in shaped]

        return side if any(rows.any() for _, _, rows in limits) else None

    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    return [beyond((1, upper, above), (-1, lower, below)), beyond((1, upper, equal))]


def _joined(parts: list[Function]) -> Function | None:
    if len(parts) < 2:
        return parts[0] if parts else None

    def joined(x: Any, *args: Any) -> list[Any]:
        return [_at_one_point(part, x, args) for part in parts]

    hosts = [part for part in parts if isinstance(part, Host)]
    if not hosts:
        return joined
    return dataclasses.replace(hosts[0], fun=joined, batched=False)


def _at_one_point(part: Function, x: AnyArray, args: Any) -> Any:
    if isinstance(part, Host) and part.batched:
        return part(jax.tree.map(lambda leaf: leaf[None], x), *args)
    return part(x, *args)
