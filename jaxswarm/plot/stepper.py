"""One run that a person drives by hand: the explorer without its widgets."""

from typing import Any

import jax
import numpy as np

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.method import Method
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.core.state import State
from jaxswarm.engine.history import observe
from jaxswarm.methods.swarm.perch import PHASES, PSS
from jaxswarm.numerics.random import Draws
from jaxswarm.plot.maps import grouped
from jaxswarm.suite.benchmark import Benchmark

_init, _step, _finish = (
    jax.jit(phase) for phase in (Algorithm.init, Algorithm.step, Algorithm.finish)
)
_observe = jax.jit(observe, static_argnums=0)


@jax.jit
def _phases(algorithm: Algorithm, state: State, key: Any) -> list[Points]:
    """The schools inside the very iteration that `step` makes with this key."""
    assert isinstance(algorithm.method, PSS)
    draws = Draws.from_key(key, algorithm.problem.dtype)
    search = Search(algorithm, state.tally, state.iteration, None, draws)
    return list(algorithm.method.phases(search, state.points))


class Stepper:
    def __init__(self, method: Method, benchmark: Benchmark, iterations: int, seed: int) -> None:
        self.algorithm = method.build(benchmark.problem(), iterations)
        self._key = jax.random.key(seed)
        self.state = _init(self.algorithm, self._key)
        self.best: list[float] = []
        self.mean: list[float] = []
        self._ahead: list[Points] = []  # the phases of the coming iteration
        self._phase = 0
        self._is_closed = False
        self._record()

    @property
    def finished(self) -> bool:
        return self._is_closed or bool(self.algorithm.iterations == 0)

    @property
    def pool(self) -> np.ndarray | None:
        """The leaders in Perch's pool."""
        return (
            np.asarray(self.state.memory[: int(self.state.iteration)]) if self.has_phases else None
        )

    @property
    def has_phases(self) -> bool:
        return isinstance(self.algorithm.method, PSS)

    @property
    def caption(self) -> str:
        iteration = int(self.state.iteration)
        if self._phase:
            return f"iteration {iteration + 1}, step {PHASES[self._phase - 1]}"
        count = f"iteration {iteration} of {self.algorithm.iterations}"
        if not (self.has_phases and iteration):
            return f"{count}, finished" if self.finished else count
        if self.finished:
            return f"{count}, steps 10 and 11: the pool is relinked, and the search has finished"
        onward = "go on" if self.algorithm.unfinished(self.state) else "go to step 10"
        return f"{count}, step 8: the best joins the pool; step 9: {onward}"

    @property
    def shown(self) -> tuple[Points, int]:
        """The points to draw, and the number of leaders in each group."""
        if self._phase:
            return self._ahead[self._phase - 1], 1
        return grouped(self.state.points, self.algorithm.method, int(self.state.iteration))

    def _next_key(self) -> Any:
        return jax.random.fold_in(self._key, int(self.state.iteration))

    def _record(self) -> None:
        row = _observe("best", self.algorithm.problem, self.state)
        self.best.append(float(row.best))
        self.mean.append(float(np.asarray(row.mean)))

    def step(self) -> None:
        """Complete the iteration; after the last one, the closing phase too."""
        self._iterate()
        self._close()

    def phase(self) -> None:
        """Show Perch's next phase: 3 to 7, then 8 and 9, and after the last iteration 10."""
        if not self.has_phases:
            self.step()
        elif not self.algorithm.unfinished(self.state):
            self._close()
        elif self._phase == len(PHASES):
            self._iterate()
        else:
            if self._phase == 0:
                self._ahead = _phases(self.algorithm, self.state, self._next_key())
            self._phase += 1

    def _iterate(self) -> None:
        if self.algorithm.unfinished(self.state):
            self.state, self._phase = _step(self.algorithm, self.state, self._next_key()), 0
            self._record()

    def _close(self) -> None:
        if not (self._is_closed or self.algorithm.unfinished(self.state)):
            self.state = _finish(self.algorithm, self.state, self._next_key())
            self._is_closed = True
            del self.best[-1], self.mean[-1]  # the last iteration includes the closing phase
            self._record()
