"""Cells as tables see them: each run once, a function's instances as one, tiny errors as equal."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxswarm.study.cell import Cell
from jaxswarm.study.tables.conditions import experiment, grouped


def distinct(cells: Sequence[Cell]) -> list[Cell]:
    """Of cells that hold the same runs, the one with most of them, in the place of the first."""
    kept: dict[int, Cell] = {}
    for places in grouped(range(len(cells)), lambda i: (experiment(cells[i]), cells[i].problem)):
        firsts: list[int] = []
        for place in places:
            first = next((i for i in firsts if _repeats(cells[place], kept[i])), place)
            firsts += [place] * (first == place)
            kept[first] = max(kept.get(first, cells[place]), cells[place], key=_extent)
    return [kept[place] for place in sorted(kept)]


def _repeats(one: Cell, other: Cell) -> bool:
    """Only a suite's name says what the problem is. Its runs may differ by another's rounding."""
    keys = [cell.about.get("search", {}).get("key") for cell in (one, other)]
    shared = min(len(one.fun), len(other.fun))
    is_alike = all(
        np.array_equal(a[:shared], b[:shared]) for a, b in ((one.x, other.x), (one.fun, other.fun))
    )
    return keys[0] == keys[1] and (is_alike or ("origin" in one.about and "origin" in other.about))


def _extent(cell: Cell) -> tuple[int, bool]:
    return len(cell.fun), cell.history_best is not None


def pooled(cells: Sequence[Cell]) -> list[Cell]:
    """One cell for all instances of a suite's function that had the same experiment."""

    def kind(place: int) -> object:
        about = cells[place].about
        if "origin" not in about:
            return place
        return experiment(cells[place]), about["origin"]["function"], about["dim"]

    groups = ([cells[place] for place in places] for places in grouped(range(len(cells)), kind))
    return [_as_one(group) if "origin" in group[0].about else group[0] for group in groups]


def _as_one(cells: list[Cell]) -> Cell:
    cells = sorted(cells, key=lambda cell: cell.about["origin"]["instance"])
    first, parts = cells[0].about, [cell._arrays for cell in cells]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    arrays = {
        name: np.concatenate(_of_one_length([part[name] for part in parts], name))
        for name in shared
    }
    minima = np.concatenate([np.full(len(cell.fun), cell.about["minimum"]) for cell in cells])
    about = {name: value for name, value in first.items() if name != "origin"}
    about |= {
        name: sum(cell.about[name] for cell in cells)
        for name in ("runs", "seconds", "compile_seconds")
    }
    about["instances"] = sorted({cell.about["origin"]["instance"] for cell in cells})
    return Cell(about | {"function": first["origin"]["function"]}, **arrays, minima=minima)


def _of_one_length(arrays: list[np.ndarray], name: str) -> list[np.ndarray]:
    if "history" not in name:
        return arrays
    longest = max(array.shape[1] for array in arrays)
    return [np.pad(array, ((0, 0), (0, longest - array.shape[1])), "edge") for array in arrays]


def floored(cells: Sequence[Cell], floor: float) -> list[Cell]:
    """The cells, with 0 for each error that is smaller than `floor`."""
    if not 0 <= floor < np.inf:
        raise ValueError(f"floor must be a number, 0 or more, not {floor!r}")
    return [dataclasses.replace(cell, about=cell.about | {"floor": floor}) for cell in cells]
