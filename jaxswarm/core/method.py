"""The contract that a method fulfils."""

from typing import Any, ClassVar

from jaxswarm.core.algorithm import Algorithm
from jaxswarm.core.ask_tell import AskTell
from jaxswarm.core.cost import Cost
from jaxswarm.core.hooks import Hooks
from jaxswarm.core.points import Points
from jaxswarm.core.search import Search
from jaxswarm.core.settings import Settings
from jaxswarm.problem.problem import Problem


class Method(Settings, Hooks):
    """The base class of every method. Declare settings as dataclass fields, and write `step`.

    `init`, `step` and `finish` receive a `Search`, which holds the box, the random draws, the best
    point and the only way to the objective. They pass on the population, as `Points`, and a memory,
    which is any pytree of arrays.

    Examples:
        >>> import jax
        >>> import jax.numpy as jnp
        >>> import jaxswarm as js
        >>> class RandomSearch(js.Method):
        ...     population: int = 100
        ...
        ...     def step(self, search, members, memory):
        ...         return search.evaluate(search.scatter((self.population,))), memory
        >>> result = js.solve(lambda x: jnp.sum(x**2), js.Box(-1, 1, 2), RandomSearch())
        >>> bool(result.fun < 1e-2)
        True
    """

    #: Whether the method can end a run itself, by `search.converge`.
    terminates: ClassVar[bool] = False
    #: Whether it may call `search.differentiate`. A method of the user's own always may.
    uses_gradients: ClassVar[bool] = False

    def init(self, search: Search) -> tuple[Points, Any]:
        """Begin a run. By default it has `self.population` uniform points and no memory.

        Args:
            search: this phase's `Search`.

        Returns:
            The members and the memory.
        """
        return search.populate(self.population), None  # type: ignore[attr-defined]

    def step(self, search: Search, population: Points, memory: Any) -> tuple[Points, Any]:
        """Make one iteration.

        Args:
            search: this phase's `Search`.
            population: the members.
            memory: the rest of the method's state.

        Returns:
            The members and the memory, with the same shapes.
        """
        raise TypeError(f"{type(self).__name__} must define step(self, search, population, memory)")

    def finish(self, search: Search, population: Points, memory: Any) -> tuple[Points, Any]:
        """Close a run. By default it does nothing.

        Args:
            search: this phase's `Search`.
            population: the members.
            memory: the rest of the method's state.

        Returns:
            The members and the memory, with the same shapes.
        """
        return population, memory

    def cost(self, problem: Problem) -> Cost:
        """Optional. An exact cost lets an evaluation budget become a fixed number of iterations.

        Args:
            problem: what the method will run on.

        Returns:
            A `js.kit.Cost`.
        """
        return Cost(0, 1, None)

    def build(
        self,
        problem: Any,
        iterations: int | None = None,
        evaluations: int | None = None,
        *,
        x0: Any = None,
    ) -> Algorithm:
        """Bind the method to a problem and a budget, which also paces its schedules.

        Args:
            problem: a `Problem`, or a space alone for ask and tell.
            iterations: as in `solve`.
            evaluations: as in `solve`.
            x0: as in `solve`.

        Returns:
            An algorithm with the pure functions `init`, `step` and `finish`; or on a space, with
            `init`, `ask` and `tell`.

        Raises:
            TypeError: for ask and tell with a method that evaluates more than once in a step.
        """
        if isinstance(problem, Problem):
            return Algorithm.of(self, problem, iterations, evaluations, x0)
        if callable(problem):
            raise TypeError(f"build needs a js.Problem(fun, space) or a space, not {problem!r}")
        return AskTell.on(problem, self, iterations, evaluations, x0)
