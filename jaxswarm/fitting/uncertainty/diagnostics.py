"""Signs that a fit's values or errors are wrong, though its searches agree."""

import enum
import math
from typing import Any

import numpy as np
from jax.typing import DTypeLike

from jaxswarm.fitting.residuals import Residuals
from jaxswarm.fitting.uncertainty.covariance import Errors, Linearized
from jaxswarm.numerics.arrays import AnyArray, namespace
from jaxswarm.numerics.geometry import lengths, matmul
from jaxswarm.problem.data import USE_X64
from jaxswarm.problem.problem import Problem

_AMPLIFIED = 100  # times the usual rounding, beyond which a model's terms cancel
_ROUGH, _INEXACT = 0.08, 1e-5  # shares of the noise, and of a derivative


class Diagnostic(enum.Flag):
    BROADCAST = enum.auto()
    SINGLE_PRECISION = enum.auto()
    CONDITIONING = enum.auto()
    NO_EFFECT = enum.auto()
    LOSS_SCALE = enum.auto()
    DERIVATIVES = enum.auto()
    PROFILE = enum.auto()
    SHORT = enum.auto()
    DIGITS = enum.auto()

    @property
    def message(self) -> str:
        return ". ".join(_MESSAGES[doubt] for doubt in self)


_MESSAGES = {
    Diagnostic.BROADCAST: (
        "the residuals are a square table that compares every sample with every point of the "
        "model. Give the data and the model one shape, as by y.ravel()"
    ),
    Diagnostic.SINGLE_PRECISION: (
        "single precision is too coarse for this fit, so its values or errors may be wrong. "
        f"{USE_X64}, or centre and rescale the data and the parameters"
    ),
    Diagnostic.CONDITIONING: (
        "large terms of the model cancel, which may have stopped the search short of the minimum."
        " Narrow the bounds, or centre and rescale the inputs, as by t - t.mean()"
    ),
    Diagnostic.NO_EFFECT: (
        "a parameter has no effect of its own at the answer, so a better fit may be hidden. "
        "Narrow its bounds, give it a log scale, or pin it if the model does not use it"
    ),
    Diagnostic.LOSS_SCALE: (
        "most residuals are far above loss_scale, so the errors are unreliable. Set loss_scale to"
        " about the size of the noise"
    ),
    Diagnostic.DERIVATIVES: (
        "some derivatives at the answer could not be measured, so errors are missing. Return more"
        " digits from the function, make it smooth and finite there, or allow more evaluations"
    ),
    Diagnostic.PROFILE: (
        "a profile could not be followed to its end, which is therefore NaN. Narrow the bounds, "
        "pin a parameter that the others make up for, or allow more evaluations"
    ),
    Diagnostic.SHORT: (
        "the search stopped where the fit still seems to improve. Use the default method, start "
        "nearer, or make the function smooth and return more digits from it"
    ),
    Diagnostic.DIGITS: (
        "the function's outputs are nearly as coarse as the data's noise, so the intervals may be"
        " too short. Return more digits from it"
    ),
}


def diagnose(
    problem: Problem,
    x: AnyArray,
    at: Linearized,
    found: Errors,
    loss: Residuals,
    claims_minimum: AnyArray,
    is_alone: bool,
) -> Any:
    """The value of a `Diagnostic`, as an array. A search `is_alone` if no other has to agree with
    it.
    """
    xp, limits = namespace((problem, x, at, found)), np.finfo(problem.dtype)
    size, rounded = lengths(at.residuals), rounding(x, at, problem.dtype)
    cancels = is_amplified(x, at)
    remaining = claims_minimum * _remaining(problem, x, at, found, loss)
    short = (remaining > found.noise / 3) & (remaining > 4 * rounded)
    signs = {
        Diagnostic.DERIVATIVES: found.is_unsure,
        Diagnostic.BROADCAST: _is_broadcast(problem, at),
    }
    # Far out on a model's tail all parameters do one and the same thing.
    has_collapsed = 2 * (xp.sum(at.samples) - found.freedom) < xp.sum(found.errors == np.inf)
    # A host search is too short to tell such a tail from parameters that are redundant everywhere.
    may_be_tail = has_collapsed | problem.is_expensive
    signs[Diagnostic.NO_EFFECT] = found.has_idle | (found.is_degenerate & may_be_tail)
    if limits.bits < 64:
        underflows = (size < (len(at.residuals) * limits.tiny) ** 0.5 * 30) & (size > 10 * rounded)
        blurred = is_blurred(x, at, found.noise) | (cancels & (3 * remaining > found.noise))
        signs[Diagnostic.SINGLE_PRECISION] = short | underflows | blurred | found.is_degenerate
    else:  # where searches agree and nothing cancels, a gradient that remains is likely a kink's
        signs[Diagnostic.CONDITIONING] = cancels & (short | found.is_degenerate)
        signs[Diagnostic.SHORT] = short & ~cancels & is_alone
    if loss.name != "linear":
        outlying = xp.sum(xp.abs(at.residuals) > 2 * loss.scale)
        signs[Diagnostic.LOSS_SCALE] = 2 * outlying > xp.sum(at.samples)
    return sum(doubt.value * xp.asarray(sign, np.int32) for doubt, sign in signs.items())


