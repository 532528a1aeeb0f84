"""OpenAI's evolution strategy."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxswarm.kit import Points, Search, number, setting, size
from jaxswarm.methods.distribution.base import Distribution, first_step, moved
from jaxswarm.methods.distribution.generation import Generation
from jaxswarm.numerics.geometry import nonzero
from jaxswarm.problem.identity import versions
from jaxswarm.problem.problem import Problem
from jaxswarm.problem.traced.code import Code, fresh_trace
from jaxswarm.problem.traced.trees import TracedTree

_RATE = 0.2  # of the default optimizer, as a share of sigma
_IN_A_BOX = (1.0, 0.01)


class Optimized(NamedTuple):
    mean: Array
    optimizer: Any  # its state


def _an_optimizer(name: str, value: Any) -> Any:
    if not (callable(getattr(value, "init", None)) and callable(getattr(value, "update", None))):
        raise TypeError(f"{name} must be from Optax, such as optax.adam(0.02), not {value!r}")
    return value


class OpenES(Distribution):
    """OpenAI's evolution strategy.

    Mirrored samples and their ranks estimate a gradient, which an optimizer follows.

    Gaps filled: the mean and the members are clipped to the bounds. Members of equal value share
    their ranks. The paper's weight decay is left to the optimizer.

    Args:
        population: an even number of members.
        optimizer: any from Optax that needs only gradients. It gets the gradient in the form of
            `x`. The default is Adam, with a rate of a fifth of each variable's deviation.
        sigma: the deviations, as a multiple of the space's step. A box's step is a fifth of it. A
            pair shrinks geometrically over the budget, and a function gets the iteration. By
            default it is 1, as the paper keeps it constant; but in a finite box it is (1, 0.01).

    Raises:
        ValueError: if a setting is outside its range.

    References:
        T. Salimans and others, "Evolution strategies as a scalable alternative to reinforcement
        learning", arXiv:1703.03864.

    Examples:
        >>> import jaxswarm as js
        >>> problem = js.suite.get("himmelblau")
        >>> method = js.OpenES(population=32)
        >>> result = js.solve(problem.fun, problem.space, method, evaluations=10_000)
        >>> bool(result.fun < 1e-2)
        True
    """

    population: int = size(64, least=2)
    optimizer: Any = setting(None, _an_optimizer)
    sigma: Any = number(None, positive=True, pair=True, schedule=True)
    _init: Any = None
    _update: Any = None

    def _check_together(self) -> None:
        if self.population % 2:
            raise ValueError(f"population must be even, for mirrored pairs, not {self.population}")

    def has_foreign_code(self) -> bool:
        return self.optimizer is not None or super().has_foreign_code()

    def describe(self) -> dict[str, Any]:
        if self._update is None:
            return super().describe()
        code = self._init.digest() + self._update.digest()
        return super().describe() | {"optimizer": {"method_code": {versions(): code}}}

    def resolve(self, problem: Problem, iterations: int | None, evaluations: int | None) -> Self:
        usual = 1.0 if problem.encoding.layout.has_start else _IN_A_BOX
        resolved = self._with(sigma=usual if self.sigma is None else self.sigma)
        return resolved if self.optimizer is None else resolved._traced_for(problem)

    def _traced_for(self, problem: Problem) -> Self:
        """An optimizer is new functions each time that it is made, but its code is the same."""
        import optax

        layout, optimizer = problem.encoding.layout, optax.with_extra_args_support(self.optimizer)
        row = jax.ShapeDtypeStruct((problem.dim,), problem.dtype)

        def update(gradient: Array, state: Any, mean: Array, value: Array) -> tuple[Array, Any]:
            gradient, mean = layout.unflatten(gradient), layout.unflatten(mean)
            change, state = optimizer.update(gradient, state, mean, value=value)
            return layout.flatten(change), state

        value = jax.ShapeDtypeStruct((), problem.dtype)
        try:
            init = TracedTree.of(lambda mean: optimizer.init(layout.unflatten(mean)), row)
            like = row, jax.eval_shape(init, row), row, value
            traced = TracedTree.of(update, *like)
        except (TypeError, AttributeError) as error:
            raise ValueError(
                "OpenES gives its optimizer a gradient, the mean and a value, and this one needs "
                "more, as a line search needs the objective and lookahead needs parameters of its "
                f"own kind: {error}"
            ) from error
        if _scales_by_value(traced, *like):
            raise ValueError(
                "this optimizer sets its step from the objective's value and gradient, as Polyak's "
                "rule and MoMo do, but OpenES's gradient is of ranks, and has other units. Use one "
                "that reads only gradients, such as optax.adam"
            )
        return self._with(optimizer=None, _init=init, _update=traced)

    def first_memory(self, search: Search, mean: Array) -> Optimized:
        return Optimized(mean, _adam().init(mean) if self._init is None else self._init(mean))

    def step(
        self, search: Search, population: Points, memory: Optimized
    ) -> tuple[Points, Optimized]:
        sigma = (search.scheduled if callable(self.sigma) else search.shrinking)(self.sigma)
        deviations, count = sigma * first_step(search), self.population
        generation = Generation(search, count, mirrored=True)
        population = generation.evaluate(memory.mean, deviations)
        gradient = generation.pull(generation.ranks() / (count - 1) - 0.5) / count
        if self._update is None:
            change, state = _adam().update(gradient, memory.optimizer)
            change *= deviations
        else:
            value = jnp.mean(generation.scores.costs())
            change, state = self._update(
                gradient / nonzero(deviations), memory.optimizer, memory.mean, value
            )
        return population, Optimized(moved(search, memory.mean + change), state)


def _scales_by_value(update: TracedTree, *like: Any) -> bool:
    """Whether the change has a derivative by the value. A rule for plateaus only compares it."""

    def pulled_back(
        cotangent: Array, gradient: Array, state: Any, mean: Array, value: Array
    ) -> Any:
        return jax.vjp(lambda v: update(gradient, state, mean, v)[0], value)[1](cotangent)[0]

    return (
        update.reads_last_input
        and not Code(fresh_trace(pulled_back, like[0], *like)[0]).is_constant
    )


def _adam() -> Any:
    import optax  # which takes a while, so only those who need it wait

    return optax.adam(_RATE)
