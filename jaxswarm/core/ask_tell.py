"""Pure ask and tell, with no code in any method.

A phase is traced with a request in place of the objective, and cut there. `ask` runs what comes
before the cut. `tell` runs all of it again with the same draws, and with the caller's values.
"""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.inputs.capacity import check_fits
from jaxswarm.numerics import caches
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.internals import eval_jaxpr, opened
from jaxswarm.numerics.jaxprs import equations, part_of
from jaxswarm.numerics.random import Draws
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.requests import request_p

_ALL_AT_ONCE = 2**30
_IS_OPEN = ".question.is_open"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Pending:
    words: Array  # from which its points are drawn
    is_first: Array  # whether it is about the first population
    #: It is static, so that telling the wrong state is an error under `jit` too.
    is_open: bool = field(metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AskTellState(State):
    _mean: Any = None
    pending: Pending = None  # type: ignore[assignment]

    def __new__(cls, *_: Any, **fields: Any) -> "AskTellState":
        if "mean" in fields:
            raise TypeError("state.mean only shows where the search is, and cannot be replaced")
        return super().__new__(cls)

    @property
    def mean(self) -> Any:
        """In the form of `x`: the mean of the method's distribution, or else of its population."""
        return self._mean


class _Cut:
    """A phase of the search, which evaluates at most once."""

    def __init__(self, name: str, phase: Any, *inputs: Any) -> None:
        closed, like = jax.make_jaxpr(phase, return_shape=True)(*inputs)
        jaxpr, constants = opened(closed)
        self._jaxpr, self._form = jaxpr, jax.tree.structure(like)
        self._given = [*jaxpr.constvars, *jaxpr.invars], [*constants, *jax.tree.leaves(inputs)]
        places = [i for i, step in enumerate(jaxpr.eqns) if step.primitive is request_p]
        if sum(step.primitive is request_p for step in equations(jaxpr)) != len(places[:1]):
            raise TypeError(
                f"{name} has no ask and tell, as with these settings it evaluates more than once "
                "in a step, or in a loop. Build it on a js.Problem, and call step"
            )
        self._place = places[0] if places else len(jaxpr.eqns)
        self._answers = [v for i in places for v in jaxpr.eqns[i].outvars]
        self.count = sum(answer.aval.size for answer in self._answers)

    def rows(self, count: int) -> Array:
        """The positions that it asks about, with the last repeated up to `count`."""
        steps, (variables, values) = self._jaxpr.eqns, self._given
        asked = steps[self._place].invars[:1]
        (rows,) = eval_jaxpr(
            part_of(self._jaxpr, variables, asked, steps[: self._place]), (), *values
        )
        rows = jnp.broadcast_to(rows, (*self._answers[0].aval.shape, rows.shape[-1]))
        rows = rows.reshape(self.count, -1)
        return (
            rows
            if count == self.count
            else jnp.pad(rows, ((0, count - self.count), (0, 0)), "edge")
        )

    def told(self, values: Array) -> State:
        jaxpr, (variables, given) = self._jaxpr, self._given
        steps = jaxpr.eqns[: self._place] + jaxpr.eqns[self._place + 1 :]
        answers = [values[: self.count].reshape(answer.aval.shape) for answer in self._answers]
        rest = part_of(jaxpr, [*variables, *self._answers], jaxpr.outvars, steps)
        return jax.tree.unflatten(self._form, eval_jaxpr(rest, (), *given, *answers))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AskTell(Algorithm):
    """Made by `Method.build` from a space. Its budget only paces the method's schedules.

    Every pending has the same number of points. A method that needs fewer in some steps ignores
    the others, and one whose population would grow at a restart keeps its size.
    """

    @classmethod
    def on(cls, space: Any, method: Any, iterations: Any, evaluations: Any, x0: Any) -> "AskTell":
        problem = Problem.told(space).replace(batch_size=_ALL_AT_ONCE)
        algorithm: Any = cls.of(method, problem, iterations, evaluations, x0)
        points, _ = jax.eval_shape(lambda: algorithm.ask(algorithm.init(0), 0))  # it refuses some
        size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(points))
        if jax.default_backend() == "cpu":  # an accelerator says so itself, and is not killed
            check_fits(
                "one ask", size, "use a smaller population, or a solve, which draws in pieces"
            )
        return algorithm

    def init(self, key: ArrayLike) -> AskTellState:
        """A state that has been told nothing."""
        return self._compiled(_init)(self, self._words(key))

    def ask(self, state: Any, key: Any) -> tuple[Any, AskTellState]:
        """The points, in the form of `x` with a leading axis; and the state to `tell`."""
        return self._compiled(_ask)(self, state, self._words(key))

    def tell(self, state: Any, values: Any) -> AskTellState:
        """The state after one value for each point. Less is better, and a failure is NaN."""
        if not state.pending.is_open:
            raise ValueError("tell needs the state that ask has returned, and takes it once")
        return self._compiled(_tell)(self, state, jnp.asarray(values))

    def step(self, state: State, key: Any) -> State:
        raise TypeError("an algorithm that is built on a space has no objective: use ask and tell")

    def finish(self, state: State, key: Any) -> State:
        return self.step(state, key)

    def _arrays_of(self, state: Any) -> dict[str, Any]:
        return super()._arrays_of(state) | {
            _IS_OPEN: np.full(state.iteration.shape, state.pending.is_open)
        }

    def restore(self, path: Any, identity: Any, arrays: Any, *rest: Any) -> State:
        state: Any = super().restore(path, identity, arrays, *rest)
        pending = dataclasses.replace(state.pending, is_open=bool(np.all(arrays[_IS_OPEN])))
        return dataclasses.replace(state, pending=pending)

    def _compiled(self, fun: Any) -> Any:
        return _jitted(fun, jax.tree.structure(self))

    def _words(self, key: ArrayLike) -> Array:
        return Draws.from_key(key, self.problem.dtype).words((2,))

    def _draws(self, words: Array) -> Draws:
        return Draws(words[0], words[1], self.problem.dtype)

    def _first(self, words: Array) -> _Cut:
        return _Cut(type(self.method).__name__, lambda w: self.begin(self._draws(w)), words)

    def _cuts(self, state: AskTellState) -> tuple[_Cut, _Cut]:
        def advance(old: State, words: Array) -> State:
            new = self._apply(self.method.step, old, self._draws(words), None)
            return dataclasses.replace(new, iteration=new.iteration + 1)

        inner = State(state.points, state.memory, state.tally, state.iteration, state.converged)
        later = _Cut(type(self.method).__name__, advance, inner, state.pending.words)
        if later.count == 0:
            raise TypeError(f"{type(self.method).__name__} evaluates nothing in a step")
        return self._first(state.pending.words), later

    def _shown(self, state: State, pending: Pending) -> AskTellState:
        search = Search(self, state.tally, state.iteration, None, self._draws(pending.words))
        if (centre := self.method.centre(search, state.memory)) is None:
            counts = (state.points.scored | ~jnp.any(state.points.scored))[:, None]
            total = jnp.sum(counts, dtype=search.dtype)
            centre = jnp.sum(jnp.where(counts, state.points.x, 0), axis=0) / nonzero(total)
        mean = self.problem.encoding.decode(search.clip(centre))
        return AskTellState(**vars(self._with_best(state)), _mean=mean, pending=pending)


