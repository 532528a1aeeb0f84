"""A derivative at each trial point of a batch of local searches, however the objective is run."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxswarm.core.derivatives import differences
from jaxswarm.core.derivatives.kinds import Derivative
from jaxswarm.core.derivatives.noise import PART, Noise, is_nonlinear
from jaxswarm.core.evaluation import has_value
from jaxswarm.core.points import Points, select
from jaxswarm.core.scoring.quantities import Quantity
from jaxswarm.core.search import Search


class Objective(Protocol):
    """A search, or a function of its outputs that stands in for its objective."""

    @property
    def best(self) -> Points: ...

    def compute(self, quantity: Quantity[Any], x: Array, where: Array) -> tuple[Points, Any]: ...


class Hints(NamedTuple):
    """What a solver knows that makes differences cheaper or better. Each has a row per search."""

    #: From the trials and their outputs: the points to differentiate, and which are worth it.
    choose: Callable[[Points, Any], tuple[Points, Array]]
    curvature: Array | None = None  # along each variable, in units of the span; 0 while unknown
    max_step: Array | None = None  # a share of the span that a first probe must stay within
    #: For `differences.along_conjugates` at the chosen points; NaN where there is none.
    metric: Callable[[Points], Array] | None = None
    central: bool = False


class Differentiated(NamedTuple):
    points: Points
    derivative: Any  # 0 where it was not worth its cost, and NaN where calls failed
    is_known: Array  # whether it was computed
    best: Points  # of all that was evaluated, probes too
    noise: Noise | None = None
    #: Whether the steps have turned out to be wrong, so that the search must begin again there.
    must_restart: Array | None = None


def initial_noise(search: Search, kind: Quantity[Any]) -> Noise | None:
    """None where differences need not allow for it. A value that does not change is no sign of
    noise in JAX code, but outputs that do not change are.
    """
    if search.problem.differentiable or not isinstance(kind, Derivative):
        return None
    noise = Noise.unknown(jnp.zeros(search.dim, search.dtype))
    if _shows_digits(search):
        return noise.with_values(
            (search.best[None] if search.seeds is None else search.seeds).value
        )
    return noise if kind.outputs.joins else None


def _shows_digits(search: Search) -> bool:
    return search.problem.on_host and search.dtype == jnp.float64


def differentiate(
    search: Search,
    objective: Objective,
    kind: Quantity[Any],
    x: Array,
    where: Array,
    best: Points,
    noise: Noise | None,
    hints: Hints,
) -> Differentiated:
    """Evaluate the rows of `x` that are in `where`. `best` is what each search has seen so far."""
    if search.problem.differentiable or not isinstance(kind, Derivative):
        points, derivative = objective.compute(kind, x, where)
        return Differentiated(points, derivative, where, best.improved_by(points))
    return _Differences(search, objective, kind, noise, hints)(search.clip(x), where, best)


class _Differences:
    """Arrays have the search as their first axis, and the probe as their second."""

    def __init__(
        self,
        search: Search,
        objective: Objective,
        kind: Derivative[Any],
        noise: Noise | None,
        hints: Hints,
    ) -> None:
        self.search, self.kind, self.noise, self.hints = search, kind, noise, hints
        self.compute = functools.partial(objective.compute, kind.outputs)
        self.may_centre = kind.is_central_if_noisy and _shows_digits(search)
        self.count = int(search.problem.encoding.layout.continuous.sum())
        self.sides = 2 if hints.central or self.may_centre else 1

    def _each(self, fun: Callable[..., Any], *rows: Any) -> Any:
        return jax.vmap(functools.partial(fun, self.search))(*rows)

    def __call__(self, x: Array, where: Array, best: Points) -> Differentiated:
        search, problem, size = self.search, self.search.problem, self.sides * self.count
        is_turned = None
        if problem.calls_in_turn:  # so the probes can wait until they are known to be needed
            tried, outputs = self.compute(x, where)
            centre, wanted = self.hints.choose(tried, outputs)
            where &= wanted
            probes, paid = self._probes(centre.x, centre.value, where)
            if self.hints.metric is not None:
                probes, is_turned = self._turned(centre, probes, self.hints.metric(centre))
            probed = self.compute(probes[:, :size], paid[:, :size])
        else:
            probes, paid = self._probes(x, best.value, where)
            joined = jnp.concatenate([x[:, None], probes[:, :size]], axis=1)
            both = self.compute(joined, jnp.column_stack([where, paid[:, :size]]))
            tried, outputs = jax.tree.map(lambda rows: rows[:, 0], both)
            centre, probed = tried, jax.tree.map(lambda rows: rows[:, 1:], both)
        best = best.improved_by(tried).improved_by(probed[0].best())
        paid &= centre.scored[:, None]
        here = self.kind.signals(problem, centre, outputs, centre)
        signals = self.kind.signals(problem, *probed, centre[:, None])
        signals = jnp.pad(
            signals, ((0, 0), (0, paid.shape[1] - size), (0, 0)), constant_values=jnp.inf
        )
        if problem.may_fail or problem.screens:  # the other side makes up for a failed call
            failed = paid & ~jnp.all(jnp.isfinite(signals), axis=2)
            others = jnp.roll(failed, self.count, axis=1) & ~paid
            again = self.compute(probes, others)
            signals = select(others, self.kind.signals(problem, *again, centre[:, None]), signals)
            best = best.improved_by(again[0].best())
        moves, changes = self._each(differences.across, centre.x, probes, here, signals)
        is_lost = paid[:, : self.count] & jnp.all(moves == 0, axis=2)
        rows = self._each(differences.quotients, moves, select(is_lost, jnp.nan * changes, changes))
        if is_turned is not None:
            solved = lax.linalg.triangular_solve(moves, changes, left_side=True, lower=False)
            rows = select(is_turned, solved, rows)
        found = jax.vmap(functools.partial(self.kind.from_differences, problem))(outputs, rows)
        result = Differentiated(centre, found, where, best)
        if self.noise is None:
            return result
        is_measured = where & has_value(problem, centre) & ~jnp.any(is_lost, axis=1)
        noise = self._tested(self.noise, centre, here, moves, changes, is_measured)
        too_long = jnp.zeros_like(where)
        if _shows_digits(search):
            values = jnp.column_stack([centre.value, probed[0].value])
            noise = jax.vmap(Noise.with_values)(noise, values)
            if self.hints.curvature is None:
                noise, too_long = self._with_curvature(noise, here, signals, moves)
        restarts = (noise.matters & ~self.noise.matters) | (too_long & noise.is_untested)
        noise = noise._replace(is_untested=noise.is_untested & (restarts | ~is_measured))
        return result._replace(noise=noise, must_restart=restarts & where & centre.scored)

    def _probes(self, x: Array, value: Array, where: Array) -> tuple[Array, Array]:
        """Along the axes, first to the side that has room; and which of them are needed."""
        search, hints = self.search, self.hints
        steps, central = differences.smooth_steps(search, x, hints.central), where & hints.central
        if (noise := self.noise) is not None:
            given = x, value, noise, hints.curvature, hints.max_step
            long = jax.vmap(functools.partial(differences.noisy_steps, search, self.kind))(*given)
            steps = select(noise.matters, jnp.maximum(steps, long), steps)
            central |= noise.matters & self.may_centre
        steps = jnp.where(x + steps > search.upper, -steps, steps)
        paid = self._each(differences.needed, central) & where[:, None]
        return self._each(differences.along_axes, x, steps), paid

    def _turned(self, centre: Points, probes: Array, metric: Array) -> tuple[Array, Array]:
        """The probes along conjugate directions, where those stay inside the bounds."""
        turned = self._each(differences.along_conjugates, centre.x, metric)
        usable = jnp.all((turned > self.search.lower) & (turned < self.search.upper), axis=(1, 2))
        usable &= True if self.noise is None else ~self.noise.matters
        return select(usable, turned, probes), usable

    def _tested(
        self, noise: Noise, centre: Points, here: Array, moves: Array, changes: Array, where: Array
    ) -> Noise:
        """A search's first differences show whether they are noise."""
        where &= noise.is_untested & ~noise.matters
        signs = jnp.all(changes == 0, axis=1)
        if _shows_digits(self.search):
            # One variable that is far from 0 would change all the signals, so ask for more.
            part = 0.5 if self.hints.central else 1.0
            tested = self.compute(centre.x + PART * part * jnp.sum(moves, axis=1), where)
            there = self.kind.signals(self.search.problem, *tested, centre)
            signs |= is_nonlinear(here, part * changes, there)
        return noise._replace(is_rough=noise.is_rough | (where & self.kind.is_noisy(signs)))

    def _with_curvature(
        self, noise: Noise, here: Array, signals: Array, moves: Array
    ) -> tuple[Noise, Array]:
        second = jnp.add(*jnp.split(signals[..., 0] - here, 2, axis=1))[..., None]
        second = self._each(differences.quotients, jnp.ones_like(moves), second)[..., 0]
        wanted = self.kind.signal_to_noise * noise.floor(here[:, 0])
        steps = jnp.sum(jnp.abs(moves), axis=1) / 2
        return jax.vmap(Noise.with_curvature)(noise, second, steps, wanted)
