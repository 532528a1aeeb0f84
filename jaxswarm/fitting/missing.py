"""Samples that are missing: masking them, and finding a NaN that would spoil every value."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.host.host import Host
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.traced.code import TracedFunction

_POINTS = 32  # it ends at the first that shows each residual to be finite somewhere


def masked(residuals: Any, where: Any) -> Any:
    """The function with 0 for each residual that `where` leaves out."""
    masks, form = jax.tree.flatten(where, is_leaf=_is_list_of_flags)
    masks = [mask if is_traced(mask) else np.asarray(mask) for mask in masks]
    for mask in (mask for mask in masks if mask.dtype != bool):
        raise TypeError(f"where must hold True and False, not {mask.dtype}")
    if not is_traced(masks) and not any(mask.any() for mask in masks):
        raise ValueError("where is False for every sample, which leaves nothing to fit")
    if not isinstance(residuals, Host):
        return _zeroing(residuals, masks, form, True, False) if callable(residuals) else residuals
    if is_traced(masks):
        raise TypeError("a host function needs a where that is not traced")
    zeroing = _zeroing(residuals.fun, masks, form, False, residuals.batched)
    return dataclasses.replace(residuals, fun=zeroing)


def _is_list_of_flags(node: Any) -> bool:
    return type(node) in (list, tuple) and all(isinstance(n, bool | np.bool_) for n in node)


def _zeroing(fun: Any, masks: list[Any], form: Any, in_jax: bool, batched: bool) -> Any:
    """Being local, it is sent to a worker by value."""

    def zeroed(*inputs: Any) -> Any:
        xp: Any = jax.numpy if in_jax else np
        returned = fun(*inputs)
        try:
            parts = [xp.asarray(part) for part in form.flatten_up_to(returned)]
        except (TypeError, ValueError) as error:
            raise ValueError(f"where does not have the form of the residuals: {error}") from None
        for mask, part in zip(masks, parts, strict=True):
            if mask.shape not in ((), part.shape[batched:]):
                shapes = f"{mask.shape}, and the residuals have {part.shape[batched:]}"
                raise ValueError(f"where has the shape {shapes}")
        return form.unflatten([xp.where(*pair, 0) for pair in zip(masks, parts, strict=True)])

    return zeroed


def refuse_gaps(problem: Problem, args: Any, residuals_at: Callable[[Any], Any]) -> None:
    """Raise if data that are not finite reach the residuals. The caller may have masked them."""
    function = problem.objective
    given = _first_gap(jax.tree.leaves_with_path(args if type(args) is tuple else (args,)))
    closed_over = isinstance(function, TracedFunction) and any(map(_has_nan, function.numbers))
    if given or closed_over:
        refuse_lasting(problem, residuals_at, f"args{given}" if given else "what it reads")
    elif any(c.kept and np.isnan(c.kept[1][1:]).any() for c in problem.host_calls):
        refuse_lasting(problem, residuals_at)


def refuse_lasting(problem: Problem, residuals_at: Any, source: str | None = None) -> None:
    """Without a known `source`, the other residuals must have been fine."""
    encoding, lasting, others, seen = problem.encoding, True, False, False
    draws = np.random.default_rng(0)
    for _ in range(_POINTS):
        position: Any = draws.uniform(*encoding.region).astype(problem.dtype)
        if (found := residuals_at(np.asarray(encoding.values(position), problem.dtype))) is None:
            continue
        bad, seen = ~np.isfinite(found), True
        lasting, others = lasting & bad, others or not bad.all()
        if not np.any(lasting):
            return
    if (source and seen) or others:
        places = np.flatnonzero(lasting)
        where = problem.objective.arrangement.name(places[0])
        more = f", and so are {len(places) - 1} more" * (len(places) > 1)
        cause = f"There is a NaN or an infinity in {source or 'the data or the model'}"
        raise ValueError(
            f"residuals{where} is NaN or infinite at every point that was tried{more}. "
            f"{cause}; leave those samples out, or pass where= with False for them"
        )


def _numbers(leaf: ArrayLike) -> np.ndarray:
    numeric = not is_traced(leaf) and np.issubdtype(getattr(leaf, "dtype", type(leaf)), np.inexact)
    return np.asarray(leaf if numeric else 0.0)


def _has_nan(leaf: ArrayLike) -> bool:
    return not np.isfinite(_numbers(leaf)).all()


def _first_gap(leaves: list[Any]) -> str | None:
    for path, leaf in leaves:
        if _has_nan(leaf):
            place = np.argwhere(~np.isfinite(_numbers(leaf)))[0].tolist()
            return f"{jax.tree_util.keystr(path)}{place or ''}"
    return None
