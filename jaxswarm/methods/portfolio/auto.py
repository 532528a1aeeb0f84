"""The default method: a portfolio that gives each iteration to the member that deserves it."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.kit.scoring.assessment import within_tolerance
from jaxswarm.kit.status import Status
from jaxswarm.methods.portfolio import minima as distinct
from jaxswarm.methods.portfolio import scheduling, stopping
from jaxswarm.methods.portfolio.descents import chains
from jaxswarm.methods.portfolio.evidence import Ends, Evidence
from jaxswarm.methods.portfolio.member import Member
from jaxswarm.methods.portfolio.members import sweep
from jaxswarm.methods.portfolio.plan import Load, Plan, smallest_population
from jaxswarm.methods.portfolio.region import sample
from jaxswarm.methods.portfolio.roster import first_points, members_of, suits_sqp
from jaxswarm.methods.portfolio.scheduling import Accounts
from jaxswarm.numerics.packing import Packed
from jaxswarm.problem.problem import Problem

_SHOWN = 16  # the population that a history or a plot sees
_DIFFERENCES_UP_TO = 30  # variables, for an objective whose gradient is slow to compile
_LINK_ROUNDS = 16  # a chain needs a turn for each link, so it must not pay more for longer turns
_LOOK_TURNS = 8  # of descents; if a stop is owed more points than these make, one sample is quicker


class Ledger(NamedTuple):
    evidence: Evidence
    accounts: Accounts
    refining: Array  # whether the descents have work to finish before any stop
    turn: Array  # the member that has the next iteration
    left: Array  # its share of the evaluations that are left
    is_exhausted: Any = np.False_


class Portfolio(NamedTuple):
    members: tuple[Packed, ...]  # each one's state, and which of its searches have ended
    ledger: Packed
    minima: Any = None


Carry = tuple[Points, Portfolio, Packed]  # with the ends of the turn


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
    _load: Load = Load.USUAL
    _size: int = 0

    def __repr__(self) -> str:
        return "Auto()"

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop or self._size > 0

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        per_variable = 1_000 if problem.on_host else 10_000 if problem.noisy else 80_000
        return None, per_variable * min(max(problem.dim, 2), 50)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def prepare(self, problem: Problem) -> Problem:
        """A loop's gradient takes many times as long to compile as its value, and seldom pays."""
        few = problem.dim <= _DIFFERENCES_UP_TO
        by_differences = problem.loops and few and not problem.constrained
        if problem.evaluator.is_wide and not problem.constrained:
            by_differences |= not all(code.has_forward_mode for code in problem.codes)
        problem = problem.of_values() if by_differences or problem.noisy else problem
        problem = problem.with_constraint_values() if suits_sqp(problem) else problem
        return problem.replace(
            exact_equalities=True, remembers=problem.on_host and not problem.noisy
        )

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        per_iteration = (10 if problem.on_host else 200) * problem.dim
        budget = evaluations or max(iterations or 1, 1) * per_iteration
        size = sweep.size_of(problem)
        # On the host a sweep also finds the points that are still new, once most are known.
        size *= size <= (
            2 * budget if problem.on_host else min(budget, (iterations or budget) * 1024)
        )
        return self._with(
            _budget=1 << (budget.bit_length() - 1), _load=Load.of(problem), _size=size
        )

    def plan(self, problem: Problem) -> Plan:
        return Plan.of(problem, self._device, self._budget, self._may_stop, self._load, self._size)

    def cost(self, problem: Problem) -> Cost:
        plan = Plan.of(problem, Device(), self._budget, self._may_stop, self._load, self._size)
        return Cost(1, min(plan.lanes, smallest_population(problem.dim)), None)

    def needs_for(self, problem: Problem) -> Needs:
        plan, light = self.plan(problem), problem.encoding.layout.permutation
        # Before a stop it asks for values alone: of a sample, or just around the best point.
        sample = (
            stopping.least_look(problem, plan)
            if _looks_apart(problem, plan)
            else int(plan.may_stop)
        )
        return Needs(plan.width, sample, diverges=True, light_rounds=light, small_kernels=True)

    def evidence(self, memory: dict[str, Portfolio]) -> tuple[Array, Array]:
        evidence = memory["portfolio"].ledger.open().evidence
        return jnp.sum(evidence.hits, dtype=jnp.int32), jnp.sum(evidence.ended, dtype=jnp.int32)

    def ending(self, memory: dict[str, Portfolio]) -> Any:
        ledger = memory["portfolio"].ledger.open()
        agreed = jnp.where(ledger.evidence.around.is_flat, Status.CONVERGED, Status.CONFIRMED)
        return jnp.where(ledger.is_exhausted, Status.EXHAUSTED, agreed)

    def minima(self, memory: dict[str, Portfolio]) -> Points:
        return memory["portfolio"].minima

    def init(self, search: Search) -> tuple[Points, dict[str, Portfolio]]:
        plan = self.plan(search.problem)
        opener, *others = members_of(search.problem, plan)
        first = first_points(search, plan, opener) if search.seeds is None else search.seeds
        search.seeds, left = first, scheduling.total(search, plan)
        states: list[Any] = [(opener.start(search, None, left), jnp.zeros(opener.searches, bool))]
        apart = copy.copy(search)
        apart.draws = search.draws.fork(0)
        for member in others:  # each is set up at its first turn, if it gets one
            like = jax.eval_shape(functools.partial(member.start, apart, None), left)
            zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)
            states.append((zeros, np.ones(member.searches, bool)))
        evidence, accounts = Evidence.empty(search, len(states)), Accounts.empty(search, plan)
        ledger = Ledger(evidence, accounts, jnp.asarray(False), jnp.int32(0), left)
        portfolio = Portfolio(
            tuple(map(self._packed, states)), self._packed(ledger), distinct.none(search)
        )
        return first[np.arange(_SHOWN) % len(first)], {"portfolio": portfolio}

    def step(
        self, search: Search, population: Points, memory: dict[str, Portfolio]
    ) -> tuple[Points, dict[str, Portfolio]]:
        plan, portfolio, before = self.plan(search.problem), memory["portfolio"], search.evaluations
        members = members_of(search.problem, plan)
        turns: list[Any] = [
            functools.partial(self._take_turn, *each) for each in enumerate(members)
        ]
        turns += [self._look] * _looks_apart(search.problem, plan)
        none = self._packed(Ends.none(search, max(member.searches for member in members)))
        population, portfolio, packed_ends = search.choose(
            portfolio.ledger.open().turn,
            turns,
            (population, portfolio._replace(minima=None), none),
            self._device.batched,
        )
        ends = packed_ends.open()
        ledger = _booked(search, plan, members, portfolio.ledger.open(), ends, before)
        found = distinct.with_ends(search, memory["portfolio"].minima, ends)
        packed = self._packed(_decided(search, plan, ledger))
        return population, {"portfolio": Portfolio(portfolio.members, packed, found)}

    def _take_turn(self, place: int, member: Member[Any], search: Search, carry: Carry) -> Carry:
        states, ledger, plan = (
            list(carry[1].members),
            carry[1].ledger.open(),
            self.plan(search.problem),
        )
        state, ended = states[place].open()
        state = member.restarted(search, state, ended, ledger.left)
        state = search.loop(plan.rounds, lambda _, old: member.advance(search, old), state)
        if plan.may_stop:
            ledger = ledger._replace(evidence=member.surveyed(search, state, ledger.evidence))
        state, ends = member.review(search, state, ledger.evidence.judge(search, plan.may_stop))
        states[place], shown = self._packed((state, ends.ended)), member.shown(state, ends)
        return (
            shown[np.arange(_SHOWN) % len(shown)],
            Portfolio(tuple(states), self._packed(ledger)),
            self._packed(ends.within(carry[2].open())),
        )

    def _look(self, search: Search, carry: Carry) -> Carry:
        """The points that are still owed before a stop, as one plain sample."""
        count = stopping.least_look(search.problem, self.plan(search.problem))
        search.evaluate(sample(search, (count,)), jnp.arange(count) < count - search.evaluations)
        return carry

    def _packed(self, tree: Any) -> Packed:
        """Packing saves arrays in a call and in a batched loop, and elsewhere only adds kernels."""
        return Packed.of(tree, loose=self._device.whole and not self._device.batched)

    def finish(
        self, search: Search, population: Points, memory: dict[str, Portfolio]
    ) -> tuple[Points, dict[str, Portfolio]]:
        best = search.best
        if best.violation is not None:
            violation = within_tolerance(search.problem, best.violation)
            search.tally = dataclasses.replace(
                search.tally, best=Points(best.x, best.value, violation)
            )
        return population, memory


