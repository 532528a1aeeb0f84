"""The sizes of `auto`'s members, and their first shares of the budget."""

import math
from typing import NamedTuple

from jaxswarm.problem.problem import Problem

FULL_MATRIX_LIMIT = 100  # variables; above it no member keeps a dense matrix


class Device(NamedTuple):
    """What suits the machine. The engine chooses it."""

    width: int = 128  # points that are worth evaluating at once
    rounds: int = 10  # of evaluations between two decisions
    whole: bool = False  # whether every member is compiled at once, reached or not
    batched: bool = False  # whether runs advance in step, and so pay for each other's branches


class Plan(NamedTuple):
    width: int  # points in a round of a population
    lanes: int  # descents that advance together
    rounds: int
    shares: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, problem: Problem, device: Device, budget: int, lean: bool = False) -> "Plan":
        """`budget` is a power of two near the evaluations per run.

        A `lean` plan leaves out the members that add little in few variables.
        """
        n, workers = problem.dim, getattr(problem.objective, "workers", 1)
        rounds = (
            4 if problem.on_host else max(device.rounds, 0 if n <= 5 else 16 if n <= 40 else 32)
        )
        if problem.encoding.layout.permutation:
            width = min(max(_power_of_two(n / 3), 4), max(budget // 2048, 1), device.width // 2)
            return cls(
                _in_whole(width, workers), 1, 8 * rounds if n > 20 else rounds, (("orders", 1),)
            )
        least = smallest_population(n)
        wanted = budget * device.width // (128 * 512)
        width = _in_whole(max(min(wanted, device.width), least), workers)
        if problem.differentiable:
            most = 64 if n <= 5 else 32 if n <= 50 else 16 if n <= 1000 else 4
            most = min(most, 16 if n <= 30 else 4) if problem.constrained else most
            lanes = min(most * device.width // 128, max(wanted // 2, 1))
        elif problem.on_host:
            lanes = max(
                min(budget // (2048 * n), 8),
                workers // math.gcd(workers, n + 1) if workers > 1 else 1,
            )
        else:
            lanes = max(min(width, wanted) // (n + 1), 1)
        shares = _shares(problem, budget / n)
        if lean and n <= 5 and "differential" in shares:
            shares = {name: 0.5 for name in ("descents", "differential") if name in shares}
        return cls(width, lanes, rounds, tuple(shares.items()))


def smallest_population(dim: int) -> int:
    """Hansen's default for CMA-ES."""
    return 4 + int(3 * math.log(dim))


def least_look(problem: Problem) -> int:
    """Evaluations before any stop. In few variables a sample can find a narrow well by chance."""
    if problem.on_host:
        return 250 * problem.dim
    return 1024 if problem.constrained else {1: 16_384, 2: 16_384, 3: 8192}.get(problem.dim, 4096)


def look_on_plateau(problem: Problem) -> int:
    """Evaluations before a stop at a point where a variable has lost its effect."""
    return 3 * least_look(problem) if problem.on_host else min(16 * least_look(problem), 65_536)


def _shares(problem: Problem, per_variable: float) -> dict[str, float]:
    layout = problem.encoding.layout
    if problem.noisy:
        return {"large": 1}
    if per_variable < 600:  # too few for a population of any size to converge more than once
        shares = {"descents": 0.75 if per_variable < 100 else 0.45}
        shares["small"] = 1 - shares["descents"]
        shares |= {"coordinates": 0.3} if layout.integer.any() else {}
    elif problem.constrained or layout.integer.any():
        shares = {
            "descents": 0.2,
            "coordinates": 0.1,
            "differential": 0.4,
            "small": 0.1,
            "large": 0.2,
        }
    elif problem.differentiable:
        shares = {
            "descents": 0.25,
            "coordinates": 0.08,
            "differential": 0.2,
            "small": 0.07,
            "large": 0.4,
        }
    else:
        shares = {
            "descents": 0.17,
            "coordinates": 0.14,
            "differential": 0.05,
            "small": 0.06,
            "large": 0.58,
        }
    if not layout.continuous.any():
        del shares["descents"]
    return shares


def _power_of_two(number: float) -> int:
    return 1 << max(round(math.log2(number)), 0)


def _in_whole(width: int, workers: int) -> int:
    return -(-width // workers) * workers
