"""Finding NaN in the data, which would leave a fit without a single finite value."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.traced.code import TracedFunction

_POINTS = 32  # it ends at the first that shows each residual to be finite somewhere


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
        position: Any = draws.uniform(encoding.lower, encoding.upper).astype(problem.dtype)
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
            f"{cause}; leave those samples out, or mask their residuals with where()"
        )


def _numbers(leaf: Any) -> np.ndarray:
    numeric = not is_traced(leaf) and np.issubdtype(getattr(leaf, "dtype", type(leaf)), np.inexact)
    return np.asarray(leaf if numeric else 0.0)


def _has_nan(leaf: Any) -> bool:
    return not np.isfinite(_numbers(leaf)).all()


def _first_gap(leaves: list[Any]) -> str | None:
    for path, leaf in leaves:
        if _has_nan(leaf):
            place = np.argwhere(~np.isfinite(_numbers(leaf)))[0].tolist()
            return f"{jax.tree_util.keystr(path)}{place or ''}"
    return None
