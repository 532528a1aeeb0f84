"""The default for one value."""

import math
from typing import Any, NamedTuple, Self

from jaxswarm.auto.large import AutoLarge, members_for, needs_no_portfolio
from jaxswarm.auto.portfolio import Portfolio
from jaxswarm.auto.recipe import Agreement, Entry, HeadStart, Recipe, Rule
from jaxswarm.auto.scheduling import RUGGED
from jaxswarm.auto.stopping import COMMON
from jaxswarm.auto.strategies import chains, enumeration
from jaxswarm.auto.strategies.annealing import PermutationAnnealing
from jaxswarm.auto.strategies.cmaes import LargeCMAES, RestartCMAES
from jaxswarm.auto.strategies.coordinates import CoordinateSearch
from jaxswarm.auto.strategies.islands import IslandDE
from jaxswarm.auto.strategies.lsrtde import ShrinkingDE
from jaxswarm.auto.strategies.multistart import LocalSearches
from jaxswarm.auto.strategies.noisy import NoisyCMAES
from jaxswarm.auto.strategies.sample import Sample
from jaxswarm.auto.strategies.striding import TwoPointStrategy
from jaxswarm.core.needs import Device
from jaxswarm.kit import Cost
from jaxswarm.methods.evolution.attempts import FULL_MATRIX_LIMIT, smallest_population
from jaxswarm.methods.local.solvers.base import LocalSolver
from jaxswarm.methods.local.solvers.quasi_newton import QuasiNewton
from jaxswarm.methods.local.solvers.sqp import SQP, suits_sqp
from jaxswarm.numerics.arrays import round_up
from jaxswarm.problem.problem import LARGE, Problem

_DIFFERENCES_UP_TO = 30  # variables, for an objective whose gradient is slow to compile
_LEAST_ROUNDS = 512  # that a budget should last, however narrow that makes them
_EXPENSIVE_ROUNDS = 4
# Evaluations per variable. A small budget lets no population of any size converge twice.
_TINY_BUDGET, _SMALL_BUDGET, _LONG_BUDGET = 100, 600, 4096
_FEW, _MANY = 5, 25  # variables

# In few variables CMA-ES finds nothing more, and under `jit` it would have to be compiled.
_IN_FEW = {"local": 0.45, "coordinates": 0.15, "islands": 0.4}
_WITH_CONSTRAINTS = {"local": 0.22, "coordinates": 0.11, "islands": 0.45, "large_cmaes": 0.22}
_WITH_GRADIENTS = {"local": 0.27, "coordinates": 0.09, "islands": 0.21, "large_cmaes": 0.43}
_WITHOUT = {"local": 0.18, "coordinates": 0.15, "islands": 0.05, "large_cmaes": 0.62}
# A long budget pays for one large population in place of the islands. With gradients the local
# searches need few evaluations, so in many variables, where restarts of CMA-ES do little, it gets
# the most.
_LONG_WITH_GRADIENTS = {"local": 0.11, "coordinates": 0.02, "large_cmaes": 0.05, "lsrtde": 0.82}
_LONG_WITHOUT = {"local": 0.14, "coordinates": 0.12, "large_cmaes": 0.58, "lsrtde": 0.16}
# Whichever gets further is favoured, which shows whether the gradient is of use.
_FROM_A_START = {"local": 0.5, "two_point": 0.5}

_AGREEMENTS = (
    Agreement(("local",), 8, COMMON),
    # On a rugged landscape a wrong minimum may be found a few times as often as the best one, and
    # many may share a value. So the hits must be more, and in one place or very many.
    Agreement(("local",), 8, RUGGED, in_place=True, has_stood=True),
    Agreement(("local",), 24, in_place=True, has_stood=True),
    Agreement(("local",), 48, has_stood=True),
    # Most of these hit only where the variables separate, but they cannot see along a diagonal.
    Agreement(("coordinates",), 5, 0.6, heard=(("local", 16),)),
)


class Sizes(NamedTuple):
    width: int  # points in a round of a population
    local: int  # that advance together
    rounds: int  # in a turn


