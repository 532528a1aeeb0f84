"""What the experiment scripts share: their options and their way of printing."""

import argparse
from pathlib import Path

import jaxswarm as js


def parser(description: str | None) -> argparse.ArgumentParser:
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="a small version, as a check")
    options.add_argument("--seed", type=int, default=0)
    options.add_argument("--out", type=Path, help="store the runs here, and resume from here")
    options.add_argument("--format", default="text", choices=["text", "markdown", "latex", "csv"])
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
    print(f"\n{title}\n\n{js.Sheet(rows).format(args.format)}", flush=True)


def against_printed(ours: float, printed: float, floor: float = 0.0, factor: float = 10) -> str:
    """Whether an error is within `factor` of the printed one. Errors below `floor` are equal."""
    ratio = max(ours, floor, 1e-300) / max(printed, floor, 1e-300)
    return "ours worse" if ratio > factor else "ours better" if ratio < 1 / factor else "reproduced"
