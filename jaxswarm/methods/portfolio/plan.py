"""The sizes of `auto`'s members, and their first shares of the budget."""

import enum
import math
from typing import NamedTuple

from jaxswarm.kit.needs import Device
from jaxswarm.methods.portfolio.descents import chains
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import Problem

FULL_MATRIX_LIMIT = 100  # variables; above it no member keeps a dense matrix
_LEAST_ROUNDS = 512  # that a budget should last, however narrow that makes them
_HOST_ROUNDS = 4
_SMALL_BUDGET = 600  # per variable; too few for a population of any size to converge twice
_TINY_BUDGET = 100
_MEMBERS = ("descents", "coordinates", "differential", "large")
_WITH_SIDES = (0.22, 0.11, 0.45, 0.22)  # constraints or integers, which suit differences best
_WITH_GRADIENTS = (0.27, 0.09, 0.21, 0.43)
_WITHOUT = (0.18, 0.15, 0.05, 0.62)
_SWEEP = 0.5
# A long budget pays for one large population in place of the islands. With gradients the descents
# need few evaluations, so in many variables, where restarts of CMA-ES do little, it gets the most.
_LONG_BUDGET, _MANY = 4096, 25  # evaluations per variable; variables
_LONG_WITH_GRADIENTS = {"descents": 0.11, "coordinates": 0.02, "large": 0.05, "shrinking": 0.82}
_LONG_WITHOUT = {"descents": 0.14, "coordinates": 0.12, "large": 0.58, "shrinking": 0.16}
_LIGHT_LANES, _FIT_LANES, _HEAVY_LANES = 64, 32, 4
_FEW_RESIDUALS, _MANY_RESIDUALS = 256, 100_000
_LEAN_UP_TO = 10  # variables; in so few, compiling every member at once costs more than it pays


class Load(enum.IntEnum):
    """What one point of a fit costs."""

    LIGHT = enum.auto()  # so little that a call from Python is most of a round
    USUAL = enum.auto()
    HEAVY = enum.auto()  # so much that a few descents keep any device busy

    @classmethod
    def of(cls, problem: Problem) -> "Load":
        if not problem.evaluator.is_wide:
            return cls.USUAL
        if problem.largest_array >= _MANY_RESIDUALS:
            return cls.HEAVY
        short = problem.is_straight and not problem.is_long
        return cls.LIGHT if short and problem.largest_array <= _FEW_RESIDUALS else cls.USUAL


class Plan(NamedTuple):
    width: int  # points in a round of a population
    lanes: int  # descents that advance together
    rounds: int  # in a turn
    shares: dict[str, float]
    budget: int  # a power of two near the evaluations per run
    may_stop: bool
    fits: bool = False  # whether its descents see a fit's residuals
    is_heavy: bool = False
    size: int = 0  # of a space that the budget can exhaust

    @classmethod
    def of(
        cls, problem: Problem, device: Device, budget: int, may_stop: bool, load: Load, size: int
    ) -> "Plan":
        if may_stop and chains.are_needed(problem):
            # A chain takes a turn for each link, and wide turns would reach the cap before its end.
            device = device._replace(width=Device().width)
        plan = cls._for_any_space(problem, device, budget, may_stop, load)
        if size and problem.on_host:  # the others may find the best sooner, if time is short
            return plan._replace(shares=plan.shares | {"sweep": _SWEEP}, size=size)
        return plan._replace(width=device.width, shares={"sweep": 1}, size=size) if size else plan

    @classmethod
    def _for_any_space(
        cls, problem: Problem, device: Device, budget: int, may_stop: bool, load: Load
    ) -> "Plan":
        n, workers = problem.dim, problem.workers
        # A descent needs more steps in more variables.
        rounds = max(device.rounds, 0 if n <= 5 else 16 if n <= 40 else 32)
        rounds = _HOST_ROUNDS if problem.on_host else rounds
        if problem.encoding.layout.permutation:
            width = 1 << max(round(math.log2(n / 3)), 2)
            width = round_up(min(width, max(budget // 2048, 1), device.width // 2), workers)
            return cls(width, 1, 8 * rounds if n > 20 else rounds, {"orders": 1}, budget, may_stop)
        wanted = budget * device.width // (Device().width * _LEAST_ROUNDS)
        width = round_up(max(min(wanted, device.width), smallest_population(n)), workers)
        if problem.differentiable:
            lanes = min(_most_lanes(problem) * device.width // Device().width, wanted // 2)
        elif problem.on_host:  # enough that the differences of all keep every worker busy
            lanes = max(min(budget // (2048 * n), 8), workers // math.gcd(workers, n + 1))
        else:
            lanes = min(width, wanted) // (n + 1)
        fits = problem.evaluator.is_wide and not problem.constrained and n <= FULL_MATRIX_LIMIT
        if fits and problem.differentiable:  # its descents are short, and each step is dear
            lanes = min(lanes, _FIT_LANES * device.width // Device().width)
            if load is Load.LIGHT and not device.whole:
                lanes = max(lanes, min(_LIGHT_LANES, wanted // 2))
        if is_heavy := load is Load.HEAVY:
            width, lanes, rounds = min(width, 16), min(lanes, _HEAVY_LANES), Device().rounds // 2
        shares = _shares(problem, budget / n, may_stop)
        if (device.whole or fits) and may_stop and n <= _LEAN_UP_TO and "large" in shares:
            shares = {name: 0.5 for name in ("descents", "differential") if name in shares}
        return cls(width, max(lanes, 1), rounds, shares, budget, may_stop, fits, is_heavy)

    def place(self, name: str) -> int | None:
        return list(self.shares).index(name) if name in self.shares else None


def smallest_population(dim: int) -> int:
    """Hansen's default for CMA-ES."""
    return 4 + int(3 * math.log(dim))


def _most_lanes(problem: Problem) -> int:
    """On a CPU. A lane's own work grows with the variables, and fastest under constraints."""
    n = problem.dim
    if problem.constrained:
        return 16 if n <= 30 else 4
    return 64 if n <= 5 else 32 if n <= 50 else 16 if n <= 1000 else 4


def _shares(problem: Problem, per_variable: float, may_stop: bool) -> dict[str, float]:
    layout = problem.encoding.layout
    if problem.noisy:
        return {"noisy": 1}
    sides = problem.constrained or layout.integer.any()
    if per_variable >= _LONG_BUDGET and not (may_stop or sides or problem.evaluator.is_wide):
        if not problem.differentiable:
            return _LONG_WITHOUT
        if _MANY <= problem.dim <= FULL_MATRIX_LIMIT:
            return _LONG_WITH_GRADIENTS
    if per_variable < _SMALL_BUDGET and layout.categorical.any():
        shares = {"descents": 0.1, "small": 0.9}  # a descent pays anew for each change of label
    elif per_variable < _SMALL_BUDGET:
        descents = 0.75 if per_variable < _TINY_BUDGET else 0.45
        shares = {"descents": descents, "small": 1 - descents}
        shares |= {"coordinates": 0.3} if layout.integer.any() else {}
    else:
        usual = _WITH_GRADIENTS if problem.differentiable else _WITHOUT
        shares = dict(zip(_MEMBERS, _WITH_SIDES if sides else usual, strict=True))
    if not layout.continuous.any():
        del shares["descents"]
    return shares
