"""A fit beside its data."""

from typing import Any

import jax
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from scipy import special
from scipy.interpolate import PchipInterpolator

from jaxswarm.fitting.result import Fit
from jaxswarm.numerics.arrays import ceil_divide
from jaxswarm.plot.axes import literal


def fit(
    result: Fit,
    t: Any,
    y: Any,
    model: Any = None,
    *,
    sigma: Any = None,
    figure: Figure | None = None,
) -> Figure:
    """The data with the fitted curve, and the residuals below.

    Args:
        result: a `Fit`.
        t: the inputs.
        y: the data, which may have several columns.
        model: `model(x, t)`, to draw the curve between the data too, and if it is in JAX, a band of
            one standard error. Without it, the residuals are taken for the model less the data.
        sigma: what the residuals were divided by.
        figure: the figure to draw on; by default a new one.

    Returns:
        The figure.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> t, y = jnp.arange(4.0), jnp.array([1.1, 2.9, 5.2, 6.8])
        >>> line = js.fit(lambda p: p[0] * t - y, [(0, 9)], method="lm", x0=[1], interval=0.9)
        >>> figure = js.plot.fit(line, t, y)
    """
    if not isinstance(result, Fit) or np.ndim(result.fun) != 0:
        raise TypeError("expected the result of one js.fit")
    t, y, leaves = np.asarray(t), np.asarray(y), jax.tree.leaves(result.residuals)
    flat = np.concatenate([np.ravel(leaf) for leaf in leaves])
    if result._loss == "likelihood" and model is not None:
        flat = np.ravel((np.asarray(model(result.x, t)) - y) / (1 if sigma is None else sigma))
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
    elif result._loss == "likelihood":
        raise ValueError("a likelihood's terms do not show the curve, so give model(x, t)")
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
    if model is not None and not np.iscomplexobj(curve):
        _band(above, result, model, along)
    below.axhline(0, color="0.5", linewidth=0.8)
    above.legend()
    below.set_ylabel("residual")
    return figure


def _band(ax: Any, result: Fit, model: Any, along: np.ndarray) -> None:
    try:
        found = result.derive(lambda x: model(x, along))
    except jax.errors.JAXTypeError:  # the model is not in JAX
        return
    curves, errors = (_columns(np.asarray(part)) for part in found)
    for place, (curve, error) in enumerate(zip(curves, errors, strict=True)):
        ax.fill_between(along, curve - error, curve + error, color=f"C{place}", alpha=0.25, lw=0)


def profiles(result: Fit, *, figure: Figure | None = None) -> Figure:
    """Each parameter's profile: by how much the minimised loss rises as it leaves its best value.

    The dotted parabola is what the standard error assumes, and the interval ends at the dashed
    line.

    Args:
        result: a `Fit` that was made with `interval=`.
        figure: the figure to draw on; by default a new one.

    Returns:
        The figure.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> t, y = jnp.arange(4.0), jnp.array([1.1, 2.9, 5.2, 6.8])
        >>> line = js.fit(lambda p: p[0] * t - y, [(0, 9)], method="lm", x0=[1], interval=0.9)
        >>> figure = js.plot.profiles(line)
    """
    if not isinstance(result, Fit) or np.ndim(result.fun) != 0 or result._profiles is None:
        raise TypeError("expected the result of one js.fit with interval=")
    layout, (places, rises, level) = result._encoding.layout, jax.device_get(result._profiles)
    x, errors = (np.asarray(layout.flatten(part), float) for part in (result.x, result.x_error))
    shown = np.flatnonzero(places[:, 0, -1] != places[:, 1, -1])
    columns = min(len(shown), 3)
    figure = figure or plt.figure(layout="constrained")
    quantile = special.ndtri((1 + (result._interval or 0)) / 2)
    for number, index in enumerate(shown.tolist(), 1):
        ax = figure.add_subplot(ceil_divide(len(shown), columns), columns, number)
        at = np.append(x[index], places[index])
        roots = np.append(0, np.sqrt(np.maximum(rises[index], 0)) * [[-1], [1]])
        at, kept = np.unique(at[np.isfinite(at)], return_index=True)
        roots = roots[np.append(True, np.isfinite(places[index]))][kept]
        along = np.linspace(at[0], at[-1], 200)
        if len(at) > 1:  # the root of a profile is nearly straight
            ax.plot(along, PchipInterpolator(at, roots)(along) ** 2)
        ax.plot(at, roots**2, ".", color="C0")
        ax.plot(
            along, level * ((along - x[index]) / (quantile * errors[index])) ** 2, ":", color="0.5"
        )
        ax.axhline(level, color="0.5", linestyle="--", linewidth=0.8)
        ax.set(xlabel=literal(layout.name(index)), ylim=(0, 1.2 * level))
        ax.set_ylabel("rise of the loss" * ((number - 1) % columns == 0))
    return figure


def _columns(values: np.ndarray) -> list[np.ndarray]:
    columns = values.reshape(len(values), -1).T
    return [*columns.real, *columns.imag] if np.iscomplexobj(values) else list(columns)
