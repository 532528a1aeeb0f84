"""What a method is written with. The names here are public; the modules below them are not."""

from jaxswarm.kit.cost import Cost
from jaxswarm.kit.method import Method
from jaxswarm.kit.points import Points, select
from jaxswarm.kit.search import Search
from jaxswarm.kit.settings import choice, count, number, setting, size, switch

__all__ = [
    "Cost",
    "Method",
    "Points",
    "Search",
    "choice",
    "count",
    "number",
    "select",
    "setting",
    "size",
    "switch",
]
