"""The default method changes between releases, so what it stores carries its edition."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxswarm.numerics.arrays import AnyArray

_KEY, _LATEST = "portfolio", 5  # format 1 does not say, and has the first
_ORDINALS = {1: "first", 2: "second", 3: "third", 4: "fourth"}
#: The parts of a stored memory that only the same edition can read, on the same kind of device.
_OWN_ARRAYS = {"Auto": "portfolio", "Frontier": ".descents.", "AutoMinima": ".work."}
_OWN_ARRAYS |= {"LevenbergMarquardt": ".memory."}
#: The part that is kept when its size changes: a front's population, which has its best first.
_RESIZABLE = ".stock.members."


def _defaults_in(identity: dict[str, Any]) -> set[str]:
    inner = (v for v in identity.get("settings", identity).values() if isinstance(v, dict))
    return ({str(identity.get("method"))} & set(_OWN_ARRAYS)).union(*map(_defaults_in, inner))


def stamp(identity: dict[str, Any]) -> dict[str, Any]:
    return identity | {_KEY: _LATEST} if _defaults_in(identity) else identity


def is_first(identity: dict[str, Any]) -> bool:
    return "Auto" in _defaults_in(identity) and _KEY not in identity


def is_earlier(identity: dict[str, Any]) -> bool:
    return bool(_defaults_in(identity)) and identity.get(_KEY) != _LATEST


def label(identity: dict[str, Any]) -> str:
    """What a table adds to the name of an earlier edition."""
    return f" ({_ORDINALS[identity.get(_KEY, 1)]} portfolio)" if is_earlier(identity) else ""


def comparable(stored: dict[str, Any], wanted: dict[str, Any]) -> dict[str, Any]:
    """The stored identity without what may differ between editions."""
    ignored = {_KEY}
    if is_first(stored):  # it had a polish of its own, and a smaller default budget
        smaller = (stored["evaluations"] or np.inf) < (wanted["evaluations"] or 0)
        ignored |= {"polish", "evaluations"} if smaller else {"polish"}
    return {name: value for name, value in stored.items() if name not in ignored}


def adapted(
    identity: dict[str, Any],
    arrays: dict[str, Any],
    shapes: dict[str, tuple[int, ...]],
    fresh: Callable[[], dict[str, Any]],
) -> dict[str, Any]:
    """The stored arrays of a default method, for a state with these `shapes`.

    What another edition wrote, or was sized for another device, is replaced from a `fresh` state.
    """
    own = [_OWN_ARRAYS[name] for name in _defaults_in(identity)]
    fit = all(name in arrays and arrays[name].shape == shape for name, shape in shapes.items())
    if not own or (fit and not is_earlier(identity)):
        return arrays
    arrays = {name: a for name, a in arrays.items() if not any(part in name for part in own)}
    for name, leaf in fresh().items():
        if name in arrays and _RESIZABLE in name:
            arrays[name] = with_shape(arrays[name], shapes[name])
        if name not in arrays or arrays[name].shape != shapes[name]:
            arrays[name] = np.broadcast_to(leaf, shapes[name])
    return arrays


def with_shape(array: AnyArray, shape: tuple[int, ...]) -> np.ndarray:
    """Cut short, or with its last entries repeated."""
    sizes = zip(shape, np.shape(array), strict=True)
    return np.asarray(array)[np.ix_(*(np.minimum(np.arange(new), old - 1) for new, old in sizes))]
