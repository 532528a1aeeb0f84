"""The default for one value."""

import math
from typing import Any, NamedTuple, Self

from jaxswarm.kit import Cost
from jaxswarm.kit.needs import Device
from jaxswarm.methods.defaults.for_large import AutoLarge, members_for, needs_no_portfolio
from jaxswarm.methods.descents.descent import Descent
from jaxswarm.methods.descents.differenced import quasi_newton
from jaxswarm.methods.descents.sqp import SQP, suits_sqp
from jaxswarm.methods.evolution.attempts import FULL_MATRIX_LIMIT, smallest_population
from jaxswarm.methods.portfolio.portfolio import Portfolio
from jaxswarm.methods.portfolio.recipe import Entry, HeadStart, Quorum, Recipe, Rule
from jaxswarm.methods.portfolio.scheduling import RUGGED
from jaxswarm.methods.portfolio.stopping import COMMON
from jaxswarm.methods.portfolio.strategies import chains, sweep
from jaxswarm.methods.portfolio.strategies.coordinates import Coordinates
from jaxswarm.methods.portfolio.strategies.differential import Differential
from jaxswarm.methods.portfolio.strategies.gaussians import Gaussians, LargeGaussians
from jaxswarm.methods.portfolio.strategies.noisy import NoisyGaussian
from jaxswarm.methods.portfolio.strategies.reordering import Reordering
from jaxswarm.methods.portfolio.strategies.restarts import Restarts
from jaxswarm.methods.portfolio.strategies.sample import Sample
from jaxswarm.methods.portfolio.strategies.shrinking import Shrinking
from jaxswarm.methods.portfolio.strategies.striding import Striding
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import LARGE, Problem

_DIFFERENCES_UP_TO = 30  # variables, for an objective whose gradient is slow to compile
_LEAST_ROUNDS = 512  # that a budget should last, however narrow that makes them
_HOST_ROUNDS = 4
# Evaluations per variable. A small budget lets no population of any size converge twice.
_TINY_BUDGET, _SMALL_BUDGET, _LONG_BUDGET = 100, 600, 4096
_FEW, _MANY = 5, 25  # variables

# In few variables CMA-ES finds nothing more, and under `jit` it would have to be compiled.
_IN_FEW = {"descents": 0.45, "coordinates": 0.15, "differential": 0.4}
_WITH_SIDES = {"descents": 0.22, "coordinates": 0.11, "differential": 0.45, "large": 0.22}
_WITH_GRADIENTS = {"descents": 0.27, "coordinates": 0.09, "differential": 0.21, "large": 0.43}
_WITHOUT = {"descents": 0.18, "coordinates": 0.15, "differential": 0.05, "large": 0.62}
# A long budget pays for one large population in place of the islands. With gradients the descents
# need few evaluations, so in many variables, where restarts of CMA-ES do little, it gets the most.
_LONG_WITH_GRADIENTS = {"descents": 0.11, "coordinates": 0.02, "large": 0.05, "shrinking": 0.82}
_LONG_WITHOUT = {"descents": 0.14, "coordinates": 0.12, "large": 0.58, "shrinking": 0.16}
# Whichever gets further is favoured, which shows whether the gradient is of use.
_FROM_A_START = {"descents": 0.5, "striding": 0.5}

_QUORUMS = (
    Quorum(("descents",), 8, COMMON),
    # On a rugged landscape a wrong minimum may be found a few times as often as the best one, and
    # many may share a value. So the hits must be more, and in one place or very many.
    Quorum(("descents",), 8, RUGGED, in_place=True, has_stood=True),
    Quorum(("descents",), 24, in_place=True, has_stood=True),
    Quorum(("descents",), 48, has_stood=True),
    # Most of these hit only where the variables separate, but they cannot see along a diagonal.
    Quorum(("coordinates",), 5, 0.6, heard=(("descents", 16),)),
)


class Sizes(NamedTuple):
    width: int  # points in a round of a population
    descents: int  # that advance together
    rounds: int  # in a turn


