"""What `fit` returns, and how it is printed."""

import itertools
import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxswarm.engine.result import Result
from jaxswarm.fitting.doubts import Doubt
from jaxswarm.kit.status import Status

_STRONG, _MOST_SHOWN, _MOST_OTHERS = 0.8, 5, 3
_DISTINCT = 4  # standard errors, beyond which a minimum is another one


@jax.tree_util.register_dataclass
@dataclass(frozen=True, repr=False, kw_only=True)
class Fit(Result):
    """A `Result` with the parameters' standard errors and covariance, and the residuals.

    `x_error` has the form of `x`, and `residuals` the form that the function returns. The rows of
    `covariance` follow the flattened `x`. A parameter that the data do not determine has the error
    inf, and one that is pinned or a whole number has 0.
    """

    x_error: Any
    covariance: Array
    residuals: Any
    _freedom: Array
    _slack: Array  # a value that is higher by less fits about as well
    _doubts: Any = 0
    _loss: str = field(metadata={"static": True})

    @property
    def message(self) -> str:
        """The status in words, with any reason for doubt. Not available under `jit` or `vmap`."""
        if not self._doubts:
            return super().message
        doubts = f"doubtful: {Doubt(int(self._doubts)).message}"
        return doubts if self.status == Status.DOUBTFUL else f"{super().message}; {doubts}"

    def _summary(self) -> list[tuple[str, str]]:
        layout, rest = self._encoding.layout, dict(super()._summary())
        x, errors = (np.asarray(layout.flatten(v), float) for v in (self.x, self.x_error))
        rows = [
            (layout.name(i), self._parameter(i, float(x[i]), float(errors[i])))
            for i in range(len(x))
        ]
        kind = "sum of squares" if self._loss == "linear" else f"{self._loss} loss"
        freedom = f", with {int(self._freedom)} degrees of freedom"
        if int(self._freedom) == 0:
            freedom = "; too few residuals are left over to estimate errors"
        rows.append((kind, rest.pop("fun") + freedom))
        for name, lines in (
            ("correlation", self._correlations(errors)),
            ("fits as well", self._others(x, errors)),
        ):
            rows += [(name * (place == 0), line) for place, line in enumerate(lines)]
        return rows + [(name, text) for name, text in rest.items() if name != "x"]

    def _parameter(self, index: int, value: float, error: float) -> str:
        least, most = (float(limit[index]) for limit in (self._encoding.least, self._encoding.most))
        if least == most or not self._encoding.layout.continuous[index]:
            return f"{value:.9g} ({'pinned' if least == most else 'a whole number'})"
        width, eps = most - least, np.finfo(self._encoding.lower.dtype).eps
        near = 1e-3 * min(error, width) if math.isfinite(error) else 1e-12 * min(width, 1)
        away, side = min((value - least, "lower"), (most - value, "upper"))
        at_limit = away <= max(near, 8 * eps * abs(value))
        text = _with_error(value, error) if math.isfinite(error) else f"{value:.6g}"
        notes = ["not determined by the data"] * (error == math.inf)
        notes += [f"at its {side} limit"] * int(at_limit)
        return text + f" ({'; '.join(notes)})" * bool(notes)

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
        kept, lines = [x], []
        for place, value in zip(places, values, strict=True):
            if value <= self.fun + self._slack and all(
                np.any(abs(place - k) > reach) for k in kept
            ):
                kept.append(place)
                lines.append(
                    f"{self._spelt(self._encoding.layout.unflatten(place))}, with {value:.6g}"
                )
        return lines[:_MOST_OTHERS] + ["and more; see minimizers()"] * (len(lines) > _MOST_OTHERS)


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
