"""The default for every minimum."""

import functools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.kit import Cost, Method, Points, Search, number, size
from jaxswarm.kit.needs import Device, Needs
from jaxswarm.kit.status import Status
from jaxswarm.methods.defaults.auto import descent_for, for_descents
from jaxswarm.methods.evolution.attempts import smallest_population
from jaxswarm.methods.portfolio.recipe import Entry, Recipe
from jaxswarm.methods.region import span
from jaxswarm.methods.valleys.bridges import Bridges
from jaxswarm.methods.valleys.descending import Descending
from jaxswarm.methods.valleys.funnels import Funnels
from jaxswarm.methods.valleys.listing import Listing
from jaxswarm.methods.valleys.survey import Survey
from jaxswarm.numerics.arrays import ceil_divide, round_up
from jaxswarm.numerics.packing import Packed
from jaxswarm.problem.problem import Problem

_LEAST_KEPT = 32  # minima that are not returned still show where not to look
_SPARE_ROWS = 28  # for the floors of flat valleys
# A budget should last so many rounds, or a quarter of them if that leaves too few descents in one.
_LEAST_ROUNDS, _ENOUGH_DESCENTS = 3072, 24
_FEW, _MOST_IN_FEW = 5, 192  # variables, in which a round of so many descents is mostly overhead
_LITTLE, _LITTLE_ON_HOST = 1e-3, 2e-2  # unseen shares at which a run with no budget stops
_FIRST_DESCENTS = 16
_QUIET = 1 / 3  # of the fair starts, since the last news
# Shares of the budget. Descents have the first, more for each new minimum that is as low as the
# best, and what is left after the closing.
_OPENING, _REWARD, _CLOSING = 0.1, 0.01, 0.97


class Work(NamedTuple):
    """Its sizes suit one kind of device. A checkpoint on another begins it anew."""

    survey: Packed  # without its atlas
    strategies: tuple[Packed, ...]
    spent: Array  # by each strategy


class Memory(NamedTuple):
    atlas: Packed
    span: Array
    work: Work

    @classmethod
    def of(cls, survey: Survey, span: Array, strategies: Any, spent: Array) -> "Memory":
        rest = Packed.of(survey._replace(atlas=None))  # type: ignore[arg-type]
        return cls(Packed.of(survey.atlas), span, Work(rest, tuple(strategies), spent))

    @property
    def survey(self) -> Survey:
        return self.work.survey.open()._replace(atlas=self.atlas.open())