def _looks_apart(problem: Problem, plan: Plan) -> bool:
    plain = problem.differentiable and not (problem.constrained or problem.has_visible_calls)
    owed = stopping.least_look(problem, plan) > _LOOK_TURNS * plan.lanes * plan.rounds
    return (
        plan.may_stop
        and plain
        and owed
        and problem.dim <= 10
        and plan.place("descents") is not None
    )


def _booked(
    search: Search, plan: Plan, members: list[Member[Any]], old: Ledger, ends: Ends, before: Array
) -> Ledger:
    """The ledger with what the last turn has cost and found."""
    judge, rough = old.evidence.judge(search, plan.may_stop), np.array([m.rough for m in members])
    evidence = old.evidence.updated(search, judge, old.turn, ends, rough)
    improved, refining = evidence.record.beats(old.evidence.record), old.refining
    # In a compiled search a narrow round takes nearly as long as a wide one.
    rounds = min(plan.rounds, _LINK_ROUNDS) if chains.are_needed(search.problem) else plan.rounds
    least: Any = 1 if search.problem.on_host or plan.lanes <= 4 else rounds * plan.width // 2
    if (shrinking := plan.place("shrinking")) is not None:
        least = jnp.where(old.turn == shrinking, 1, least)
    cost = jnp.maximum(search.evaluations - before, least)
    if search.problem.remembers and not search.problem.encoding.layout.continuous.all():
        # Points that come again cost nothing, but a population that has only those must rest.
        cost = jnp.maximum(
            cost, (old.turn != plan.place("descents")) * plan.rounds * plan.width // 2
        )
    accounts = old.accounts.after(old.turn, cost, improved & ends.owns_best, ends, judge)
    if (descents := plan.place("descents")) is not None:  # what another finds still needs a descent
        refining = jnp.where(old.turn == descents, ends.refining, refining | improved)
        agreed = stopping.descents_agree(search, evidence, descents) & ~evidence.around.is_flat
        evidence = evidence._replace(descents_agree=agreed)
    counts_distinct = search.problem.remembers and search.problem.detached and plan.size > 0
    exhausted = ends.exhausts | (counts_distinct & (search.evaluations >= plan.size))
    return Ledger(evidence, accounts, refining, old.turn, old.left, exhausted)


def _decided(search: Search, plan: Plan, ledger: Ledger) -> Ledger:
    """The ledger with the next turn. This also ends the run."""
    evidence, accounts, refining = ledger[:3]
    shares = scheduling.shares(search, plan, accounts, evidence)
    turn = scheduling.most_deserving(search, plan, accounts, shares)
    if plan.may_stop:
        turn = scheduling.towards_a_stop(search, plan, accounts, evidence, refining, turn)
        sure = stopping.is_sure(search, plan, evidence, accounts.paying)
        looked = search.evaluations >= stopping.least_look(search.problem, plan)
        if (descents := plan.place("descents")) is not None:
            refining |= sure & ~evidence.around.are_current(search)
            look = len(plan.shares) if _looks_apart(search.problem, plan) else turn
            turn = jnp.where(sure, jnp.where(refining, descents, look), turn)
        search.converge(sure & looked & ~refining)
    left = scheduling.total(search, plan) - search.evaluations.astype(search.dtype)
    search.converge(ledger.is_exhausted)
    return ledger._replace(
        refining=refining, turn=turn, left=left * shares.at[turn].get(mode="clip")
    )
