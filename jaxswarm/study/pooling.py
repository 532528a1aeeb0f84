"""Cells as comparisons see them: a function's instances as one, and tiny errors as equal."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxswarm.study.cell import Cell

FLOOR = 1e-8  # smaller errors are rounding, and say nothing of a method


def pooled(cells: Sequence[Cell]) -> list[Cell]:
    """One cell for all instances of a suite's function. Each has its own minimum, so the pooled
    cell holds errors in place of values.
    """
    groups: dict[Any, list[Cell]] = {}
    for place, cell in enumerate(cells):
        origin = cell.about.get("origin")
        name = place if origin is None else (cell.contender, origin["function"], cell.about["dim"])
        groups.setdefault(name, []).append(cell)
    return [_as_one(group) if "origin" in group[0].about else group[0] for group in groups.values()]


def _as_one(cells: list[Cell]) -> Cell:
    first, parts = cells[0].about, [_as_errors(cell)._arrays for cell in cells]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    arrays = {
        name: np.concatenate(_of_one_length([part[name] for part in parts], name))
        for name in shared
    }
    about = {name: value for name, value in first.items() if name != "origin"}
    about |= {
        name: sum(cell.about[name] for cell in cells)
        for name in ("runs", "seconds", "compile_seconds")
    }
    return Cell(about | {"function": first["origin"]["function"], "minimum": 0.0}, **arrays)


def _of_one_length(arrays: list[np.ndarray], name: str) -> list[np.ndarray]:
    if "history" not in name:
        return arrays
    longest = max(array.shape[1] for array in arrays)
    return [np.pad(array, ((0, 0), (0, longest - array.shape[1])), "edge") for array in arrays]


def _as_errors(cell: Cell) -> Cell:
    values = {n: a for n, a in cell._arrays.items() if n in ("fun", "history_best", "history_mean")}
    errors = {
        name: np.abs(array.astype(float) - cell.about["minimum"]) for name, array in values.items()
    }
    return dataclasses.replace(
        cell, about=cell.about | {"minimum": 0.0, "maximize": False}, **errors
    )


def floored(cells: Sequence[Cell], floor: float) -> list[Cell]:
    """Where the minimum is known: cells of errors, in which those below `floor` are 0."""
    if not 0 <= floor < np.inf:
        raise ValueError(f"floor must be a number, 0 or more, not {floor!r}")
    known = (
        _as_errors(cell) if cell.about["minimum"] is not None and floor else None for cell in cells
    )
    return [
        cell
        if errors is None
        else dataclasses.replace(errors, fun=errors.fun * (errors.fun >= floor))
        for cell, errors in zip(cells, known, strict=True)
    ]
