"""The methods, one to a file, and their names."""

from typing import Any

from jaxswarm.core.checks import unknown
from jaxswarm.core.method import Method
from jaxswarm.methods.de import DE
from jaxswarm.methods.perch import PSS
from jaxswarm.methods.pso import PSO

METHODS: dict[str, type[Method]] = {"pss": PSS, "pso": PSO, "de": DE}


def as_method(method: Any) -> Method:
    """A method as given, or one with its defaults, by name or by class."""
    if isinstance(method, str):
        if method.lower() not in METHODS:
            raise ValueError(unknown("method", method, METHODS))
        method = METHODS[method.lower()]
    if isinstance(method, type) and issubclass(method, Method):
        method = method()
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name in js.METHODS or a js.Method, not {method!r}")
    return method
