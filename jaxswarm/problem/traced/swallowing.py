"""Noticing a function that catches JAX's refusal to trace it, and so is traced as another one."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import jax

_REFUSALS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)
_SIGNS = ("Tracer", "Traced", "JAX arrays", "a sequence")
_KNOW_TRACERS = ("jax", "jaxswarm", "equinox", "contextlib")


def is_refusal(error: BaseException) -> bool:
    """Whether the error says that Python or NumPy got a traced value."""
    return isinstance(error, _REFUSALS) or any(sign in str(error) for sign in _SIGNS)


@contextlib.contextmanager
def refusals_met() -> Iterator[list[BaseException]]:
    """Collects those that reach a `try` or a `with` in this thread, whatever happens to them there.

    Python shows them only to a trace function, so a debugger's has to wait meanwhile.
    """
    met: list[BaseException] = []

    def on_event(frame: Any, event: str, detail: Any) -> Any:
        if event == "exception" and isinstance(detail[1], Exception) and is_refusal(detail[1]):
            met.append(detail[1])
        return on_event

    def on_call(frame: Any, *_: Any) -> Any:
        if not frame.f_code.co_exceptiontable:
            return None
        if str(frame.f_globals.get("__name__")).partition(".")[0] in _KNOW_TRACERS:
            return None
        frame.f_trace_lines = False
        return on_event

    before = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield met
    finally:
        sys.settrace(before)
