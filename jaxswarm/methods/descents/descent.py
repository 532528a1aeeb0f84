"""Descents that advance side by side, each by one trial in a round."""

import abc
import functools
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, select
from jaxswarm.kit.gate import unpaid
from jaxswarm.kit.scoring.readings import Reading
from jaxswarm.methods.descents import roughness, slopes
from jaxswarm.numerics import differences

_COARSE_STEP = 1e-3  # for outputs that have few digits


class Descents(NamedTuple):
    """Every array has a row for each descent."""

    point: Points  # the best that it has seen
    trial: Array
    going: Array
    course: Any  # what its method remembers


class Descent(abc.ABC):
    """A local method."""

    #: What it reads at a trial, where JAX has the derivatives.
    reading: ClassVar[Reading[Any]]

    @abc.abstractmethod
    def blank(self, search: Search) -> Any:
        """The course of one descent at its start."""

    @abc.abstractmethod
    def forgotten(self, course: Any) -> Any:
        """As a new start needs it. Each array that stays as it is saves a kernel."""

    @abc.abstractmethod
    def moved(self, search: Search, old: Descents) -> Descents:
        """After the trials of those that are going."""

    def with_first_steps(self, course: Any, steps: Array) -> Any:
        """Courses that begin with steps of at most these shares of the box, and so stay in their
        valley. Otherwise a first step is long, as any lower valley will do.
        """
        return course._replace(first_step=steps)

    def begun(self, search: Search, x: Array) -> Descents:
        course = jax.tree.map(lambda a: jnp.broadcast_to(a, (len(x), *a.shape)), self.blank(search))
        return Descents(search.unscored(x), x, jnp.ones(len(x), bool), course)

    def again(self, old: Descents, x: Array) -> Descents:
        yes = jnp.ones_like(old.going)
        return Descents(old.point.only(~yes), x, yes, self.forgotten(old.course))

    def advanced(self, search: Search, old: Descents) -> Descents:
        """One round. Those that have ended stay as they are."""
        new = self.moved(search, old)
        return new._replace(going=old.going & new.going)


