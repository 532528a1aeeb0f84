"""A tolerance that suits the units of an equality, and noticing one that does not."""

import contextlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.inputs.notices import warn
from jaxswarm.numerics.arrays import AnyArray, ceil_divide, is_traced, namespace
from jaxswarm.problem.encoding import Encoding
from jaxswarm.problem.host.function import HostFunction
from jaxswarm.problem.traced.code import TracedFunction

EQUALITY_TOLERANCE = 1e-4
_OF_THE_CONSTANT, _OF_THE_RANGE, _ROUNDINGS = 5e-3, 1e-3, 16
_MOVE = 0.02  # of each variable's size
_NEIGHBOURHOOD = 0.2
_MOST_VARIABLES, _MOST_ANSWERS = 1000, 8


@jax.jit
def values_at(encoding: Encoding, function: TracedFunction, x: Array, *noise: Array) -> Array:
    return jax.vmap(function)(encoding.values(x), *noise)


def scaled_tolerance(equality: Any, encoding: Encoding, known: Any) -> Any:
    """The shares of the usual tolerance for traced equalities; one on the host keeps its own
    tolerances, which may be `known` already.

    An equality such as `volume - 5e-5` shows its right-hand side at the point nearest to 0, and
    its range at any other. Neither may be swamped by the tolerance, unless rounding would be.
    """
    if not encoding.layout.continuous.any() or equality.has_effects:
        return None
    if isinstance(equality, TracedFunction):
        return _traced_shares(equality, encoding.of_values())
    if known is not None:
        equality.call.slack = np.asarray(known)
    elif not is_traced((equality, encoding)):
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # a real fault comes again
            outputs = equality.call.outputs_at(_probes(jax.device_get(encoding)))
            equality.call.slack = EQUALITY_TOLERANCE * _shares(outputs)
    return None


@jax.jit
def _traced_shares(equality: TracedFunction, encoding: Encoding) -> Array:
    equality, encoding = lax.stop_gradient((equality, encoding))
    return _shares(jax.vmap(equality)(_probes(encoding)))


def _probes(encoding: Encoding) -> Any:
    xp, layout, least, most = namespace(encoding), encoding.layout, encoding.least, encoding.most
    nearest = xp.clip(0, least, most)
    lower, upper = (
        xp.where(xp.isfinite(most - least), end, nearest + side)
        for end, side in ((least, -1), (most, 1))
    )
    shares = (np.sqrt(np.arange(2, 2 + 2 * layout.dim) + 0.3).reshape(2, -1) * 97 % 1).astype(
        least.dtype
    )
    others = xp.clip(lower[None] + shares * (upper - lower)[None], least[None], most[None])
    points = xp.concatenate([nearest[None], others])
    return xp.where(layout.integer[None], xp.round(points), points)


def _shares(outputs: AnyArray) -> Any:
    xp = namespace(outputs)
    sizes = xp.where(xp.isfinite(outputs), xp.abs(outputs), 0)
    constant, typical = sizes[0], xp.max(sizes, axis=0)
    rounding = _ROUNDINGS * jnp.finfo(outputs.dtype).eps * typical
    wanted = xp.where(constant > rounding, _OF_THE_CONSTANT * constant, np.inf)
    wanted = xp.minimum(wanted, xp.where(typical > 0, _OF_THE_RANGE * typical, np.inf))
    return xp.minimum(xp.maximum(wanted, rounding) / EQUALITY_TOLERANCE, 1)


def warn_if_swamped(problem: Any, answers: np.ndarray) -> None:
    """If a flat answer misses an equality by more than a small move could mend."""
    some = answers[:: ceil_divide(len(answers), _MOST_ANSWERS)]
    if missed := max(_swamped(problem, x) for x in some):
        warn(
            f"the answer misses an equality by {missed:.3g}. That is within equality_tolerance="
            f"{float(problem.equality_tolerance):g}, but large for this constraint, so x may be "
            "far from meeting it. Pass a smaller equality_tolerance, or rescale the constraint."
        )


def _swamped(problem: Any, x: np.ndarray) -> float:
    equality, encoding = problem.equality, problem.encoding
    if equality is None or not encoding.layout.continuous.any() or problem.dim > _MOST_VARIABLES:
        return 0
    widths = np.nan_to_num(np.asarray(encoding.most) - np.asarray(encoding.least), posinf=1)
    sizes = np.maximum(np.abs(x), 1e-2 * widths) + np.finfo(float).tiny
    if isinstance(equality, HostFunction):  # it may be expensive, so its earlier calls must do
        if equality.call is None or not equality.call.recent:
            return 0
        points, outputs = map(np.array, zip(*equality.call.recent, strict=True))
    elif equality.has_effects:
        return 0
    else:
        moves = np.diag(_MOVE * sizes)
        points = np.clip([x, *(x + moves), *(x - moves)], encoding.least, encoding.most)
        outputs = np.asarray(values_at(encoding, equality, encoding.encode(points)), float)
    distances = np.max(np.abs(points - x) / sizes, axis=1)
    here = np.argmin(distances)
    steps = np.max(np.abs(points - points[here]) / sizes, axis=1)
    near = (steps > 0) & (steps < _NEIGHBOURHOOD) & np.isfinite(outputs).all(axis=1)
    if distances[here] > 2 * _MOVE or not near.any():
        return 0
    slopes = np.max(np.abs(outputs[near] - outputs[here]) / steps[near, None], axis=0)
    missed, tolerance = np.abs(outputs[here]), float(problem.equality_tolerance)
    # A miss that is a tiny part of the tolerance has not been let in by it.
    return missed[(missed > _MOVE * slopes) & (missed > 1e-6 * tolerance)].max(initial=0)
