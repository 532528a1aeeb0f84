"""Gradients and Hessians by central differences, at several points at once."""

import functools
import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxswarm.core.derivatives.kinds import Quadratic
from jaxswarm.numerics.arrays import AnyArray, namespace, repeat_while
from jaxswarm.problem.problem import Problem

_SECOND = 0.05  # that a step of the differences should show; it is then a fifth of an error
_ROUNDS, _MOST_MISMATCH = 6, 0.15
_CLEAR, _MOST_SECOND = 2000, 1  # a second difference should be so many times the noise, if it can
_DISTINCT = 8  # times the share of that noise; a gentler curvature is not known


class Stencil(NamedTuple):
    """Its probes are the point; a centre, which is the point unless a bound is near; a step from
    there to each side along each variable; and if it `has_pairs`, along each pair of variables.
    """

    axes: np.ndarray
    has_pairs: bool

    @property
    def directions(self) -> np.ndarray:
        single = np.eye(len(self.axes), dtype=np.float32)[self.axes]
        pairs = [a + b for a, b in itertools.combinations(single, 2)] * self.has_pairs
        return np.array([*single, *pairs], np.float32).reshape(-1, len(self.axes))

    @property
    def size(self) -> int:
        return 2 + 2 * len(self.directions)

    def probes(self, x: AnyArray, steps: AnyArray, bounds: Any) -> Any:
        """`(points, size, dim)`, for rows `x`."""
        xp = namespace((x, steps, bounds))
        centre = xp.clip(x, (bounds[0] + steps)[None], (bounds[1] - steps)[None])[:, None]
        offsets = (self.directions * steps[None])[None]
        return xp.concatenate([x[:, None], centre, centre + offsets, centre - offsets], axis=1)

    def jacobian(self, probes: AnyArray, outputs: AnyArray) -> Any:
        """`(points, dim, outputs)`."""
        xp, count, directions = (
            namespace((probes, outputs)),
            int(self.axes.sum()),
            len(self.directions),
        )
        changes = outputs[:, 2 : 2 + count] - outputs[:, 2 + directions : 2 + directions + count]
        changes = changes / (2 * self._steps(probes))[..., None]
        rows = np.maximum(np.cumsum(self.axes) - 1, 0)
        return xp.where(self.axes[None, :, None], changes[:, rows], 0)

    def of_values(self, probes: AnyArray, values: AnyArray) -> Quadratic:
        xp, directions, steps = (
            namespace((probes, values)),
            len(self.directions),
            self._steps(probes),
        )
        second = values[:, 2 : 2 + directions] + values[:, 2 + directions :] - 2 * values[:, 1:2]
        count, rows = steps.shape[1], np.maximum(np.cumsum(self.axes) - 1, 0)
        places = np.diag(np.arange(count))
        places[np.triu_indices(count, 1)] = np.arange(count, directions)
        places = np.maximum(places, places.T)
        own = second[:, :count]
        mixed = (second[:, places] - own[:, :, None] - own[:, None]) / 2
        hessian = xp.where(np.eye(count, dtype=bool)[None], own[:, None], mixed)
        hessian = (hessian / steps[:, :, None] / steps[:, None])[:, rows][:, :, rows]
        hessian = xp.where(np.outer(self.axes, self.axes)[None], hessian, 0)
        shift = xp.sum(hessian * (probes[:, 0] - probes[:, 1])[:, None], axis=-1)
        return Quadratic(self.jacobian(probes, values[..., None])[..., 0] + shift, hessian)

    def _steps(self, probes: AnyArray) -> Any:
        """As rounding has left them; 1 for a variable that is pinned."""
        xp, rows = namespace(probes), 2 + np.arange(self.axes.sum())
        columns = np.flatnonzero(self.axes)
        steps = (probes[:, rows, columns] - probes[:, rows + len(self.directions), columns]) / 2
        return xp.where(steps > 0, steps, 1)