class OnOutputs(Descent):
    """A method whose model is made of several outputs and their slopes.

    Without JAX's derivatives it takes forward differences. Where calls are made in turn, it pays
    for them only at a trial that it `takes`. Its course has a field `is_coarse`.
    """

    outputs: ClassVar[Reading[Array]]
    #: Whether long steps go to both sides. A value's slope over one is mostly its curvature.
    needs_both_sides: ClassVar[bool] = False

    @abc.abstractmethod
    def takes(self, search: Search, course: Any, tried: Points, outputs: Array) -> Array: ...

    @abc.abstractmethod
    def model(
        self, search: Search, gradient: Array, outputs: Array, rows: Array
    ) -> tuple[Any, Array]:
        """What `reading` would give, from differences; and whether they were too short to show."""

    @abc.abstractmethod
    def turn(self, search: Search, course: Any, gap: Array, tried: Points, model: Any) -> Any:
        """One descent's course, its next trial, and whether it goes on. Its best point is a `gap`
        behind the best of all.
        """

    def coarse_steps(self, search: Search, course: Any) -> Array:
        """Steps over which outputs of few digits change clearly; 0 where it cannot tell."""
        return jnp.zeros(search.dim, search.dtype)

    def coarsened(self, course: Any) -> Any:
        """To begin again at the same point, with long steps."""
        return self.forgotten(course)._replace(is_coarse=jnp.ones_like(course.is_coarse))

    def moved(self, search: Search, old: Descents) -> Descents:
        point, again = old.point, None
        if search.problem.differentiable:
            tried, model = search.read(self.reading, old.trial, old.going)
        else:
            tried, probe, (model, unchanged) = self._by_differences(search, old)
            point = point.improved_by(probe)  # or its own probe would seem to be ahead of it
            again = probe.scored & unchanged & has_value(search, tried) & ~old.course.is_coarse
        point = point.improved_by(tried)
        turn = jax.vmap(functools.partial(self.turn, search))
        course, trial, going = turn(old.course, point.value - search.best.value, tried, model)
        if again is not None:
            course = select(again, self.coarsened(course), course)
            trial, going = select(again, tried.x, trial), going | again
        return Descents(point, trial, going, course)

    def _by_differences(self, search: Search, old: Descents) -> Any:
        """The trials, the best probe of each, and the models."""
        axes, x = search.problem.encoding.layout.continuous, search.clip(old.trial)
        share = jnp.where(old.course.is_coarse, _COARSE_STEP, jnp.finfo(search.dtype).eps ** 0.5)
        hints = jax.vmap(functools.partial(self.coarse_steps, search))(old.course)
        hints *= old.course.is_coarse[:, None]
        sides = jax.vmap(functools.partial(slopes.short_probes, search))(x, share, 0 * share, hints)
        probes, others = jnp.split(sides, 2, axis=1)
        paid = old.going[:, None] & slopes.needed(search, False)[None, : axes.sum()]
        if search.problem.calls_in_turn:
            tried, here = search.read(self.outputs, x, old.going)
            taken = jax.vmap(functools.partial(self.takes, search))(old.course, tried, here)
            paid &= taken[:, None]
            probed, beside = search.read(self.outputs, probes, paid)
        else:
            joined = jnp.concatenate([x[:, None], probes], axis=1)
            both, rows = search.read(self.outputs, joined, jnp.column_stack([old.going, paid]))
            tried, here, probed, beside = both[:, 0], rows[:, 0], both[:, 1:], rows[:, 1:]
        lost, best = jnp.zeros(len(x), bool), probed.best()
        base = jax.tree.map(lambda a: jnp.repeat(a[:, None], paid.shape[1], 1), (tried, here))
        both_sides = self.needs_both_sides and "objective" in search.problem.host_roles
        if search.problem.may_fail or search.problem.screens or both_sides:
            paid &= has_value(search, tried)[:, None]
            failed = paid & ~has_value(search, probed)  # the other side may have a value
            central = paid & ~failed & old.course.is_coarse[:, None] & both_sides
            again = search.read(self.outputs, others, failed | central)
            probed, beside = select(failed, again, (probed, beside))
            base = select(central & has_value(search, again[0]), again, base)
            stayed = jnp.all(probed.x == tried.x[:, None], axis=2)
            lost = jnp.any(failed & (stayed | ~has_value(search, probed)), axis=1)
            best = best.improved_by(again[0].best())

        def model(tried: Points, here: Array, one: Any, other: Any, lost: Array) -> Any:
            probed = one[0]
            rises = jnp.where(has_value(search, tried), probed.value - other[0].value, 0)
            changes = jnp.column_stack([rises, one[1] - other[1]])
            changes = jnp.where(lost, jnp.nan, jnp.where(probed.scored[:, None], changes, 0))
            found = differences.per_variable(axes, probed.x - other[0].x, changes)
            gradient = jnp.where(jnp.any(probed.scored), found[:, 0], jnp.nan)
            return self.model(search, gradient, here, found[:, 1:])

        found, unchanged = jax.vmap(model)(tried, here, (probed, beside), base, lost)
        if search.problem.on_host and search.dtype == jnp.float64:
            wanted = ~old.point.scored & ~old.course.is_coarse & ~unchanged
            wanted &= jnp.all(has_value(search, probed), axis=1)
            test = roughness.trials(tried.x, probed.x)
            tested, outputs = search.read(self.outputs, test, wanted)
            unchanged |= has_value(search, tested) & roughness.is_rough(here, beside, outputs)
        return tried, best, (found, unchanged)


def has_value(search: Search, points: Any) -> Array:
    """Whether the objective was called and returned one. A screen may have kept it from that."""
    return points.value < unpaid(search.problem)
