"""The conditions under which cells were computed, and where those of a table differ."""

import json
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from jaxswarm.study.cell import FLOOR, Cell, resolution
from jaxswarm.study.tables.formats import UNEQUAL, Row

Item = TypeVar("Item")
_OF_THE_SEARCH = ("evaluations", "iterations", "stop", "precision")
_OF_THE_METHOD = ("method", "settings", "method_code", "polish")


def grouped(items: Iterable[Item], kind: Callable[[Item], Hashable]) -> list[list[Item]]:
    """The items of each kind, in the order in which they come."""
    kinds: dict[Hashable, list[Item]] = {}
    for item in items:
        kinds.setdefault(kind(item), []).append(item)
    return list(kinds.values())


def experiment(cell: Cell) -> Hashable:
    """What the runs in one row share, beside their problem."""
    search = cell.about.get("search", {})
    parts = [search.get(name) for name in (*_OF_THE_SEARCH, *_OF_THE_METHOD)]
    return cell.contender, cell.about.get("tolerance"), json.dumps(parts, sort_keys=True)


def _spelt(cell: Cell) -> dict[str, str]:
    """What a fair comparison holds equal."""
    search = cell.about.get("search", {})
    found: dict[str, Any] = {name: search.get(name) for name in _OF_THE_SEARCH}
    if rules := found["stop"]:
        found["stop"] = " ".join(f"{name}={value:g}" for name, value in rules.items() if value)
    if instances := cell.about.get("instances"):
        found["instances"] = _ranges(instances)
    else:
        found["minimum"] = cell.about["minimum"]
    return {name: "none" if value is None else str(value) for name, value in found.items()}


def _ranges(numbers: Sequence[int]) -> str:
    """As in `1-5,7`."""
    ordered = np.sort(numbers)
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)


def _differing(spelt: list[dict[str, str]]) -> list[str]:
    return [name for name in spelt[0] if len({own.get(name) for own in spelt}) > 1]


def distinctions(cells: Sequence[Cell]) -> list[str]:
    """For each cell, what tells it from others of its method and problem, if there are any."""
    found = [""] * len(cells)
    for places in grouped(range(len(cells)), lambda i: (cells[i].contender, cells[i].problem)):
        spelt = [_spelt(cells[i]) | _others(cells[i]) for i in places]
        for place, own in zip(places, spelt, strict=True):
            found[place] = ", ".join(f"{name} {own.get(name)}" for name in _differing(spelt))
            found[place] = found[place] or f"variant {places.index(place) + 1}" * (len(places) > 1)
    return found


def _others(cell: Cell) -> dict[str, str]:
    known = cell.about | cell.about.get("search", {})
    return {name: str(known.get(name)) for name in ("tolerance", "polish", "key")}


def inequalities(cells: Sequence[Cell]) -> dict[str, str]:
    """For each problem on which the methods had unequal conditions, what each of them had."""
    found = {}
    for own in grouped(cells, lambda cell: cell.problem):
        spelt = list(map(_spelt, own))
        # Equal iterations are not equal work.
        if all(had["evaluations"] == "none" for had in spelt):
            for cell, had in zip(own, spelt, strict=True):
                had["evaluations"] = f"{np.mean(cell.evaluations):.0f}"
        if names := _differing(spelt):
            found[own[0].problem] = "; ".join(
                f"{name} "
                + ", ".join(
                    f"{had.get(name)} for {cell.contender}"
                    for cell, had in zip(own, spelt, strict=True)
                )
                for name in names
            )
    return found


def annotated(rows: list[Row], cells: Sequence[Cell]) -> tuple[list[Row], str]:
    """A comparison's rows and its note. CSV and JSON have no note, so where conditions are unequal
    a column says so too.
    """
    unequal = inequalities(cells)
    notes = [
        f"Unequal conditions on {_listed(problems)}: {unequal[problems[0]]}."
        for problems in grouped(unequal, unequal.get)
    ]
    if unequal:
        anywhere = " ".join(notes)
        rows = [
            row | {UNEQUAL: unequal.get(row["problem"], "") if "problem" in row else anywhere}
            for row in rows
        ]
    return rows, " ".join([*notes, caveats(cells)]).strip()


def caveats(cells: Sequence[Cell]) -> str:
    """What a reader must know of these cells' errors."""
    notes = []
    known = [(cell, error) for cell in cells if (error := cell.error) is not None]
    if beaten := [cell.problem for cell, error in known if np.any(error < -FLOOR)]:
        notes.append(f"The best known value was beaten on {_listed(beaten)}: errors are negative.")
    single = (cell for cell, _ in known if cell.fun.dtype == np.float32)
    if coarse := [cell.problem for cell in single if resolution(cell.about["minimum"]) > FLOOR]:
        notes.append(f"On {_listed(coarse)}, single precision rounds small errors, perhaps to 0.")
    return " ".join(notes)


def _listed(names: Sequence[str]) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:3]) + f" and {len(names) - 3} more" * (len(names) > 3)
