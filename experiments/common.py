"""What the experiment scripts share: their options and their way of printing."""

import argparse
from collections.abc import Callable
from pathlib import Path

import numpy as np

import jaxswarm as js


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="a small version, as a check")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--out", type=Path, help="store the runs here, and resume from here")
    options.add_argument(
        "--format", default="text", choices=["text", "markdown", "latex", "csv", "json"]
    )
    return options


def start(options: argparse.ArgumentParser) -> argparse.Namespace:
    args = options.parse_args()
    js.configure()
    return args


def run(study: js.Study, args: argparse.Namespace, name: str) -> js.Table:
    return study.run(args.out and args.out / name)


def total(studies: list[js.Study]) -> js.Study:
    return sum(studies[1:], studies[0])


def show(title: str, rows: list[dict], args: argparse.Namespace) -> None:
    heading = "" if args.format == "json" else f"\n{title}\n\n"
    print(heading + js.Sheet(rows).format(args.format), flush=True)


def against_printed(ours: float, printed: float, factor: float = 10) -> str:
    """Whether an error is within `factor` of the printed one."""
    ratio = max(ours, 1e-300) / max(printed, 1e-300)
    return "worse" if ratio > factor else "better" if ratio < 1 / factor else "same"


def against_series(
    ours: np.ndarray, statistic: Callable, runs: int, printed: float, last_digit: float
) -> str:
    """Whether the printed figure could be that of `runs` of our runs.

    It could if it is within the middle 99% of such series, drawn from ours, once they are rounded
    to the paper's `last_digit`.
    """
    series = np.random.default_rng(0).choice(ours, (4000, runs))
    low, high = np.quantile(statistic(series, axis=1), [0.005, 0.995])
    rounding = last_digit / 2
    return (
        "worse" if low > printed + rounding else "better" if high < printed - rounding else "same"
    )


def verdict(judged: dict[str, str]) -> str:
    """A row is reproduced only if every one of its figures is."""
    sides = {
        side: [name for name, outcome in judged.items() if outcome == side]
        for side in ("worse", "better")
    }
    parts = [f"ours {side}: {', '.join(names)}" for side, names in sides.items() if names]
    return "; ".join(parts) or "reproduced"


def claim(table: js.Table, better: str) -> dict:
    """On how many problems Wilcoxon's test finds a method better, at 5% with Holm's correction."""
    verdicts = [test["verdict"] for test in table.compare(better, floor=0).rows]
    wins, losses = verdicts.count("better"), verdicts.count("worse")
    outcome = "holds" if wins == len(verdicts) else "in part" if wins else "does not hold"
    return {"tests": len(verdicts), "better in": wins, "worse in": losses, "verdict": outcome}