@caches.cached
def _jitted(fun: Any, _: Any) -> Any:
    """A function of its own for each structure, so that dropping it frees its programs."""
    return jax.jit(functools.partial(fun))


def _init(algorithm: AskTell, words: Array) -> AskTellState:
    first = algorithm._first(words)
    state = first.told(jnp.full(first.count, jnp.nan, algorithm.problem.dtype))
    tally = dataclasses.replace(state.tally, evaluations=0 * state.evaluations)
    pending = Pending(words, jnp.asarray(first.count > 0), False)
    return algorithm._shown(dataclasses.replace(state, tally=tally), pending)


def _ask(algorithm: AskTell, state: AskTellState, words: Array) -> tuple[Any, AskTellState]:
    old = state.pending
    pending = Pending(jnp.where(old.is_first, old.words, words), old.is_first, True)
    state = dataclasses.replace(state, pending=pending)
    rows = _either(algorithm, state, _Cut.rows)
    return algorithm.problem.encoding.decode(rows), state


def _tell(algorithm: AskTell, state: AskTellState, values: Array) -> AskTellState:
    def told(cut: _Cut, count: int) -> State:
        if values.shape != (count,) or jnp.iscomplexobj(values):
            raise ValueError(
                f"{count} points were asked for, so tell needs real values of shape ({count},), "
                f"not {values.dtype} of shape {values.shape}"
            )
        return cut.told(values.astype(algorithm.problem.dtype))

    closed = Pending(state.pending.words, jnp.asarray(False), False)
    return algorithm._shown(_either(algorithm, state, told), closed)


def _either(algorithm: AskTell, state: AskTellState, use: Any) -> Any:
    """`use(cut, count)` of the phase that is due. Every pending has the same count of points."""
    first, later = algorithm._cuts(state)
    count = max(first.count, later.count)
    if first.count == 0:
        return use(later, count)
    return lax.cond(state.pending.is_first, lambda: use(first, count), lambda: use(later, count))
