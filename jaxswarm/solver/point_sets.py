"""What the entry points share whose answer is several points."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.evaluator import Evaluator
from jaxswarm.solver.call import Call
from jaxswarm.solver.options import Options

Answer = TypeVar("Answer")


def refuse_single_values(options: Options, why: str) -> None:
    rules = isinstance(options.stop, Stop) and options.stop._on_device()
    refused = {"polish": options.polish, "noisy": options.noisy, "history": options.history}
    refused |= {"y0": options.y0 is not None, "any Stop but seconds": bool(rules)}
    for name in (name for name, value in refused.items() if value):
        raise ValueError(f"{name} {why}")


def answered(
    fun: Any,
    space: Any,
    options: Options,
    evaluator: Evaluator | None,
    answer_of: Callable[[Call, Result], Answer],
    no_derivative: str,
) -> tuple[Call, Answer]:
    """The call and its answer. A callback and an exception get the answer so far."""

    def made(result: Result) -> Any:
        with call.in_precision(), jax.numpy_rank_promotion("allow"):
            answer = answer_of(call, result)
        return call.returned(answer)

    @jax.custom_jvp
    def refusing(problem: Any, answer: Answer) -> Answer:
        return answer

    @refusing.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        raise TypeError(no_derivative)

    if callable(watch := options.callback):
        options = dataclasses.replace(options, callback=lambda result: watch(made(result)))
    call = Call(fun, space, options, evaluator)
    try:
        result = call.run(differentiable=False)
    except BaseException as error:
        with contextlib.suppress(AttributeError):  # it has none if nothing had been evaluated
            error.result = made(error.result)  # type: ignore[attr-defined]
        raise
    answer = made(result)
    return call, refusing(call.problem, answer) if is_traced(call.problem) else answer
