"""Other libraries' keywords, and what stands for each of them here."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

Given = ParamSpec("Given")
Answer = TypeVar("Answer")

_OURS = {
    "key=": "seed rng random_state",
    "iterations=": "maxiter max_iter generations num_generations epochs n_iter iters",
    "evaluations=": "maxfev maxfun maxfevals max_evals max_nfev budget n_trials",
    "the space, which is js.Box(lower, upper) or a list of (lower, upper) pairs": "bounds lb ub",
    "the method, as in js.PSO(population=50)": "population popsize pop_size population_size",
    "stop=js.Stop(...)": "tol ftol xtol atol",
}
_FOREIGN = {name: ours for ours, names in _OURS.items() for name in names.split()}


def naming_keywords(function: Callable[Given, Answer]) -> Callable[Given, Answer]:
    """Python's own error would not say which argument to use instead."""
    foreign = _FOREIGN.keys() - inspect.signature(function).parameters.keys()

    @functools.wraps(function)
    def checked(*args: Given.args, **keywords: Given.kwargs) -> Answer:
        for name in sorted(foreign & keywords.keys()):
            called = function.__qualname__.removesuffix(".__init__")
            raise TypeError(f"{called} has no argument {name}=; give that by {_FOREIGN[name]}")
        return function(*args, **keywords)

    return checked
