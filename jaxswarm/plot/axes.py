"""What all the plots need of their axes."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from jaxswarm.study.cell import FLOOR


def axes_or_new(ax: Axes | None, **options: Any) -> Axes:
    return plt.subplots(layout="constrained", subplot_kw=options)[1] if ax is None else ax


def literal(text: str) -> str:
    """A user's name as Matplotlib should show it: not as mathematics, and not hidden."""
    return text.replace("$", r"\$").replace("_", "\u200b_", text.startswith("_"))


def log_floor(*errors: np.ndarray) -> float:
    """Where a log axis shows exact zeros: a decade below the least positive error."""
    values = np.concatenate([np.ravel(part) for part in errors])
    positive = values[(values > 0) & np.isfinite(values)]
    return float(10 ** (np.floor(np.log10(positive.min())) - 1)) if len(positive) else 1e-16


def error_scale(ax: Axes, floor: float, chosen: bool, errors: Sequence[np.ndarray]) -> None:
    """A log axis down to `floor`. It goes on through 0 if a best known value was beaten."""
    if is_beaten(errors):
        ax.set_yscale("symlog", linthresh=log_floor(*map(np.abs, errors)) * 10)
        ax.axhline(0, color="0.6", linewidth=0.8, linestyle=":")
        return
    ax.set_yscale("log")
    if any(np.any(part < floor) for part in errors):
        _mark_floor(ax, floor, chosen)


def is_beaten(errors: Sequence[np.ndarray]) -> bool:
    return any(np.any(part < -FLOOR) for part in errors)


def _mark_floor(ax: Axes, floor: float, chosen: bool) -> None:
    ax.axhline(floor, color="0.6", linewidth=0.8, linestyle=":")
    ax.annotate(
        f"{floor:g} or less" if chosen else "exactly 0",
        (0.01, floor),
        xycoords=("axes fraction", "data"),
        va="bottom",
        color="0.4",
        fontsize="small",
    )
