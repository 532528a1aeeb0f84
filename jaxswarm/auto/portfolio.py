"""A method that follows a recipe: each iteration is a turn of the strategy that deserves it."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.auto import minima as distinct
from jaxswarm.auto import scheduling, stopping
from jaxswarm.auto.evidence import Ends, Evidence
from jaxswarm.auto.recipe import Recipe
from jaxswarm.auto.scheduling import Usage
from jaxswarm.auto.tolerances import Tolerances
from jaxswarm.core.derivatives.scaling import Scaling
from jaxswarm.core.hooks import Report
from jaxswarm.core.needs import Device, Needs
from jaxswarm.core.scoring.assessment import within_tolerance
from jaxswarm.core.status import Status
from jaxswarm.kit import Method, Points, Search
from jaxswarm.methods.sampling import MULTISCALE
from jaxswarm.numerics.packing import Packed
from jaxswarm.problem.problem import Problem

_SHOWN = 16  # the population that a history or a plot sees
_SCATTERED = 6  # distinct places with the best value
_RESCALED = _MULTISCALE_IF_LOST = 2 / 3  # shares of the starts


class Ledger(NamedTuple):
    """How things stand between two turns."""

    evidence: Evidence
    usage: Usage
    refining: Array  # whether the best point must be refined before any stop
    turn: Array  # the strategy that has the next
    left: Array  # its share of the evaluations that are left
    is_exhausted: Any = np.False_
    is_lost: Any = np.False_


class PortfolioState(NamedTuple):
    strategies: tuple[Packed, ...]  # each one's state, and which of its searches have ended
    ledger: Packed
    minima: Any = None


Carry = tuple[Points, PortfolioState, Packed]  # with the ends of the turn


class Portfolio(Method):
    uses_gradients = True

    _device: Device = Device()

    def recipe(self, problem: Problem) -> Recipe:
        raise TypeError(f"{type(self).__name__} must define recipe(self, problem)")

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def needs_for(self, problem: Problem) -> Needs:
        recipe, light = self.recipe(problem), problem.encoding.layout.permutation
        # Before a stop it asks for values alone: of a sample, or just neighbourhood the best point.
        sampler = recipe.rule and recipe.entries.get(recipe.rule.sampler or "")
        sample = sampler.strategy.width if sampler else int(recipe.rule is not None)
        return Needs(recipe.width, sample, diverges=True, light_rounds=light)

    def report(self, memory: PortfolioState) -> Report:
        ledger = memory.ledger.open()
        evidence = ledger.evidence
        agreed = jnp.where(evidence.neighbourhood.is_flat, Status.CONVERGED, Status.CONFIRMED)
        return Report(
            jnp.where(ledger.is_exhausted, Status.EXHAUSTED, agreed),
            (memory.minima.x, memory.minima.value),
            (jnp.sum(evidence.hits, dtype=jnp.int32), jnp.sum(evidence.ended, dtype=jnp.int32)),
            ledger.is_lost | stopping.is_weak(evidence),
        )

    def init(self, search: Search) -> tuple[Points, PortfolioState]:
        recipe = self.recipe(search.problem)
        opener, *others = (entry.strategy for entry in recipe.entries.values())
        first = opener.first_points(search) if search.seeds is None else search.seeds
        search.seeds, left = first, scheduling.total(search, recipe)
        states: list[Any] = [(opener.start(search, None, left), jnp.zeros(opener.searches, bool))]
        apart = copy.copy(search)
        apart.draws = search.draws.fork(0)
        for strategy in others:  # each is set up at its first turn, if it gets one
            like = jax.eval_shape(functools.partial(strategy.start, apart, None), left)
            zeros = jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), like)
            states.append((zeros, np.ones(strategy.searches, bool)))
        records = Evidence.empty(search, len(states)), Usage.empty(search, len(states))
        ledger = Packed.of(Ledger(*records, jnp.asarray(False), jnp.int32(0), left))
        memory = PortfolioState(tuple(map(Packed.of, states)), ledger, distinct.none(search))
        return first[np.arange(_SHOWN) % len(first)], memory

    def step(
        self, search: Search, population: Points, memory: PortfolioState
    ) -> tuple[Points, PortfolioState]:
        recipe, old, before = self.recipe(search.problem), memory, search.evaluations
        turns = [
            functools.partial(self._turn, recipe, place) for place in range(len(recipe.entries))
        ]
        none = Packed.of(Ends.none(search, max(recipe.each("searches"))))
        carry = population, old._replace(minima=None), none
        population, new, packed = search.choose(
            old.ledger.open().turn, turns, carry, self._device.batched
        )
        ends, ledger = packed.open(), new.ledger.open()
        search.scaling = scaling_of(search, recipe, ledger)
        found = distinct.with_ends(search, old.minima, ends)
        ledger = recorded(search, recipe, ledger, ends, before)
        ledger = ledger._replace(is_lost=is_lost(search, recipe, ledger, found))
        ledger = decided(search, recipe, ledger)
        return population, PortfolioState(new.strategies, Packed.of(ledger), found)

    def _turn(self, recipe: Recipe, place: int, search: Search, carry: Carry) -> Carry:
        entry, may_stop = list(recipe.entries.values())[place], recipe.rule is not None
        strategy = entry.strategy
        states = list(carry[1].strategies)
        ledger = carry[1].ledger.open()
        search.scaling = scaling_of(search, recipe, ledger)
        state = strategy.restarted(search, *states[place].open(), ledger.left)
        state = search.loop(entry.rounds, lambda _, old: strategy.advance(search, old), state)
        if may_stop:
            evidence = strategy.with_neighbourhood(search, state, ledger.evidence)
            ledger = ledger._replace(evidence=evidence)
            search.scaling = scaling_of(search, recipe, ledger)
        state, ends = strategy.review(search, state, tolerances_of(search, recipe, ledger))
        states[place], shown = Packed.of((state, ends.ended)), strategy.shown(state, ends)
        return (
            shown[np.arange(_SHOWN) % len(shown)],
            PortfolioState(tuple(states), Packed.of(ledger)),
            Packed.of(ends.within(carry[2].open())),
        )

    def finish(
        self, search: Search, population: Points, memory: PortfolioState
    ) -> tuple[Points, PortfolioState]:
        best = search.best
        if best.violation is not None:
            best = Points(best.x, best.value, within_tolerance(search.problem, best.violation))
            search.tally = dataclasses.replace(search.tally, best=best)
        return population, memory


def tolerances_of(search: Search, recipe: Recipe, ledger: Ledger) -> Tolerances:
    rule = recipe.rule
    slack = rule.slack * jnp.abs(search.best.value) + rule.margin if rule else 0
    return ledger.evidence.tolerances(search, rule is not None, slack)


def scaling_of(search: Search, recipe: Recipe, ledger: Ledger) -> Scaling | None:
    """Starts at the best point's scale are evidence too, so the whole box comes first."""
    if recipe.rule is None:
        return None
    is_late = search.evaluations > recipe.rule.on_a_plateau // 16
    multiscale = jnp.where(
        ledger.is_lost, _MULTISCALE_IF_LOST, jnp.where(is_late, MULTISCALE / 4, MULTISCALE)
    )
    return Scaling(ledger.evidence.neighbourhood.reach, is_late * _RESCALED, multiscale)


