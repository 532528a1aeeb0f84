"""A fit beside its data."""

from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from jaxswarm.fitting.report import Fit


def fit(
    result: Fit,
    t: Any,
    y: Any,
    model: Any = None,
    *,
    sigma: Any = None,
    figure: Figure | None = None,
) -> Figure:
    """The data `y` over `t` with the fitted curve, and the residuals below. It returns the figure.

    With `model(x, t)` the curve is drawn between the data too. Without it, the residuals are taken
    for the model less the data, divided by `sigma` if that is given. `y` may have several columns.
    """
    if not isinstance(result, Fit) or np.ndim(result.fun) != 0:
        raise TypeError("expected the result of one js.fit")
    t, y, leaves = np.asarray(t), np.asarray(y), jax.tree.leaves(result.residuals)
    flat = np.concatenate([np.ravel(leaf) for leaf in leaves])
    if t.ndim != 1 or y.shape[:1] != t.shape or flat.size != y.size:
        raise ValueError(
            f"t has shape {t.shape}, y {y.shape}, and there are {flat.size} residuals: y needs a "
            "row for each t, and an entry for each residual"
        )
    residuals, order = flat.reshape(y.shape), np.argsort(t)
    spread = np.broadcast_to(1 if sigma is None else sigma, y.shape)
    along, curve = t[order], (y + residuals * spread)[order]
    if model is not None:
        along = np.linspace(t.min(), t.max(), max(400, len(t)))
        curve = np.asarray(model(result.x, along))
    figure = figure or plt.figure(layout="constrained")
    above, below = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    series = zip(
        *map(_columns, (y, curve, residuals)),
        _columns(spread * (1 + 1j if np.iscomplexobj(y) else 1)),
        strict=True,
    )
    for place, (seen, fitted, missed, bars) in enumerate(series):
        colour, labels = f"C{place}", ("data", "fit") if place == 0 else (None, None)
        bars = None if sigma is None else bars
        above.errorbar(t, seen, bars, fmt=".", color=colour, alpha=0.6, label=labels[0])
        above.plot(along, fitted, color=colour, label=labels[1])
        below.plot(t, missed, ".", color=colour)
    below.axhline(0, color="0.5", linewidth=0.8)
    above.legend()
    below.set_ylabel("residual")
    return figure


def _columns(values: np.ndarray) -> list[np.ndarray]:
    columns = values.reshape(len(values), -1).T
    return [*columns.real, *columns.imag] if np.iscomplexobj(values) else list(columns)
