"""A method bound to a problem and a budget: the pure `init`, `step` and `finish`."""

import dataclasses
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxswarm.core import evaluation, stored_states
from jaxswarm.core.control import allowance_if
from jaxswarm.core.cost import Cost
from jaxswarm.core.evaluation import Tally
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.core.state import Best, State
from jaxswarm.inputs.checks import whole_number
from jaxswarm.numerics.arrays import cast, ceil_divide, default_int, is_traced, namespace
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.numerics.jaxprs import equations, primitives_of
from jaxswarm.numerics.random import Draws
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.problem.identity import identity as problem_identity
from jaxswarm.problem.identity import versions
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.requests import request_p
from jaxswarm.problem.returns import told_values
from jaxswarm.problem.traced.code import TracedFunction
from jaxswarm.problem.traced.fingerprint import digest, structure
from jaxswarm.storage import archive, editions
from jaxswarm.storage.names import named

_MOST_FREE = 50  # a run may end early if fewer than one point in so many is feasible
_TOLD = "ask and tell need an algorithm that is built on a space, not on a js.Problem"


class Phases(NamedTuple):
    """What is known of the traced code of a user's method."""

    structure: Any
    primitives: frozenset[str]
    points: int  # the most that it evaluates at once


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Algorithm:
    """Made by `Method.build`. It is a pytree, so it can be an argument of a jitted function."""

    method: Any  # a `Method`, whose module imports this one
    problem: Problem
    iterations: Any  # either budget may be None
    evaluations: Any
    starts: Array | None = None
    forfeited: Any = 0  # what whole iterations did not spend, when a smaller budget cut one short
    known: Array | None = None  # the values at the starts, in the user's sign, if they were given
    prepaid: Any = None  # evaluations that were made for it before it began
    runs: int = field(default=1, metadata={"static": True})  # known to advance together

    @classmethod
    def of(
        cls,
        method: Any,
        problem: Problem,
        iterations: Any,
        evaluations: Any,
        x0: Any,
        sized_for: Any = None,
        y0: Any = None,
    ) -> "Algorithm":
        """`sized_for` is a budget that chooses the method's sizes in place of the real one."""
        method = method.suited_to(problem)
        if iterations is None and evaluations is None:
            iterations, evaluations = method.default_budget(problem)
            method = method.unbudgeted()
        if iterations is not None:
            iterations = whole_number("iterations", iterations, 0)
        if evaluations is not None:
            evaluations = whole_number("evaluations", evaluations, 1)
        problem, starts = method.prepare(problem).starting_at(x0)
        known = None if y0 is None else _values_at(starts, y0, problem)
        if known is None and starts is not None and len(starts) > (evaluations or np.inf):
            raise ValueError(f"x0 holds {len(starts)} points, more than evaluations={evaluations}")
        method = method.resolve(problem, *(sized_for or (iterations, evaluations)))
        cost = method.cost(problem)
        needed = evaluations or cost.initial + iterations * (cost.most or cost.least)
        if max(needed, iterations or 0) > np.iinfo(default_int()).max:
            raise ValueError(f"counting to {needed:,} evaluations per run needs jax_enable_x64")
        method = method._with_numbers(lambda n: cast(n, problem.dtype))._with_schedules_traced()
        budget = jax.tree.map(lambda n: cast(n, default_int()), (iterations, evaluations))
        return cls(method, problem, budget[0], budget[1], starts, cast(0, default_int()), known)

    def init(self, key: Any) -> State:
        """The evaluated first population."""
        return self._with_best(self.begin(Draws.from_key(key, self.problem.dtype)))

    def step(self, state: State, key: Any) -> State:
        """One iteration. The result has the shapes and dtypes of `state`."""
        return self._with_best(self.advance(state, Draws.from_key(key, self.problem.dtype)))

    def finish(self, state: State, key: Any) -> State:
        """The closing phase, such as Perch's relinking; the identity for most methods."""
        return self._with_best(self.conclude(state, Draws.from_key(key, self.problem.dtype)))

    def ask(self, state: State, key: Any) -> tuple[Any, State]:
        raise TypeError(_TOLD)

    def tell(self, state: State, values: Any) -> State:
        raise TypeError(_TOLD)

    def save(self, path: str | os.PathLike[str], state: State) -> None:
        """Write a state, or a batch of states, atomically."""
        content = archive.pack("state", {"identity": self.identity()}, self._arrays_of(state))
        archive.write_atomically(path, content)

    def _arrays_of(self, state: State) -> dict[str, Any]:
        return named(state)

    def load(self, path: str | os.PathLike[str]) -> State:
        """Read what `save` wrote for the same method, problem and budget."""
        header, arrays = archive.unpack(Path(path).read_bytes(), path, "state")
        stored_states.refuse_other(path, header["identity"], self.identity())
        return self.restore(path, header["identity"], arrays, "", jax.eval_shape(self.init, 0))

    def restore(
        self, path: Any, identity: Any, arrays: Any, prefix: str, like: State, verify: bool = True
    ) -> State:
        """A state from a file's arrays, whose names begin with `prefix`."""
        counts = arrays[f"{prefix}.iteration"]
        runs = counts.shape[: counts.ndim - like.iteration.ndim]
        shapes = {name: (*runs, *leaf.shape) for name, leaf in named(like, prefix).items()}

        def before_any_evaluation() -> dict[str, Any]:
            draws, none = Draws.from_key(0, self.problem.dtype), jnp.zeros((), default_int())
            return named(jax.jit(lambda: self.begin(draws, none))(), prefix)

        arrays = editions.adapted(identity, arrays, shapes, before_any_evaluation)
        state = archive.restore(path, arrays, prefix, like)
        if verify:
            stored_states.verify(self.method, self.problem, path, identity, state)
        return state

    def traced_phases(self, known: dict[Any, Phases] | None = None) -> "Phases | None":
        """The structure of the phases' code if it is not all the library's own, else None.

        A user's method or function may read anything, so only a new trace shows what it does now.
        Traces of one moment can be shared through `known`.
        """
        if not self.method.has_foreign_code():
            return None

        def phases(algorithm: Algorithm) -> State:
            return algorithm.finish(algorithm.step(algorithm.init(0), 1), 2)

        detached = dataclasses.replace(self, problem=self.problem.detach())
        leaves, tree = jax.tree.flatten(detached)
        known, key = {} if known is None else known, (tree, *map(jax.typeof, leaves))
        if key not in known:
            traced = jax.make_jaxpr(phases)(detached)
            masks = (step.invars[1] for step in equations(traced) if step.primitive is request_p)
            points = max((mask.aval.size for mask in masks), default=1)
            known[key] = Phases(structure(traced, "ignored"), primitives_of(traced), points)
        return known[key]

    def identity(self) -> dict[str, Any]:
        """What decides a run besides its key, as JSON."""
        found = self.recipe(self.traced_phases()) | self.method_probe()
        return found | {"problem": problem_identity(self.problem)}

    def method_probe(self) -> dict[str, Any]:
        """Where a user's method leads in a few steps. Unlike its code, that survives an upgrade."""
        if not self.method.has_own_code() or type(self.problem.evaluator) is not Evaluator:
            return {}
        problem, (lower, upper) = self.problem, self.problem.encoding.region
        shares = np.linspace(0.3, 0.6, problem.dim, dtype=problem.dtype)
        centre = problem.encoding.values(jnp.asarray(lower + (upper - lower) * shares))
        bowl = TracedFunction.of(
            lambda x, centre: jnp.sum(jnp.log1p((x - centre) ** 2)).astype(problem.dtype),
            [centre],
            [centre],
        )
        problem = problem.without_constraints().replace(objective=bowl, noisy=False)

        def moved(algorithm: Algorithm) -> Array:
            state = lax.fori_loop(1, 4, lambda key, s: algorithm.step(s, key), algorithm.init(0))
            return jnp.mean(state.population - lower, axis=0) / nonzero(upper - lower)

        detached = Algorithm(self.method, problem, cast(10, default_int()), None)
        return {"method_probe": np.nan_to_num(jax.jit(moved)(detached)[:32]).tolist()}

    def recipe(self, phases: Phases | None) -> dict[str, Any]:
        """The identity without the problem."""
        found = {
            "method": self.method.stored_name,
            "settings": self.method.describe(),
            "precision": self.problem.dtype.name,
            "iterations": None if self.iterations is None else int(self.iterations),
            "evaluations": None if self.evaluations is None else int(self.evaluations),
            "x0": None if self.starts is None else np.asarray(self.starts).tolist(),
        }
        found["y0"] = None if self.known is None else digest(np.asarray(self.known))
        if phases is not None:
            found["method_code"] = {versions(): digest(phases.structure)}
        return editions.stamp(found)

    # What follows serves the engine and methods that run other methods. An `allowance` is a
    # further cap on the evaluations of this one call.

    @property
    def cost(self) -> Cost:
        cost = self.method.cost(self.problem)
        if self.problem.screens:  # infeasible points are free, so a budget lasts longer
            return dataclasses.replace(
                cost, least=max(cost.least // _MOST_FREE, 1), most=None, scheduled=False
            )
        return cost

    @property
    def first_cost(self) -> int:
        if self.known is not None:
            return max(self.cost.initial - len(self.known), 0)
        skipped = self.starts is None or self._skips_start
        return max(self.cost.initial, 0 if skipped else len(self.starts))  # type: ignore[arg-type]

    @property
    def _skips_start(self) -> bool:
        """One noisy value at the start would decide nothing, and cost compiling the objective."""
        is_alone = self.starts is not None and len(self.starts) == 1
        return self.problem.is_told or (
            self.problem.noisy and self.method.trusts_centre and is_alone
        )

    @property
    def step_limit(self) -> Any:
        """The evaluations that the steps may use; the closing phase gets at most half."""
        if self.evaluations is None:
            return None
        xp = namespace(self.evaluations)
        return self.evaluations - xp.minimum(self.cost.closing, self.evaluations // 2)

    @property
    def planned_iterations(self) -> Any:
        """Exact for a method of fixed cost, else an upper bound."""
        if self.evaluations is None:
            return self.iterations
        xp = namespace((self.iterations, self.evaluations))
        cost = self.cost
        affordable = ceil_divide(
            xp.maximum(self.step_limit - self.first_cost + self.forfeited, 0), cost.least
        )
        return affordable if self.iterations is None else xp.minimum(affordable, self.iterations)

    @property
    def ends_together(self) -> bool:
        """Whether every run lasts exactly `planned_iterations`."""
        regular = self.evaluations is None or self.cost.least == self.cost.most
        return regular and not self.method.terminates

    def unfinished(self, state: State) -> Array:
        running = ~state.converged & (state.iteration < self.planned_iterations)
        return (
            running if self.evaluations is None else running & (state.evaluations < self.step_limit)
        )

    def progress(self, iteration: Array, evaluations: Array) -> Array:
        def share(part: Array, whole: Any) -> Array:
            dtype = self.problem.dtype
            return jnp.minimum(part.astype(dtype) / jnp.maximum(whole, 1).astype(dtype), 1)

        if self.evaluations is None or self.cost.least == self.cost.most:
            return share(iteration, self.planned_iterations)
        spent = share(evaluations, self.step_limit)
        if self.iterations is None:
            return spent
        return jnp.maximum(spent, share(iteration, self.iterations))

    def begin(self, draws: Draws, allowance: Any = None, seeds: Points | None = None) -> State:
        tally, allowance = Tally.empty(self.problem), self._own(allowance, draws)
        iteration = jnp.zeros_like(tally.evaluations)
        if self.prepaid is not None:
            tally = Tally(tally.best, tally.evaluations + self.prepaid)
        if self.known is not None:
            tally, seeds = evaluation.recall(
                self.problem, tally, *map(jnp.asarray, (self.starts, self.known))
            )
            seeds = seeds.sorted()
        elif self.starts is not None and self.problem.evaluator.has_best and not self._skips_start:
            starts = jnp.asarray(self.starts)
            limit = allowance if self.prepaid is None else cap(self.evaluations, 0, allowance)
            tally, seeds, _ = evaluation.evaluate(
                self.problem, tally, limit, starts, as_given=True, draws=draws.fork(1)
            )
            seeds = seeds.sorted()
        elif seeds is not None:
            tally = tally.add(seeds.best(), 0)
        search = Search(self, tally, iteration, cap(self.step_limit, 0, allowance), draws)
        search.seeds = seeds
        with jax.numpy_rank_promotion("allow"):  # the caller's strictness is for the caller's code
            points, memory = self.method.init(search)
        memory = jax.tree.map(_strongly_typed, memory)
        return State(points, memory, search.tally, iteration, search.converged)

    def advance(self, state: State, draws: Draws, allowance: Any = None) -> State:
        limit = cap(self.step_limit, state.evaluations, self._own(allowance, draws))
        state = self._apply(self.method.step, state, draws, limit)
        return dataclasses.replace(state, iteration=state.iteration + 1)

    def conclude(self, state: State, draws: Draws, allowance: Any = None) -> State:
        limit = cap(self.evaluations, state.evaluations, self._own(allowance, draws))
        closed = self._apply(self.method.finish, state, draws, limit)
        return dataclasses.replace(closed, converged=state.converged)

    def _own(self, allowance: Any, draws: Draws) -> Any:
        """An allowance that depends on the run. Otherwise `vmap` would make one visible call for a
        point that all runs share, such as `x0`, while each run counted it. It is never None, as
        host calls are ordered through the count that is left.
        """
        if not self.problem.has_visible_calls:
            return allowance
        return allowance_if(draws.true_per_run(), allowance)

    def _apply(self, phase: Any, state: State, draws: Draws, limit: Any) -> State:
        search = Search(self, state.tally, state.iteration, limit, draws)
        before = state.points, state.memory
        with jax.numpy_rank_promotion("allow"):
            after = phase(search, *before)
        if _shapes(after) != _shapes(before):
            raise TypeError(
                f"{type(self.method).__name__} must return the population and the memory with the "
                f"shapes that it got, {_shapes(before)}, not {_shapes(after)}"
            )
        points, memory = jax.tree.map(lambda old, new: jnp.asarray(new, old.dtype), before, after)
        return State(points, memory, search.tally, state.iteration, search.converged)

    def _with_best(self, state: State) -> State:
        return dataclasses.replace(state, best=Best.of(self.problem, state.tally.best))


def cap(limit: Any, spent: Any, allowance: Any) -> Any:
    """The count at which to stop: `limit`, or `allowance` more than is spent, if not None."""
    if allowance is None:
        return limit
    allowance = jnp.minimum(allowance, jnp.iinfo(default_int()).max - spent)
    return spent + allowance if limit is None else jnp.minimum(limit, spent + allowance)


def _values_at(starts: Any, y0: Any, problem: Problem) -> Any:
    if starts is None:
        raise ValueError("y0 gives the values at x0, so it needs x0")
    if is_traced(y0):
        values: Any = jnp.asarray(y0, problem.dtype).reshape(-1)
    else:
        values = told_values(y0)
    if len(values) != len(starts):
        raise ValueError(f"x0 holds {len(starts)} points, and y0 {len(values)} values")
    return cast(values, problem.dtype)


def _strongly_typed(leaf: Any) -> Array:
    return jnp.asarray(leaf, jnp.result_type(leaf))


def _shapes(tree: Any) -> tuple[Any, list[tuple[int, ...]]]:
    return jax.tree.structure(tree), [jnp.shape(leaf) for leaf in jax.tree.leaves(tree)]
