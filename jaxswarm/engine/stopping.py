"""Stopping rules, for any method."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.points import Points, select
from jaxswarm.core.settings import Settings, count, number
from jaxswarm.core.state import State
from jaxswarm.core.status import Status
from jaxswarm.inputs.advice import A_METHOD_WITH_A_MEMORY
from jaxswarm.numerics.geometry import distances, nonzero, norm

RUNNING = Status.ITERATIONS  # a run that no rule stops ends with its budget
_DIAMETER_SAMPLE = 256


class Stop(Settings):
    """End a run at the first of these rules that it meets. Rules left at None are off.

    The diameter is that of the first 256 members. `movement` compares members by their place in the
    population, so it suits methods that do not sort them.

    Args:
        target: a feasible value at least this good was found.
        patience: the best has not improved by more than `improvement` for this many iterations.
        radius: the farthest member's distance from the best, over the first population's diameter,
            is at most this.
        slope: `|f_t - f_(t-1)| / |f_t|` of the best was at most this for `window` iterations.
        movement: the members' mean step, over that diameter, was at most this for `window`
            iterations.
        memory: the memory of a method that keeps one has not changed for this many iterations.
        improvement: the gain that renews `patience`.
        window: the iterations for `slope` and `movement`.
        seconds: this much time has passed since the call, compiling included. It needs an eager
            call.

    Raises:
        ValueError: if a rule is outside its range.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> stop = js.Stop(target=1e-3, patience=50)
        >>> js.solve(lambda x: jnp.sum(x**2), js.Box(-5, 5, 2), "de", stop=stop).message
        'reached the target'
    """

    target: float | None = number(None)
    patience: int | None = count(None)
    radius: float | None = number(None, 0)
    slope: float | None = number(None, 0)
    movement: float | None = number(None, 0)
    memory: int | None = count(None)
    improvement: float = number(0.0, 0)
    window: int = count(10)
    seconds: float | None = number(None, 0)

    @property
    def _reads_population(self) -> bool:
        return self.movement is not None or self.radius is not None

    def _on_device(self) -> "Stop | None":
        """Without the rule that Python checks; None if that leaves no rule."""
        if self.seconds is None:
            return self
        rules = self.target, self.patience, self.radius, self.slope, self.movement, self.memory
        return self._with(seconds=None) if any(rule is not None for rule in rules) else None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class StopState:
    """What the rules remember about one run."""

    reason: Array
    streaks: dict[str, Array]
    record: Points  # the best when patience was last renewed
    diameter: Any  # None unless a rule needs it


def reaches(algorithm: Algorithm, state: State, target: Any) -> Array:
    best = state.tally.best
    return best.feasible & (best.value <= algorithm.problem.signed(target))


def init_stop_state(stop: Stop, algorithm: Algorithm, state: State) -> StopState:
    if stop.memory is not None and algorithm.method.remembered(state.memory) is None:
        name = type(algorithm.method).__name__
        raise ValueError(f"Stop(memory=...) needs {A_METHOD_WITH_A_MEMORY}, not {name}")
    diameter = None
    if stop.radius is not None or stop.movement is not None:
        if len(state.points) == 1 and stop.radius is not None:
            raise ValueError("Stop(radius=...) needs a population of more than one point")
        sample = state.population[:_DIAMETER_SAMPLE]
        spread = jnp.max(distances(sample, sample))
        width = jnp.asarray(algorithm.problem.encoding.width)
        diameter = nonzero(jnp.where(spread > 0, spread, norm(width)))
    rules = [r for r in ("patience", "movement", "slope", "memory") if getattr(stop, r) is not None]
    reason = jnp.int32(RUNNING)
    if stop.target is not None:
        reason = jnp.where(reaches(algorithm, state, stop.target), jnp.int32(Status.TARGET), reason)
    return StopState(reason, dict.fromkeys(rules, jnp.int32(0)), state.tally.best, diameter)


def update_stop_state(
    stop: Stop, algorithm: Algorithm, stop_state: StopState, old: State, new: State
) -> StopState:
    best, record, streaks = new.tally.best, stop_state.record, {}
    met: dict[Status, Array] = {}

    def lasts(rule: str, holds: Array, iterations: Any) -> Array:
        streaks[rule] = jnp.where(holds, stop_state.streaks[rule] + 1, 0)
        return streaks[rule] >= iterations

    if stop.target is not None:
        met[Status.TARGET] = reaches(algorithm, new, stop.target)
    if stop.patience is not None:
        renewed = Points(best.x, best.value + stop.improvement, best.violation).beats(record)
        record = select(renewed, best, record)
        met[Status.STAGNATION] = lasts("patience", ~renewed, stop.patience)
    if stop.movement is not None:
        step = jnp.mean(norm(new.population - old.population)) / stop_state.diameter
        met[Status.MOVEMENT] = lasts("movement", step <= stop.movement, stop.window)
    if stop.radius is not None:
        reach = jnp.where(new.points.scored, norm(new.population - best.x[None]), 0)
        met[Status.RADIUS] = jnp.any(new.points.scored) & (
            jnp.max(reach) <= stop.radius * stop_state.diameter
        )
    if stop.slope is not None:
        flat = jnp.abs(best.value - old.tally.best.value) <= stop.slope * jnp.abs(best.value)
        met[Status.SLOPE] = lasts("slope", flat & best.feasible, stop.window)
    if stop.memory is not None:
        before, after = (algorithm.method.remembered(state.memory) for state in (old, new))
        met[Status.MEMORY] = lasts("memory", jnp.all(before == after), stop.memory)
    reason = stop_state.reason
    for status, holds in reversed(met.items()):
        reason = jnp.where(holds, jnp.int32(status), reason)
    return StopState(reason, streaks, record, stop_state.diameter)
