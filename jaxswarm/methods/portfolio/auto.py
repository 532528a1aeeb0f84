"""The default method: a portfolio that gives each iteration to the member that deserves it."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, select
from jaxswarm.kit.assessing import inexact
from jaxswarm.methods.portfolio.coordinates import Coordinates
from jaxswarm.methods.portfolio.differential import Differential
from jaxswarm.methods.portfolio.evidence import Evidence
from jaxswarm.methods.portfolio.gaussians import LargeGaussian, SmallGaussians
from jaxswarm.methods.portfolio.noisy import NoisyGaussian
from jaxswarm.methods.portfolio.plan import (
    FULL_MATRIX_LIMIT,
    Device,
    Plan,
    least_look,
    look_on_plateau,
    smallest_population,
)
from jaxswarm.methods.portfolio.quasi_newton import QuasiNewton
from jaxswarm.methods.portfolio.region import sample
from jaxswarm.methods.portfolio.reordering import Reordering
from jaxswarm.methods.portfolio.sqp import SQP
from jaxswarm.numerics.packing import Packed
from jaxswarm.problem.problem import Problem

_SHOWN = 16  # the population that a history or a plot sees
_LEAST_DESCENTS = 16
_LEAD = 1.0  # how many of its shares a member may run ahead while it pays
_FAVOUR = (3, 1, 0.5, 0.35, 0.35)  # times its share, by the rank of what a member has reached
_DIFFERENCES_UP_TO = 30  # variables, for an objective whose gradient is slow to compile


class Ledger(NamedTuple):
    evidence: Evidence
    spent: Array  # by each member
    paying: Array  # a running mean of how often each member's iterations improve the best
    reached: Array  # the least value of each member's own searches
    refining: Array  # whether the descents have work to finish before any stop
    turn: Array  # the member that has the next iteration


class Portfolio(NamedTuple):
    members: tuple[Packed, ...]
    ledger: Packed


class Auto(Method):
    """A portfolio for callers who want the best answer soon, and do not want to choose.

    It begins with many quasi-Newton or SQP descents at once. Where these disagree, it adds searches
    along coordinates, differential evolution and CMA-ES, and favours the member that is improving
    the best point. A permutation gets simulated annealing. No scale of the box matters to it.

    With no budget it ends when independent searches keep finding the same value. An iteration is
    some rounds of one member. It has no settings, so that a later release can change the portfolio.
    """

    uses_gradients = True

    _device: Device = Device()
    _budget: int = 0  # a power of two, so that budgets of like size share a program
    _may_stop: bool = False

    def __repr__(self) -> str:
        return "Auto()"

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        per_variable = 1_000 if problem.on_host else 10_000 if problem.noisy else 80_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def prepare(self, problem: Problem) -> Problem:
        """A loop's gradient takes many times as long to compile as its value, and seldom pays."""
        loops = any(getattr(function, "loops", False) for function in problem.functions)
        by_differences = loops and problem.dim <= _DIFFERENCES_UP_TO and not problem.constrained
        problem = problem.of_values() if by_differences or problem.noisy else problem
        return problem.replace(exact_equalities=True)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        per_iteration = (10 if problem.on_host else 200) * problem.dim
        budget = evaluations or max(iterations or 1, 1) * per_iteration
        return self._with(_budget=1 << (budget.bit_length() - 1))

    def plan(self, problem: Problem) -> Plan:
        return Plan.of(
            problem, self._device, self._budget, lean=self._device.whole and self._may_stop
        )

    def cost(self, problem: Problem) -> Cost:
        plan = Plan.of(problem, Device(), self._budget)
        return Cost(1, min(plan.lanes, smallest_population(problem.dim)), None)

    def evidence(self, memory: dict[str, Portfolio]) -> tuple[Array, Array]:
        evidence = memory["portfolio"].ledger.open().evidence
        return jnp.sum(evidence.hits, dtype=jnp.int32), jnp.sum(evidence.ended, dtype=jnp.int32)

    def is_confirmed(self, memory: dict[str, Portfolio]) -> Array:
        return ~memory["portfolio"].ledger.open().evidence.around.is_flat

    def _members(self, problem: Problem) -> list[Any]:
        plan, n = self.plan(problem), problem.dim
        scouts = self._may_stop and not problem.has_visible_calls
        dear = problem.on_host and getattr(problem.objective, "workers", 1) == 1
        smooth = problem.constrained and problem.differentiable and n <= FULL_MATRIX_LIMIT
        makers = {
            "descents": lambda: (
                SQP(plan.lanes, False) if smooth else QuasiNewton(plan.lanes, scouts, dear)
            ),
            "coordinates": lambda: Coordinates(plan.width, n, plan.rounds),
            "differential": lambda: Differential(plan.width, n, plan.rounds),
            "small": lambda: SmallGaussians(plan.width, n),
            "large": lambda: (
                NoisyGaussian(plan.width, n, self._budget)
                if problem.noisy
                else LargeGaussian(plan.width, n)
            ),
            "orders": lambda: Reordering(plan.width),
        }
        members: list[Any] = [makers[name]() for name, _ in plan.shares]
        for member in members:
            member.witnesses = self._may_stop
        return members

    def init(self, search: Search) -> tuple[Points, dict[str, Portfolio]]:
        members = self._members(search.problem)
        first = search.seeds
        if first is None:
            first = self._first_points(search, members[0])
        zeros, none = jnp.zeros(len(members), search.dtype), jnp.zeros((), jnp.int32)
        states = Packed.of(members[0].init(search)), *(_placeholder(search, m) for m in members[1:])
        ledger = Ledger(
            Evidence.empty(search, len(members)),
            zeros,
            zeros.at[0].set(1),
            zeros + jnp.inf,
            none < 0,
            none,
        )
        portfolio = Portfolio(states, Packed.of(ledger))
        return first[np.arange(_SHOWN) % len(first)], {"portfolio": portfolio}

    def _first_points(self, search: Search, opener: Any) -> Points:
        """A sample in the form that the first member will ask for, so that it compiles once."""
        if not (isinstance(opener, SQP | QuasiNewton) and search.problem.differentiable):
            workers = getattr(search.problem.objective, "workers", 1)
            count = -(-min(2 * search.dim, 32) // workers) * workers
            centre = (search.lower + search.width / 2)[None]
            x = sample(search, (count,), far=False)
            return search.evaluate(
                centre + (x - centre) * jnp.linspace(0.1, 0.9, count, dtype=x.dtype)[:, None]
            )
        kind = "linearization" if isinstance(opener, SQP) else "gradient"
        return search.differentiate(sample(search, (opener.lanes,)), None, kind)[0]

    def step(
        self, search: Search, population: Points, memory: dict[str, Portfolio]
    ) -> tuple[Points, dict[str, Portfolio]]:
        portfolio = memory["portfolio"]
        old, before = portfolio.ledger.open(), search.evaluations
        turns = [
            functools.partial(self._take_turn, place) for place in range(len(portfolio.members))
        ]
        looks = [_look] * self._looks_apart(search.problem)
        population, portfolio = search.choose(
            old.turn, turns + looks, (population, portfolio), self._device.batched
        )
        new, own = portfolio.ledger.open(), jnp.arange(len(turns)) == old.turn
        paid = new.evidence.record.beats(old.evidence.record)
        plan = self.plan(search.problem)
        # In a compiled search a narrow round takes nearly as long as a wide one.
        least = 1 if search.problem.on_host else plan.rounds * plan.width // 2
        cost = jnp.maximum(search.evaluations - before, least if plan.lanes > 4 else 1)
        new = new._replace(spent=old.spent + own * cost.astype(search.dtype))
        if self._has_descents(search):  # what another member finds still needs a descent
            new = new._replace(refining=new.refining | (paid & (old.turn > 0)))
        turn = self._next_turn(search, new)
        if self._may_stop:
            sure = self._is_sure(search, new)
            around = new.evidence.around
            sure &= ~around.is_flat | (search.evaluations >= look_on_plateau(search.problem))
            if self._has_descents(search):
                new = new._replace(refining=new.refining | (sure & ~around.are_current(search)))
            looked = search.evaluations >= least_look(search.problem)
            search.converge(sure & looked & ~new.refining)
            if looks:
                turn = jnp.where(sure, jnp.where(new.refining, 0, len(turns)), turn)
            else:
                turn = jnp.where(sure & looked, 0, turn)
        ledger = Packed.of(new._replace(turn=turn))
        return population, {"portfolio": portfolio._replace(ledger=ledger)}

    def _looks_apart(self, problem: Problem) -> bool:
        """Whether the points that are owed before a stop are cheaper as one plain sample than as
        more rounds of descents.
        """
        plan = self.plan(problem)
        plain = problem.differentiable and not (problem.constrained or problem.has_visible_calls)
        owed = least_look(problem) > 8 * plan.lanes * plan.rounds and problem.dim <= 10
        return self._may_stop and plain and owed and plan.shares[0][0] == "descents"

    def _take_turn(
        self, place: int, search: Search, carry: tuple[Points, Portfolio]
    ) -> tuple[Points, Portfolio]:
        """Some rounds of one member, after which its searches that have ended start again."""
        states, old = list(carry[1].members), carry[1].ledger.open()
        member = self._members(search.problem)[place]
        state = states[place].open()
        if place > 0:
            state = select(old.spent[place] == 0, member.init(search), state)
        state = search.loop(
            self.plan(search.problem).rounds, lambda _, s: member.advance(search, s), state
        )
        left = self._total(search) - search.evaluations.astype(search.dtype)
        owns_best = member.owns_best(search, state) if hasattr(member, "lanes") else True
        evidence = old.evidence
        if self._may_stop and hasattr(member, "lanes"):
            evidence = evidence.surveyed(search, state.first, state.point, ~jnp.all(state.going))
        judge = evidence.judge(search, self._may_stop)
        state, ends = member.review(search, state, judge, left * self._shares(search, old)[place])
        states[place], shown = Packed.of(state), member.shown(state, ends)
        evidence = evidence.updated(search, judge, place, ends, member.rough)
        # A search that began at the best point shows nothing of its member's worth.
        independent = ends.witness | (place > 0 and not isinstance(member, SmallGaussians))
        own = ends.points.only(ends.points.feasible & independent).value
        # Those that reach the same value rank in their order, which begins with the cheapest.
        reached = jnp.min(own) + place * judge.rough
        paid = owns_best & evidence.record.beats(old.evidence.record)
        ledger = old._replace(
            paying=old.paying.at[place].set((old.paying[place] + paid) / 2),
            evidence=evidence,
            reached=old.reached.at[place].min(reached),
            refining=member.is_refining(search, state, judge)
            if hasattr(member, "lanes")
            else old.refining,
        )
        return shown[np.arange(_SHOWN) % len(shown)], Portfolio(tuple(states), Packed.of(ledger))

    def _total(self, search: Search) -> Array:
        """The evaluations that the run can expect."""
        budget, plan = search.algorithm, self.plan(search.problem)
        if budget.iterations is None:
            return jnp.asarray(budget.evaluations, search.dtype)
        total = jnp.asarray(budget.iterations, search.dtype) * plan.rounds * plan.width
        return total if budget.evaluations is None else jnp.minimum(total, budget.evaluations)

    def _shares(self, search: Search, ledger: Ledger) -> Array:
        shares = np.array([share for _, share in self.plan(search.problem).shares], search.dtype)
        # A member is judged once a search of its own has ended, or it has had half of its share.
        judged = (ledger.evidence.ended > 0) | (ledger.spent > shares / 2 * self._total(search))
        ranks = jnp.sum(ledger.reached[None] < ledger.reached[:, None], axis=1)
        favour = jnp.asarray(_FAVOUR, search.dtype)[ranks]
        weights = shares * jnp.where(judged, favour, jnp.maximum(favour, 1))
        return weights / jnp.sum(weights)

    def _place_of(self, name: str, search: Search) -> int | None:
        names = [member for member, _ in self.plan(search.problem).shares]
        return names.index(name) if name in names else None

    def _has_descents(self, search: Search) -> bool:
        return self._place_of("descents", search) == 0

    def _next_turn(self, search: Search, ledger: Ledger) -> Array:
        """The member that is furthest behind its share. One that is paying may run ahead of it."""
        used = ledger.spent / (self._shares(search, ledger) * self._total(search))
        turn = jnp.argmin(used - _LEAD * ledger.paying).astype(jnp.int32)
        if not (self._may_stop and self._has_descents(search)):
            return turn
        # The descents go on alone for as long as they may settle the matter.
        evidence, lanes = ledger.evidence, self.plan(search.problem).lanes
        hopeful = (evidence.ended[0] < 8 * lanes) | (evidence.hits[0] >= evidence.ended[0] / 200)
        turn = jnp.where(hopeful & (ledger.spent[0] < 0.3 * self._total(search)), 0, turn)
        if (walkers := self._place_of("coordinates", search)) is None or search.problem.constrained:
            return turn
        # Where they disagree, it is soon seen whether the variables separate.
        rugged = (evidence.ended[0] >= lanes / 2) & (evidence.hits[0] < evidence.ended[0] / 16)
        return jnp.where(
            rugged
            & evidence.may_yet_agree(walkers)
            & (~ledger.refining | (ledger.spent[walkers] > 0)),
            walkers,
            turn,
        )

    def _is_sure(self, search: Search, ledger: Ledger) -> Array:
        evidence, first = ledger.evidence, int(self._has_descents(search))
        sure = evidence.populations_agree(search, first) if len(ledger.spent) > first else False
        sure &= jnp.all(ledger.paying[first:] < 0.2)
        if first:
            sure |= evidence.descents_agree(search)
        if first and (walkers := self._place_of("coordinates", search)):
            sure |= evidence.walkers_agree(walkers) & (evidence.ended[0] >= _LEAST_DESCENTS)
        return sure

    def finish(
        self, search: Search, population: Points, memory: dict[str, Portfolio]
    ) -> tuple[Points, dict[str, Portfolio]]:
        best = search.best
        if best.violation is not None:  # within the caller's tolerance, if not within rounding
            violation = jnp.where(best.violation == inexact(search.problem), 0, best.violation)
            search.tally = dataclasses.replace(
                search.tally, best=Points(best.x, best.value, violation)
            )
        return population, memory


def _placeholder(search: Search, member: Any) -> Any:
    """Zeros in the form of a member's state. It is set up at its first turn, if it gets one."""
    apart = copy.copy(search)
    apart.draws = search.draws.fork(0)
    return Packed.zeros(jax.eval_shape(lambda: member.init(apart)))


def _look(search: Search, carry: tuple[Points, Portfolio]) -> tuple[Points, Portfolio]:
    """Uniform points, up to the least look. One that beats the best needs a descent."""
    count, before = least_look(search.problem), search.best
    search.evaluate(sample(search, (count,)), jnp.arange(count) < count - search.evaluations)
    ledger = carry[1].ledger.open()._replace(refining=search.best.beats(before))
    return carry[0], carry[1]._replace(ledger=Packed.of(ledger))
