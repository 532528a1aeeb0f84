"""A study's runs in IOHprofiler's format, for IOHanalyzer and `iohinspector`."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxswarm.inputs.spelling import file_names
from jaxswarm.storage.archive import write_atomically
from jaxswarm.storage.migrations import feasible_curves
from jaxswarm.study.cell import Cell

_FORMAT_VERSION = "0.3.18"  # of the IOHexperimenter whose files these follow
_FIRST_OWN_NUMBER = 1001


def export(cells: Sequence[Cell], directory: str | os.PathLike[str]) -> None:
    """A folder for each method, with an index for each function and data for each dimension."""
    if any(cell.history_best is None for cell in cells):
        raise ValueError("IOHprofiler's format needs the curves; pass history=True, or --history")
    groups: dict[tuple[str, str], dict[int, list[Cell]]] = {}
    for cell in cells:
        groups.setdefault((cell.contender, _function(cell)), {}).setdefault(
            cell.about["dim"], []
        ).append(cell)
    folders, names = (file_names(name[part] for name in groups) for part in (0, 1))
    numbers = _numbers(cells)
    for (method, function), by_dim in groups.items():
        folder, stem = Path(directory) / folders[method], f"f{numbers[function]}_{names[function]}"
        (folder / f"data_{stem}").mkdir(parents=True, exist_ok=True)
        about = next(iter(by_dim.values()))[0].about
        index = {
            "version": _FORMAT_VERSION,
            "suite": about.get("origin", {}).get("suite", "jaxswarm"),
            "function_id": numbers[function],
            "function_name": function,
            "maximization": about["maximize"] and about["minimum"] is None,
            "algorithm": {"name": method, "info": "jaxswarm"},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [
                _scenario(folder, f"data_{stem}/IOHprofiler_f{numbers[function]}_DIM{dim}.dat", own)
                for dim, own in by_dim.items()
            ],
        }
        write_atomically(folder / f"IOHprofiler_{stem}.json", json.dumps(index, indent=1).encode())


def _function(cell: Cell) -> str:
    name = cell.about["origin"]["function"] if "origin" in cell.about else cell.about["function"]
    return name + "_shifted" * cell.about["shifted"]


def _numbers(cells: Sequence[Cell]) -> dict[str, int]:
    """A suite's functions keep their numbers, unless another has taken them."""
    numbers: dict[str, int] = {}
    for cell in cells:
        wanted = cell.about.get("origin", {}).get("number")
        taken = wanted is None or wanted in numbers.values()
        numbers.setdefault(_function(cell), _FIRST_OWN_NUMBER + len(numbers) if taken else wanted)
    return numbers


def _scenario(folder: Path, path: str, cells: list[Cell]) -> dict[str, Any]:
    """Write each improvement of each run, as an error where the minimum is known."""
    lines, runs = [], []
    for cell in cells:
        assert cell.history_best is not None and cell.history_evaluations is not None
        least = cell.about["minimum"]
        sign = -1 if cell.about["maximize"] else 1
        values = feasible_curves(sign * cell.history_best.astype(float), cell.failed)
        curves = (
            sign * values
            if least is None
            else cell.errors_of((sign * values).astype(cell.fun.dtype))
        )
        nothing = sign * np.inf if least is None else np.inf
        for x, curve, spent in zip(cell.x, curves, cell.history_evaluations, strict=True):
            (rows,) = np.nonzero(np.r_[True, curve[1:] != curve[:-1]] & np.isfinite(curve))
            if len(rows) == 0:
                continue  # the format has no place for a run without any value
            # Readers find a run's start by its evaluation 1, of which a history knows no value yet.
            points = {1: nothing} | {int(spent[row]): float(curve[row]) for row in (*rows, -1)}
            lines += [
                "evaluations raw_y",
                *(f"{count} {value!r}" for count, value in points.items()),
            ]
            best = {"evals": int(spent[rows[-1]]), "y": float(curve[-1]), "x": x.tolist()}
            instance = cell.about.get("origin", {}).get("instance", 1)
            runs.append({"instance": instance, "evals": int(spent[-1]), "best": best})
    write_atomically(folder / path, "\n".join([*lines, ""]).encode())
    return {"dimension": cells[0].about["dim"], "path": path, "runs": runs}
