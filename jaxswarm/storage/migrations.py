"""Bringing what older releases stored up to date. The files themselves are left as they are.

Format 2 adds a journal to checkpoints, a file number to each entry of a study, and the asker.

Format 3 adds to a checkpoint the history's violations, a fit's residuals, the remembered answers
and the count of failures, and to an identity more of a host function's arguments.

Format 4 adds to an identity a few steps of a user's method, the scale of the equalities' tolerance,
and digests of what a host function holds.

Where these are missing, they are filled in or left out of the comparison.
`editions` deals with the default methods, whose state changes between releases.
"""

from typing import Any

import numpy as np

from jaxswarm.storage import editions
from jaxswarm.storage.names import STATE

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

#: The same for the header of a checkpoint. `slack` is the tolerance of the equalities.
_LATER_ENTRIES: dict[str, Any] = {"slack": 1e-4, "outputs": None, "closing": False, "failures": {}}
#: The leaves of the archive of minima, in the order in which editions up to 4 packed them.
_PACKED_FLOATS = ("points.x", "points.value", "points.violation", "gap", "slack")
_PACKED = (*_PACKED_FLOATS[:3], "hits", *_PACKED_FLOATS[3:], "is_flat", "valley", "leads")


def migrate(kind: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Complete a file's header and arrays in place."""
    if header["version"] == 1 and "identity" in header:
        search = header["identity"].get("search", header["identity"])
        _complete(search["method"], search["settings"])
    if kind in ("checkpoint", "asker"):
        _complete_checkpoint(header, arrays)


def cell_numbers(manifest: dict[str, Any]) -> list[int]:
    """The file of each cell of a study. Format 1 lists them by their place."""
    return [cell.get("file", place) for place, cell in enumerate(manifest["cells"])]


def feasible_curves(curves: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Histories without the infeasible values that cells held before format 3. Those up to a
    curve's last rise must be such, as a feasible best never gets worse.
    """
    rises = np.c_[curves[:, 1:] > curves[:, :-1], failed]
    return np.where(np.maximum.accumulate(rises[:, ::-1], axis=1)[:, ::-1], np.inf, curves)


def _complete_checkpoint(header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    identity = header["identity"]
    if editions.is_first(identity):  # it had sizes and a number of runs of its own
        header |= {"sized_for": None, "default_runs": identity["runs"][2]}
    elif not header.get("sized_for"):
        header["sized_for"] = [identity["iterations"], identity["evaluations"]]
    header |= _LATER_ENTRIES | header
    if "journal.role" in arrays:
        arrays.setdefault("journal.outputs", np.empty((len(arrays["journal.role"]), 0)))
    if ".history.best" in arrays:
        arrays.setdefault(".history.violation", np.nan * arrays[".history.best"])
    if any(name.startswith(f"{STATE}.memory.atlas.") for name in arrays):
        _unpack_archive(arrays, identity["precision"])


def _unpack_archive(arrays: dict[str, np.ndarray], precision: str) -> None:
    """Small leaves lay end to end in two buffers. A large one had its own, named by its place."""
    runs, dim = arrays[f"{STATE}.memory.span"].shape
    is_constrained = f"{STATE}.tally.best.violation" in arrays
    fields = [name for name in _PACKED if is_constrained or name != "points.violation"]
    buffers = {name.split("'")[1]: a for name, a in arrays.items() if ".atlas." in name}
    rows = buffers["1"].shape[1] if "1" in buffers else buffers["whole"].shape[1] // 4
    for place, name in enumerate(fields):
        shape = (runs, rows, dim) if name == "points.x" else (runs, rows)
        if (leaf := buffers.get(str(place))) is None:
            group = precision if name in _PACKED_FLOATS else "whole"
            leaf, buffers[group] = np.split(buffers[group], [np.prod(shape[1:])], axis=1)
        arrays[f"{STATE}.memory.archive.{name}"] = leaf.reshape(shape)


def _complete(method: Any, settings: dict[str, Any]) -> None:
    for name, value in _LATER_SETTINGS.get(method, {}).items():
        settings.setdefault(name, value)
    for inner in settings.values():
        if isinstance(inner, dict) and isinstance(inner.get("method"), str):
            _complete(inner["method"], inner)