def searched_hessian(
    problem: Problem,
    evaluate: Callable[..., Any],
    x: Any,
    terms: Any,
    spent: Any,
    allowance: int,
    may_be_noisy: bool,
) -> tuple[Quadratic, AnyArray, Any]:
    """Each step is sized by its parameter's own error, as in MINUIT. A Hessian that changes
    when the steps are doubled is not known. Noisy values get longer steps. It also returns
    the steps, and the calls with those that were `spent` before.
    """
    xp, encoding = namespace((problem, x, terms)), problem.encoding
    stencil, bounds = Stencil(encoding.layout.continuous, True), (encoding.lower, encoding.upper)
    is_single = stencil.directions.sum(axis=1) == 1
    along_axes = np.concatenate([[False, True], is_single, is_single])
    longest = (bounds[1] - bounds[0]) / 4 * encoding.layout.continuous
    wanted = xp.clip(2000 * np.finfo(x.dtype).eps * xp.sum(xp.abs(terms)), _SECOND, 1)

    def model(steps: AnyArray, where: AnyArray, calls: AnyArray) -> tuple[Quadratic, Any]:
        probes = stencil.probes(x[None], steps, bounds).astype(x.dtype)
        points, _, paid = evaluate(probes[0], allowance - calls, where)
        found = stencil.of_values(probes, points.value[None])
        return Quadratic(found.gradient[0], found.hessian[0]), calls + paid

    def resized(carry: tuple[Any, Any, Any]) -> tuple[AnyArray, Any, Any]:
        steps, _, calls = carry
        found, calls = model(steps, along_axes, calls)
        second = xp.abs(xp.diagonal(found.hessian)) * steps**2
        factor = xp.where(xp.isfinite(second), xp.clip((wanted / second) ** 0.5, 3e-3, 300), 0.03)
        new = xp.minimum(steps * factor, longest).astype(x.dtype)
        return new, xp.all((new <= 2 * steps) & (2 * new >= steps)), calls

    size = xp.where(x != 0, xp.abs(x), xp.minimum(longest, 1))
    first = xp.minimum(1e-2 * size, longest).astype(x.dtype), xp.asarray(False), xp.asarray(spent)
    spare = allowance - 2 * along_axes.sum() - stencil.size
    carry = repeat_while(lambda old: ~old[1] & (old[2] < spare), resized, first, _ROUNDS, _ROUNDS)
    steps, everywhere, is_distinct = carry[0], np.arange(stencil.size) > 0, True
    whole, calls = model(steps, everywhere, carry[2])
    if may_be_noisy:  # what a far shorter step shows beyond the curvature is noise
        has_spare = calls + 2 * along_axes.sum() <= allowance
        short, calls = model(steps / 10, along_axes & has_spare, calls)
        extra = xp.abs(xp.diagonal(short.hessian - whole.hessian)) * (steps / 10) ** 2
        noise = xp.max(xp.where(has_spare & xp.isfinite(extra), extra, 0))
        needed = xp.clip(_CLEAR * noise, wanted, _MOST_SECOND)
        is_rough = needed > 2 * wanted
        longer = xp.minimum(steps * (needed / wanted) ** 0.5, longest).astype(x.dtype)
        again, calls = model(longer, everywhere & is_rough, calls)
        steps, whole = jax.tree.map(
            functools.partial(xp.where, is_rough), (longer, again), (steps, whole)
        )
        is_distinct = ~is_rough | (_least_curvature(whole.hessian) > _DISTINCT * noise / needed)
    doubled, calls = model(2 * steps, along_axes, calls)
    one, other = xp.diagonal(whole.hessian), xp.diagonal(doubled.hessian)
    known = is_distinct & (xp.abs(one - other) <= _MOST_MISMATCH * xp.abs(one))
    return Quadratic(whole.gradient, xp.where(xp.diag(~known), np.nan, whole.hessian)), steps, calls


def _least_curvature(hessian: AnyArray) -> Any:
    """Along any direction, in units of the parameters' own."""
    xp = namespace(hessian)
    own = xp.diagonal(hessian)
    unit = xp.where(own > 0, own, np.inf) ** -0.5
    scaled = xp.nan_to_num(hessian * unit[:, None] * unit[None]) + xp.diag(unit == 0)
    return xp.linalg.eigvalsh(scaled)[0]