class Auto(Portfolio):
    """The default: a portfolio for callers who want the best answer soon, and do not want to
    choose.

    It begins with many BFGS or SQP searches at once. Where these disagree, it adds coordinate
    search, differential evolution and CMA-ES, and favours whichever is improving the best point. A
    permutation gets simulated annealing.

    With no budget it ends when independent searches keep finding the same value. An iteration is
    some rounds of one of those strategies. It has no settings, so that a later release can change
    them.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.Auto()
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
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
        per_variable = 1_000 if problem.is_expensive else 10_000 if problem.noisy else 80_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def prepare(self, problem: Problem) -> Problem:
        problem = for_local_search(problem)
        return problem.replace(
            exact_equalities=True, remembers=problem.is_expensive and not problem.noisy
        )

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        per_iteration = (10 if problem.is_expensive else 200) * problem.dim
        budget = evaluations or max(iterations or 1, 1) * per_iteration
        # On the host a sweep also finds the points that are still new, once most are known.
        most = 2 * budget if problem.is_expensive else min(budget, (iterations or budget) * 1024)
        size = enumeration.size_of(problem)
        return self._with(_budget=1 << (budget.bit_length() - 1), _size=size * (size <= most))

    def cost(self, problem: Problem) -> Cost:
        local = self.sized_for(Device())._sizes(problem).local
        return Cost(1, min(local, smallest_population(problem.dim)), None)

    def recipe(self, problem: Problem) -> Recipe:
        sizes, shares = self._sizes(problem), self._shares(problem)
        # The others may find the best sooner, if time is short.
        if self._size and problem.is_expensive:
            shares = shares | {"enumeration": 0.5}
        elif self._size:
            sizes, shares = sizes._replace(width=self._device.width), {"enumeration": 1}
        entries = {name: self._entry(problem, name, share, sizes) for name, share in shares.items()}
        if not self._may_stop:
            return Recipe(entries, sizes.width, None, self._size)
        rule = Rule(self._agreements(problem, tuple(entries)), *self._least_points(problem))
        if "local" in entries and self._samples(problem):
            rounds = rule.least_points // Sample.width
            entries["sample"] = Entry(Sample(rule.least_points), 0, rounds)
            rule = rule._replace(sampler="sample")
        return Recipe(entries, sizes.width, rule, self._size)

    def _sizes(self, problem: Problem) -> Sizes:
        n, workers, (most, rounds, *_) = problem.dim, problem.workers, self._device
        if self._may_stop and chains.are_needed(problem):
            most = Device().width  # each link takes a turn, and the cap would come first
        # A local search needs more steps in more variables.
        rounds = max(rounds, 0 if n <= _FEW else 16 if n <= 40 else 32)
        rounds = _EXPENSIVE_ROUNDS if problem.is_expensive else rounds
        if problem.encoding.layout.permutation:
            width = min(
                1 << max(round(math.log2(n / 3)), 2), max(self._budget // 2048, 1), most // 2
            )
            return Sizes(round_up(width, workers), 1, 8 * rounds if n > 20 else rounds)
        wanted = self._budget * most // (Device().width * _LEAST_ROUNDS)
        width = round_up(max(min(wanted, most), smallest_population(n)), workers)
        width = members_for(problem, self._budget) if _is_large_from_a_start(problem) else width
        if problem.differentiable:
            local = min(self._most_local(problem) * most // Device().width, wanted // 2)
        elif problem.is_expensive:  # enough that the differences of all keep every worker busy
            local = max(min(self._budget // (2048 * n), 8), workers // math.gcd(workers, n + 1))
        else:
            local = min(width, wanted) // (n + 1)
        return Sizes(width, max(local, 1), rounds)

    def _most_local(self, problem: Problem) -> int:
        """On a CPU. A local search's own work grows with the variables, most under constraints."""
        n = problem.dim
        if problem.constrained:
            return 16 if n <= 30 else 4
        return 64 if n <= _FEW else 32 if n <= 50 else 16 if n <= 1000 else 4

    def _shares(self, problem: Problem) -> dict[str, float]:
        layout, per_variable = problem.encoding.layout, self._budget / problem.dim
        if layout.permutation or problem.noisy:
            return {"annealing" if layout.permutation else "noisy_cmaes": 1}
        if _is_large_from_a_start(problem):
            return _FROM_A_START
        if per_variable >= _SMALL_BUDGET:
            shares = self._ample_shares(
                problem, per_variable >= _LONG_BUDGET and not self._may_stop
            )
        elif layout.categorical.any():  # a local search pays anew for each change of label
            shares = {"local": 0.1, "small_cmaes": 0.9}
        else:
            local = 0.75 if per_variable < _TINY_BUDGET else 0.5
            shares = {"local": local, "small_cmaes": 1 - local}
            shares |= {"coordinates": 0.3} if layout.integer.any() else {}
        return {
            name: share
            for name, share in shares.items()
            if name != "local" or layout.continuous.any()
        }

    def _ample_shares(self, problem: Problem, is_long: bool) -> dict[str, float]:
        if self._may_stop and problem.dim <= _FEW:
            return _IN_FEW
        if problem.constrained or problem.encoding.layout.integer.any():
            return _WITH_CONSTRAINTS
        if not problem.differentiable:
            return _LONG_WITHOUT if is_long else _WITHOUT
        is_long &= _MANY <= problem.dim <= FULL_MATRIX_LIMIT
        return _LONG_WITH_GRADIENTS if is_long else _WITH_GRADIENTS

    def _entry(self, problem: Problem, name: str, share: float, sizes: Sizes) -> Entry:
        n, (width, local, rounds) = problem.dim, sizes
        strategy = {
            "local": lambda: self._local_searches(problem, local),
            "coordinates": lambda: CoordinateSearch(width, n, rounds),
            "islands": lambda: IslandDE(width, n, rounds),
            "lsrtde": lambda: ShrinkingDE(n),
            "small_cmaes": lambda: RestartCMAES(width, width),
            "large_cmaes": lambda: LargeCMAES(width, n),
            "noisy_cmaes": lambda: NoisyCMAES(width, n, self._budget),
            "two_point": lambda: TwoPointStrategy(width),
            "enumeration": lambda: enumeration.Enumeration(width, self._size),
            "annealing": lambda: PermutationAnnealing(width),
        }[name]()
        # In a compiled search a narrow round takes nearly as long as a wide one. A chain needs a
        # turn for each link, so it must not pay more for an accelerator's long turns.
        least = (min(rounds, 16) if chains.are_needed(problem) else rounds) * width // 2
        # On the host a point that comes again is free, but a population of only those must rest.
        repeats = (
            problem.remembers and name != "local" and not problem.encoding.layout.continuous.all()
        )
        if name == "lsrtde" or ((problem.is_expensive or local <= 4) and not repeats):
            least = 1
        head_starts = {"local": HeadStart(8 * local, 1 / 200)}
        if problem.encoding.layout.continuous.any() and not problem.constrained:
            # Where the local searches disagree, it is soon seen whether the variables separate.
            head_starts["coordinates"] = HeadStart(1, 1 / 2, waits_for=max(local // 2, 2))
        return Entry(strategy, share, rounds, least, head_starts.get(name), name == "lsrtde")

    def _local_searches(self, problem: Problem, count: int) -> LocalSearches:
        return LocalSearches(local_solver(problem), count)

    def _samples(self, problem: Problem) -> bool:
        """Whether the points that are owed before a stop are random ones, which is quickest."""
        return not (problem.constrained or problem.has_visible_calls) and problem.dim <= _MANY

    def _agreements(self, problem: Problem, names: tuple[str, ...]) -> tuple[Agreement, ...]:
        held = [q for q in _AGREEMENTS if {*q.voters, *dict(q.heard)} <= set(names)]
        if others := tuple(
            name for name in names if name not in ("local", "enumeration", "two_point")
        ):
            held.append(
                Agreement(others, 12, has_stood=True, heard=tuple((name, 1) for name in others))
            )
        return tuple(held)

    def _least_points(self, problem: Problem) -> tuple[int, int, int]:
        """As a `Rule` has them. In few variables a narrow well is then met by chance."""
        if problem.is_expensive:
            return 250 * problem.dim, 750 * problem.dim, 500 * problem.dim
        if problem.constrained:
            return 1024, 16_384, 4096
        return {1: 16_384, 2: 16_384, 3: 8192}.get(problem.dim, 4096), 65_536, 8192


def local_solver(problem: Problem) -> LocalSolver:
    return SQP() if suits_sqp(problem) else QuasiNewton()


def for_local_search(problem: Problem) -> Problem:
    """A loop's gradient takes many times as long to compile as its value, and seldom pays."""
    slow = problem.loops and problem.dim <= _DIFFERENCES_UP_TO and not problem.constrained
    problem = problem.of_values() if slow or problem.noisy else problem
    return problem.with_constraint_values() if suits_sqp(problem) else problem


def _is_large_from_a_start(problem: Problem) -> bool:
    layout = problem.encoding.layout
    return problem.dim > LARGE and layout.has_start and bool(layout.continuous.all())
