"""What the front doors share whose answer is several points."""

import contextlib
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import jax

from jaxswarm.doors.call import Call
from jaxswarm.engine.result import Result
from jaxswarm.engine.stopping import Stop
from jaxswarm.numerics.arrays import is_traced
from jaxswarm.problem.evaluator import Evaluator

Answer = TypeVar("Answer")


def refuse_single_values(given: SimpleNamespace, why: str) -> None:
    rules = isinstance(given.stop, Stop) and given.stop._on_device()
    refused = {"polish": given.polish, "noisy": given.noisy, "history": given.history}
    refused |= {"y0": given.y0 is not None, "any Stop but seconds": rules}
    for name in (name for name, value in refused.items() if value):
        raise ValueError(f"{name} {why}")


def answered(
    fun: Any,
    space: Any,
    given: SimpleNamespace,
    evaluator: Evaluator,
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

    watch = given.callback
    given.callback = (lambda result: watch(made(result))) if callable(watch) else watch
    call = Call(fun, space, given, evaluator)
    try:
        result = call.run(differentiable=False)
    except BaseException as error:
        with contextlib.suppress(AttributeError):  # it has none if nothing had been evaluated
            error.result = made(error.result)  # type: ignore[attr-defined]
        raise
    answer = made(result)
    return call, refusing(call.problem, answer) if is_traced(call.problem) else answer
