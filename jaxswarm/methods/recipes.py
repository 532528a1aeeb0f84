"""A method as JSON, and back."""

from typing import Any

from jaxswarm.kit import Method
from jaxswarm.methods import METHODS
from jaxswarm.methods.wrappers.relaunch import Relaunch
from jaxswarm.methods.wrappers.territories import Territories

_KINDS = {kind.__name__: kind for kind in (*METHODS.values(), Relaunch, Territories)}


def recipe_of(method: Method) -> dict[str, Any] | None:
    """None for a method that holds code of the user's own."""
    if method.has_foreign_code():
        return None
    settings = method.describe()
    inner = {
        name: recipe_of(v) for name in settings if isinstance(v := getattr(method, name), Method)
    }
    return {"method": type(method).__name__, "settings": settings | inner}


def method_from(recipe: dict[str, Any] | None) -> Method:
    if recipe is None:
        raise ValueError("the stored method has code of your own, so pass it again as method=")
    settings = {
        n: method_from(v) if isinstance(v, dict) else v for n, v in recipe["settings"].items()
    }
    return _KINDS[recipe["method"]](**settings)
