"""Warnings that point at the caller's own line."""

import inspect
import warnings

_LIBRARIES = ("jaxswarm", "jax", "contextlib", "functools")


def warn(message: str) -> None:
    """Python shows a warning once for each place, so the place must be the user's."""
    level, frame = 1, inspect.currentframe()
    while (
        frame and frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _LIBRARIES
    ):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)