class Auto(Portfolio):
    """A portfolio for callers who want the best answer soon, and do not want to choose.

    It begins with many quasi-Newton or SQP descents at once. Where these disagree, it adds searches
    along coordinates, differential evolution and CMA-ES, and favours the strategy that is improving
    the best point. A permutation gets simulated annealing. No scale of the box matters to it.

    With no budget it ends when independent searches keep finding the same value. An iteration is
    some rounds of one strategy. It has no settings, so that a later release can change the recipe.
    """

    _budget: int = 0  # a power of two, so that budgets of like size share a program
    _may_stop: bool = False
    _size: int = 0  # of a space that the budget can exhaust

    def __repr__(self) -> str:
        return "Auto()"

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop or self._size > 0

    def suited_to(self, problem: Problem) -> Any:
        return AutoLarge() if needs_no_portfolio(problem) else self

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        per_variable = 1_000 if problem.on_host else 10_000 if problem.noisy else 80_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def prepare(self, problem: Problem) -> Problem:
        problem = for_descents(problem)
        return problem.replace(
            exact_equalities=True, remembers=problem.on_host and not problem.noisy
        )

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        per_iteration = (10 if problem.on_host else 200) * problem.dim
        budget = evaluations or max(iterations or 1, 1) * per_iteration
        # On the host a sweep also finds the points that are still new, once most are known.
        most = 2 * budget if problem.on_host else min(budget, (iterations or budget) * 1024)
        size = sweep.size_of(problem)
        return self._with(_budget=1 << (budget.bit_length() - 1), _size=size * (size <= most))

    def cost(self, problem: Problem) -> Cost:
        descents = self.sized_for(Device())._sizes(problem).descents
        return Cost(1, min(descents, smallest_population(problem.dim)), None)

    def recipe(self, problem: Problem) -> Recipe:
        sizes, shares = self._sizes(problem), self._shares(problem)
        if self._size and problem.on_host:  # the others may find the best sooner, if time is short
            shares = shares | {"sweep": 0.5}
        elif self._size:
            sizes, shares = sizes._replace(width=self._device.width), {"sweep": 1}
        entries = {name: self._entry(problem, name, share, sizes) for name, share in shares.items()}
        if not self._may_stop:
            return Recipe(entries, sizes.width, None, self._size)
        rule = Rule(self._quorums(problem, tuple(entries)), *self._least_points(problem))
        if "descents" in entries and self._samples(problem):
            rounds = rule.least_points // Sample.width
            entries["sample"] = Entry(Sample(rule.least_points), 0, rounds)
            rule = rule._replace(sampler="sample")
        return Recipe(entries, sizes.width, rule, self._size)

    def _sizes(self, problem: Problem) -> Sizes:
        n, workers, (most, rounds, *_) = problem.dim, problem.workers, self._device
        if self._may_stop and chains.are_needed(problem):
            most = Device().width  # each link takes a turn, and the cap would come first
        # A descent needs more steps in more variables.
        rounds = max(rounds, 0 if n <= _FEW else 16 if n <= 40 else 32)
        rounds = _HOST_ROUNDS if problem.on_host else rounds
        if problem.encoding.layout.permutation:
            width = min(
                1 << max(round(math.log2(n / 3)), 2), max(self._budget // 2048, 1), most // 2
            )
            return Sizes(round_up(width, workers), 1, 8 * rounds if n > 20 else rounds)
        wanted = self._budget * most // (Device().width * _LEAST_ROUNDS)
        width = round_up(max(min(wanted, most), smallest_population(n)), workers)
        width = members_for(problem, self._budget) if _is_large_from_a_start(problem) else width
        if problem.differentiable:
            descents = min(self._most_descents(problem) * most // Device().width, wanted // 2)
        elif problem.on_host:  # enough that the differences of all keep every worker busy
            descents = max(min(self._budget // (2048 * n), 8), workers // math.gcd(workers, n + 1))
        else:
            descents = min(width, wanted) // (n + 1)
        return Sizes(width, max(descents, 1), rounds)

    def _most_descents(self, problem: Problem) -> int:
        """On a CPU. A descent's own work grows with the variables, most under constraints."""
        n = problem.dim
        if problem.constrained:
            return 16 if n <= 30 else 4
        return 64 if n <= _FEW else 32 if n <= 50 else 16 if n <= 1000 else 4

    def _shares(self, problem: Problem) -> dict[str, float]:
        layout, per_variable = problem.encoding.layout, self._budget / problem.dim
        if layout.permutation or problem.noisy:
            return {"orders" if layout.permutation else "averaging": 1}
        if _is_large_from_a_start(problem):
            return _FROM_A_START
        if per_variable >= _SMALL_BUDGET:
            shares = self._ample_shares(
                problem, per_variable >= _LONG_BUDGET and not self._may_stop
            )
        elif layout.categorical.any():  # a descent pays anew for each change of label
            shares = {"descents": 0.1, "small": 0.9}
        else:
            descents = 0.75 if per_variable < _TINY_BUDGET else 0.5
            shares = {"descents": descents, "small": 1 - descents}
            shares |= {"coordinates": 0.3} if layout.integer.any() else {}
        return {
            name: share
            for name, share in shares.items()
            if name != "descents" or layout.continuous.any()
        }

    def _ample_shares(self, problem: Problem, is_long: bool) -> dict[str, float]:
        if self._may_stop and problem.dim <= _FEW:
            return _IN_FEW
        if problem.constrained or problem.encoding.layout.integer.any():
            return _WITH_SIDES
        if not problem.differentiable:
            return _LONG_WITHOUT if is_long else _WITHOUT
        is_long &= _MANY <= problem.dim <= FULL_MATRIX_LIMIT
        return _LONG_WITH_GRADIENTS if is_long else _WITH_GRADIENTS

    def _entry(self, problem: Problem, name: str, share: float, sizes: Sizes) -> Entry:
        n, (width, descents, rounds) = problem.dim, sizes
        strategy = {
            "descents": lambda: self._restarts(problem, descents),
            "coordinates": lambda: Coordinates(width, n, rounds),
            "differential": lambda: Differential(width, n, rounds),
            "shrinking": lambda: Shrinking(n),
            "small": lambda: Gaussians(width, width),
            "large": lambda: LargeGaussians(width, n),
            "averaging": lambda: NoisyGaussian(width, n, self._budget),
            "striding": lambda: Striding(width),
            "sweep": lambda: sweep.Sweep(width, self._size),
            "orders": lambda: Reordering(width),
        }[name]()
        # In a compiled search a narrow round takes nearly as long as a wide one. A chain needs a
        # turn for each link, so it must not pay more for an accelerator's long turns.
        least = (min(rounds, 16) if chains.are_needed(problem) else rounds) * width // 2
        # On the host a point that comes again is free, but a population of only those must rest.
        repeats = (
            problem.remembers
            and name != "descents"
            and not problem.encoding.layout.continuous.all()
        )
        if name == "shrinking" or ((problem.on_host or descents <= 4) and not repeats):
            least = 1
        head_starts = {"descents": HeadStart(8 * descents, 1 / 200)}
        if problem.encoding.layout.continuous.any() and not problem.constrained:
            # Where the descents disagree, it is soon seen whether the variables separate.
            head_starts["coordinates"] = HeadStart(1, 1 / 2, waits_for=max(descents // 2, 2))
        return Entry(strategy, share, rounds, least, head_starts.get(name), name == "shrinking")

    def _restarts(self, problem: Problem, count: int) -> Restarts:
        return Restarts(descent_for(problem), count)

    def _samples(self, problem: Problem) -> bool:
        """Whether the points that are owed before a stop are random ones, which is quickest."""
        return not (problem.constrained or problem.has_visible_calls) and problem.dim <= _MANY

    def _quorums(self, problem: Problem, names: tuple[str, ...]) -> tuple[Quorum, ...]:
        held = [q for q in _QUORUMS if {*q.voters, *dict(q.heard)} <= set(names)]
        if others := tuple(name for name in names if name not in ("descents", "sweep", "striding")):
            held.append(
                Quorum(others, 12, has_stood=True, heard=tuple((name, 1) for name in others))
            )
        return tuple(held)

    def _least_points(self, problem: Problem) -> tuple[int, int, int]:
        """As a `Rule` has them. In few variables a narrow well is then met by chance."""
        if problem.on_host:
            return 250 * problem.dim, 750 * problem.dim, 500 * problem.dim
        if problem.constrained:
            return 1024, 16_384, 4096
        return {1: 16_384, 2: 16_384, 3: 8192}.get(problem.dim, 4096), 65_536, 8192


def descent_for(problem: Problem) -> Descent:
    return SQP() if suits_sqp(problem) else quasi_newton(problem)


def for_descents(problem: Problem) -> Problem:
    """A loop's gradient takes many times as long to compile as its value, and seldom pays."""
    slow = problem.loops and problem.dim <= _DIFFERENCES_UP_TO and not problem.constrained
    problem = problem.of_values() if slow or problem.noisy else problem
    return problem.with_constraint_values() if suits_sqp(problem) else problem


def _is_large_from_a_start(problem: Problem) -> bool:
    layout = problem.encoding.layout
    return problem.dim > LARGE and layout.has_start and bool(layout.continuous.all())
