"""Each method's colour and line, which it keeps in every picture."""

import zlib
from typing import Any

from jaxswarm.solver.registry import METHODS

_LINES = ("solid", "dashed", (0, (9, 2)), "dotted", "dashdot", (0, (5, 1, 1, 1, 1, 1)))
_STYLES = [
    (f"tab:{colour}", line)
    for line in _LINES
    for colour in (
        "blue",
        "orange",
        "green",
        "red",
        "purple",
        "brown",
        "pink",
        "gray",
        "olive",
        "cyan",
    )
]
# The methods that are compared most often differ in colour, and the user's own are never theirs.
_FIRST = ("de", "cmaes", "pso", "auto", "lshade", "abc", "gwo", "pss")
_BUILT_IN = dict(zip(dict.fromkeys([*_FIRST, *METHODS]), _STYLES, strict=False))
# No built-in method has these lines, so that colours which look alike are never confused.
_SPARE = [
    (colour, line)
    for line in (_LINES[4], _LINES[3], _LINES[5])
    for colour in ("black", "crimson", "navy", "teal", "goldenrod", "magenta")
]
_given: dict[str, Any] = {}


def style_of(label: str) -> dict[str, Any]:
    """Another label gets the style that its name hashes to, or the next that is still free."""
    if label not in _BUILT_IN and label not in _given:
        turn = zlib.crc32(label.encode()) % 6
        choices = [*_SPARE[turn:], *_SPARE[:turn], *_STYLES[len(_BUILT_IN) :]]
        taken = list(_given.values())
        _given[label] = min(choices, key=taken.count)
    colour, line = _BUILT_IN.get(label) or _given[label]
    return {"color": colour, "linestyle": line}