class AutoMinima(Method):
    """Descents find and check the minima. The more of them stray to ever new places, the more
    rugged the landscape is, and the more CMA-ES looks for the floors of its funnels.
    """

    points: int = size(100)
    within: Any = number(None, 0)

    uses_gradients = True

    _budget: int = 0  # a power of two, so that budgets of like size share a program
    _may_stop: bool = False
    _device: Device = Device()

    @property
    def terminates(self) -> bool:  # type: ignore[override]
        return self._may_stop

    def ending(self, memory: Memory) -> Array:
        survey = memory.survey
        is_unsure = (survey.around.grain < jnp.inf) & survey.atlas.is_crowded(memory.span)
        return jnp.where(is_unsure, Status.CONVERGED, Status.CONFIRMED)

    def default_budget(self, problem: Problem) -> tuple[int | None, int | None]:
        return None, (10_000 if problem.on_host else 500_000) * min(max(problem.dim, 2), 10)

    def unbudgeted(self) -> Self:
        return self._with(_may_stop=True)

    def prepare(self, problem: Problem) -> Problem:
        if not problem.encoding.layout.continuous.all():
            raise ValueError(
                "minima needs real variables, as integers, labels and orderings have no valleys. "
                "Use js.solve(..., runs=20).minimizers(), or give each such value in args."
            )
        return for_descents(problem)

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        budget = evaluations or max(iterations or 1, 1) * (100 if problem.on_host else 1000)
        return self._with(_budget=1 << (budget.bit_length() - 1))

    def sized_for(self, device: Device) -> Self:
        return self._with(_device=device)

    def recipe(self, problem: Problem) -> Recipe:
        n, (width, rounds, _) = problem.dim, self._device
        cost = 1 if problem.differentiable else n + 1
        most = width // (8 if problem.constrained or n > 50 else 2)
        if problem.differentiable and not problem.constrained and n <= _FEW:
            most = max(most, _MOST_IN_FEW)
        affordable = self._budget // (_LEAST_ROUNDS * cost)
        count = max(min(max(affordable, min(4 * affordable, _ENOUGH_DESCENTS)), most), 1)
        count = round_up(count, ceil_divide(problem.workers, cost))
        descent = descent_for(problem)
        tries = 3 if problem.differentiable else min(2 * n + 4, 16)
        hunts, least = max(min(self._budget // (4096 * n), width // 16), 1), smallest_population(n)
        descending = Descending(descent, count, tries, 0.75 if self._may_stop else 0.25)
        entries = {
            "descents": Entry(descending, 0.2, max(rounds, 12 * problem.differentiable)),
            "funnels": Entry(Funnels(hunts, least, max(2, min(n, 12)) * least), 0.8, rounds),
            "bridges": Entry(Bridges(descent), 0, 1),
        }
        return Recipe(entries, max(count * cost, width))

    def cost(self, problem: Problem) -> Cost:
        return Cost(0, 1, None)

    def needs_for(self, problem: Problem) -> Needs:
        return Needs(self.recipe(problem).width, diverges=True)

    def found(self, memory: Memory) -> tuple[Array, ...]:
        survey = memory.survey
        return *Listing.of(survey.atlas, memory.span), jnp.minimum(
            survey.unseen + survey.left_out, 1
        )

    def init(self, search: Search) -> tuple[Points, Memory]:
        strategies = [entry.strategy for entry in self.recipe(search.problem).entries.values()]
        offers = search.unscored(search.best.x).repeat(2 * strategies[1].count)
        offers = offers if search.seeds is None else search.seeds.join(offers)
        rows = max(self.points, _LEAST_KEPT) + _SPARE_ROWS
        survey = Survey.empty(search, rows, offers, strategies[0].count)
        states = tuple(Packed.of(strategy.start(search)) for strategy in strategies)
        spent = jnp.zeros(len(states), search.dtype)
        return search.best[None], Memory.of(survey, span(search), states, spent)

    def step(self, search: Search, population: Points, memory: Memory) -> tuple[Points, Memory]:
        recipe, before = self.recipe(search.problem), search.evaluations
        turns = [functools.partial(_turn, *pair) for pair in enumerate(recipe.entries.values())]
        turn = self._next_turn(search, recipe, memory)
        memory = search.choose(turn, turns, memory, self._device.batched)
        cost = (search.evaluations - before).astype(search.dtype)
        survey = memory.survey
        survey = survey.with_bars(self.points, self.within, _LEAST_KEPT, survey.noise(search))
        if self._may_stop:
            little = _LITTLE_ON_HOST if search.problem.on_host else _LITTLE
            # Where descents keep stalling, some claim is open at any time.
            is_quiet = (survey.quiet >= _QUIET) & (~survey.is_open | (survey.unseen <= little / 3))
            is_quiet &= ~survey.atlas.is_undercut(search.best, memory.span, survey.around.grain)
            search.converge((survey.unseen <= little) & is_quiet & survey.atlas.points.scored[0])
        spent = memory.work.spent + (np.arange(len(turns)) == turn) * cost
        return search.best[None], Memory.of(survey, memory.span, memory.work.strategies, spent)

    def _next_turn(self, search: Search, recipe: Recipe, memory: Memory) -> Array:
        survey, funnels = memory.survey, recipe.place("funnels")
        shared = jnp.sum(memory.work.spent) - (_OPENING + _REWARD * survey.ties) * self._budget
        strays = jnp.where(survey.ended > 0, survey.strays, 1)
        if self._may_stop:  # the first descents stray on any landscape, and stopping needs more
            strays *= survey.ended / (survey.ended + _FIRST_DESCENTS)
        is_due = memory.work.spent[funnels] < recipe.entries["funnels"].share * strays * shared
        turn = jnp.where(is_due & (search.progress < _CLOSING), funnels, recipe.place("descents"))
        waits = jnp.any(survey.wait_for_bridges)
        return jnp.where(waits, recipe.place("bridges"), turn).astype(jnp.int32)


def _turn(place: int, entry: Entry, search: Search, memory: Memory) -> Memory:
    survey, states = memory.survey, list(memory.work.strategies)
    search.zoom = survey.zoom
    survey, state = entry.strategy.turn(search, entry.rounds, survey, states[place].open())
    states[place] = Packed.of(state)
    return Memory.of(survey, span(search), states, memory.work.spent)
