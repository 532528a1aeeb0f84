"""What `fit` returns, and how it is printed."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.core.status import Status
from jaxswarm.engine.result import Result, for_caller
from jaxswarm.fitting.uncertainty.diagnostics import Diagnostic
from jaxswarm.numerics.arrays import namespace
from jaxswarm.numerics.geometry import lengths, matmul

_STRONG, _MOST_SHOWN, _MOST_OTHERS = 0.8, 5, 3
_RIDGE = 0.99  # a correlation
_CANCELS = 1e-3  # a sum that is this share of its terms is 0
_DISTINCT = 4  # standard errors, beyond which a minimum is another one


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class Fit(Result):
    """What `fit` returns: a `Result` with the parameters' uncertainty.

    Its printout lists other minima that "fit as well", which are those that are higher by less than
    χ²'s 95th percentile allows.

    Attributes:
        x_error: the standard errors, in the form of `x` and in your units, also on a log scale. One
            that the data do not determine is inf, as are all with no more residuals than
            parameters, unless these are `absolute`. A pinned parameter or a whole number has 0.
        covariance: its rows follow the flattened `x`.
        residuals: in the form that the function returns.
        degrees_of_freedom: the samples, less the parameters that they determine.
        x_low: with `interval=`, the lower ends, in the form of `x`. An end that the data do not
            give is the parameter's bound.
        x_high: the upper ends, likewise.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> mean = js.fit(lambda p: p[0] - jnp.array([1.0, 2, 3]), [(-9, 9)], method="lm", x0=[0])
        >>> print("%.2f ± %.2f" % mean.derive(lambda p: 2 * p[0]))
        4.00 ± 1.15
    """

    x_error: Any
    covariance: Array
    residuals: Any
    #: The samples, less the parameters that they determine.
    degrees_of_freedom: Array
    x_low: Any = None
    x_high: Any = None
    _samples: Array
    _roots: Array  # their products are the covariance, as far as the data determine it
    _unseen: Array  # the directions in which they do not
    _profiles: Any = None  # places and rises, as in `Profiles`, and the level of the ends
    _has_moved: Any = False  # to a minimum that a profile found
    _interval: float | None = field(default=None, metadata={"static": True})
    _absolute: bool = field(metadata={"static": True})
    _slack: Array  # a value that is higher by less fits about as well
    _diagnostics: Any = 0
    _loss: str = field(metadata={"static": True})

    @property
    def message(self) -> str:
        """The status in words, with any reason for doubt. Not available under `jit` or `vmap`."""
        plain = "a profile led to this better minimum" if self._has_moved else super().message
        if not self._diagnostics:
            return plain
        doubts = f"doubtful: {Diagnostic(int(self._diagnostics)).message}"
        return doubts if self.status == Status.DOUBTFUL else f"{plain}; {doubts}"

    @property
    def aic(self) -> Array:
        """Akaike's criterion. Of two models for the same data, it prefers the lower."""
        return self._deviance + 2 * self._parameters

    @property
    def bic(self) -> Array:
        """The Bayesian criterion, which asks more of a further parameter than `aic` does."""
        return self._deviance + namespace(self).log(self._samples) * self._parameters

    @property
    def _parameters(self) -> Any:
        varies = self._encoding.least < self._encoding.most
        return varies.sum(axis=-1).astype(self._samples.dtype)

    @property
    def _deviance(self) -> Any:
        """-2 ln L, apart from what depends on the data alone."""
        if self._absolute:
            return self.fun * (2 if self._loss == "likelihood" else 1)
        return self._samples * namespace(self).log(self.fun / self._samples)

    def derive(self, fun: Callable[[Any], Any]) -> tuple[Any, Any]:
        """A function of the parameters, with its standard error from the covariance.

        Args:
            fun: a function of `x`, in JAX.

        Returns:
            Its value and its error, each in the form that it returns. The error is inf only if the
            value changes in a direction that the data do not determine.
        """
        layout, is_double = self._encoding.layout, self._roots.dtype == np.float64

        def one(x: Array, roots: Array, unseen: Array) -> tuple[Any, Any]:
            def flat(x: Array) -> tuple[Any, Any]:
                found = jax.tree.map(lambda leaf: 1.0 * jnp.asarray(leaf), fun(layout.unflatten(x)))
                return found, found

            jacobian, value = jax.jacfwd(flat, has_aux=True)(x)
            return value, jax.tree.map(lambda rows: _error_of(rows, roots, unseen), jacobian)

        for _ in np.shape(self.fun):  # fits from `vmap`
            one = jax.vmap(one)
        with jax.enable_x64(is_double or jax.enable_x64.value):
            found = one(*map(jnp.asarray, (layout.flatten(self.x), self._roots, self._unseen)))
        return for_caller(found) if is_double else found

    def _fields(self) -> dict[str, Any]:
        names = ("x_error", "x_low", "x_high", "covariance", "degrees_of_freedom", "aic", "bic")
        return super()._fields() | {name: getattr(self, name) for name in names}

    def _summary(self) -> list[tuple[str, str]]:
        layout, rest = self._encoding.layout, dict(super()._summary())
        x, errors = (np.asarray(layout.flatten(v), float) for v in (self.x, self.x_error))
        rows = [
            (layout.name(i), self._parameter(i, float(x[i]), float(errors[i])))
            for i in range(len(x))
        ]
        if self._interval is not None:
            ends = (np.asarray(layout.flatten(end), float) for end in (self.x_low, self.x_high))
            rows = [
                (name, text + self._range(i, x[i], *both))
                for i, ((name, text), *both) in enumerate(zip(rows, *ends, strict=True))
            ]
        kind = {"linear": "sum of squares", "likelihood": "-log likelihood"}.get(self._loss)
        left = float(self.degrees_of_freedom)
        freedom = "" if math.isnan(left) else f", with {left:.0f} degrees of freedom"
        if left == 0 and not self._absolute:
            freedom = "; too few residuals are left over to estimate errors"
        rows.append((kind or f"{self._loss} loss", rest.pop("fun") + freedom))
        for name, lines in (
            ("correlation", self._correlations(errors)),
            ("fits as well", self._others(x, errors)),
        ):
            rows += [(name * (place == 0), line) for place, line in enumerate(lines)]
        return rows + [(name, text) for name, text in rest.items() if name != "x"]

    def _parameter(self, index: int, value: float, error: float) -> str:
        least, most = (float(bound[index]) for bound in (self._encoding.least, self._encoding.most))
        if least == most or not self._encoding.layout.continuous[index]:
            return f"{value:.9g} ({'pinned' if least == most else 'a whole number'})"
        width, eps = most - least, np.finfo(self._encoding.lower.dtype).eps
        near = 1e-3 * min(error, width) if math.isfinite(error) else 1e-12 * min(width, 1)
        away, side = min((value - least, "lower"), (most - value, "upper"))
        at_bound = away <= max(near, 8 * eps * abs(value))
        at_bound &= not self._encoding.layout.periodic[index]
        text = _with_error(value, error) if math.isfinite(error) else f"{value:.6g}"
        notes = ["not determined by the data"] * (error == math.inf)
        notes += [f"at its {side} bound"] * int(at_bound)
        return text + f" ({'; '.join(notes)})" * bool(notes)

    def _range(self, index: int, value: float, low: float, high: float) -> str:
        least, most = (float(bound[index]) for bound in (self._encoding.least, self._encoding.most))
        if least == most or not self._encoding.layout.continuous[index]:
            return ""
        is_periodic, eps = self._encoding.layout.periodic[index], np.finfo(np.float32).eps
        if is_periodic and high - low >= (most - least) * (1 - 4 * eps):
            return "; anywhere in its period"
        nearer = min((d for d in (value - low, high - value) if 0 < d < math.inf), default=1)

        def spelt(end: float, bound: float) -> str:
            digits = (
                3 + max(math.ceil(math.log10(abs(end) / nearer)), 0)
                if 0 < abs(end) < math.inf
                else 3
            )
            is_bound = math.isfinite(bound) and abs(end - bound) <= eps * min(abs(bound), nearer)
            return f"{end:.{min(digits, 15)}g}" + " (its bound)" * int(is_bound and not is_periodic)

        return f"; {100 * (self._interval or 0):g}% from {spelt(low, least)} to {spelt(high, most)}"

    def _correlations(self, errors: np.ndarray) -> list[str]:
        (known,) = np.nonzero(np.isfinite(errors) & (errors > 0))
        covariance, name = np.asarray(self.covariance, float), self._encoding.layout.name
        pairs = [
            (covariance[i, j] / errors[i] / errors[j], i, j)
            for i, j in itertools.combinations(known.tolist(), 2)
        ]
        strong = sorted((p for p in pairs if abs(p[0]) >= _STRONG), key=lambda p: -abs(p[0]))
        lines = [f"{r:+.3f} between {name(i)} and {name(j)}" for r, i, j in strong[:_MOST_SHOWN]]
        return lines + [f"and {len(strong) - _MOST_SHOWN} more"] * (len(strong) > _MOST_SHOWN)

    def _others(self, x: np.ndarray, errors: np.ndarray) -> list[str]:
        """The other minima that the errors, which see only one, say nothing of."""
        places, values = self._found()
        reach = _DISTINCT * errors + np.where(errors > 0, 1e-2 * np.abs(x), 0)
        reach += (
            1e-4
            * np.nan_to_num(np.asarray(self._encoding.most - self._encoding.least), posinf=1)
            * (errors > 0)
        )
        with np.errstate(all="ignore"):
            ties = np.abs(np.asarray(self.covariance, float) / np.outer(errors, errors))
        # A curved ridge leads far beyond the errors of the parameters that make it.
        on_ridge = (np.sum(ties > _RIDGE, axis=1) > 1) & (errors > np.abs(x) / 2)
        reach, apart = (
            np.where(on_ridge, np.inf, reach),
            jax.device_get(self._encoding).of_values().apart,
        )
        kept, relabelled = [x], 0
        lines: list[str] = []
        for place, value in zip(places, values, strict=True):
            if value > self.fun + self._slack or not all(
                np.any(apart(place, k) > reach) for k in kept
            ):
                continue
            if any(_is_reordered(place, k, reach) for k in kept) and lines:
                relabelled += 1
            else:
                lines.append(
                    f"{self._spelt(self._encoding.layout.unflatten(place))}, with {value:.6g}"
                )
            kept.append(place)
        more = ["and more; see minimizers()"] * (len(lines) > _MOST_OTHERS)
        again = [f"and {relabelled} with the same numbers in another order"] * (relabelled > 0)
        return lines[:_MOST_OTHERS] + more + again


