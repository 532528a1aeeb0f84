"""A method that follows a recipe: each iteration is a turn of the strategy that deserves it."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Method, Points, Search
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.kit.scoring.assessment import within_tolerance
from jaxswarm.kit.status import Status
from jaxswarm.methods.portfolio import minima as distinct
from jaxswarm.methods.portfolio import scheduling, stopping
from jaxswarm.methods.portfolio.evidence import Ends, Evidence
from jaxswarm.methods.portfolio.recipe import Recipe
from jaxswarm.methods.portfolio.scheduling import Accounts
from jaxswarm.methods.portfolio.tolerances import Tolerances
from jaxswarm.methods.region import SCOUTS, Zoom
from jaxswarm.numerics.packing import Packed
from jaxswarm.problem.problem import Problem

_SHOWN = 16  # the population that a history or a plot sees
_SCATTERED = 6  # distinct places with the best value
_ZOOMED = _LOST_SCOUTS = 2 / 3  # shares of the starts


class Standing(NamedTuple):
    """How things stand between two turns."""

    evidence: Evidence
    accounts: Accounts
    refining: Array  # whether the best point must be refined before any stop
    turn: Array  # the strategy that has the next
    left: Array  # its share of the evaluations that are left
    is_exhausted: Any = np.False_
    is_lost: Any = np.False_


class Memory(NamedTuple):
    strategies: tuple[Packed, ...]  # each one's state, and which of its searches have ended
    standing: Packed
    minima: Any = None


Carry = tuple[Points, Memory, Packed]  # with the ends of the turn
Stored = dict[str, Memory]  # files know the memory by its one key


class Portfolio(Method):
    uses_gradients = True

    _device: Device = Device()

    def recipe(self, problem: Problem) -> Recipe:
        raise TypeError(f"{type(self).__name__} must define recipe(self, problem)")

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def needs_for(self, problem: Problem) -> Needs:
        recipe, light = self.recipe(problem), problem.encoding.layout.permutation
        # Before a stop it asks for values alone: of a sample, or just around the best point.
        sampler = recipe.rule and recipe.entries.get(recipe.rule.sampler or "")
        sample = sampler.strategy.width if sampler else int(recipe.rule is not None)
        return Needs(recipe.width, sample, diverges=True, light_rounds=light)

    def evidence(self, memory: Stored) -> tuple[Array, Array]:
        evidence = memory["portfolio"].standing.open().evidence
        return jnp.sum(evidence.hits, dtype=jnp.int32), jnp.sum(evidence.ended, dtype=jnp.int32)

    def is_unsure(self, memory: Stored) -> Array:
        standing = memory["portfolio"].standing.open()
        return standing.is_lost | stopping.is_weak(standing.evidence)

    def ending(self, memory: Stored) -> Any:
        standing = memory["portfolio"].standing.open()
        agreed = jnp.where(standing.evidence.around.is_flat, Status.CONVERGED, Status.CONFIRMED)
        return jnp.where(standing.is_exhausted, Status.EXHAUSTED, agreed)

    def minima(self, memory: Stored) -> Points:
        return memory["portfolio"].minima

    def init(self, search: Search) -> tuple[Points, Stored]:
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
        books = Evidence.empty(search, len(states)), Accounts.empty(search, len(states))
        standing = Packed.of(Standing(*books, jnp.asarray(False), jnp.int32(0), left))
        memory = Memory(tuple(map(Packed.of, states)), standing, distinct.none(search))
        return first[np.arange(_SHOWN) % len(first)], {"portfolio": memory}

    def step(self, search: Search, population: Points, memory: Stored) -> tuple[Points, Stored]:
        recipe, old, before = self.recipe(search.problem), memory["portfolio"], search.evaluations
        turns = [
            functools.partial(self._turn, recipe, place) for place in range(len(recipe.entries))
        ]
        none = Packed.of(Ends.none(search, max(recipe.each("searches"))))
        carry = population, old._replace(minima=None), none
        population, new, packed = search.choose(
            old.standing.open().turn, turns, carry, self._device.batched
        )
        ends, standing = packed.open(), new.standing.open()
        search.zoom = zoom_of(search, recipe, standing)
        found = distinct.with_ends(search, old.minima, ends)
        standing = booked(search, recipe, standing, ends, before)
        standing = standing._replace(is_lost=is_lost(search, recipe, standing, found))
        standing = decided(search, recipe, standing)
        return population, {"portfolio": Memory(new.strategies, Packed.of(standing), found)}

    def _turn(self, recipe: Recipe, place: int, search: Search, carry: Carry) -> Carry:
        entry, may_stop = list(recipe.entries.values())[place], recipe.rule is not None
        strategy = entry.strategy
        states = list(carry[1].strategies)
        standing = carry[1].standing.open()
        search.zoom = zoom_of(search, recipe, standing)
        state = strategy.restarted(search, *states[place].open(), standing.left)
        state = search.loop(entry.rounds, lambda _, old: strategy.advance(search, old), state)
        if may_stop:
            evidence = strategy.surveyed(search, state, standing.evidence)
            standing = standing._replace(evidence=evidence)
            search.zoom = zoom_of(search, recipe, standing)
        state, ends = strategy.review(search, state, tolerances_of(search, recipe, standing))
        states[place], shown = Packed.of((state, ends.ended)), strategy.shown(state, ends)
        return (
            shown[np.arange(_SHOWN) % len(shown)],
            Memory(tuple(states), Packed.of(standing)),
            Packed.of(ends.within(carry[2].open())),
        )

    def finish(self, search: Search, population: Points, memory: Stored) -> tuple[Points, Stored]:
        best = search.best
        if best.violation is not None:
            best = Points(best.x, best.value, within_tolerance(search.problem, best.violation))
            search.tally = dataclasses.replace(search.tally, best=best)
        return population, memory


def tolerances_of(search: Search, recipe: Recipe, standing: Standing) -> Tolerances:
    rule = recipe.rule
    slack = rule.slack * jnp.abs(search.best.value) + rule.margin if rule else 0
    return standing.evidence.tolerances(search, rule is not None, slack)


def zoom_of(search: Search, recipe: Recipe, standing: Standing) -> Zoom | None:
    """Starts at the best point's scale are evidence too, so the whole box comes first."""
    if recipe.rule is None:
        return None
    is_late = search.evaluations > recipe.rule.on_a_plateau // 16
    scouts = jnp.where(standing.is_lost, _LOST_SCOUTS, jnp.where(is_late, SCOUTS / 4, SCOUTS))
    around = standing.evidence.around
    return Zoom(around.reach, is_late * _ZOOMED, scouts, around.idle)