def is_lost(search: Search, recipe: Recipe, ledger: Ledger, minima: Points) -> Array:
    """Whether the search may be at a wrong scale: no value is finite, a variable has no effect, or
    the best value is found all over the box.
    """
    tolerances = tolerances_of(search, recipe, ledger)
    level = minima.value <= search.best.value + tolerances.slack + tolerances.fine
    return (
        (jnp.sum(level) >= _SCATTERED)
        | jnp.any(ledger.evidence.neighbourhood.idle)
        | ~search.best.scored
    )


def recorded(search: Search, recipe: Recipe, old: Ledger, ends: Ends, before: Array) -> Ledger:
    """With what the last turn has cost and found."""
    tolerances = tolerances_of(search, recipe, old)
    evidence = old.evidence.updated(search, tolerances, old.turn, ends, recipe.each("is_exact"))
    improved = evidence.record.beats(old.evidence.record)
    own = jnp.arange(len(recipe.entries)) == old.turn
    cost = jnp.maximum(search.evaluations - before, jnp.sum(own * recipe.each("least_cost")))
    usage = old.usage.after(old.turn, cost, improved, ends, tolerances.close)
    refines = recipe.each("refines")
    refining = refines.any() & jnp.where(
        jnp.any(own & refines), ends.refining, old.refining | improved
    )
    counts_distinct = search.problem.remembers and search.problem.detached and recipe.size > 0
    exhausted = ends.exhausts | (counts_distinct & (search.evaluations >= recipe.size))
    return Ledger(evidence, usage, refining, old.turn, old.left, exhausted)


def decided(search: Search, recipe: Recipe, ledger: Ledger) -> Ledger:
    """With the next turn. This also ends the run."""
    (evidence, usage, refining), rule = ledger[:3], recipe.rule
    shares = scheduling.shares(search, recipe, usage, evidence)
    turn = scheduling.most_deserving(search, recipe, usage, shares)
    if rule is not None:
        turn = scheduling.with_head_starts(search, recipe, usage, evidence, refining, turn)
        confirmed = stopping.is_confirmed(search, recipe, rule, evidence, ledger.is_lost)
        if rule.sampler is not None:
            turn = jnp.where(confirmed, recipe.place(rule.sampler), turn)
        for refiner in np.flatnonzero(recipe.each("refines")).tolist():
            refining |= confirmed & ~evidence.neighbourhood.are_current(search)
            turn = jnp.where(confirmed & refining, refiner, turn)
        search.converge(confirmed & ~refining & (search.evaluations >= rule.least_points))
    search.converge(ledger.is_exhausted)
    left = scheduling.total(search, recipe) - search.evaluations.astype(search.dtype)
    return ledger._replace(refining=refining, turn=turn, left=left * shares[turn])
