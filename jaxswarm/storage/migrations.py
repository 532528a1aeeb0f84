"""Bringing the headers of older formats up to date. The files themselves are left as they are.

Format 2 adds a journal to checkpoints, a file number to each entry of a study, and the asker. What
format 1 says of host functions and of `auto` is handled where those are compared.

Format 3 adds to a checkpoint the history's violations, a fit's residuals, the remembered answers
and the count of failures, and to an identity more of a host function's arguments.

Format 4 adds to an identity a few steps of a user's method, the scale of the equalities' tolerance,
and digests of what a host function holds.

Where these are missing, they are filled in or left out of the comparison.
"""

from typing import Any

#: The settings that format 1 did not have, with the values that do what it did.
_LATER_SETTINGS: dict[str, dict[str, Any]] = {
    "Bees": {"form": "redrawn"},
    "Cat": {"subsets": "windows"},
    "Grid": {"shares": 1},
    "GSA": {"form": "paper"},
    "GWO": {"walls": "clip"},
    "LSHADE": {"archive": "ring"},
    "PSS": {"answer": "seen"},
}


def migrate(header: dict[str, Any]) -> dict[str, Any]:
    if header["version"] == 1 and "identity" in header:
        search = header["identity"].get("search", header["identity"])
        _complete(search["method"], search["settings"])
    return header


def _complete(method: Any, settings: dict[str, Any]) -> None:
    for name, value in _LATER_SETTINGS.get(method, {}).items():
        settings.setdefault(name, value)
    for inner in settings.values():
        if isinstance(inner, dict) and isinstance(inner.get("method"), str):
            _complete(inner["method"], inner)