def _is_reordered(one: np.ndarray, other: np.ndarray, reach: np.ndarray) -> bool:
    """As when two peaks of a model swap places."""
    slack = np.max(reach, where=np.isfinite(reach), initial=0)
    close = np.minimum(slack, 0.01 * np.abs(np.sort(one)) + np.min(reach))
    return bool(np.all(np.abs(np.sort(one) - np.sort(other)) <= close))


def _error_of(jacobian: Array, roots: Array, unseen: Array) -> Array:
    """`jacobian` has the parameters on its last axis."""
    moved, most = matmul(jacobian, unseen.T), matmul(jnp.abs(jacobian), jnp.abs(unseen.T))
    is_lost = jnp.any(jnp.abs(moved) > _CANCELS * most, axis=-1)
    return jnp.where(is_lost, jnp.inf, lengths(matmul(jacobian, roots.T)))


def _with_error(value: float, error: float) -> str:
    """The error to two digits, and the value to the same place."""
    if error == 0 or abs(value) > 1e12 * error:
        return f"{value:.9g} ± {error:.2g}"
    if 0 < abs(value) < error / 20:  # it would be rounded away
        return f"{value:.3g} ± {error:.2g}"
    place = math.floor(math.log10(error)) - 1
    power = math.floor(math.log10(max(abs(value), error)))
    if -4 < power < 6:
        digits = max(-place, 0)
        return f"{round(value, -place):.{digits}f} ± {round(error, -place):.{digits}f}"
    digits, unit = power - place, 10.0**power
    return f"({value / unit:.{digits}f} ± {error / unit:.{digits}f})e{power}"
