"""A method as JSON, and back."""

from typing import Any

from jaxswarm.kit import Method
from jaxswarm.methods.wrappers.relaunch import Relaunch
from jaxswarm.methods.wrappers.territories import Territories
from jaxswarm.solver.registry import METHODS

_KINDS = {kind.__name__: kind for kind in (*METHODS.values(), Relaunch, Territories)}


def method_as_json(method: Method) -> dict[str, Any] | None:
    """None for a method that holds code of the user's own."""
    if method.has_foreign_code():
        return None
    settings = method.describe()
    inner = {
        name: method_as_json(v)
        for name in settings
        if isinstance(v := getattr(method, name), Method)
    }
    return {"method": type(method).__name__, "settings": settings | inner}


def method_from(stored: dict[str, Any] | None) -> Method:
    if stored is None:
        raise ValueError("the stored method has code of your own, so pass it again as method=")
    settings = {
        n: method_from(v) if isinstance(v, dict) else v for n, v in stored["settings"].items()
    }
    return _KINDS[stored["method"]](**settings)