def is_lost(search: Search, recipe: Recipe, standing: Standing, minima: Points) -> Array:
    """Whether the search may be at a wrong scale: no value is finite, a variable has no effect, or
    the best value is found all over the box.
    """
    tolerances = tolerances_of(search, recipe, standing)
    level = minima.value <= search.best.value + tolerances.slack + tolerances.fine
    return (
        (jnp.sum(level) >= _SCATTERED)
        | jnp.any(standing.evidence.around.idle)
        | ~search.best.scored
    )


def booked(search: Search, recipe: Recipe, old: Standing, ends: Ends, before: Array) -> Standing:
    """With what the last turn has cost and found."""
    tolerances = tolerances_of(search, recipe, old)
    evidence = old.evidence.updated(search, tolerances, old.turn, ends, recipe.each("is_exact"))
    improved = evidence.record.beats(old.evidence.record)
    own = jnp.arange(len(recipe.entries)) == old.turn
    cost = jnp.maximum(search.evaluations - before, jnp.sum(own * recipe.each("least_cost")))
    accounts = old.accounts.after(old.turn, cost, improved, ends, tolerances.close)
    refines = recipe.each("refines")
    refining = refines.any() & jnp.where(
        jnp.any(own & refines), ends.refining, old.refining | improved
    )
    counts_distinct = search.problem.remembers and search.problem.detached and recipe.size > 0
    exhausted = ends.exhausts | (counts_distinct & (search.evaluations >= recipe.size))
    return Standing(evidence, accounts, refining, old.turn, old.left, exhausted)


def decided(search: Search, recipe: Recipe, standing: Standing) -> Standing:
    """With the next turn. This also ends the run."""
    (evidence, accounts, refining), rule = standing[:3], recipe.rule
    shares = scheduling.shares(search, recipe, accounts, evidence)
    turn = scheduling.most_deserving(search, recipe, accounts, shares)
    if rule is not None:
        turn = scheduling.with_head_starts(search, recipe, accounts, evidence, refining, turn)
        confirmed = stopping.is_confirmed(search, recipe, rule, evidence, standing.is_lost)
        if rule.sampler is not None:
            turn = jnp.where(confirmed, recipe.place(rule.sampler), turn)
        for refiner in np.flatnonzero(recipe.each("refines")).tolist():
            refining |= confirmed & ~evidence.around.are_current(search)
            turn = jnp.where(confirmed & refining, refiner, turn)
        search.converge(confirmed & ~refining & (search.evaluations >= rule.least_points))
    search.converge(standing.is_exhausted)
    left = scheduling.total(search, recipe) - search.evaluations.astype(search.dtype)
    return standing._replace(refining=refining, turn=turn, left=left * shares[turn])