def lacks_curvatures(at: Linearized, free: AnyArray, dtype: DTypeLike) -> AnyArray:
    """Whether single precision loses the square of a derivative, by which the profiles steer."""
    sizes, limits = lengths(at.jacobian), np.finfo(dtype)
    is_lost = (
        free & (sizes > 0) & ((sizes < 30 * limits.tiny**0.5) | (sizes > limits.max**0.5 / 30))
    )
    return namespace(at).any(is_lost) & (limits.bits < 64)


def is_too_coarse_to_profile(at: Linearized, free: AnyArray, noise: AnyArray) -> Any:
    """Whether most differences are off by so much of the noise that ends get stuck."""
    if at.errors is None:
        return np.False_
    xp, misses = namespace((at, free)), lengths(at.errors)
    is_inexact = misses > _INEXACT * lengths(at.jacobian)  # or a perfect fit would be doubted
    return 2 * xp.sum(free & is_inexact & (misses * at.steps > _ROUGH * noise)) > xp.sum(free)


def rounding(x: AnyArray, at: Linearized, dtype: DTypeLike) -> Any:
    """How far the residuals move when each parameter is rounded."""
    xp = namespace((x, at))
    return lengths(np.finfo(dtype).eps * xp.sum(xp.abs(_terms(x, at)), axis=0))


def is_amplified(x: AnyArray, at: Linearized) -> AnyArray:
    """Whether rounding blurs this model more than it does any, as where large terms cancel or a
    narrow feature lies far from 0.
    """
    xp, terms = namespace((x, at)), _terms(x, at)
    sizes = xp.sort(lengths(terms) * matters(x, at))
    second = sizes[max(len(x) - 2, 0)]  # the largest may be a narrow feature's place
    signal = xp.minimum(xp.where(second > 0, second, sizes[-1]), lengths(xp.sum(terms, axis=0)))
    return (signal > 0) & (lengths(xp.sum(xp.abs(terms), axis=0)) > _AMPLIFIED * signal)


def is_blurred(x: AnyArray, at: Linearized, noise: AnyArray) -> AnyArray:
    """Whether rounding to single precision can move the answer by an error. That counts for
    nothing where the noise is itself the rounding of an ordinary model, as a likelihood's never is.
    """
    rounded = rounding(x, at, np.float32)
    is_real = (at.terms is not None) | (2 * lengths(at.residuals) > rounded)
    return (rounded > noise) & (is_amplified(x, at) | is_real)


def matters(x: AnyArray, at: Linearized) -> AnyArray:
    """Which parameters differ from 0 by more than noise or rounding."""
    sizes, noise = lengths(_terms(x, at)), lengths(at.residuals) / len(at.residuals) ** 0.5
    return sizes > 5 * noise + 30 * np.finfo(sizes.dtype).eps * sizes.max()


def _terms(x: AnyArray, at: Linearized) -> AnyArray:
    return namespace((x, at)).nan_to_num(at.jacobian * x[:, None], posinf=0, neginf=0)


def _remaining(
    problem: Problem, x: AnyArray, at: Linearized, found: Errors, loss: Residuals
) -> AnyArray:
    """By how much a Gauss-Newton step would still change the residuals, where the box allows it."""
    xp, encoding = namespace((problem, x, at, found)), problem.encoding
    unit = xp.where(found.noise > 0, found.noise, 1)
    pulls = matmul(xp.nan_to_num(at.jacobian), loss.weights(at.residuals) * at.residuals / unit)
    room = xp.where(pulls < 0, encoding.most - x, x - encoding.least)
    room = xp.where(encoding.layout.periodic, np.inf, room)
    blocked = room * lengths(at.jacobian) < 0.01 * unit + rounding(x, at, problem.dtype)
    # The derivatives of a host's constraint are unknown, and a bound and a constraint share their
    # pull.
    known = ~(xp.any(blocked) & xp.any(at.normals != 0))
    known &= all(function.differentiable for function in problem.functions[1:])
    return unit * lengths(matmul(found.whitening, pulls * ~blocked)) * known


def _is_broadcast(problem: Problem, at: Linearized) -> Any:
    """Whether a square table of residuals is a column of data against a row of the model."""
    xp, arrangement, found = namespace(at), problem.objective.arrangement, np.False_
    start = 0
    for shape, is_complex in arrangement.leaves if arrangement and at.terms is None else ():
        size, sides = math.prod(shape), [side for side in shape if side > 1]
        if len(sides) == 2 and sides[0] == sides[1] > 3:
            table = at.residuals[start : start + size].reshape(sides)
            jacobian = at.jacobian[:, start : start + size].reshape(-1, *sides)
            changes = [
                xp.ravel(jacobian - first) for first in (jacobian[:, :1], jacobian[:, :, :1])
            ]
            repeats = xp.min(lengths(xp.stack(changes))) <= 1e-3 * lengths(xp.ravel(jacobian))
            sizes = xp.linalg.svd(xp.nan_to_num(table), compute_uv=False)
            found = found | (repeats & (sizes[2] < 1e-4 * sizes[1]))
        start += size * (1 + is_complex)
    return found
